"""Several files of one layout, as one table."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sactk.data.limits import check_shape
from sactk.errors import SactkError, counted, listed
from sactk.io.parsing.labels import level_key, natural_order
from sactk.io.parsing.table import FileNames, Table, as_text

FILE = "file"  # the feature that has each row's file name


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def expanded(sources: Any, but: Any = None) -> list[Any]:
    """The sources that a list or a pattern stands for. A pattern passes over the file `but`."""
    if not isinstance(sources, list | tuple):
        sources = [sources]
    if not sources:
        raise SactkError("The list of files is empty. Name at least one.")
    unique: dict[Any, Any] = {}
    for position, source in enumerate(sources):
        if not is_path(source):
            unique[position] = source
            continue
        paths = [source]
        if glob.has_magic(pattern := os.path.expanduser(source)) and not os.path.exists(pattern):  # noqa: PTH110, PTH111
            paths = natural_order(glob.glob(pattern, recursive=True))  # noqa: PTH207
            paths = [path for path in paths if not (is_path(but) and _full(path) == _full(but))]
            if not paths:
                raise SactkError(f"No file matches the pattern {source}. Check the path.")
        unique |= {_full(path): path for path in paths}
    return list(unique.values())


def _full(path: Any) -> str:
    return os.path.normpath(Path.cwd() / path)


def concatenated(tables: Sequence[Table]) -> Table:
    """The tables stacked into one, with columns matched by name whatever their order and case."""
    if len(tables) == 1:
        return tables[0]
    names = [table.source for table in tables]
    label = f"{names[0]} with {counted(len(names) - 1, 'more file')}"
    source = FileNames.of(label, names, [table.frame.index[-1] for table in tables])
    spelling: dict[str, str] = {}
    frames = []
    for table, start in zip(tables, source.starts, strict=True):
        keys = [*map(level_key, table.frame)]
        headers = [spelling.setdefault(*pair) for pair in zip(keys, table.frame, strict=True)]
        frame = table.frame if len(set(keys)) < len(keys) else table.frame.set_axis(headers, axis=1)
        frames.append(frame.set_axis(frame.index + start))
    headers = list(dict.fromkeys(header for frame in frames for header in frame))
    check_shape(label, sum(map(len, frames)), len(headers))
    lacking = [
        (name, [h for h in headers if h not in f]) for name, f in zip(names, frames, strict=True)
    ]
    if lacking := [(name, absent) for name, absent in lacking if absent]:
        tables[0].notes.announce(
            f"{counted(len(lacking), 'file')} lacked columns that others have, which were read as "
            f"blank there. The first is {lacking[0][0]}, without {listed(lacking[0][1], 5)}."
        )
    frame = pd.DataFrame({header: _column(frames, header) for header in headers})
    frame.index = np.concatenate([each.index for each in frames])
    if FILE not in spelling:
        stems = [Path(name).name.partition(".")[0] for name in names]
        labels = stems if len(set(stems)) == len(stems) else names
        frame[FILE] = pd.Categorical(labels).repeat([*map(len, frames)])
    unusable = {header: why for table in tables for header, why in table.unusable.items()}
    from_text = any(table.from_text for table in tables)
    return Table(
        frame,
        source,
        tables[0].notes,
        from_text=from_text,
        unusable=unusable,
        format=tables[0].format,
    )


def _column(frames: Sequence[pd.DataFrame], header: str) -> pd.Series:
    """One column of all the frames, concatenated.

    It is text where the files' types differ, since a float would round a long identifier.
    """
    parts = [frame.get(header, pd.Series("", frame.index, "string")) for frame in frames]
    if len({part.dtype for part in parts}) > 1:
        parts = [
            part if part.dtype == "string" else part.astype(object).map(as_text).astype("string")
            for part in parts
        ]
    return pd.concat(parts, ignore_index=True)
