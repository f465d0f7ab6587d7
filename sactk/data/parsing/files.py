"""From a path, standard input or a DataFrame to a `Table`, whatever the container."""

import bz2
import gzip
import io
import itertools
import json
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from sactk.data import limits
from sactk.data.parsing.delimited import HEADER_SEARCH_ROWS, decode, find_header, split_delimited
from sactk.data.parsing.table import Notes, Table, as_text
from sactk.errors import SactkError, counted, listed

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
HeaderScore = Callable[[Sequence[str]], int]

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def load_table(
    source: Source, role: str, score: HeaderScore, notes: Notes, encoding: str | None = None
) -> Table:
    """Read a table. `score` rates how much a row looks like its header."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, f"the {role} DataFrame", notes, first_row=0)
    if not isinstance(source, str | os.PathLike):
        raise SactkError(f"The {role} must be a path or a DataFrame, not {type(source).__name__}.")
    name = "standard input" if str(source) == "-" else str(source)
    content = _unpack(_read_bytes(source, name), name)
    if content.startswith(b"PAR1"):
        return _from_frame(_read_parquet(content, name), name, notes, first_row=1)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise SactkError(f"{name} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return _below_header(_read_workbook(content, name, score, notes), name, score, notes)
    text = decode(content, name, encoding, notes)
    del content
    check_rows(text.count("\n") - 1, name)
    if text[:1000].lstrip().startswith(("{", "[{", "[\n")):
        return _from_frame(_read_json(text, name), name, notes, first_row=1)
    table = _below_header(split_delimited(text, name, score), name, score, notes)
    table.from_text = True
    return table


def check_rows(rows: int, name: str) -> None:
    if rows > limits.MAX_ROWS:
        raise SactkError(f"{name} has over {limits.MAX_ROWS:,} rows, the limit. Split it.")


def _check_size(size: int, name: str) -> None:
    if size > limits.MAX_UNPACKED_BYTES:
        raise SactkError(
            f"{name} holds over {limits.MAX_UNPACKED_BYTES:,} bytes unpacked, the limit. "
            "Drop the columns that you do not need, or split it."
        )


def _read_limited(stream: Any, name: str) -> bytes:
    content = io.BytesIO()
    while block := stream.read(1 << 24):
        _check_size(content.tell() + len(block), name)
        content.write(block)
    return content.getvalue()


def _read_bytes(source: str | os.PathLike[str], name: str) -> bytes:
    if str(source) == "-":
        return _read_limited(sys.stdin.buffer, name)
    try:
        path = Path(source).expanduser()
        _check_size(path.stat().st_size, name)
        with path.open("rb") as stream:
            return _read_limited(stream, name)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SactkError(f"Cannot read {name}: {reason}. Check the path.") from None


def _unpack(content: bytes, name: str) -> bytes:
    try:
        for magic, module in _COMPRESSIONS.items():
            if content.startswith(magic):
                return _read_limited(module.open(io.BytesIO(content)), name)
        if not content.startswith(b"PK\x03\x04"):
            return content
        archive = zipfile.ZipFile(io.BytesIO(content))
        _check_size(sum(member.file_size for member in archive.infolist()), name)
        if "xl/workbook.xml" in archive.namelist():
            return content
        members = [
            member
            for member in archive.namelist()
            if not member.endswith("/") and not Path(member).name.startswith(".")
        ]
        if len(members) != 1:
            raise SactkError(
                f"{name} holds {counted(len(members), 'file')} ({listed(members)}). "
                "Unpack it and name one table, or save a spreadsheet as xlsx or CSV."
            )
        return _unpack(_read_limited(archive.open(members[0]), name), name)
    except _DAMAGED as error:
        raise SactkError(f"{name} cannot be unpacked ({error}). Get a whole copy.") from None


def _read_parquet(content: bytes, name: str) -> pd.DataFrame:
    try:
        import pyarrow.parquet
    except ImportError:
        raise SactkError(
            f"{name} is a Parquet file, which needs pyarrow. Install it, or save the table as CSV."
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_rows(file.metadata.num_rows, name)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        _check_size(sum(group.total_byte_size for group in groups), name)
        return file.read().to_pandas(integer_object_nulls=True)
    except (pyarrow.ArrowException, OSError) as error:
        raise SactkError(f"{name} is a damaged Parquet file ({error}). Get a whole copy.") from None


def _read_json(text: str, name: str) -> pd.DataFrame:
    is_array = text.lstrip().startswith("[")
    records: list[Any] = []
    for number, line in enumerate([text] if is_array else text.split("\n"), start=1):
        try:
            found = json.loads(line) if is_array else [json.loads(line)] if line.strip() else [{}]
        except (ValueError, RecursionError):
            found = [None]
        if not all(isinstance(record, dict) for record in found):
            raise SactkError(f"{name}, row {number}: not a JSON object. Give one object per line.")
        records += found
    return pd.DataFrame(records, dtype=object)


def _read_workbook(content: bytes, name: str, score: HeaderScore, notes: Notes) -> pd.DataFrame:
    """The rows of the one sheet whose header fits best."""
    import openpyxl

    def fit(sheet: Any) -> int:
        sheet.reset_dimensions()  # some writers record a wrong size
        top = sheet.iter_rows(max_row=HEADER_SEARCH_ROWS, values_only=True)
        return max((score([as_text(cell) for cell in row]) for row in top), default=0)

    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        fits = [fit(sheet) for sheet in book.worksheets]
        best = [sheet for sheet, own in zip(book.worksheets, fits, strict=True) if own == max(fits)]
        cells = list(itertools.zip_longest(*best[0].iter_rows(values_only=True)))
        rows = pd.DataFrame(dict(enumerate(cells)), dtype=object)
    except Exception as error:  # openpyxl passes on whatever its XML parser raises
        raise SactkError(f"{name} is a damaged xlsx file ({error}). Save it again.") from None
    if len(best) > 1 and max(fits) > 0:
        raise SactkError(
            f"{name}: the sheets {listed(sheet.title for sheet in best)} all look like the table. "
            "Save the right one as a file of its own."
        )
    if len(fits) > 1:
        notes.append(f"{name}: read the sheet {best[0].title!r}.")
    return rows.set_axis(rows.index + 1)


def _below_header(rows: pd.DataFrame, name: str, score: HeaderScore, notes: Notes) -> Table:
    top = [[as_text(cell) for cell in row] for row in rows[:HEADER_SEARCH_ROWS].to_numpy()]
    if not any(map(any, top)):
        raise SactkError(f"{name} is empty. It needs a header and at least one row.")
    header = find_header(top, score)
    if rows.index[header] > 1:
        notes.append(f"{name}: the header is in row {rows.index[header]}; rows above were skipped.")
    return _tidied(rows[header + 1 :], top[header], name, notes)


def _from_frame(frame: pd.DataFrame, name: str, notes: Notes, first_row: int) -> Table:
    check_rows(len(frame), name)
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    frame = frame.reset_index(levels) if levels else frame
    frame = frame.set_axis(pd.RangeIndex(first_row, first_row + len(frame)))
    return _tidied(frame, [as_text(header) for header in frame.columns], name, notes)


def _tidied(frame: pd.DataFrame, headers: list[str], name: str, notes: Notes) -> Table:
    """Name the columns, and drop rows that are empty and columns that have no name."""
    headers = [" ".join(header.replace("\ufeff", "").split()) for header in headers]
    named = [position for position, header in enumerate(headers) if header]
    frame = frame.set_axis(range(len(headers)), axis=1)
    for position in sorted(set(frame.columns) - set(named)):
        filled = frame.index[~_blank(frame[position])]
        if len(filled) and position > max(named, default=-1):
            raise SactkError(
                f"{name}, row {filled[0]}: more cells than the header has names. Name every "
                "column, and put quotes around any value that holds the separator (such as 0,55)."
            )
        if len(filled):
            notes.append(f"{name}: column {position + 1} has no name and was not read.")
    empty = frame
    for position in named:
        empty = empty[_blank(empty[position])]
    frame = frame.drop(index=empty.index) if len(empty) else frame
    frame = frame[named].set_axis([headers[position] for position in named], axis=1)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise SactkError(f"{name} has two columns named {twice!r}. Rename or remove one.")
    if frame.empty:
        raise SactkError(f"{name} has no rows below its header.")
    return Table(frame, name, notes)


def _blank(column: pd.Series) -> Any:
    if column.dtype.kind in "biufM":
        return column.isna().to_numpy()
    cells = Table(column.to_frame("cells"), "").cells("cells")
    return cells.spread(cells.texts == "").astype(bool)
