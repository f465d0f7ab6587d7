"""The container of saved files: a zip of one JSON document and plain arrays. See docs/saving.md.

A schema's dataclasses go in field by field and come back by their annotations. A file names no
class and holds no pickle, so nothing in it can run.
"""

import contextlib
import dataclasses
import hashlib
import json
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sactk import __version__
from sactk.data import limits
from sactk.errors import SactkError
from sactk.io.writing import staged_file
from sactk.storage.conversion import converter, recast

_DOCUMENT = "sactk.json"
T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Format:
    """A kind of saved file."""

    kind: str
    schema: type
    # For version 1, 2 and so on before the current one: its schema, and how to make the next.
    earlier: Sequence[tuple[type, Callable[[Any], Any]]] = ()

    @property
    def version(self) -> int:
        return len(self.earlier) + 1

    def write(self, content: Any, path: str | os.PathLike[str]) -> None:
        """`content` has the schema's fields, under the same names."""
        tree, arrays = _plain(recast(content, self.schema))
        document = {
            "format": f"sactk {self.kind}",
            "version": self.version,
            "written_by": f"sactk {__version__}",
            "content": tree,
        }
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

    def read(self, path: str | os.PathLike[str], build: Callable[[Any], T]) -> T:
        """What `build` makes of a file's content, once that is brought to the current version."""
        with _opened(path, self.kind) as (document, archive):
            version = document["version"]
            if version > self.version:
                raise SactkError(
                    f"{path} has format version {version}, from a newer sactk; this one "
                    f"({__version__}) reads up to {self.version}. Upgrade sactk."
                )

            def load(place: dict[str, int]) -> np.ndarray:
                with archive.open(f"{place['array']}.npy") as member:
                    return np.lib.format.read_array(member, allow_pickle=False)

            schemas = dict(enumerate([*(schema for schema, _ in self.earlier), self.schema], 1))
            content: Any = converter(load).structure(document["content"], schemas[version])
            for _, upgrade in self.earlier[version - 1 :]:
                content = upgrade(content)
            return build(content)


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
    tree, arrays = _plain(content)
    digest = hashlib.sha256(json.dumps(tree).encode())
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()


def _plain(content: Any) -> tuple[Any, list[np.ndarray]]:
    """A tree in which {"array": n} stands for each array, and those arrays."""
    arrays: list[np.ndarray] = []

    def keep(array: np.ndarray) -> dict[str, int]:
        arrays.append(array)
        return {"array": len(arrays) - 1}

    return converter(keep).unstructure(content), arrays
