"""The container of saved files: a zip of one JSON document and plain arrays. See docs/saving.md.

A schema's dataclasses go in field by field and come back by their annotations. A file names no
class and holds no pickle, so nothing in it can run.
"""

import contextlib
import dataclasses
import hashlib
import json
import os
import types
import typing
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from sactk import __version__
from sactk.data import limits
from sactk.data.writing import staged_file
from sactk.errors import SactkError

_DOCUMENT = "sactk.json"
T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Format(Generic[T]):
    """A kind of saved file."""

    kind: str
    schema: type[T]
    # For version 1, 2 and so on before the current one: its schema, and how to make the next.
    earlier: Sequence[tuple[type, Callable[[Any], Any]]] = ()

    @property
    def version(self) -> int:
        return len(self.earlier) + 1

    def write(self, content: T, path: str | os.PathLike[str]) -> None:
        arrays: list[np.ndarray] = []
        document = {
            "format": f"sactk {self.kind}",
            "version": self.version,
            "written_by": f"sactk {__version__}",
            "content": _plain(content, arrays),
        }
        _write(document, arrays, path)

    def read(self, path: str | os.PathLike[str]) -> T:
        """A file of any version up to the current one, in the current schema."""
        with _opened(path, self.kind) as (document, archive):
            version = document["version"]
            if version > self.version:
                raise SactkError(
                    f"{path} has format version {version}, from a newer sactk; this one "
                    f"({__version__}) reads up to {self.version}. Upgrade sactk."
                )
            schemas = dict(enumerate([*(schema for schema, _ in self.earlier), self.schema], 1))
            content = _typed(schemas[version], document["content"], archive)
            for _, upgrade in self.earlier[version - 1 :]:
                content = upgrade(content)
            return content


def _write(document: Any, arrays: list[np.ndarray], path: str | os.PathLike[str]) -> None:
    with (
        staged_file(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        # Members opened by name carry a fixed date, so equal contents give equal files.
        with archive.open(_DOCUMENT, "w") as member:
            member.write(json.dumps(document, indent=1).encode())
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w") as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


@contextlib.contextmanager
def _opened(path: str | os.PathLike[str], kind: str) -> Iterator[tuple[Any, zipfile.ZipFile]]:
    foreign = SactkError(f"{path} is not a saved sactk {kind}. Name a file written by save.")
    try:
        with Path(path).expanduser().open("rb") as file:
            if file.read(2) != b"PK":
                raise foreign
            archive = zipfile.ZipFile(file)
            unpacked = sum(member.file_size for member in archive.infolist())
            if _DOCUMENT not in archive.namelist() or unpacked > limits.MAX_UNPACKED_BYTES:
                raise foreign
            document = json.loads(archive.read(_DOCUMENT))
            if document["format"] != f"sactk {kind}":
                raise foreign
            yield document, archive
    except SactkError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise SactkError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except Exception as error:  # damage can surface as almost anything
        raise SactkError(
            f"{path} is damaged or cut short ({error}). Get a whole copy, or fit again."
        ) from error


def fingerprint(content: Any) -> str:
    arrays: list[np.ndarray] = []
    digest = hashlib.sha256(json.dumps(_plain(content, arrays)).encode())
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()


def _plain(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {name: _plain(item, arrays) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _typed(kind: Any, value: Any, archive: zipfile.ZipFile) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):  # always "something | None"
        return None if value is None else _typed(arguments[0], value, archive)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        hints = typing.get_type_hints(kind)
        return kind(**{name: _typed(hint, value[name], archive) for name, hint in hints.items()})
    if origin is dict:
        return {name: _typed(arguments[1], item, archive) for name, item in value.items()}
    if origin in (list, tuple):
        return origin(_typed(arguments[0], item, archive) for item in value)
    if kind is Any:
        return value
    if kind in (str, int, float, bool):
        if not isinstance(value, (int, float) if kind is float else kind):
            raise TypeError(f"{value!r} is not of type {kind.__name__}")
        return value
    with archive.open(f"{value['array']}.npy") as member:
        return np.lib.format.read_array(member, allow_pickle=False)
