"""Reading of a file's bytes: size limits, decompression and detection of unsupported formats."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sactk.data import limits
from sactk.errors import SactkError, counted, listed

_BLOCK, _UNMEASURED = 2**24, 2**28  # bytes
_ZIP = b"PK\x03\x04"
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh[1-9]1AY&SY": bz2, b"\xfd7zXZ": lzma}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as xlsx or CSV",
    b"RD[ABX][23]\n|X\n\0\0\0|A\n[23]\n": "an R data file. In R, save the table with write.csv",
    rb"\$FL[23]": "an SPSS file. Export the table as CSV",
    b"<stata_dta>": "a Stata file. Export the table as CSV",
    b"SQLite format 3\0": "an SQLite database. Export the table as CSV",
    rb"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it",
    b"%PDF-": "a PDF document. Get the table as CSV or xlsx",
    rb"(?i)\s*<(!doctype html|html)": "a web page. Download the table itself",
    b"version https://git-lfs": "a Git LFS pointer. Download the file that it points to",
}


Bundles = Sequence[Sequence[str]]


@dataclass(frozen=True)
class File:
    name: str
    content: bytes


def open_files(source: str | os.PathLike[str], bundles: Bundles = ()) -> list[File]:
    """Read and unpack a file. A zip that holds all the names of a bundle gives those members."""
    name = "standard input" if str(source) == "-" else str(source)
    try:
        files = _unpack(File(name, _read_bytes(source, name)), bundles)
    except _DAMAGED as error:
        raise SactkError(f"{name} cannot be unpacked ({error}). Get a whole copy.") from None
    for file in files:
        for start, what in _FOREIGN.items():
            if re.match(start, file.content[:200]):
                raise SactkError(f"{file.name} is {what}.")
    return files


def check_size(size: int, name: str) -> None:
    if size > limits.MAX_UNPACKED_BYTES:
        raise SactkError(
            f"{name} holds over {limits.MAX_UNPACKED_BYTES:,} bytes unpacked, the limit. "
            "Drop the columns that you do not need, or split it."
        )


def _read_limited(stream: Any, name: str) -> bytes:
    """Read a stream's bytes, within the limits on size and rows.

    Past a first part, a seekable stream is measured before the rest is kept, to spare memory.
    """
    content, size, lines = io.BytesIO(), 0, 0
    while block := stream.read(_BLOCK):
        size += len(block)
        check_size(size, name)
        if size == len(block):
            is_text = b"\0" not in block
        lines += is_text and block.count(b"\n")
        limits.check_shape(name, lines - 1)
        if size <= _UNMEASURED or not stream.seekable():
            content.write(block)
    if content.tell() < size:
        stream.seek(stream.tell() - size + content.tell())
        shutil.copyfileobj(stream, content, _BLOCK)
    return content.getvalue()


def _read_bytes(source: str | os.PathLike[str], name: str) -> bytes:
    if str(source) == "-":
        return _read_limited(sys.stdin.buffer, name)
    try:
        path = Path(source).expanduser()
        check_size(path.stat().st_size, name)
        with path.open("rb") as stream:
            return _read_limited(stream, name)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SactkError(f"Cannot read {name}: {reason}. Check the path.") from None


def _unpack(file: File, bundles: Bundles) -> list[File]:
    name, content = file.name, file.content
    for start, module in _COMPRESSIONS.items():
        if re.match(start, content):
            return [File(name, _read_limited(module.open(io.BytesIO(content)), name))]
    if not content.startswith(_ZIP):
        return [file]
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(sum(member.file_size for member in archive.infolist()), name)
    if "xl/workbook.xml" in archive.namelist():
        return [file]
    members = [
        member
        for member in archive.namelist()
        if not member.endswith("/") and not Path(member).name.startswith(".")
    ]
    for bundle in bundles:
        wanted = [member for each in bundle for member in members if Path(member).name == each]
        if [Path(member).name for member in wanted] == list(bundle):
            return [File(f"{name}/{m}", _read_limited(archive.open(m), name)) for m in wanted]
    if len(members) != 1:
        raise SactkError(
            f"{name} holds {counted(len(members), 'file')} ({listed(members)}). "
            "Unpack it and name one table, or save a spreadsheet as xlsx or CSV."
        )
    return _unpack(File(name, _read_limited(archive.open(members[0]), name)), bundles)
