"""Putting the rows of each numeric forecast together, in order and checked."""

from functools import partial

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, distinct, median_by, unroll
from sactk.data import limits
from sactk.data.quantities import FORECAST_ROLES
from sactk.data.tidying import PART, SUM_TOLERANCE, occasions
from sactk.errors import SactkError, counted
from sactk.io.assembly.forms import FORM, Form
from sactk.io.parsing.quantities import mark_by_size, required_quantities
from sactk.io.parsing.table import Table, at_row

_TOUCHING = 1e-9  # an overlap of this share of an edge's size is a rounding error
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
            if role == "quantile_level" and table.decimal_mark == ".":
                table.decimal_mark = None  # a program may have written these, and people the rest
            frame = frame if column == "probability" else frame.drop(columns=column)
    # Other columns with these names stay features, but must not pass for the roles.
    return frame.rename(columns={role: f"{role}_original" for role in _BY_FORM}).assign(**numbers)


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
    rows = _Rows(table, frame, numbers, is_log)
    if rows.count > limits.MAX_NUMERIC_FORECASTS:
        raise SactkError(
            f"{table.source} has over {limits.MAX_NUMERIC_FORECASTS:,} numeric forecasts, the "
            "limit. Split it, or pick some with the option only."
        )
    changed: dict[str, Floats] = {}
    if "value" in frame:
        changed["value"] = rows.sorted_quantiles()
    if "bin_lower" in frame:
        changed |= {"probability": rows.scaled_bins(), **rows.edges()}
    part = np.empty(len(form), np.int32)
    part[rows.order] = unroll(np.bincount(rows.forecast))[1]
    frame = frame.drop(columns=FORM).assign(**changed, **{PART: np.where(form, part, -1)})
    return frame, rows.place


class _Rows:
    """Arrays are in the order of the table. `order` sorts them by forecast, from low to high."""

    def __init__(
        self, table: Table, frame: pd.DataFrame, numbers: list[Floats], is_log: Bools
    ) -> None:
        self._table, self._is_log, form = table, is_log, frame[FORM].to_numpy()
        self._value, self._level, lower, upper = numbers
        self._is_bin, self._is_quantile = form == Form.BIN, form == Form.QUANTILE
        self._probability = frame["probability"].to_numpy()
        self._lower = np.where(np.isnan(lower) | (is_log & (lower == 0)), -np.inf, lower)
        self._upper = np.where(np.isnan(upper), np.inf, upper)
        self._stated_lower = lower

        # Within a forecaster's rows at one moment, the n-th of each level or bin make up the n-th
        # forecast. A point estimate is one by itself.
        together = occasions(frame)
        position = np.select([self._is_bin, self._is_quantile], [self._lower, self._level])
        place = pd.factorize(position, sort=True)[0]
        if self._is_bin.any():
            place = distinct(place, pd.factorize(self._upper, sort=True)[0])[1]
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
        self._is_single = (sizes == 1)[self.forecast]
        self._is_cut = (sizes < sizes[np.arange(len(first)) - repeat[first]])[self.forecast]
        # A point that comes with a distribution goes before it, so that the distribution stands.
        start, own = distinct(together)[0], together[first]
        has_spread = np.bincount(own, form[first] > Form.POINT)[own] > 0
        gives_way = has_spread & (form[first] == Form.POINT)
        self.place = np.where(gives_way, start[own] - 0.5, first)[self.forecast]
        if gives_way.any() and "forecaster" in frame:
            row = at_row(table.source, frame.index[first[gives_way].min()])
            table.notes.announce(
                f"Did not use {counted(int(gives_way.sum()), 'point estimate')} that came with "
                f"quantiles or bins (first at {row})."
            )

    def _reject(self, role: str, bad: Bools, problem: str, *, whole: bool = False) -> None:
        """With `whole`, the other rows of the forecast cannot do without these."""
        if bad.any():
            column = self._table.borrowed.get(role) or role
            rows = np.bincount(self.forecast, bad)[self.forecast] > 0 if whole else None
            self._table.reject(column, bad, problem, rows)

    def sorted_quantiles(self) -> Floats:
        value, level, rows = self._value, self._level, self.order[self._is_quantile[self.order]]
        self._reject(
            "value",
            self._is_log & (value <= 0),
            "{value} is impossible on a log axis. Correct it, or make the axis linear.",
        )
        self._reject(
            "quantile_level",
            abs(level - 0.5) > 0.5,
            "{value} is not a level from 0 to 1. Write the 5% quantile as 0.05.",
        )
        self._reject(
            "quantile_level",
            self._is_quantile & self._is_cut,
            "the level {value} comes twice in one forecast. Keep one of the two rows.",
        )
        self._reject(
            "quantile_level",
            self._is_quantile & self._is_single & (level != 0.5),
            "{value} is this forecast's only level, and not the median. Add its other quantiles, "
            "with the same forecaster and date.",
        )
        ordered, owner = value.copy(), self.forecast[rows]
        falls = (np.diff(owner) == 0) & (np.diff(value[rows]) < 0)
        rows = rows[np.isin(owner, owner[1:][falls])]
        ordered[rows] = value[rows][np.lexsort([value[rows], self.forecast[rows]])]
        if (moved := self._is_quantile & (ordered != value)).any():
            first = self._table.locate(str(self._table.borrowed["value"]), int(moved.argmax()))
            count = counted(len(np.unique(self.forecast[moved])), "forecast")
            self._table.notes.announce(
                f"Sorted the quantiles of {count} that had them out of order (first at {first})."
            )
        return ordered

    def scaled_bins(self) -> Floats:
        is_bin, lower, upper = self._is_bin, self._lower, self._upper
        self._reject(
            "bin_upper",
            is_bin & (lower >= upper),
            "{value} is not above the bin's lower edge. Correct one of the two.",
            whole=True,
        )
        self._reject(
            "bin_upper",
            is_bin & self._is_log & ((self._stated_lower < 0) | (upper <= 0)),
            "the bin that ends at {value} reaches below 0, which is impossible on a log axis. "
            "Correct it, or make the axis linear.",
            whole=True,
        )
        edge = self._upper_before()
        self._reject(
            "bin_lower",
            is_bin & (lower < edge) & ~np.isclose(lower, edge, _TOUCHING, 0),
            "the bin that begins at {value} overlaps another of the same forecast. Correct the "
            "edges. A bin holds its lower edge, and not its upper one.",
            whole=True,
        )
        self._reject(
            "bin_lower",
            is_bin & (np.bincount(self.forecast, np.isfinite(upper - lower))[self.forecast] == 0),
            "this forecast has only open-ended bins, which say nothing of its spread. Give it a "
            "bin with two edges, or ask a yes/no question.",
        )
        total = np.where(is_bin, np.bincount(self.forecast, self._probability)[self.forecast], 1)
        self._reject(
            "probability",
            abs(total - 1) > SUM_TOLERANCE + 1e-9,
            "{value} and the other bins of this forecast do not sum to 1. Correct them.",
        )
        if (inexact := abs(total - 1) > 1e-6).any():
            scaled = counted(len(np.unique(self.forecast[inexact])), "forecast")
            self._table.notes.announce(f"Scaled {scaled} whose bins summed to nearly 1.")
        return self._probability / total

    def edges(self) -> dict[str, Floats]:
        """With a blank for each open end."""
        edges = {
            "bin_lower": np.fmax(self._stated_lower, self._upper_before()),
            "bin_upper": self._upper,
        }
        return {
            role: np.where(self._is_bin & np.isfinite(edge), edge, np.nan)
            for role, edge in edges.items()
        }

    def _upper_before(self) -> Floats:
        """The upper edge of the same forecast's bin below each, or −∞."""
        edge, order = np.full(len(self.order), -np.inf), self.order
        goes_on = np.diff(self.forecast[order]) == 0
        edge[order[1:][goes_on]] = self._upper[order[:-1][goes_on]]
        return edge
