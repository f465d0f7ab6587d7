"""Numbers as people type them, and probabilities on either scale."""

import re

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, distinct, median_by
from sactk.errors import counted
from sactk.io.parsing.table import Cells, Table, UnreadableRows, as_text, at_rows

PROBABILITY_SCALES = ("fraction", "percent")
UNSETTLED = "unsettled"  # the scale of a column of zeros and ones
_NUMBER = r"[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?"
# A column of percentages may hold this share of values under 1 before it counts as mixed.
_SMALL_PERCENT_SHARE = 0.2
_SLIPS = 0.02  # the share of values that may be on the other scale by mistake
ABOVE_ONE, MIXED_SCALES = "is above 1 in a column of fractions", "the scale seems to change"
_SETTLE = "Correct it, or set the option probability_scale to"
_ONE_SCALE = "Put all rows on one scale, or write each percentage with its sign, as in 55%."
_DATE = re.compile(
    r"\d{4}[-/]\d\d?\b|\d\d?([-/.])\d\d?\1\d{2,4}\b|(\d\d?\W+)?[^\W\d]{3,9}\W+(\d\d?\W+)?\d{4}$"
)
_IF_NUMERIC = " If it estimates a quantity, give its question an axis: linear or log."


def hint_for_dates(table: Table, column: str, bad: Bools) -> str:
    """The end of a refusal of cells that are no numbers, if the first of them is a date."""
    if not (bad.any() and _DATE.match(as_text(table.frame[column].iloc[bad.argmax()]).strip())):
        return ""
    return (
        " If the question asks for a date, give it an axis of linear, and write its forecasts and "
        "outcome as numbers: years, so that 2030.5 is 2 July 2030, or days from a fixed date."
    )


def to_numbers(texts: pd.Series) -> Floats:
    """Numbers with a decimal point or comma; NaN for anything else."""
    plain = texts.str.replace(",", ".", regex=False).str.replace("−", "-", regex=False)
    numbers = np.full(len(texts), np.nan)
    valid = plain.str.fullmatch(_NUMBER).to_numpy(bool)
    numbers[valid] = plain[valid].astype(float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def stated_numbers(cells: Cells) -> Floats:
    """Each row's number, with or without a percent sign."""
    return cells.spread(to_numbers(cells.texts.str.removesuffix("%").str.strip()))


def parse_probabilities(
    table: Table, rows: Bools, scale: str | None, expected: str | None = None
) -> tuple[Floats, str]:
    """The probabilities of some rows as fractions, and the scale that they were on.

    `expected` is that of a model's training data.
    """
    column = "probability"
    if table.frame[column].dtype == np.float64:
        numbers = table.frame[column].to_numpy()
        marked = np.zeros(len(numbers), dtype=bool)
    else:
        cells = table.cells(column)
        marked = cells.spread(cells.texts.str.endswith("%").to_numpy(bool))
        numbers = stated_numbers(cells)
    numbers, marked = np.where(rows, numbers, np.nan), marked & rows
    if_numeric = _IF_NUMERIC * (table.borrowed.get("value") == column)
    table.reject(
        column,
        rows & np.isnan(numbers),
        "{value} is not a probability. Write it as 0.55, 0,55 or 55%."
        + hint_for_dates(table, column, rows & np.isnan(numbers)),
    )
    table.reject(
        column,
        (numbers < 0) | (numbers > 100),
        "{value} is not between 0 and 1 (or 0% and 100%)." + if_numeric,
    )
    if not rows.any():
        return numbers, "fraction"
    is_guessed, scale = not scale, scale or _infer_scale(table, numbers, marked, expected)
    plain = np.where(marked, np.nan, numbers)
    if scale == "percent":
        _point_out_fractions(table, plain, numbers)
    elif (plain > 1).any():
        remedy = f"{_SETTLE} percent if the whole column runs from 0 to 100."
        if _like_fractions(table, plain, numbers).any():
            remedy = _ONE_SCALE
        try:
            table.reject(column, plain > 1, f"{{value}} {ABOVE_ONE}. {remedy}{if_numeric}")
        except UnreadableRows as error:
            error.rests_on_guess = is_guessed and (plain > 1).sum() > max(1, _SLIPS * rows.sum())
            raise
    # Rounding makes 57% the very same float as 0.57.
    fractions = np.where(marked | (scale == "percent"), (numbers / 100).round(14), numbers)
    return fractions, "percent" if marked[rows].all() else scale


def _like_fractions(table: Table, plain: Floats, numbers: Floats) -> Bools:
    """A mask of the values up to 1 that look like fractions among percentages.

    They fit their question's other values better as fractions. Where it has no others, they count
    unless small values are shown to be percentages elsewhere.
    """
    small = (plain > 0) & (plain <= 1)
    if not (small & (plain < 1)).any():
        return np.zeros(len(plain), bool)
    keys = [table.cells(role).codes for role in ("question", "option") if role in table.headers]
    group = distinct(*keys)[1]
    usual = median_by(group, np.where(numbers > 1, numbers, np.nan), group.max() + 1)[group]
    like = small & ~(abs(100 * plain - usual) >= abs(plain - usual) / 2)
    if (small & (plain < 1) & ~like).sum() > max((like & ~np.isnan(usual)).sum(), 2):
        like &= ~np.isnan(usual)
    if "option" in table.headers or table.borrowed.get("bin_lower"):
        return like & False  # their sums show the scale
    # A 1 is as likely a bold 1%, unless it comes with fractions.
    return like & (np.bincount(group, like & (plain < 1))[group] > 0)


def _point_out_fractions(table: Table, plain: Floats, numbers: Floats) -> None:
    if (like := _like_fractions(table, plain, numbers)).any():
        first = plain[like][0]
        table.notes.announce(
            f"{at_rows(table.source, table.frame.index[like])}: {MIXED_SCALES}. "
            f"{counted(int(like.sum()), 'value')} among the percentages would fit better as "
            f"fractions, but {first:g} was read as {first:g}% and not as {100 * first:g}%, and so "
            f"on. {_ONE_SCALE}"
        )


def _infer_scale(table: Table, numbers: Floats, marked: Bools, expected: str | None) -> str:
    above_one = int((~marked & (numbers > 1)).sum())
    below_one = int((~marked & (numbers > 0) & (numbers < 1)).sum())
    ones, where = ~marked & (numbers == 1), table.where("probability")
    plain = int((~marked & ~np.isnan(numbers)).sum())
    # Zeros and ones fit either scale, so alone they outweigh only a stray value or two.
    enough = above_one + marked.sum() >= min(3, (plain + marked.sum()) / 2)
    few_fractions = below_one <= _SMALL_PERCENT_SHARE * plain
    if enough and few_fractions and above_one > below_one and np.nanmax(numbers) >= 2:
        small = f", {counted(below_one, 'value')} below 1 included" if below_one else ""
        table.notes.announce(f"{where} was read as percentages (0 to 100){small}.")
        return "percent"
    if expected == "percent" and plain:
        # Only on one scale can the options of a forecast sum to certainty.
        if above_one >= below_one and (above_one or "option" not in table.headers):
            table.notes.announce(f"{where} was read as percentages, as the model's data was.")
            return "percent"
        table.notes.announce(
            f"{where} was read as fractions (0 to 1), though the model's data had percentages. "
            "If these are percentages too, set the option probability_scale to percent."
        )
    if marked.any() and not below_one:
        table.refuse(
            "probability",
            ones,
            f"{{value}} among percentages could be 1% or 100%. {_SETTLE} fraction or percent.",
        )
    settled = below_one or not ones.any() or "option" in table.headers
    return "fraction" if settled else UNSETTLED
