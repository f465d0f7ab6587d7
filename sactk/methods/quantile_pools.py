"""The untrained pools of numeric forecasts, each over every forecaster's latest one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from sactk.arrays import Floats, Ints, first_positive, median_by
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import Standing, StandingAt
from sactk.data.tournament import Tournament, panel_of
from sactk.forms.kinds.distributions import LEVELS, SCORED_LEVELS, Distributions, at_levels

_MAY_STRAY = 0.05


def strays(standing: Standing) -> Ints:
    """How many members of each pool may be typos: a small share, or else one of several."""
    return np.maximum(_MAY_STRAY * standing.sizes, standing.sizes > 2).astype(int)


def natural_limits(standing: Standing, members: Distributions) -> tuple[Floats, Floats]:
    """Each pool's floor and ceiling: those that nearly all of its members keep to."""
    limits = np.column_stack([members.floor, -members.ceiling])
    kept = np.take_along_axis(limits, standing.order(limits)[standing.first + strays(standing)], 0)
    return kept[:, 0], -kept[:, 1]


def mixture_quantiles(
    standing: Standing,
    shares: Floats,
    knots: Floats,
    at_knots: Floats,
    levels: Floats,
    *,
    normal: bool = False,
) -> Floats:
    """(pools, levels), where each member's CDF runs straight between its knots (members, any).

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
        found = chance(padded[count] + share * np.diff(padded)[count])
        return standing.mean(shares, np.where(count % width, found, count > 0))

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


def _median(standing: Standing, members: Distributions, levels: Floats) -> Floats:
    columns = at_levels(members.quantiles, levels).T
    return np.column_stack([median_by(standing.pool, own, len(standing.step)) for own in columns])


def _mean(standing: Standing, members: Distributions, levels: Floats) -> Floats:
    return standing.total(at_levels(members.quantiles, levels)) / standing.sizes[:, None]


def _linear(standing: Standing, members: Distributions, levels: Floats) -> Floats:
    return mixture_quantiles(
        standing, standing.shares(), members.quantiles, LEVELS, levels, normal=True
    )


QUANTILE_POOLS = {"median": _median, "mean": _mean, "linear-pool": _linear}


@dataclass(frozen=True)
class QuantilePool:
    """A pool with nothing to train, and the base of Cooke's."""

    name: str

    def train(self, data: Tournament) -> Self:
        return self

    def combine(self, panel: Panel, standing: Standing, levels: Floats) -> Floats:
        return QUANTILE_POOLS[self.name](standing, panel.distributions[standing.forecast], levels)

    def at(self, panel: Panel, question: Ints, step: Ints, levels: Floats) -> Floats:
        """(steps, levels) on the axes, for a panel of numeric questions."""

        def limited(standing: Standing) -> Floats:
            limits = natural_limits(standing, panel.distributions[standing.forecast])
            return np.sort(self.combine(panel, standing, levels).T.clip(*limits).T)

        return StandingAt(panel, question, step).each(limited, len(levels))

    def quantiles(self, new: Tournament) -> pd.DataFrame:
        panel = panel_of(new)
        steps = panel.steps_from_first_forecast()
        found = self.at(panel, *steps, np.array(SCORED_LEVELS))
        return panel.quantile_frame(*steps, SCORED_LEVELS, found)


def scale_of_scores(panel: Panel, question: Ints, step: Ints) -> tuple[Floats, Floats]:
    """The scaled score's centre and unit: the linear pool's median and interquartile range.

    Where ties leave that range empty, the 98% one stands in, and then the median's error.
    """
    levels = np.array([0.01, 0.25, 0.5, 0.75, 0.99])
    least, low, centre, high, most = QuantilePool("linear-pool").at(panel, question, step, levels).T
    error = abs(panel.axes.scored_outcome[question] - centre)
    return centre, first_positive(high - low, most - least, error, 1)
