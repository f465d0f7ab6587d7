"""The untrained pools of numeric forecasts, each over every forecaster's latest one."""

from collections.abc import Callable

import numpy as np
from scipy import special

from sactk.arrays import Floats, median_by
from sactk.data.standing_forecasts import Forecasts, Standing
from sactk.forms.kinds.distributions import LEVELS, at_levels
from sactk.methods.baseline import Baseline, QuantilePool


def mixture_quantiles(
    standing: Standing,
    shares: Floats,
    knots: Floats,
    at_knots: Floats,
    levels: Floats,
    *,
    normal: bool = False,
) -> Floats:
    """The quantiles (pools, levels) of mixtures of piecewise linear distribution functions.

    Each member's runs straight between its `knots` (members, any).
    `at_knots` has the CDF there, and with `normal` it is the normal score that runs straight. The
    mixture's is taken to do the same between the two nearest of all members' knots, which bisection
    finds. Where it is flat at a level, the middle is taken.
    """
    pool, width = standing.pool, knots.shape[1]
    ordered = knots.ravel()[np.lexsort([knots.ravel(), pool.repeat(width)])]
    score, chance = (special.ndtri, special.ndtr) if normal else (np.asarray, np.asarray)
    padded = np.pad(score(at_knots), 1, "edge")

    def mixed(values: Floats, passes: Callable[[Floats, Floats], np.ndarray]) -> Floats:
        x = values[pool]
        count = passes(x[..., None], knots[:, None]).sum(axis=2)
        low, high = (np.take_along_axis(knots, (count - k).clip(0, width - 1), 1) for k in (1, 0))
        share = np.divide(x - low, high - low, np.zeros(x.shape), where=high > low)
        of_members = chance(padded[count] + share * np.diff(padded)[count])
        return standing.mean(shares, np.where(count % width, of_members, count > 0))

    def first_to_reach(wanted: Floats) -> Floats:
        start = np.repeat(standing.first[:, None] * width, len(wanted), 1)
        low, high = start - 1, start + standing.sizes[:, None] * width - 1
        while (high - low > 1).any():
            middle = (low + high + 1) // 2
            reaches = mixed(ordered[middle], np.greater_equal) >= wanted
            low, high = np.where(reaches, low, middle), np.where(reaches, middle, high)
        left, right = ordered[np.maximum(low, start)], ordered[high]
        before, after = mixed(left, np.greater_equal), mixed(right, np.greater)
        before, after = (score(each.clip(1e-12, 1 - 1e-12)) for each in (before, after))
        share = np.divide(
            score(wanted) - before, after - before, np.ones(left.shape), where=after > before
        )
        return left + share.clip(0, 1) * (right - left)

    return first_to_reach(levels - 1e-10) / 2 + first_to_reach(levels + 1e-10) / 2


class QuantileMedian(QuantilePool):
    def combine(
        self, forecasts: Forecasts, standing: Standing, shares: Floats, levels: Floats
    ) -> Floats:
        columns = at_levels(forecasts.distributions.quantiles[standing.forecast], levels).T
        return np.column_stack([median_by(standing.pool, q, len(standing.step)) for q in columns])


class QuantileMean(QuantilePool):
    def combine(
        self, forecasts: Forecasts, standing: Standing, shares: Floats, levels: Floats
    ) -> Floats:
        quantiles = at_levels(forecasts.distributions.quantiles[standing.forecast], levels)
        return standing.total(quantiles) / standing.sizes[:, None]


class LinearPool(QuantilePool):
    """The mean of the distribution functions."""

    def combine(
        self, forecasts: Forecasts, standing: Standing, shares: Floats, levels: Floats
    ) -> Floats:
        knots = forecasts.distributions.quantiles[standing.forecast]
        return mixture_quantiles(standing, shares, knots, LEVELS, levels, normal=True)


LINEAR_POOL = Baseline(LinearPool)
