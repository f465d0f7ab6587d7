"""Shares of a pool in proportion to weights, but with a cap on any one member's."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Bools, Floats
from sactk.data.standing_forecasts import Standing


@dataclass(frozen=True)
class CappedShares:
    standing: Standing
    shares: Floats  # (members,)
    is_free: Bools  # whose shares are below the cap

    @classmethod
    def of(cls, standing: Standing, log_weight: Floats, cap: Floats) -> "CappedShares":
        """Normalise the weights within each pool, with no share above that pool's `cap`."""
        most = standing.to_members(np.maximum.reduceat(log_weight, standing.first))
        shares = weight = standing.shares(log_weight - most)
        rounds = int(np.ceil(1 / cap.min())) - 1  # as many as can reach it
        cap, is_free = standing.to_members(cap), np.ones(len(most), bool)
        for _ in range(rounds):
            if not (over := shares > cap).any():
                break
            is_free &= ~over
            left = (1 - standing.total(cap * ~is_free)) / standing.total(weight * is_free)
            shares = np.where(is_free, weight * standing.to_members(left), cap)
        return cls(standing, shares, is_free)

    def leverage(self, gain: Floats) -> Floats:
        """Convert share · ∂/∂ share to ∂/∂ log weight, both (members, columns).

        What one member gains, the others below the cap lose.
        """
        standing, free = self.standing, (self.shares * self.is_free)[:, None]
        gain = gain * self.is_free[:, None]
        return gain - free * standing.to_members(standing.total(gain) / standing.total(free))
