"""What the `weight` formula adds to the filtered belief, in every method but `auto`.

The pool is the mean log-odds y of the forecasts that stand, in which each has the weight

    w = exp(x · θ) / (1 + age)^fade

Here x is its row of the weight formula, and age is counted back from the newest of them. The shift
is what x · θ adds to that mean. Its derivatives are covariances under the weights:
∂ mean/∂θ = Cov(x, y). They carry the variance of θ and the fade to the probabilities.

A model that `auto` saved in format version 1 or 2 also has targets, toward which the belief is
moved by fixed shares. They are here only so that it gives the numbers that it gave.
"""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Ints, Rows
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import Standing, StandingAt
from sactk.inference.calibration.weighting import Weighting
from sactk.methods.pools import pooled_log_odds

MEDIAN, POOL = "recency-median", "fading mean"


@dataclass(frozen=True)
class BlendTerms(Rows):
    shift: Floats  # (steps, coordinates)
    targets: Floats  # (steps, targets, coordinates)
    slopes: Floats  # (steps, Weighting.point, coordinates): for a departure from that point

    @classmethod
    def of_slopes(cls, slopes: Floats) -> "BlendTerms":
        return cls(np.zeros(slopes.shape[::2]), slopes[:, :0], slopes)

    @property
    def columns(self) -> Floats:
        """(targets and slopes, steps, coordinates)."""
        return np.concatenate([self.targets.swapaxes(0, 1), self.slopes.swapaxes(0, 1)])


def faded_shares(weighting: Weighting, standing: Standing, rows: Floats) -> Floats:
    """From each member's x."""
    theta, fade = weighting.point[:-1], weighting.point[-1]
    return standing.shares(rows @ theta - fade * np.log1p(standing.age))


def weighted(weighting: Weighting, standing: Standing, log_odds: Floats, rows: Floats) -> Floats:
    """(pools, 3 + coordinates of θ, coordinates), from the y and x of all forecasts.

    They are the pool without θ, the shift, and the derivatives in θ and in the fade.
    """
    log_odds, rows = log_odds[standing.forecast], rows[standing.forecast]
    staleness = np.log1p(standing.age)
    faded = standing.shares(-weighting.point[-1] * staleness)
    plain = standing.mean(faded, log_odds)
    by_fade = standing.mean(-faded * staleness, log_odds - plain[standing.pool])
    shares = faded_shares(weighting, standing, rows)
    mean = standing.mean(shares, log_odds)
    deviations = log_odds - mean[standing.pool]
    slopes = [standing.mean(shares * x, deviations) for x in [*rows.T, -staleness]]
    slopes[-1] -= (1 - weighting.pool_share) * by_fade
    return np.stack([plain, mean - plain, *slopes], axis=1)


def weighted_at(weighting: Weighting, at: StandingAt, rows: Floats) -> Floats:
    """`weighted` at each step."""
    stated = at.panel.log_odds
    shape = 2 + len(weighting.point), stated.shape[1]
    return at.each(lambda standing: weighted(weighting, standing, stated, rows), *shape)


@dataclass(frozen=True)
class Blend:
    targets: tuple[str, ...] = ()
    weighting: Weighting | None = None
    row_order_is_recency: bool = False  # in the median, as models of format version 1 have it

    @property
    def uses_pools(self) -> bool:
        return bool(self.targets or self.weighting)

    def at(
        self, panel: Panel, question: Ints, step: Ints, unseen: str = "error"
    ) -> BlendTerms | None:
        if not self.uses_pools:
            return None
        at = StandingAt(panel, question, step)
        pooled = None
        if self.weighting:
            pooled = weighted_at(self.weighting, at, self.weighting.rows(panel, unseen))
        return self.joined(self.median_at(at), pooled)

    def median(self, standing: Standing, probabilities: Floats, moment: Ints) -> Floats:
        """(pools, options), from the probabilities and the moments of all forecasts."""
        oldest, newest = standing.forecast[[standing.first, standing.first + standing.sizes - 1]]
        equal = (moment[oldest] == moment[newest]) & (not self.row_order_is_recency)
        rank = np.where(equal[standing.pool], 0, standing.forecast)  # by row, as it was saved
        return standing.median(standing.recency_shares(rank), probabilities[standing.forecast])

    def median_at(self, at: StandingAt) -> Floats | None:
        """Its log-odds at each step."""
        if MEDIAN not in self.targets:
            return None
        panel = at.panel
        found = at.probabilities(
            lambda pools: self.median(pools, panel.probabilities, panel.moment)
        )
        return pooled_log_odds(found, at.kinds)

    def joined(self, median: Floats | None, pooled: Floats | None) -> BlendTerms:
        """From the median's log-odds and `weighted`, where this blend has them."""
        if pooled is None:
            assert median is not None
            pooled = np.zeros((len(median), 2, median.shape[1]))
        known = {MEDIAN: median, POOL: pooled[:, 0]}
        targets = np.empty((len(pooled), len(self.targets), pooled.shape[2]))
        for number, name in enumerate(self.targets):
            targets[:, number] = known[name]
        return BlendTerms(shift=pooled[:, 1], targets=targets, slopes=pooled[:, 2:])


NO_BLEND = Blend()
