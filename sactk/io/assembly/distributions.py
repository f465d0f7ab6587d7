"""Putting the rows of each numeric forecast together, in order and checked."""

from functools import partial

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, distinct, median_by, unroll
from sactk.data import limits
from sactk.data.quantities import FORECAST_ROLES
from sactk.data.tidying import PART, occasions
from sactk.errors import SactkError, counted
from sactk.forms.validation import NumericRows, bin_ends
from sactk.io.assembly.forms import FORM, Form
from sactk.io.parsing.quantities import mark_by_size, required_quantities
from sactk.io.parsing.table import Table, at_row

_BY_FORM = {
    "quantile_level": (Form.QUANTILE,),
    "value": (Form.POINT, Form.QUANTILE),
    "bin_lower": (Form.BIN,),
    "bin_upper": (Form.BIN,),
}


def with_numbers(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    """The forecasts with a column of numbers for each role that some row uses."""
    form = frame[FORM].to_numpy()
    numbers: dict[str, Floats] = {}
    if (is_bin := form == Form.BIN).any() and table.frame["probability"].dtype.kind != "f":
        chances = table.cells("probability")
        if chances.spread(chances.texts.str.match(r"0,\d").to_numpy(bool))[is_bin].any():
            table.decimal_mark = ","
    for role, forms in _BY_FORM.items():
        if (rows := np.isin(form, forms)).any():
            column = str(table.borrowed[role])
            judge = partial(_decimal_mark, frame, numbers.get("quantile_level"))
            numbers[role] = required_quantities(
                table, column, rows, infinite=Form.BIN in forms, judge=judge
            )
            if role == "quantile_level":
                numbers[role] = _as_fractions(table, column, numbers[role], rows)
            if role == "quantile_level" and table.decimal_mark == ".":
                table.decimal_mark = None  # a program may have written these, and people the rest
            frame = frame if column == "probability" else frame.drop(columns=column)
    # Other columns with these names stay features, but must not pass for the roles.
    return frame.rename(columns={role: f"{role}_original" for role in _BY_FORM}).assign(**numbers)


def _as_fractions(table: Table, column: str, levels: Floats, rows: Bools) -> Floats:
    """Levels that are mostly above 1 are percentages."""
    stated = levels[rows]
    if (stated > 1).mean() <= 0.5 or stated.max() > 100:
        return levels
    table.notes.announce(f"{table.where(column)} was read as percentages, so 50 is the median.")
    return (levels / 100).round(12)


def _decimal_mark(
    frame: pd.DataFrame, level: Floats | None, point: Floats, comma: Floats
) -> str | None:
    """The one under which people's own quantiles are in order, or else like the others' values."""
    question = frame["question"].cat.codes.to_numpy(np.int64)
    plain = median_by(question, np.where(point == comma, point, np.nan), question.max() + 1)
    by_size = mark_by_size(question, point, comma, plain[question])
    if level is None:
        return by_size
    order = np.lexsort([level, together := occasions(frame)])
    goes_on = (np.diff(together[order]) == 0) & (np.diff(level[order]) > 0)
    falls = [(goes_on & (np.diff(each[order]) < 0)).sum() for each in (point, comma)]
    by_order = None if falls[0] == falls[1] else ".,"[int(np.argmin(falls))]
    marks = {by_size, by_order} - {None}
    return marks.pop() if len(marks) == 1 else None


def numbered_parts(table: Table, frame: pd.DataFrame, is_log: Bools) -> tuple[pd.DataFrame, Floats]:
    """The forecasts with each row's PART, and a number that puts its forecast in its place."""
    form = frame[FORM].to_numpy()
    question = frame["question"].cat.codes.to_numpy(np.int64)
    table.reject(
        "probability",
        (form == Form.PROBABILITY) & (np.bincount(question, form)[question] > 0),
        "{value} is the chance of no bin, though its question is numeric. Give the row its "
        "bin_lower and bin_upper, or make it a value.",
    )
    blank = np.broadcast_to(np.nan, len(frame))
    numbers = [frame[role].to_numpy(float) if role in frame else blank for role in FORECAST_ROLES]
    value, level, lower, upper = numbers
    grouping = _Grouping(table, frame, level, *bin_ends(lower, upper, is_log))
    if grouping.count > limits.MAX_NUMERIC_FORECASTS:
        raise SactkError(
            f"{table.source} has over {limits.MAX_NUMERIC_FORECASTS:,} numeric forecasts, the "
            "limit. Split it, or pick some with the option only."
        )
    forecast, is_quantile = grouping.forecast, form == Form.QUANTILE

    def reject(role: str, bad: Bools, problem: str, *, whole: bool = False) -> None:
        if bad.any():
            lost = np.bincount(forecast, bad)[forecast] > 0 if whole else None
            table.reject(table.borrowed.get(role) or role, bad, problem, lost)

    def count(rows: Bools) -> str:
        return counted(len(np.unique(forecast[rows])), "forecast")

    probability = frame["probability"].to_numpy()
    rows = NumericRows(
        forecast, grouping.order, is_quantile, form == Form.BIN, is_log,
        value, level, lower, upper, probability, reject,
    )  # fmt: skip
    changed: dict[str, Floats] = {}
    if "value" in frame:
        reject(
            "quantile_level",
            is_quantile & grouping.is_cut,
            "the level {value} comes twice in one forecast. Keep one of the two rows.",
        )
        changed["value"] = rows.sorted_quantiles()
        if (moved := is_quantile & (changed["value"] != value)).any():
            first = table.locate(str(table.borrowed["value"]), int(moved.argmax()))
            table.notes.announce(
                f"Sorted the quantiles of {count(moved)} that had them out of order (first at "
                f"{first})."
            )
    if "bin_lower" in frame:
        total = rows.bin_totals()
        if (inexact := abs(total - 1) > 1e-6).any():
            table.notes.announce(f"Scaled {count(inexact)} whose bins summed to nearly 1.")
        changed["probability"] = probability / total
        changed["bin_lower"], changed["bin_upper"] = rows.edges()
    part = np.empty(len(form), np.int32)
    part[grouping.order] = unroll(np.bincount(forecast))[1]
    frame = frame.drop(columns=FORM).assign(**changed, **{PART: np.where(form, part, -1)})
    return frame, grouping.place


class _Grouping:
    """Which forecast each row belongs to. `order` sorts the rows by it, from low to high."""

    def __init__(
        self, table: Table, frame: pd.DataFrame, level: Floats, lower: Floats, upper: Floats
    ) -> None:
        # Within a forecaster's rows at one moment, the n-th of each level or bin make up the n-th
        # forecast. A point estimate is one by itself.
        form, together = frame[FORM].to_numpy(), occasions(frame)
        is_bin = form == Form.BIN
        position = np.select([is_bin, form == Form.QUANTILE], [lower, level])
        place = pd.factorize(position, sort=True)[0]
        if is_bin.any():
            place = distinct(place, pd.factorize(upper, sort=True)[0])[1]
        keys = (together * len(Form) + form) * (place.max() + 2) + place
        self.order = np.argsort(keys, kind="stable")
        repeat = np.zeros(len(keys), np.int32)
        if (is_same := np.diff(keys[self.order], prepend=-2) == 0).any():
            repeat[self.order] = unroll(np.bincount((~is_same).cumsum() - 1))[1]
        first, self.forecast = distinct(together, form, repeat)
        if is_same.any():
            self.order = np.lexsort([place, self.forecast])
        sizes = np.bincount(self.forecast)
        self.count = int((form[first] > 0).sum())  # of the numeric forecasts
        # Whether it is in a repeat that has fewer rows than the first.
        self.is_cut = (sizes < sizes[np.arange(len(first)) - repeat[first]])[self.forecast]
        # A point that comes with a distribution goes before it, so that the distribution stands.
        start, occasion = distinct(together)[0], together[first]
        has_spread = np.bincount(occasion, form[first] > Form.POINT)[occasion] > 0
        gives_way = has_spread & (form[first] == Form.POINT)
        self.place = np.where(gives_way, start[occasion] - 0.5, first)[self.forecast]
        if gives_way.any() and "forecaster" in frame:
            row = at_row(table.source, frame.index[first[gives_way].min()])
            table.notes.announce(
                f"Did not use {counted(int(gives_way.sum()), 'point estimate')} that came with "
                f"quantiles or bins (first at {row})."
            )
