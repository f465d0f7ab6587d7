"""What the `weight` formula adds to the filtered belief, in every method but `auto`.

The pool is the mean log-odds y of the forecasts that stand, in which each has the weight

    w = exp(x · θ) / (1 + age)^fade

Here x is its row of the weight formula, and age is counted back from the newest of them. The shift
is what x · θ adds to that mean. Its derivatives are covariances under the weights:
∂ mean/∂θ = Cov(x, y). They carry the variance of θ and the fade to the probabilities.
"""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Rows
from sactk.data.standing_forecasts import Pools, Standing
from sactk.inference.calibration.weighting import Weighting


@dataclass(frozen=True)
class BlendTerms(Rows):
    """What the weights add to the belief at some steps, and its derivatives."""

    shift: Floats  # (steps, coordinates)
    targets: Floats  # (steps, targets, coordinates)
    slopes: Floats  # (steps, Weighting.point, coordinates): for a departure from that point

    @classmethod
    def of_slopes(cls, slopes: Floats) -> "BlendTerms":
        return cls(np.zeros(slopes.shape[::2]), slopes[:, :0], slopes)

    @classmethod
    def of_weighted(cls, pooled: Floats) -> "BlendTerms":
        """From what `weighted` gives."""
        return cls(shift=pooled[:, 1], targets=pooled[:, :0], slopes=pooled[:, 2:])

    @property
    def columns(self) -> Floats:
        """(targets and slopes, steps, coordinates)."""
        return np.concatenate([self.targets, self.slopes], axis=1).swapaxes(0, 1).copy()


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


def weighted_at(weighting: Weighting, at: Pools, rows: Floats) -> Floats:
    """`weighted` at each step."""
    stated = at.forecasts.log_odds
    shape = 2 + len(weighting.point), stated.shape[1]
    return at.each(lambda standing: weighted(weighting, standing, stated, rows), *shape)


@dataclass(frozen=True)
class Blend:
    """The weights of a calibration. The other fields are for methods/legacy.py."""

    targets: tuple[str, ...] = ()
    weighting: Weighting | None = None
    row_order_is_recency: bool = False


NO_BLEND = Blend()
