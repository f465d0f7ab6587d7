"""A weighted mean on which no one member has more than a fixed pull: a Huber M-estimate.

The location m of values y with shares w solves

    Σ ψ(w · (y − m) / pull) = 0,    ψ(u) = u / √(1 + u²)

Where every w · (y − m) is small against `pull`, that is the weighted mean. The sum rises with each
y and falls with m, so m rises with each y and lies between the least and the greatest.
docs/derivations.md bounds one member's influence.
"""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats
from sactk.data.standing_forecasts import Standing
from sactk.inference.statespace.capped_shares import CappedShares

MOST_SHARE = 0.45  # of one member: under a half, so that the others can always outpull it
# How many times `pull` one member can move m beyond the values of two or more others.
REACH = 2.6  # the root of ψ(0.45 x) + ψ(0.1 x) = 1, rounded up
_MAX_ITERATIONS, _TOLERANCE = 200, 1e-7  # Newton's error is then the square of that


@dataclass(frozen=True)
class ResistantMean:
    standing: Standing
    capped: CappedShares
    pull: float
    location: Floats  # (pools, columns)
    residuals: Floats  # (members, columns)

    @classmethod
    def of(
        cls, standing: Standing, log_weight: Floats, values: Floats, pull: float
    ) -> "ResistantMean":
        """Solve for each pool's location, from its members' log weights and values.

        The values are (members, columns).
        """
        # Of two members, either may have about two thirds.
        cap = np.maximum(MOST_SHARE, 3 * MOST_SHARE / standing.sizes)
        capped = CappedShares.of(standing, log_weight, cap)
        location = _solve(standing, (capped.shares / pull)[:, None], values)
        return cls(standing, capped, pull, location, values - standing.to_members(location))

    @property
    def shares(self) -> Floats:
        return self.capped.shares

    def leverage(self) -> Floats:
        """The location's derivative in each member's log weight: (members, columns)."""
        standing, shares = self.standing, self.shares[:, None]
        spread = 1 + (shares * self.residuals / self.pull) ** 2
        say = shares / (spread * np.sqrt(spread))  # w · ψ′
        return self.capped.leverage(say * self.residuals) / standing.to_members(standing.total(say))


def _solve(standing: Standing, scale: Floats, values: Floats) -> Floats:
    """Newton's method from the weighted mean, which bisects where it would leave its bracket."""
    low = np.minimum.reduceat(values, standing.first)
    high = np.maximum.reduceat(values, standing.first)
    location = (standing.total(scale * values) / standing.total(scale)).clip(low, high)
    for _ in range(_MAX_ITERATIONS):
        scaled = scale * (values - standing.to_members(location))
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
