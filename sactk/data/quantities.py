"""A tournament's numeric questions as arrays, each on its own axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, Rows, distinct, run_starts
from sactk.data.tidying import forecast_numbers, numeric_rows
from sactk.forms.kinds.distributions import (
    LEVELS,
    Distributions,
    cdf,
    from_bins,
    from_quantiles,
    log1p_where,
)

FORECAST_ROLES = ("value", "quantile_level", "bin_lower", "bin_upper")
AXIS_ROLES = ("axis", "range_min", "range_max")
AXES = ("linear", "log", "count")
BUCKETS = 200  # into which Metaculus cuts a question's range
_ON_AN_EDGE = 1e-9  # as a share of a bucket


@dataclass(frozen=True)
class Axes(Rows):
    """A row for each question. The numbers are on its axis, which for a count is linear."""

    is_log: Bools
    is_count: Bools
    low: Floats  # of the range that was offered, or −∞
    high: Floats
    outcome: Floats  # NaN unless numeric and resolved; infinite if known only to be out of range

    @classmethod
    def of(cls, words: np.ndarray, low: Floats, high: Floats, outcome: Floats) -> "Axes":
        """From each one's axis, and numbers in the questions' own units, where NaN is none."""
        is_log, is_count = words == "log", words == "count"
        low = np.where(np.isnan(low), -np.inf, low)
        high = np.where(np.isnan(high), np.inf, high)
        return cls(is_log, is_count, *(_on_axis(each, is_log) for each in (low, high, outcome)))

    def in_proportion(self) -> "Axes":
        """With each count's numbers x as log(1 + x), on what is then a plain linear axis."""
        numbers = (log1p_where(each, self.is_count) for each in (self.low, self.high, self.outcome))
        return Axes(self.is_log, np.zeros_like(self.is_count), *numbers)

    def on_axis(self, values: Floats) -> Floats:
        """`values` has a row for each of these rows, as in the next."""
        return _on_axis(values, self.is_log)

    def in_units(self, values: Floats) -> Floats:
        values = values.copy()
        values[self.is_log] = np.exp(values[self.is_log].clip(-700, 700))
        return values

    @property
    def beyond(self) -> Ints:
        """1 or −1 where the outcome is only known to lie above or below the range."""
        return (self.outcome == np.inf).astype(int) - (self.outcome == -np.inf)

    @property
    def scoring_limits(self) -> tuple[Floats, Floats]:
        """An outcome that is only known to be beyond the range is scored at its end.

        So are the quantiles that lie beyond it.
        """
        return (
            np.where(self.outcome == -np.inf, self.low, -np.inf),
            np.where(self.outcome == np.inf, self.high, np.inf),
        )

    @property
    def scored_outcome(self) -> Floats:
        return self.outcome.clip(*self.scoring_limits)


def _on_axis(values: Floats, is_log: Bools) -> Floats:
    values = values.astype(float)
    with np.errstate(divide="ignore"):
        values[is_log] = np.log(values[is_log].clip(0))
    return values


@dataclass(frozen=True)
class Stated:
    """The rows of numeric forecasts, on their axes. A value is a bin of no width."""

    forecast: Ints  # numbered from 0
    axes: Axes  # a row for each forecast
    lower: Floats
    upper: Floats
    level: Floats  # NaN but for a quantile
    probability: Floats  # NaN but for a bin

    @classmethod
    def of(cls, forecasts: pd.DataFrame, axes: Axes) -> "Stated":
        is_numeric = numeric_rows(forecasts)
        rows = slice(None) if is_numeric.all() else is_numeric  # which spares copies
        value, level, lower, upper, probability = (
            forecasts[name].to_numpy(float, na_value=np.nan)[rows]
            if name in forecasts
            else np.broadcast_to(np.nan, is_numeric.sum())
            for name in (*FORECAST_ROLES, "probability")
        )
        question = forecasts["question"].cat.codes.to_numpy()[rows]
        starts = np.diff(forecast_numbers(forecasts)[rows], prepend=0) > 0
        is_log, is_bin = axes.is_log[question], probability >= 0
        ends = [_on_axis(value, is_log)] * 2
        if is_bin.any():
            ends = [
                _on_axis(np.where(is_bin, np.where(np.isnan(edge), beyond, edge), value), is_log)
                for edge, beyond in ((lower, -np.inf), (upper, np.inf))
            ]
        return cls(
            starts.cumsum() - 1, axes[question[starts]], ends[0], ends[1], level, probability
        )

    @cached_property
    def distributions(self) -> Distributions:
        sizes = np.bincount(self.forecast)
        first, is_bin = run_starts(sizes), self.probability >= 0
        quantiles: Floats = np.empty((len(sizes), len(LEVELS)))
        for rows, convert, columns in (
            (is_bin, from_bins, (self.lower, self.upper, self.probability)),
            (~is_bin, from_quantiles, (np.nan_to_num(self.level, nan=0.5), self.lower)),
        ):
            if rows.size and rows.all():
                quantiles = convert(self.forecast, *columns)
            elif rows.any():
                forecast = distinct(self.forecast[rows])[1]
                quantiles[rows[first]] = convert(forecast, *(each[rows] for each in columns))
        axes, lowest, highest = self.axes, self.lower[first], self.upper[first + sizes - 1]
        # Nothing says that a quantity is a count, but that nobody speaks of a negative one.
        zero = np.where(~axes.is_log & np.isinf(axes.low) & (lowest >= 0), 0, -np.inf)
        floor = np.maximum(zero, np.where(lowest >= axes.low, axes.low, -np.inf))
        ceiling = np.where(highest <= axes.high, axes.high, np.inf)
        return Distributions(quantiles, (sizes == 1) & ~is_bin[first], floor, ceiling)

    def chance_of_outcome(self) -> Floats:
        """By forecast: of a bucket that begins at the outcome, or of all beyond the range.

        A histogram with Metaculus's buckets keeps its rule, by which an outcome on an edge belongs
        to the lower one. Without a range, the number means nothing.
        """
        owner, closed = self.forecast, np.isfinite(self.upper - self.lower)
        axes = self.axes
        bucket = np.nan_to_num((axes.high - axes.low) / BUCKETS, posinf=1)
        below, above = axes.outcome < axes.low, axes.outcome > axes.high
        start = np.where(below, -np.inf, np.where(above, axes.high, axes.outcome))
        stop = np.where(below, axes.low, np.where(above, np.inf, axes.outcome + bucket))
        ends = cdf(self.distributions.quantiles, np.column_stack([start, stop]), strict=True)

        has_buckets = np.bincount(owner, closed & (self.probability >= 0)) == BUCKETS
        inward = np.where(axes.outcome == axes.low, 1, -1) * _ON_AN_EDGE * bucket
        probe = (axes.outcome + inward * has_buckets).clip(-1e300, 1e300)[owner]
        is_all_beyond = (self.upper == axes.low[owner]) | (self.lower == axes.high[owner])
        holds = (self.lower <= probe) & (probe < self.upper) & (closed | is_all_beyond)
        with np.errstate(divide="ignore"):
            share = np.minimum(bucket[owner] / (self.upper - self.lower), 1)
        share = np.where(has_buckets[owner] | ~closed, 1, share)
        exact = np.bincount(owner, np.where(holds, share * self.probability, 0))
        is_exact = np.bincount(owner, holds & ~(closed & (below | above)[owner])) > 0
        return np.where(is_exact, exact, ends[:, 1] - ends[:, 0])
