"""Quantities as people type them, which unlike probabilities may have their digits in groups."""

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats
from sactk.data.parsing.numbers import to_numbers
from sactk.data.parsing.table import Table

LARGEST = 1e100  # beyond which squares overflow
_SIGNS = r"^[$€£¥]\s*|\s*[%$€£¥]$|(?<=^[-−])[$€£¥]"
_ORNAMENT = _SIGNS + r"|(?<=\d)[ '_\u2019\u00a0\u202f](?=\d{3}(?!\d))"
_GROUPED = r"[-+−]?[1-9]\d{0,2}(?:%s\d{3})+(?:%s\d*)?"
_INFINITY = r"(?i)[-+−]?(inf|infinity|∞)"
NOT_A_NUMBER = "{value} is not a number. Write it in digits, as in 1250.5."


def readings(texts: pd.Series) -> tuple[Floats, Floats]:
    """Each text as a number if the decimal mark is a point, and if it is a comma."""
    texts = texts.astype(object).str.replace(_ORNAMENT, "", regex=True).astype("string")

    def with_marks(decimal: str, group: str) -> Floats:
        is_grouped = texts.str.fullmatch(_GROUPED % (f"[{group}]", f"[{decimal}]"))
        plain = texts.mask(is_grouped, texts.str.replace(group, "", regex=False))
        return np.where(plain.str.contains(group, regex=False), np.nan, to_numbers(plain))

    return with_marks(".", ","), with_marks(",", ".")


def parse_quantities(table: Table, column: str, rows: Bools, *, infinite: bool = False) -> Floats:
    """NaN for a blank, for text that is no number, and outside these rows.

    What 1,000 or 1.000 means is settled by the column's other cells.
    """
    values = table.frame[column]
    if values.dtype.kind in "iu" or values.dtype == np.float64:
        numbers = values.to_numpy(float, na_value=np.nan)
        return np.where(rows & (infinite | np.isfinite(numbers)), numbers, np.nan)
    cells = table.cells(column)
    point, comma = readings(cells.texts)
    has_point, has_comma = (
        (~np.isnan(one) & np.isnan(other)).any() for one, other in ((point, comma), (comma, point))
    )
    if has_comma and not has_point:
        point = np.where(np.isnan(comma), point, comma)
    elif has_comma or not has_point:
        doubtful = (abs(point - comma) > 0) & cells.texts.str.contains(",").to_numpy(bool)
        table.refuse(
            column,
            rows & cells.spread(doubtful),
            "the comma in {value} could mark the thousands or the decimals, and the other rows do "
            "not settle it. Write thousands without a comma, or decimals with a point.",
        )
    numbers = np.where(np.isnan(point), comma, point)
    if infinite:
        sign = np.where(cells.texts.str.match("[-−]"), -1, 1)
        numbers = np.where(cells.texts.str.fullmatch(_INFINITY), sign * np.inf, numbers)
    return np.where(rows, cells.spread(numbers), np.nan)


def required_quantities(
    table: Table, column: str, rows: Bools, *, infinite: bool = False
) -> Floats:
    """As `parse_quantities`, where a filled cell must be a number."""
    numbers = parse_quantities(table, column, rows, infinite=infinite)
    table.reject(column, rows & table.filled(column) & np.isnan(numbers), NOT_A_NUMBER)
    too_large = np.isfinite(numbers) & (abs(numbers) > LARGEST)
    table.reject(column, too_large, f"{{value}} is beyond {LARGEST:g}, the limit. Correct it.")
    return numbers
