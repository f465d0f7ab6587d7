"""Writing files: whole or not at all, and with users' text kept as text."""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from sactk.data.parsing.labels import FORMULA_START
from sactk.errors import SactkError


@contextlib.contextmanager
def staged(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """A scratch folder whose files of these names move into `folder` only if the block succeeds."""
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    try:
        for name in names:
            if (folder / name).is_dir():
                raise SactkError(f"Cannot write {folder / name}: it is a folder. Name a file.")
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".sactk-", dir=folder) as scratch:
            yield Path(scratch)
            written = [path for name in names if (path := Path(scratch, name)).exists()]
            for path in written:
                with path.open("r+b") as file:
                    os.fsync(file.fileno())
            for path in written:
                path.replace(folder / path.name)
    except BaseException as error:
        for parent in made:
            with contextlib.suppress(OSError):
                parent.rmdir()
        if isinstance(error, OSError):
            raise SactkError(f"Cannot write to {folder}: {error.strerror or error}.") from error
        raise


@contextlib.contextmanager
def staged_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    target = Path(path).expanduser()
    with staged(target.parent, [target.name]) as scratch:
        yield scratch / target.name


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table that a spreadsheet will not run, and that `sactk.read` reads back the same."""
    columns = {}
    for name, values in table.items():
        if values.dtype.kind == "O":
            texts = values.astype("string")
            values = texts.mask(texts.str.match(FORMULA_START, na=False), "'" + texts)
        columns[name] = values
    pd.DataFrame(columns).to_csv(path, index=False, lineterminator="\n")
