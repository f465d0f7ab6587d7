"""A weighted trimmed mean, which needs no scale and so suits quantities in any unit.

With Q the weighted quantile function of a pool's values, it is the mean of Q between two shares.
It rises with each value. In a pool of three or more, the least and the greatest value count as the
next ones do, so one member cannot take it beyond the others' values whatever the weights.
"""

import numpy as np

from sactk.arrays import Floats
from sactk.data.standing_forecasts import Standing


class TrimmedMeans:
    """Trimmed means of each column of values (members, columns), sorted once for any weights."""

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
