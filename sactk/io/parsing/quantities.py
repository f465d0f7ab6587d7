"""Quantities as people type them, which unlike probabilities may have their digits in groups."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, median_by
from sactk.io.parsing.numbers import hint_for_dates, to_numbers
from sactk.io.parsing.table import Cells, Table

LARGEST = 1e100  # beyond which squares overflow
_SIGNS = r"^[$€£¥]\s*|\s*[%$€£¥]$|(?<=^[-−])[$€£¥]"
_ORNAMENT = _SIGNS + r"|(?<=\d)[ '_\u2019\u00a0\u202f](?=\d{3}(?!\d))"
_GROUPED = r"[-+−]?[1-9]\d{0,2}(?:%s\d{3})+(?:%s\d*)?"
_INFINITY = r"(?i)[-+−]?(inf|infinity|∞)"
NOT_A_NUMBER = "{value} is not a number. Write it in digits, as in 1250.5."

# From each row's two `readings`, the decimal mark that they show, if any.
Judge = Callable[[Floats, Floats], str | None]


def readings(texts: pd.Series) -> tuple[Floats, Floats]:
    """Each text as a number if the decimal mark is a point, and if it is a comma."""
    texts = texts.astype(object).str.replace(_ORNAMENT, "", regex=True).astype("string")

    def with_marks(decimal: str, group: str) -> Floats:
        is_grouped = texts.str.fullmatch(_GROUPED % (f"[{group}]", f"[{decimal}]"))
        plain = texts.mask(is_grouped, texts.str.replace(group, "", regex=False))
        return np.where(plain.str.contains(group, regex=False), np.nan, to_numbers(plain))

    return with_marks(".", ","), with_marks(",", ".")


def units_of(texts: pd.Series) -> pd.Series:
    """The sign of a currency or of percent that `readings` passes over in each text, or ""."""
    return texts.astype(object).str.extract(f"({_SIGNS})")[0].str.strip().fillna("")


def parse_quantities(
    table: Table, column: str, rows: Bools, *, infinite: bool = False, judge: Judge | None = None
) -> Floats:
    """A column's quantities: NaN for a blank, for text that is no number, and outside `rows`.

    What 1,000 or 1.000 means is settled by how the table's other quantities are written, or else
    by the `judge`.
    """
    values = table.frame[column]
    if values.dtype.kind in "iu" or values.dtype == np.float64:
        numbers = values.to_numpy(float, na_value=np.nan)
        return np.where(rows & (infinite | np.isfinite(numbers)), numbers, np.nan)
    cells = table.cells(column)
    point, comma = readings(cells.texts)
    if _decimal_mark(table, column, rows, cells, (point, comma), judge) == ",":
        point, comma = comma, point
    numbers = np.where(np.isnan(point), comma, point)
    if infinite:
        sign = np.where(cells.texts.str.match("[-−]"), -1, 1)
        numbers = np.where(cells.texts.str.fullmatch(_INFINITY), sign * np.inf, numbers)
    return np.where(rows, cells.spread(numbers), np.nan)


def _decimal_mark(
    table: Table,
    column: str,
    rows: Bools,
    cells: Cells,
    both: tuple[Floats, Floats],
    judge: Judge | None,
) -> str:
    point, comma = both
    pairs = zip(".,", both, both[::-1], strict=True)
    shown = [mark for mark, one, other in pairs if (~np.isnan(one) & np.isnan(other)).any()]
    if len(shown) == 1:
        table.decimal_mark = shown[0]
    doubtful = rows & cells.spread(abs(point - comma) > 0)
    if len(shown) == 1 or not doubtful.any() or (table.decimal_mark and not shown):
        return table.decimal_mark or "."
    has_comma = cells.spread(cells.texts.str.contains(",").to_numpy(bool))
    mark = judge and judge(*(np.where(rows, cells.spread(each), np.nan) for each in both))
    if not mark:
        table.refuse(
            column,
            doubtful & has_comma,
            "the comma in {value} could mark the thousands or the decimals, and the other rows do "
            "not settle it. Write thousands without a comma, or decimals with a point.",
        )
        is_round = doubtful & cells.spread(cells.texts.str.endswith("00").to_numpy(bool))
        if is_round.any() and not shown:
            code = cells.codes[first := int(is_round.argmax())]
            table.notes.announce(
                f"{table.locate(column, first)}: {cells.texts.iloc[code]!r} was read as "
                f"{point[code]:g}. If the points mark thousands, take them out."
            )
        return "."
    if mark == "," or has_comma[doubtful].any():
        code = cells.codes[first := int(doubtful.argmax())]
        table.notes.announce(
            f"{table.locate(column, first)}: {cells.texts.iloc[code]!r} was read as "
            f"{both[mark == ','][code]:g}, as the question's other values show, and so were "
            "the numbers that are written like it."
        )
    table.decimal_mark = mark
    return mark


def mark_by_size(group: Ints, point: Floats, comma: Floats, others: Floats) -> str | None:
    """The decimal mark that puts ambiguous values clearly nearer to `others`, or None.

    `others` has a value to compare with for each row.
    """
    doubtful = (abs(point - comma) > 0) & (abs(others) > 0)
    if not doubtful.any():
        return None
    size, distances = group.max() + 1, []
    for numbers in (point, comma):
        ratio = np.log10(abs(numbers[doubtful] / others[doubtful]))
        distances.append(abs(median_by(group[doubtful], ratio, size)))
    lead = distances[1] - distances[0]
    clear = (abs(lead) > 1) & (np.fmin(*distances) < 1)  # in factors of ten
    marks = {".,"[int(each < 0)] for each in lead[clear]}
    return marks.pop() if len(marks) == 1 else None


def required_quantities(
    table: Table, column: str, rows: Bools, *, infinite: bool = False, judge: Judge | None = None
) -> Floats:
    """A column's quantities as from `parse_quantities`, but a filled cell must be a number."""
    numbers = parse_quantities(table, column, rows, infinite=infinite, judge=judge)
    unreadable = rows & table.filled(column) & np.isnan(numbers)
    table.reject(column, unreadable, NOT_A_NUMBER + hint_for_dates(table, column, unreadable))
    too_large = np.isfinite(numbers) & (abs(numbers) > LARGEST)
    table.reject(column, too_large, f"{{value}} is beyond {LARGEST:g}, the limit. Correct it.")
    return numbers
