"""The weights that a Kalman filter gives the forecasts that stand, from who spoke when."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Ints, Rows, unroll
from sactk.pools.standing_forecasts import Standing


@dataclass(frozen=True)
class Timing(Rows):
    """A row for each forecast."""

    step: Ints
    precision: Floats
    idle: Floats  # its question's u², as is the next
    active: Floats


class PoolNodes:
    """A node is a pool's members of one step."""

    def __init__(self, standing: Standing, members: Timing) -> None:
        starts = (np.diff(standing.pool, prepend=-1) != 0) | (np.diff(members.step, prepend=0) != 0)
        self.of_member, self.pool = starts.cumsum() - 1, standing.pool[starts]
        self._members, self._turn = members, unroll(np.bincount(self.pool))[1]
        first = members[starts]
        # The u² that the belief has gained since the node before.
        self.moves = (first.active + first.idle * (np.diff(first.step, prepend=0) - 1)) * (
            self._turn > 0
        )

    def log_weights(self, volatility_ratio: float) -> Floats:
        """A member's precision, discounted by each later move q by the factor P/(P + q)."""
        own = self._members.precision
        precision, moves = np.bincount(self.of_member, own), volatility_ratio * self.moves
        variance, discount = 1 / precision, np.zeros(len(precision))
        nodes = np.flatnonzero(self._turn == 1)
        has_next = np.append(self._turn[1:] > 0, False)
        while len(nodes):
            predicted = variance[nodes - 1] + moves[nodes]
            discount[nodes] = discount[nodes - 1] + np.log(predicted / variance[nodes - 1])
            variance[nodes] = 1 / (1 / predicted + precision[nodes])
            nodes = nodes[has_next[nodes]] + 1
        return np.log(own) + discount[self.of_member]
