"""Delimited text files: detection of their encoding, separator and header."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Sequence

import pandas as pd

from sactk.data.limits import MAX_COLUMNS, check_shape
from sactk.errors import SactkError
from sactk.io.parsing.table import Notes

HeaderScore = Callable[[Sequence[str]], int]  # how much a row looks like the header

HEADER_SEARCH_ROWS = 50
_HEAD = 8_000_000  # characters, within which the header must end
_SEPARATORS = (",", ";", "\t", "|")
_NUMBER = re.compile(r"-?\d*[.,]?\d+ ?%?")
_WIDE = 200  # columns
_SPARE_COLUMNS = 2  # room for trailing separators in the rows that the header lacks
_RAGGED_COLUMNS = 20
# Signs that a file is not in Windows-1252: a UTF-8 character, a run of accents, or a rare symbol.
_UTF8_LETTER = rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}"
_NOT_WESTERN = "[À-ÿ]{4}|[\ufffdƒ†‡ˆ˜¤¥¦¨¬¯³¶¸¹¼¾Þþ]"  # noqa: RUF001
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(content: bytes, name: str, encoding: str | None, notes: Notes) -> str:
    """The file's text, with every kind of line ending made a newline."""
    marked = next((code for mark, code in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(content[:2000])
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise SactkError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        problem = (
            f"{name}, row {row}: the text is not {chosen or 'UTF-8'}. Save the file as UTF-8, "
            "or name its code page with the option encoding (such as cp1250 or cp1251)."
        )
        text = content.decode("cp1252", "replace")
        if chosen or re.search(_UTF8_LETTER, content) or re.search(_NOT_WESTERN, text):
            raise SactkError(problem) from None
        notes.announce(
            f"{name} is not UTF-8 and was read as Windows-1252 (Western European). "
            "If names look wrong, set the option encoding."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise SactkError(f"{name} is not a table. Give CSV, TSV, xlsx, Parquet or JSON Lines.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _unmarked_utf16(start: bytes) -> str | None:
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return encoding
    return None


def header_rank(row: Sequence[str], score: HeaderScore) -> tuple[int, int]:
    """A sort key for how much a row looks like the header.

    It is the row's score or, failing any, its width, of which a corner cell may be empty.
    """
    if points := score(row):
        return points, 0
    # A cell that holds another separator was split at the wrong one.
    named = [bool(cell.strip()) and ";" not in cell and "\t" not in cell for cell in row]
    return 0, sum(named[1:]) + bool(any(named))


def find_header(rows: Sequence[Sequence[str]], score: HeaderScore) -> int:
    """The position of the first row that looks most like a header."""
    ranks = [header_rank(row, score) for row in rows]
    return ranks.index(max(ranks))


def check_one_table(rows: Sequence[Sequence[str]], header: int, name: str, first_row: int) -> None:
    """Refuse where the rows above the header are a table too, and not a title or notes."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows[:header]]
    numbers = [sum(bool(_NUMBER.fullmatch(cell)) for cell in row) for row in filled]
    for top, row in enumerate(filled[:-2]):
        is_header = len(row) > 2 and 2 * numbers[top] < len(row)
        if is_header and all(numbers[top + k] and len(filled[top + k]) > 2 for k in (1, 2)):
            raise SactkError(second_table(name, first_row + header))


def second_table(name: str, row: int) -> str:
    return (
        f"{name}, row {row}: this is the header of a second table. Save each table as a file of "
        "its own, or put all their rows under one header."
    )


def split_delimited(text: str, name: str, score: HeaderScore, ragged: bool) -> pd.DataFrame:
    """The cells as text from the header down, indexed by row number.

    If `ragged`, rows with far more cells than the header are kept, for the caller to leave out.
    """
    lines = text[:_HEAD].split("\n", HEADER_SEARCH_ROWS)[:HEADER_SEARCH_ROWS]
    if max(map(lines[0].count, _SEPARATORS)) > MAX_COLUMNS:  # spares the search for a header
        check_shape(name, 1, max(len(_split_line(lines[0], each)) for each in _SEPARATORS))
    candidates = []
    for separator in _SEPARATORS:
        rows = [_split_line(line, separator) for line in lines]
        header = find_header(rows, score)
        rank = header_rank(rows[header], score), len(rows[header])
        candidates.append((rank, separator, header))
    _, separator, header = max(candidates, key=lambda candidate: candidate[0])
    check_one_table([_split_line(line, separator) for line in lines[:header]], header, name, 1)
    # A name in quotes may run over several lines.
    width = len(_split_line("\n".join(lines[header:]), separator))
    check_shape(name, text.count("\n") - header - 1, width)

    body = text[sum(len(line) + 1 for line in lines[:header]) :].encode()
    # Thousands of short columns are quicker as one block of objects.
    is_flat = width > _WIDE and len(body) < _HEAD
    cells = None if is_flat else _split_regular(body, separator, width)
    if cells is None:
        spare = _RAGGED_COLUMNS if ragged else _SPARE_COLUMNS
        cells = _split_any(body, separator, width + spare, name, header, is_flat)
    return cells.set_axis(pd.RangeIndex(header + 1, header + 1 + len(cells)))


def _split_regular(body: bytes, separator: str, width: int) -> pd.DataFrame | None:
    """Split the text into cells with Arrow, or give None if it cannot.

    Arrow is several times faster, but only for rows of equal length with no quotes to judge.
    """
    try:
        import pyarrow.csv
    except ImportError:  # as on Windows on ARM
        return None
    if b'"' in body:
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_HEAD),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
        )
    except pyarrow.ArrowInvalid:
        return None
    return table.to_pandas(types_mapper={pyarrow.string(): pd.StringDtype()}.get)


def _split_any(
    body: bytes, separator: str, width: int, name: str, header: int, is_flat: bool
) -> pd.DataFrame:
    # A first line of nothing but separators fixes how many cells a row may have.
    padded = (separator * (width - 1) + "\n").encode() + body
    try:
        cells = pd.read_csv(
            io.BytesIO(padded),
            sep=separator,
            header=None,
            dtype=object if is_flat else "string",
            low_memory=not is_flat,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        match = re.search(r"(line|row) (\d+)", str(error))
        row = int(match[2]) - (match[1] == "line") + header if match else "unknown"
        problem = (
            "a quote opens here and never closes. Close it, and double any quote inside a value"
            if "EOF inside string" in str(error)
            else "more cells than the header has names. Put quotes around any value that holds "
            "the separator"
        )
        raise SactkError(f"{name}, row {row}: {problem}.") from None
    return cells[1:].copy() if is_flat else cells[1:]


def _split_line(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader(io.StringIO(line), delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
