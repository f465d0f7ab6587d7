"""Numeric forecasts in one form, however they were given: as quantiles at fixed levels.

Values are on the question's axis, so on a log axis they are logarithms. The normal score of a level
is z = Φ⁻¹(level), in which a normal distribution's quantiles are a straight line.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sactk.arrays import Bools, Floats, Ints, Rows, chunks, run_starts

# The forecast hubs' 23 levels, and one further out on either side.
LEVELS = np.array([0.001, 0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99, 0.999])
SCORED_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
SCORED = np.searchsorted(LEVELS, SCORED_LEVELS)  # their places among the LEVELS
MEDIAN = SCORED[2]
NORMAL_SCORES = special.ndtri(LEVELS)

_GRAIN = 10**8  # levels are compared in parts of this, so that 0.2 + 0.3 is one half
_AT_ONCE = 20_000  # forecasts


@dataclass(frozen=True)
class Distributions(Rows):
    """Numeric forecasts as quantiles at the LEVELS, with a row for each forecast."""

    quantiles: Floats  # (forecasts, LEVELS)
    is_point: Bools  # an estimate that says nothing of its own error
    floor: Floats  # a natural limit that it keeps to, such as 0, or −∞
    ceiling: Floats

    @property
    def median(self) -> Floats:
        return self.quantiles[:, MEDIAN]

    @property
    def width(self) -> Floats:
        """The scale of a logistic distribution with like 50% and 90% intervals, or else NaN."""
        low, first, _, third, high = self.quantiles[:, SCORED].T
        scales = (third - first) / (2 * np.log(3)) + (high - low) / (2 * np.log(19))
        return np.where(self.is_point, np.nan, scales / 2)

    def in_proportion(self, is_count: Bools) -> "Distributions":
        """With each count x as log(1 + x), which cannot be negative."""
        if not is_count.any():
            return self
        floor = np.where(is_count, self.floor.clip(0), self.floor)
        quantiles, *limits = (
            log1p_where(v, is_count) for v in (self.quantiles, floor, self.ceiling)
        )
        return Distributions(quantiles, self.is_point, *limits)


def log1p_where(values: Floats, rows: Bools) -> Floats:
    """A value below 0 counts as 0, unless it is −∞, which stands for no limit."""
    values = values.astype(float)
    values[rows] = np.where(values[rows] == -np.inf, -np.inf, np.log1p(values[rows].clip(0)))
    return values


def from_quantiles(forecast: Ints, level: Floats, value: Floats) -> Floats:
    """Interpolate stated quantiles to the LEVELS.

    The rows are in order of forecast and level, and the result is (forecasts, LEVELS).

    Between two quantiles and beyond the outer ones, the value is linear in z, as a normal's is.
    Toward a stated minimum or maximum it is linear in the level. A single row is a point.
    """
    sizes = np.bincount(forecast)
    first, quantiles = run_starts(sizes), np.empty((len(sizes), len(LEVELS)))
    for some in chunks(len(sizes), _AT_ONCE):
        start, own = first[some], sizes[some]
        stated = level[start[0] : start[-1] + own[-1]]
        # A hub's forecasts all state the same levels, which then need to be looked up only once.
        if np.ptp(own) == 0 and (stated.reshape(len(own), -1) == stated[: own[0]]).all():
            own, stated = own[:1], stated[: own[0]]
        below, above, share, is_stated = _brackets(own, stated)
        low, high = value[start[:, None] + below], value[start[:, None] + above]
        quantiles[some] = np.where(is_stated, high, low + share * (high - low))
    return np.maximum.accumulate(quantiles, axis=1)  # against rounding


def _brackets(sizes: Ints, level: Floats) -> tuple[Ints, Ints, Floats, Bools]:
    """Each (forecasts, LEVELS): the places of the stated levels on either side within a forecast.

    Then how far it lies from the one to the other, and whether it is the upper one.
    """
    start, forecast = run_starts(sizes)[:, None], np.arange(len(sizes))
    keys, wanted = _keys(forecast.repeat(sizes), level), _keys(forecast[:, None], LEVELS)
    last, z = start + sizes[:, None] - 1, special.ndtri(level)
    above = np.searchsorted(keys, wanted).clip(np.minimum(start + 1, last), last)
    below = np.maximum(above - 1, start)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.where(
            np.isfinite(z[below] + z[above]),
            (NORMAL_SCORES - z[below]) / (z[above] - z[below]),
            (LEVELS - level[below]) / (level[above] - level[below]),
        )
    return below - start, above - start, np.where(above > below, share, 0), keys[above] == wanted


def from_bins(forecast: Ints, lower: Floats, upper: Floats, probability: Floats) -> Floats:
    """Convert the probabilities of bins to quantiles at the LEVELS: (forecasts, LEVELS).

    The rows are in order of forecast and bin. An open end is infinite.

    Within a bin the value is uniform, and within an open one it has a normal tail. A level that
    falls between two bins with probability lies midway between them.
    """
    sizes = np.bincount(forecast)
    running = probability.cumsum()
    through = running - (running - probability)[run_starts(sizes)][forecast]
    sd, keys = _tail_sd(forecast, lower, upper, probability, through), _keys(forecast, through)

    def value_in(row: Ints) -> Floats:
        mass = probability[row]
        share = ((LEVELS - through[row]) / mass + 1).clip(0, 1)
        low, high, tail = lower[row], upper[row], np.minimum(mass, 0.5)
        with np.errstate(invalid="ignore"):
            value = low + share * (high - low)
        for is_open, edge, left, sign in ((low, high, share, 1), (high, low, 1 - share, -1)):
            at = np.isinf(is_open)
            beyond = special.ndtri(left[at] * tail[at]) - special.ndtri(tail[at])
            value[at] = edge[at] + sign * sd[forecast[row[at]]] * beyond
        return value

    quantiles = np.empty((len(sizes), len(LEVELS)))
    for some in chunks(len(sizes), _AT_ONCE):
        wanted = _keys(np.arange(len(sizes))[some, None], LEVELS)
        rows = np.searchsorted(keys, wanted), np.searchsorted(keys, wanted, "right")
        quantiles[some] = value_in(rows[0]) / 2 + value_in(rows[1]) / 2
    return np.maximum.accumulate(quantiles, axis=1)


def _tail_sd(
    forecast: Ints, lower: Floats, upper: Floats, probability: Floats, through: Floats
) -> Floats:
    """The sd of the tails: that of a normal through the outermost edges with mass on both sides.

    It is kept between the mean width of the closed bins and their total width. The more that lies
    in an open bin, the less those edges say of it, so it is at least that share of half the total.
    """
    closed = np.isfinite(upper - lower)
    total = np.bincount(forecast, np.where(closed, upper - lower, 0))
    least = total / np.bincount(forecast, closed)
    (inner,) = np.nonzero(abs(through - 0.5) < 0.5 - 1 / _GRAIN)
    counts = np.bincount(forecast[inner], minlength=len(total))
    first, sd = run_starts(counts)[counts > 1], least.copy()
    low, high = inner[first], inner[first + counts[counts > 1] - 1]
    rise = special.ndtri(through[high]) - special.ndtri(through[low])
    sd[counts > 1] = (upper[high] - upper[low]) / rise.clip(1e-9)
    in_open_bin = np.maximum.reduceat(probability * ~closed, run_starts(np.bincount(forecast)))
    return np.maximum(sd.clip(least, total), in_open_bin * total / 2)


def _keys(forecast: Ints, level: Floats) -> Ints:
    return forecast * (2 * _GRAIN) + np.round(level * _GRAIN).astype(np.int64)


def at_levels(quantiles: Floats, levels: Floats, known: Floats = NORMAL_SCORES) -> Floats:
    """Interpolate quantiles to other levels, linearly in the normal score: (rows, levels).

    The given quantiles are at the LEVELS, or at levels with the `known` normal scores.
    """
    z = special.ndtri(levels)
    below = (np.searchsorted(known, z, "right") - 1).clip(0, len(known) - 2)
    share = (z - known[below]) / np.diff(known)[below]
    return quantiles[:, below] + share * np.diff(quantiles)[:, below]


def cdf(quantiles: Floats, values: Floats, *, strict: bool = False) -> Floats:
    """The distribution function at each row's values (rows, any): P(≤ x), or if `strict` P(< x)."""
    probabilities = np.empty(values.shape)
    for some in chunks(len(values), _AT_ONCE):
        knots, x = quantiles[some], values[some]
        passed = knots[:, None] < x[..., None] if strict else knots[:, None] <= x[..., None]
        count = passed.sum(axis=2)
        below = (count - 1).clip(0, len(LEVELS) - 2)
        low, high = np.take_along_axis(knots, below, 1), np.take_along_axis(knots, below + 1, 1)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            share = np.where(high > low, (x - low) / (high - low), np.where(count, np.inf, -np.inf))
            probabilities[some] = special.ndtr(
                NORMAL_SCORES[below] + share * np.diff(NORMAL_SCORES)[below]
            )
    return probabilities
