"""A hub's many files as one table, whose text is stored once for each distinct value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints
from sactk.errors import SactkError
from sactk.io.hub import columns
from sactk.io.hub.columns import LABEL, NUMBERS, TYPE
from sactk.io.parsing.files import Loader, arrow_table
from sactk.io.parsing.packing import check_size
from sactk.io.parsing.quantities import required_quantities
from sactk.io.parsing.table import FileNames, Notes, Table

SUFFIXES = (".csv", ".parquet", ".gz", ".arrow", ".zip")
_BLOCK = 2**24  # bytes


@dataclass(frozen=True)
class Part:
    """The columns of one of a hub's files."""

    path: Path
    rows: Ints  # their numbers
    numbers: dict[str, Floats]
    texts: dict[str, tuple[Ints, list[str]]]  # each row's code, and the texts

    def __getitem__(self, kept: Bools) -> "Part":
        numbers = {name: values[kept] for name, values in self.numbers.items()}
        texts = {name: (codes[kept], labels) for name, (codes, labels) in self.texts.items()}
        return Part(self.path, self.rows[kept], numbers, texts)

    def with_constants(self, constants: Mapping[str, str]) -> "Part":
        codes = np.zeros(len(self.rows), np.int8)
        return replace(self, texts=self.texts | {n: (codes, [t]) for n, t in constants.items()})


def read_part(path: Path, loader: Loader) -> Part:
    """Read one file through Arrow if possible, and otherwise through the usual reader.

    Arrow is many times faster, and the usual reader knows more forms and explains a fault.
    """
    if part := _through_arrow(path):
        return part
    table = replace(loader, notes=Notes(), score=_header_score).load(path, "table")
    if table.unusable:
        raise SactkError(next(iter(table.unusable.values())))
    everywhere, numbers, texts = np.ones(len(table.frame), bool), {}, {}
    for header in table.frame:
        if header in NUMBERS:
            numbers[header] = required_quantities(table, header, everywhere)
        else:
            cells = table.cells(header)
            texts[header] = cells.codes % len(cells.texts), [*map(columns.cleaned, cells.texts)]
    return Part(path, table.frame.index.to_numpy(), numbers, texts)


def _header_score(row: Sequence[str]) -> int:
    return len({TYPE, LABEL, *NUMBERS} & set(row))


def _through_arrow(path: Path) -> Part | None:
    try:
        import pyarrow as pa
        from pyarrow import csv
    except ImportError:  # as on Windows on ARM
        return None
    coded_text = pa.dictionary(pa.int32(), pa.string())
    try:
        check_size(path.stat().st_size, str(path))
        if path.suffix in (".parquet", ".arrow"):
            table, first = arrow_table(path, str(path), is_parquet=path.suffix == ".parquet"), 1
        elif path.suffix == ".csv" and path.stat().st_size < 16 * _BLOCK:
            with path.open(encoding="utf-8-sig") as text:
                headers = text.readline(10_000).strip().replace('"', "").split(",")
            types: dict[str, Any] = {
                h: pa.float64() if h in NUMBERS else coded_text for h in headers
            }
            reading = csv.ReadOptions(use_threads=False, block_size=_BLOCK)
            converting = csv.ConvertOptions(column_types=types)
            table, first = csv.read_csv(path, reading, convert_options=converting), 2
        else:
            return None
        names = table.column_names
        if len(set(names)) < len(names) or not (set(names) & set(NUMBERS) and len(table)):
            return None
        numbers, texts = {}, {}
        for name in filter(None, names):
            if name in NUMBERS:
                numbers[name] = table[name].cast(pa.float64()).to_numpy()
            else:
                coded = table[name].combine_chunks()
                if coded.type != coded_text or coded.null_count:
                    coded = coded.cast(pa.string()).dictionary_encode("encode")
                labels = [*map(columns.cleaned, coded.dictionary.to_pylist())]
                codes = coded.indices.to_numpy().astype(np.min_scalar_type(len(labels)))
                texts[name.strip()] = codes, labels
    except (pa.ArrowException, OSError, UnicodeError):
        return None
    return Part(path, np.arange(first, first + len(table), dtype=np.int32), numbers, texts)


def joined(parts: Sequence[Part], label: str, notes: Notes) -> Table:
    """The files concatenated into one table. A column that a file lacks is blank there."""
    source = FileNames.of(label, [str(p.path) for p in parts], [p.rows[-1] for p in parts])
    frame: dict[str, Any] = {}
    for name in dict.fromkeys(name for part in parts for name in part.texts):
        place: dict[str, int] = {}
        codes = []
        for part in parts:
            part_codes, texts = part.texts.get(name) or (np.zeros(len(part.rows), np.int8), [""])
            codes.append(
                np.array([place.setdefault(t, len(place)) for t in texts], np.int32)[part_codes]
            )
        frame[name] = columns.categorical(np.concatenate(codes), list(place))
    for name in dict.fromkeys(name for part in parts for name in part.numbers):
        frame[name] = np.concatenate([p.numbers.get(name, np.nan * p.rows) for p in parts])
    index = np.concatenate([p.rows + start for p, start in zip(parts, source.starts, strict=True)])
    return Table(pd.DataFrame(frame, index, copy=False), source, notes)
