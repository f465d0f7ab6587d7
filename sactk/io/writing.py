"""Writing files: whole or not at all, and with users' text kept as text."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sactk.errors import SactkError
from sactk.io.parsing.labels import FORMULA_START


@contextlib.contextmanager
def made_folder(folder: Path) -> Iterator[None]:
    """Create a folder, and remove it again if it is new and the block fails before filling it."""
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException as error:
        for parent in made:
            with contextlib.suppress(OSError):
                parent.rmdir()
        if isinstance(error, OSError):
            raise SactkError(f"Cannot write to {folder}: {error.strerror or error}.") from error
        raise


@contextlib.contextmanager
def staged(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """A scratch folder whose files of these names move into `folder` only if the block succeeds."""
    with made_folder(folder):
        for name in names:
            if (folder / name).is_dir():
                raise SactkError(f"Cannot write {folder / name}: it is a folder. Name a file.")
        with tempfile.TemporaryDirectory(prefix=".sactk-", dir=folder) as scratch:
            yield Path(scratch)
            with contextlib.ExitStack() as stack:
                moves = [
                    _prepared_move(path, folder / name, stack)
                    for name in names
                    if (path := Path(scratch, name)).exists()
                ]
                for move in moves:
                    move()


def _prepared_move(written: Path, target: Path, stack: contextlib.ExitStack) -> Callable[[], Any]:
    """A function that puts a file in a target's place, keeping its links, mode and owner."""
    if target.exists() and not target.is_file():  # a pipe or a device
        return lambda: target.write_bytes(written.read_bytes())
    if target.is_symlink():  # whose file may be on another disk, where no rename reaches
        target = Path(os.path.realpath(target))
        beside = tempfile.TemporaryDirectory(prefix=".sactk-", dir=target.parent)
        written = Path(shutil.copy(written, stack.enter_context(beside)))
    with written.open("r+b") as file:
        os.fsync(file.fileno())
    if target.exists():
        old = target.stat()
        for owner in (-1, old.st_uid) if hasattr(os, "chown") else ():
            with contextlib.suppress(OSError):  # only root may give a file away
                os.chown(written, owner, old.st_gid)
        shutil.copymode(target, written)
    return partial(written.replace, target)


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
