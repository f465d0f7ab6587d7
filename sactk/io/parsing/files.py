"""Loading of a path, standard input or a data frame as a `Table`, whatever the file format."""

import io
import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import narwhals
import numpy as np
import pandas as pd
from narwhals.typing import IntoFrame

from sactk.data.limits import check_shape
from sactk.errors import SactkError, counted
from sactk.io.parsing.delimited import (
    HEADER_SEARCH_ROWS,
    HeaderScore,
    check_one_table,
    decode,
    find_header,
    second_table,
    split_delimited,
)
from sactk.io.parsing.json_records import read_json
from sactk.io.parsing.packing import File, check_size, open_files
from sactk.io.parsing.table import Notes, Table, as_text
from sactk.io.parsing.workbook import read_workbook

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | IntoFrame
Sources: TypeAlias = Source | Sequence[Source]

Parser: TypeAlias = Callable[[File, Notes], Table | None]  # None if the file is not its own

ROW_NAMES = "row name"  # our header for a first column, or an index, that has none
ARROW = b"ARROW1\0"  # the start of an Arrow or Feather file


class NoRows(SactkError):
    """The error that a table has only its header."""

    def __init__(self, name: str, headers: Sequence[str]) -> None:
        super().__init__(f"{name} has no rows below its header.")
        self.headers = headers

    def __reduce__(self) -> tuple[Any, ...]:
        return SactkError, self.args


@dataclass(frozen=True)
class Loader:
    notes: Notes
    score: HeaderScore
    encoding: str | None = None
    skip_bad_rows: bool = False
    row_names: bool = False  # whether a first column without a header is read
    parsers: Sequence[Parser] = ()

    def load(self, source: Source | File, role: str) -> Table:
        if isinstance(source, str | os.PathLike):
            (source,) = open_files(source)
        if not isinstance(source, File):
            return self._from_frame(as_pandas(source, role), f"the {role} DataFrame", first_row=0)
        name = source.name
        for parse in self.parsers:
            if table := parse(source, self.notes):
                return table
        if source.content.startswith((b"PAR1", ARROW)):
            return self._from_frame(_read_columnar(source.content, name), name, first_row=1)
        if source.content.startswith(b"PK\x03\x04"):
            sheet = read_workbook(source, self.score, self.notes)
            return self._below_header(sheet.rows, name, sheet.uncomputed)
        check_shape(name, source.content.count(b"\n") - 1)
        text = decode(source.content, name, self.encoding, self.notes)
        del source
        check_shape(name, text.count("\n") - 1)  # a line may end in other ways
        if text[:1000].lstrip().startswith(("{", "[{", "[\n")):
            return self._from_frame(read_json(text, name), name, first_row=1)
        rows = split_delimited(text, name, self.score, ragged=self.skip_bad_rows)
        table = self._below_header(rows, name)
        table.from_text = True
        return table

    def _below_header(
        self, rows: pd.DataFrame, name: str, uncomputed: Sequence[tuple[int, int, str]] = ()
    ) -> Table:
        top = [[as_text(cell) for cell in row] for row in rows[:HEADER_SEARCH_ROWS].to_numpy()]
        if not any(map(any, top)):
            raise SactkError(f"{name} is empty. It needs a header and at least one row.")
        header = find_header(top, self.score)
        check_one_table(top, header, name, first_row=rows.index[0])
        self._check_no_second_header(rows[header + 1 :], top[header], name)
        if (number := rows.index[header]) > 1:
            self.notes.append(f"{name}: the header is in row {number}; rows above were skipped.")
        table = self._tidied(rows[header + 1 :], top[header], name)
        for row, position, cell in uncomputed:
            column = _tidy_header(top[header][position])
            if row > number and column and column not in table.unusable:
                table.unusable[column] = (
                    f"{name}, row {row}, column {column!r}: cell {cell} is a formula with no saved "
                    "result. Open the file in a spreadsheet program, and save it again."
                )
        return table

    def _check_no_second_header(self, rows: pd.DataFrame, header: list[str], name: str) -> None:
        """A header that is only repeated, as where files were joined, is left to be a bad row."""
        start = header[:2]
        if len(start) < 2 or not all(start) or rows.empty:
            return
        again = rows[rows.iloc[:, 0].eq(start[0]).fillna(False).to_numpy(bool)][:HEADER_SEARCH_ROWS]
        for number, cells in zip(again.index, again.to_numpy(), strict=True):
            row = [*map(as_text, cells)]
            follows_gap = (
                rows.loc[number - 2 : number - 1].map(as_text).iloc[:, 1:].eq("").all(axis=1).any()
            )
            if row[1] == start[1] and (row != header or (follows_gap and not self.skip_bad_rows)):
                raise SactkError(second_table(name, number))

    def _from_frame(self, frame: pd.DataFrame, name: str, first_row: int) -> Table:
        check_shape(name, *frame.shape)
        if self.row_names and frame.index.names == [None] and frame.index.dtype.kind not in "iu":
            frame = frame.rename_axis(ROW_NAMES)
        levels = [level for level in frame.index.names if level is not None and level not in frame]
        frame = frame.reset_index(levels) if levels else frame
        frame = frame.set_axis(pd.RangeIndex(first_row, first_row + len(frame)))
        return self._tidied(frame, [as_text(header) for header in frame.columns], name)

    def _tidied(self, frame: pd.DataFrame, headers: list[str], name: str) -> Table:
        """Name the columns, and drop rows that are empty and columns that have no name."""
        headers = [_tidy_header(header) for header in headers]
        if self.row_names and headers and not headers[0]:
            headers[0] = ROW_NAMES
        named = [position for position, header in enumerate(headers) if header]
        frame = frame.set_axis(range(len(headers)), axis=1)
        too_long = frame.index[:0]
        for position in sorted(set(frame.columns) - set(named)):
            filled = frame.index[~_blank(frame[position])]
            if position > max(named, default=-1):
                too_long = too_long.union(filled)
            elif len(filled):
                self.notes.append(f"{name}: column {position + 1} has no name and was not read.")
        if len(too_long):
            problem = f"{name}, row {too_long[0]}: more cells than the header has names."
            if not self.skip_bad_rows or len(too_long) == len(frame):
                raise SactkError(
                    f"{problem} Name every column, and put quotes around any value that holds the "
                    "separator (such as 0,55)."
                )
            self.notes.announce(
                f"Left out {counted(len(too_long), 'unreadable row')}. The first: {problem}"
            )
            frame = frame.drop(index=too_long)
        empty = np.arange(len(frame))
        for position in named:
            empty = empty[_blank(frame[position].iloc[empty])] if len(empty) else empty
        frame = frame.drop(index=frame.index[empty]) if len(empty) else frame
        table = Table(frame[named], name, self.notes)
        if table.frame.empty:
            raise NoRows(name, headers)
        _name_columns(table, [headers[position] for position in named])
        return table


def as_pandas(source: Any, role: str, wanted: str = "a path, or a table") -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    frame = narwhals.from_native(source, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        raise SactkError(
            f"The {role} must be {wanted} of pandas, polars or Arrow, not {type(source).__name__}."
        )
    try:  # through Arrow, so that long identifiers beside an empty cell do not become floats
        return frame.to_arrow().to_pandas(integer_object_nulls=True)
    except ImportError:
        return pd.DataFrame(frame.to_dict(as_series=False), dtype=object)


def arrow_table(source: Any, name: str, *, is_parquet: bool) -> Any:
    """A Parquet or Arrow file as a table of pyarrow's, within the limits on size."""
    import pyarrow.parquet

    if is_parquet:
        file = pyarrow.parquet.ParquetFile(source)
        check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), name)
        return file.read(use_threads=False)
    reader, batches, size, rows = pyarrow.ipc.open_file(source), [], 0, 0
    for batch in map(reader.get_batch, range(reader.num_record_batches)):
        check_size(size := size + batch.nbytes, name)
        check_shape(name, rows := rows + len(batch), batch.num_columns)
        batch.validate(full=True)  # its offsets are otherwise trusted
        batches.append(batch)
    return pyarrow.Table.from_batches(batches, reader.schema)


def _read_columnar(content: bytes, name: str) -> pd.DataFrame:
    kind = "Arrow" if content.startswith(ARROW) else "Parquet"
    try:
        import pyarrow.parquet
    except ImportError:
        raise SactkError(
            f"{name} is in the {kind} format, which needs pyarrow. Install it, or save the table "
            "as CSV."
        ) from None
    try:
        table = arrow_table(io.BytesIO(content), name, is_parquet=kind == "Parquet")
        return table.to_pandas(integer_object_nulls=True)
    except SactkError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise SactkError(f"{name} is a damaged {kind} file ({error}). Get a whole copy.") from None


def _tidy_header(header: str) -> str:
    return " ".join(header.replace("\ufeff", "").split())


def _name_columns(table: Table, headers: list[str]) -> None:
    """Set the headers, numbering duplicates and marking them as unusable.

    Two columns of one name are an error only if one is used.
    """
    seen: Counter[str] = Counter()
    names: list[str] = []
    for header in headers:
        seen[header] += 1
        names.append(header if seen[header] == 1 else f"{header} (column {len(names) + 1})")
        if seen[header] > 1:
            table.unusable[header] = table.unusable[names[-1]] = (
                f"{table.source} has two columns named {header!r}. Rename or remove one."
            )
    table.frame = table.frame.set_axis(names, axis=1)


def _blank(column: pd.Series) -> Any:
    if column.dtype.kind in "biufM":
        return column.isna().to_numpy()
    cells = Table(column.to_frame("cells"), "").cells("cells")
    return cells.spread(cells.texts == "").astype(bool)
