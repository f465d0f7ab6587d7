"""The filter for numeric questions: the crowd's quantiles, from the forecasts that stand.

Each forecast's width is first multiplied by its group's bias. Each quantile is then a trimmed mean
of the members', under the Kalman filter's weights times exp(x · θ) from the `weight` formula. No
scale or threshold comes into it, so it follows any shift or change of units, and cannot look ahead.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy import special

from sactk.arrays import Bools, Floats, Ints, Rows, median_by
from sactk.data.standing_forecasts import Forecasts, Standing
from sactk.forms.kinds.distributions import LEVELS, MEDIAN, SCORED, Distributions
from sactk.inference.statespace.capped_shares import CappedShares
from sactk.inference.statespace.corrected_forecasts import Covariates
from sactk.inference.statespace.kalman_weights import PoolNodes, Timing

MIDDLE = 0.3, 0.7  # the shares between which the mean is taken
QUARTILES = (0.2, 0.3), (0.7, 0.8)  # likewise, for the scatter of the members' medians
_MOST_SHARE = 0.2  # of one member, so that it lies outside all three; in a small pool, twice even
WILD = 10  # interquartile ranges from the usual forecast
_NORMAL_IQR = 1.349


class Source(IntEnum):
    """What a pool's scatter is."""

    DISAGREEMENT = 0  # of the medians, beside stated widths
    POINTS = 1  # of point estimates, which state none
    SIZE = 2  # a factor of e, where the points on a log axis all agree


@dataclass(frozen=True)
class CorrectedQuantiles(Rows):
    """Numeric forecasts, each widened by its group's bias."""

    forecasts: Distributions  # without its group's bias
    is_log: Bools
    is_count: Bools  # whose values x are log(1 + x)
    timing: Timing  # with the precision 1/s², since a narrow forecast's median is no surer
    x: Floats  # (forecasts, coordinates of θ)

    @classmethod
    def of(
        cls,
        forecasts: Forecasts,
        covariates: Covariates,
        average_log_b: float,
        *,
        in_proportion: bool,
    ) -> "CorrectedQuantiles":
        """Widths are corrected against the average forecaster's, which the calibration sets."""
        (x, terms, question), is_count = covariates, forecasts.is_count & in_proportion
        stated = forecasts.distributions.in_proportion(is_count)
        median, bias = stated.median[:, None], np.exp(terms.log_b - average_log_b)[:, None]
        widened = replace(stated, quantiles=median + bias * (stated.quantiles - median))
        timing = Timing(forecasts.step, terms.square_weight, question.idle, question.active)
        return cls(widened, forecasts.is_log, is_count, timing, x)


@dataclass(frozen=True)
class Pooled(Rows):
    """The quantiles of some pools before calibration, and the scatter of their members."""

    quantiles: Floats  # (pools, some of the LEVELS), with the median in the middle
    scatter: Floats  # as a normal's sd
    source: Ints
    floor: Floats
    ceiling: Floats
    is_count: Bools


class TrimmedMeans:
    """Weighted trimmed means of values (members, columns), sorted once for any weights.

    With Q the weighted quantile function of a pool's values, each is the mean of Q between two
    shares. It rises with each value. In a pool of three or more, the least and the greatest value
    count as the next ones do, so no weight lets one member take it beyond the others' values.
    """

    def __init__(self, standing: Standing, values: Floats) -> None:
        self._standing, self._order = standing, standing.order(values)
        ordered = np.take_along_axis(values, self._order, 0)
        first = standing.first[standing.sizes > 2]
        last = first + standing.sizes[standing.sizes > 2] - 1
        ordered[first], ordered[last] = ordered[first + 1], ordered[last - 1]
        self._ordered = ordered

    def between(self, shares: Floats, low: float, high: float) -> tuple[Floats, Floats]:
        """The means (pools, columns), and their ∂/∂ each member's share (members, columns)."""
        standing, ordered, sorted_shares = self._standing, self._ordered, shares[self._order]
        through = sorted_shares.cumsum(axis=0)
        through -= (through - sorted_shares)[standing.first][standing.pool]
        inside = through.clip(low, high) - (through - sorted_shares).clip(low, high)
        counts = inside > 1e-9  # so that a rounding error gives a typo no weight
        least = np.minimum.reduceat(np.where(counts, ordered, np.inf), standing.first)
        most = np.maximum.reduceat(np.where(counts, ordered, -np.inf), standing.first)
        excess = ordered.clip(least[standing.pool], most[standing.pool]) - least[standing.pool]
        excess /= high - low
        slopes = np.empty_like(excess)
        np.put_along_axis(slopes, self._order, excess, 0)
        return least + standing.total(inside * excess), slopes


class QuantilePools:
    """Sorted quantiles and Kalman weights for the trimmed means of some pools, for any θ."""

    def __init__(
        self,
        standing: Standing,
        corrected: CorrectedQuantiles,
        volatility_ratio: float,
        columns: Ints,
    ) -> None:
        members, pool, size = corrected[standing.forecast], standing.pool, len(standing.step)
        self.standing, self.x, forecasts = standing, members.x, members.forecasts
        self._log_weight = PoolNodes(standing, corrected.timing).log_weights(volatility_ratio)
        self._limits, self._is_count = (
            standing.natural_limits(forecasts),
            members.is_count[standing.first],
        )

        # One person's width must not become that of many who gave none.
        widths = np.bincount(pool, ~forecasts.is_point)
        of_points = widths < np.where(standing.sizes > 2, 2, 1)
        median = forecasts.median[:, None]
        offsets = (forecasts.quantiles[:, columns] - median) * ~of_points[pool, None]
        if (lacking := forecasts.is_point & ~of_points[pool]).any():
            reach = np.where(forecasts.is_point, np.nan, abs(offsets).T)
            usual = np.column_stack([median_by(pool, level, size, lower=True) for level in reach])
            offsets[lacking] = usual[pool[lacking]] * np.sign(columns - MEDIAN)
        values = median + offsets
        usual = np.column_stack([median_by(pool, level, size) for level in values.T])
        middle = usual[:, len(columns) // 2]
        scatter = 2 * median_by(pool, abs(forecasts.median - middle[pool]), size)

        # A wild forecast only says on which side the median lies. For the rest it is a usual one.
        low, first, _, third, high = np.searchsorted(columns, SCORED)
        unit = np.hypot(usual[:, third] - usual[:, first], scatter)[pool]
        is_wild = abs(values - usual[pool])[:, [low, high]].max(axis=1) > WILD * unit
        values = np.where((is_wild & (standing.sizes > 2)[pool])[:, None], usual[pool], values)
        self._medians, self._tame = TrimmedMeans(standing, median), TrimmedMeans(standing, values)
        self._tame_medians = TrimmedMeans(standing, values[:, [len(columns) // 2]])

        self._of_points = scatter / _NORMAL_IQR
        if (is_tied := of_points & (scatter == 0)).any():
            errors = forecasts.median - middle[pool]
            self._of_points[is_tied] = _scatter_of_minority(standing, errors)[is_tied]
            self._limits = _limits_at_ties(standing, errors, middle, is_tied, *self._limits)
        # A linear axis has no unit, so there points that all agree give no spread.
        is_size = of_points & (self._of_points == 0) & members.is_log[standing.first]
        self._source: Ints = np.select(
            [~of_points, is_size], [Source.DISAGREEMENT, Source.SIZE], Source.POINTS
        )
        self._of_points[is_size] = 1

    def capped(self, theta: Floats) -> CappedShares:
        sizes = self.standing.sizes
        cap = np.maximum(_MOST_SHARE, 2 / (sizes + (sizes == 2)))
        return CappedShares.of(self.standing, self._log_weight + self.x @ theta, cap)

    def weigh(self, theta: Floats) -> tuple[Pooled, Floats]:
        """Also ∂/∂ each member's log weight of the quantiles and, in a last column, the scatter."""
        capped, standing = self.capped(theta), self.standing
        pairs = zip(
            *(means.between(capped.shares, *MIDDLE) for means in (self._medians, self._tame)),
            strict=True,
        )
        quantiles, slopes = (
            median + (tame - tame[:, [tame.shape[1] // 2]]) for median, tame in pairs
        )
        (low, of_low), (high, of_high) = (
            self._tame_medians.between(capped.shares, *at) for at in QUARTILES
        )
        has_widths = self._source == Source.DISAGREEMENT
        scatter = np.where(has_widths, (high - low)[:, 0] / _NORMAL_IQR, self._of_points)
        slopes = np.hstack(
            [slopes, (of_high - of_low) / _NORMAL_IQR * has_widths[standing.pool, None]]
        )
        leverage = capped.leverage(capped.shares[:, None] * slopes)
        return Pooled(quantiles, scatter, self._source, *self._limits, self._is_count), leverage


def _scatter_of_minority(standing: Standing, errors: Floats) -> Floats:
    """A normal sd for pools whose median absolute deviation is 0, from those who differ.

    If a share s differ, that normal passes the least of their distances with the chance s. At
    s = 1/2 this is the usual estimate. So that one person cannot set it, the second least is taken
    of three or more, and a few strays give no scatter.
    """
    differing = standing.total(errors != 0).astype(int)
    ordered = abs(errors)[standing.order(abs(errors)[:, None])[:, 0]]
    place = standing.sizes - differing.clip(1) + (differing > 2)
    chance = np.minimum(differing / standing.sizes, 0.5)
    sd = ordered[standing.first + place] / special.ndtri(1 - chance / 2)
    return np.where(differing > standing.strays, sd, 0)


def _limits_at_ties(
    standing: Standing, errors: Floats, tie: Floats, is_tied: Bools, floor: Floats, ceiling: Floats
) -> tuple[Floats, Floats]:
    """A value that most give, and that others pass on one side only, is a limit, as 0 is."""
    below, above = standing.total(errors < 0) > 0, standing.total(errors > 0) > 0
    is_limit = is_tied & (standing.total(errors != 0) > standing.strays)
    return np.where(is_limit & ~below, tie, floor), np.where(is_limit & ~above, tie, ceiling)


ALL_COLUMNS = np.arange(len(LEVELS))
