"""Intervals for groups' estimates, clustered two ways (Cameron, Gelbach and Miller, 2011).

An estimate is linearised into a sum of its observations' influences. Its variance is that of the
sums by one clustering, plus that by the other, less that by both.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from sactk.arrays import Floats, Ints, distinct, sum_by


@dataclass(frozen=True)
class _Clustering:
    """The cells in which one cluster meets one group."""

    cell: Ints  # of each forecast
    cluster: Ints
    group: Ints
    counts: Ints  # (groups,): of clusters

    @classmethod
    def of(cls, cluster: Ints, group: Ints, size: int) -> "_Clustering":
        first, cell = distinct(cluster, group)
        return cls(cell, cluster[first], group[first], np.bincount(group[first], minlength=size))

    def totals(self, influence: Floats) -> Floats:
        """By cell, with the usual factor G/(G − 1) on the squares for a group's G clusters."""
        factor = np.sqrt(self.counts / (self.counts - 1).clip(1))
        return np.bincount(self.cell, influence, len(self.group)) * factor[self.group]

    def variances(self, influence: Floats) -> Floats:
        return sum_by(self.group, self.totals(influence) ** 2, len(self.counts))

    def of_differences(self, influence: Floats, one: Ints, other: Ints) -> Floats:
        shape = self.cluster.max(initial=0) + 1, len(self.counts)
        totals = sparse.csr_array((self.totals(influence), (self.cluster, self.group)), shape)
        product = (totals.T @ totals).toarray()
        return product[one, one] + product[other, other] - 2 * product[one, other]


class TwoWay:
    """Each interval is (estimates; mean, lower and upper).

    An observation's `influence` is on the `value` of its own group.
    """

    def __init__(self, group: Ints, size: int, one_way: Ints, other_way: Ints) -> None:
        clusters = one_way, other_way, distinct(one_way, other_way)[1]
        self._clusterings = [_Clustering.of(each, group, size) for each in clusters]
        self._counts = np.array([each.counts for each in self._clusterings[:2]])

    def intervals(self, value: Floats, influence: Floats, level: float) -> Floats:
        variances = [each.variances(influence) for each in self._clusterings]
        return _students(value, variances, self._counts, level)

    def of_differences(
        self, value: Floats, influence: Floats, one: Ints, other: Ints, level: float
    ) -> Floats:
        """For the groups `one` less the groups `other`."""
        variances = [each.of_differences(influence, one, other) for each in self._clusterings]
        counts = np.minimum(self._counts[:, one], self._counts[:, other])
        return _students(value[one] - value[other], variances, counts, level)


def _students(value: Floats, variances: list[Floats], counts: Ints, level: float) -> Floats:
    """The two-way variance can come out too small, so a one-way one is taken if it is larger.

    A group with a single cluster one way is judged along the other way alone.
    """
    one_way, other_way, both = variances
    variance = np.maximum.reduce([one_way + other_way - both, one_way, other_way])
    freedom = np.fmin(*np.where(counts > 1, counts - 1, np.nan))
    reach = special.stdtrit(freedom, (1 + level) / 2) * np.sqrt(variance.clip(0))
    return np.column_stack([value, value - reach, value + reach])
