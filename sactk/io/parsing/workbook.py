"""Excel workbooks: which sheet holds the table, and its cells."""

import io
import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sactk.data import limits
from sactk.errors import SactkError, listed
from sactk.io.parsing.delimited import HEADER_SEARCH_ROWS, HeaderScore, header_rank
from sactk.io.parsing.packing import File
from sactk.io.parsing.table import Notes, as_text


@dataclass(frozen=True)
class Sheet:
    rows: pd.DataFrame  # indexed by row number
    uncomputed: list[tuple[int, int, str]]  # formulas with no result: row, column and name


def read_workbook(file: File, score: HeaderScore, notes: Notes) -> Sheet:
    """Read the one sheet whose header fits best."""
    with warnings.catch_warnings():  # of styles and extensions, which hold no data
        warnings.filterwarnings("ignore", module="openpyxl")
        return _best_sheet(file, score, notes)


def _best_sheet(file: File, score: HeaderScore, notes: Notes) -> Sheet:
    import openpyxl

    def sheets(values: bool) -> list[Any]:
        book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=values)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers record a wrong size
        return book.worksheets

    def fit(sheet: Any) -> tuple[int, int]:
        top = sheet.iter_rows(max_row=HEADER_SEARCH_ROWS, values_only=True)
        ranks = (header_rank([as_text(cell) for cell in row], score) for row in top)
        return max(ranks, default=(0, 0))

    try:
        all_sheets = sheets(values=True)
        fits = [fit(sheet) for sheet in all_sheets]
        best = [sheet for sheet, rank in zip(all_sheets, fits, strict=True) if rank == max(fits)]
        values, empty, width = [], set(), 0
        for row in best[0].iter_rows():
            values.append([cell.value for cell in row])
            width = max(width, len(row))
            limits.check_shape(file.name, len(values), width, limits.MAX_SHEET_CELLS)
            # A formula whose result is empty text has the type str. A gap has no coordinate.
            unfilled = (cell for cell in row if cell.value is None and cell.data_type != "str")
            empty |= {cell.coordinate for cell in unfilled if hasattr(cell, "coordinate")}
        written = sheets(values=False)[fits.index(max(fits))].iter_rows() if empty else []
        uncomputed = [
            (cell.row, cell.column - 1, cell.coordinate)
            for cell in itertools.chain.from_iterable(written)
            if cell.data_type == "f" and cell.coordinate in empty
        ]
    except SactkError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML parser raises
        raise SactkError(f"{file.name} is a damaged xlsx file ({error}). Save it again.") from None
    if len(best) > 1 and any(max(fits)):
        raise SactkError(
            f"{file.name}: the sheets {listed(sheet.title for sheet in best)} all look like the "
            "table. Save the right one as a file of its own."
        )
    if len(fits) > 1:
        notes.append(f"{file.name}: read the sheet {best[0].title!r}.")
    rows = pd.DataFrame(dict(enumerate(itertools.zip_longest(*values))), dtype=object)
    return Sheet(rows.set_axis(rows.index + 1), uncomputed)
