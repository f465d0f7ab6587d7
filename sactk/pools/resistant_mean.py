"""A weighted mean on which no one member has more than a fixed pull: a Huber M-estimate.

The location m of values y with shares w solves

    Σ ψ(w · (y − m) / pull) = 0,    ψ(u) = u / √(1 + u²)

Where every w · (y − m) is small against `pull`, that is the weighted mean. The sum rises with each
y and falls with m, so m rises with each y and lies between the least and the greatest.
docs/derivations.md bounds one member's influence.
"""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Bools, Floats
from sactk.pools.standing_forecasts import Standing

MOST_SHARE = 0.45  # of one member: under a half, so that the others can always outpull it
# How many times `pull` one member can move m beyond the values of two or more others.
REACH = 2.6  # the root of ψ(0.45 x) + ψ(0.1 x) = 1, rounded up
_MAX_ITERATIONS, _TOLERANCE = 200, 1e-7  # Newton's error is then the square of that


@dataclass(frozen=True)
class ResistantMean:
    standing: Standing
    shares: Floats  # (members,)
    is_free: Bools  # whose shares are below the cap
    pull: float
    location: Floats  # (pools, columns)
    residuals: Floats  # (members, columns)

    @classmethod
    def of(
        cls, standing: Standing, log_weight: Floats, values: Floats, pull: float
    ) -> "ResistantMean":
        """From each member's log weight and its values (members, columns)."""
        shares, is_free = _capped(standing, log_weight)
        location = _solve(standing, (shares / pull)[:, None], values)
        return cls(standing, shares, is_free, pull, location, values - location[standing.pool])

    def leverage(self) -> Floats:
        """(members, columns): ∂m/∂ log weight. What one gains, the others below the cap lose."""
        standing, shares = self.standing, self.shares[:, None]
        say = shares * (1 + (shares * self.residuals / self.pull) ** 2) ** -1.5  # w · ψ′
        free = shares * self.is_free[:, None]
        gain = say * self.residuals * self.is_free[:, None]
        loss = free * (standing.total(gain) / standing.total(free))[standing.pool]
        return (gain - loss) / standing.total(say)[standing.pool]


def _capped(standing: Standing, log_weight: Floats) -> tuple[Floats, Bools]:
    """Shares in proportion to the weights, but for those at the cap. At most two can reach it."""
    pool = standing.pool
    shares = weight = standing.shares(
        log_weight - np.maximum.reduceat(log_weight, standing.first)[pool]
    )
    # Of two members, either may have about two thirds.
    cap = np.maximum(MOST_SHARE, 3 * MOST_SHARE / standing.sizes)[pool]
    is_free = np.ones(len(pool), bool)
    for _ in range(2):
        is_free &= shares <= cap
        left = (1 - standing.total(cap * ~is_free)) / standing.total(weight * is_free)
        shares = np.where(is_free, weight * left[pool], cap)
    return shares, is_free


def _solve(standing: Standing, scale: Floats, values: Floats) -> Floats:
    """Newton's method from the weighted mean, which bisects where it would leave its bracket."""
    low = np.minimum.reduceat(values, standing.first)
    high = np.maximum.reduceat(values, standing.first)
    location = (standing.total(scale * values) / standing.total(scale)).clip(low, high)
    for _ in range(_MAX_ITERATIONS):
        scaled = scale * (values - location[standing.pool])
        damping = 1 / np.sqrt(1 + scaled * scaled)
        total = standing.total(scaled * damping)
        low, high = np.where(total > 0, location, low), np.where(total < 0, location, high)
        move = total / standing.total(scale * damping * damping * damping)
        is_small = abs(move) < _TOLERANCE
        inside = (low < location + move) & (location + move < high)
        location = np.where(inside | is_small, location + move, (low + high) / 2)
        if is_small.all():
            break
    return location
