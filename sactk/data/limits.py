"""Sizes past which input is refused: far above real tournaments, below what exhausts a laptop."""

from sactk.errors import SactkError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 16_384  # as in a spreadsheet
MAX_TABLE_CELLS = 400_000_000  # rows times columns
MAX_SHEET_CELLS = 20_000_000  # of a workbook, whose cells take far more memory
MAX_NUMERIC_FORECASTS = 2_000_000
MAX_UNPACKED_BYTES = 2 * 1024**3
MAX_STEPS_PER_QUESTION = 100_000
MAX_STEPS = 20_000_000
MAX_NESTING = 100  # of JSON
MAX_OPTIONS = 32
MAX_ORDERED_OPTIONS = 1_000
MAX_CELLS = 100_000_000  # forecasts times the most options that a question has
MAX_DESIGN_COLUMNS = 200
MAX_FORMULA_LENGTH = 1_000
FIRST_YEAR, LAST_YEAR = 1800, 2200


def check_shape(name: str, rows: int, columns: int = 1, cells: int | None = None) -> None:
    """`cells` is a lower limit on their product."""
    cells = cells or MAX_TABLE_CELLS
    for size, most, noun, remedy in (
        (rows, MAX_ROWS, "rows", "Split it"),
        (columns, MAX_COLUMNS, "columns", "Give it a row for each forecast instead"),
        (rows * columns, cells, "cells", "Drop the columns that you do not need, or split it"),
    ):
        if size > most:
            raise SactkError(f"{name} has over {most:,} {noun}, the limit. {remedy}.")
