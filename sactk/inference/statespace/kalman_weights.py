"""The weights that a Kalman filter gives the standing forecasts, from who forecast when."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads linalg, a slow import, only once it is needed

from sactk.arrays import Floats, Ints, Rows
from sactk.data.standing_forecasts import Standing

_LEAST = 1e-10  # of a move, whose inverse must not drown a precision


@dataclass(frozen=True)
class Timing(Rows):
    """Each forecast's step, precision and volatility factors, which set its Kalman weight."""

    step: Ints
    precision: Floats
    idle: Floats  # its question's u², as is the next
    active: Floats


class PoolNodes:
    """The nodes of some pools, where a node is a pool's members that were made in one step."""

    def __init__(self, standing: Standing, timing: Timing) -> None:
        """`timing` has a row for every forecast, whether it stands or not."""
        starts = np.append(True, standing.age[1:] != standing.age[:-1])
        starts[standing.first] = True
        self.of_member, leaders = starts.cumsum() - 1, np.flatnonzero(starts)
        self.pool, first = standing.pool[leaders], timing[standing.forecast[leaders]]
        self.precision = timing.precision.take(standing.forecast)  # of each member
        self._continues = np.append(False, self.pool[1:] == self.pool[:-1])
        gap = np.append(1, first.step[1:] - first.step[:-1])
        # The u² that the belief has gained since the node before.
        self.moves = (first.active + first.idle * (gap - 1)) * self._continues

    def log_weights(self, volatility_ratio: float) -> Floats:
        """The log of each member's precision, discounted by P/(P + q) for each later move q.

        Those factors are the multipliers of LDLᵀ, for the tridiagonal precision of the beliefs.
        """
        precision = self.precision
        link = np.append(self._continues / np.maximum(volatility_ratio * self.moves, _LEAST), 0)
        diagonal = np.bincount(self.of_member, precision) + link[:-1] + link[1:]
        # A node in front gives each real one a multiplier.
        factors = scipy.linalg.lapack.dpttrf(np.append(1, diagonal), link[:-1])[1]
        total = -np.log(factors, out=np.zeros(len(factors)), where=self._continues).cumsum()
        discount = total - total[~self._continues][self.pool]
        return np.log(precision) + discount[self.of_member]
