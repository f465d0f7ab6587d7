"""The cluster-robust (sandwich) variance, which scores, effects and weights all use."""

from collections.abc import Callable

import numpy as np

from sactk.arrays import Floats, Ints, sum_by


def cluster_robust_variance(
    influence: Floats, cluster: Ints, leverage: Callable[[Floats], Floats] | None = None
) -> Floats:
    """The sandwich variance Σ U Uᵀ / (1 − leverage), where U is one cluster's summed influence.

    `influence` is (observations, estimates): how far each observation moves each estimate. The
    estimates have already bent toward a cluster by its `leverage`, which is found from the U's.
    """
    totals = sum_by(cluster, influence, cluster.max() + 1)
    if leverage is not None:
        totals /= np.sqrt(1 - leverage(totals))[:, None]
    return totals.T @ totals


def design_effect(influence: Floats, fine: Ints, coarse: Ints) -> float:
    """The factor by which the variance grows when `fine` clusters are merged into `coarse` ones."""

    def variance(cluster: Ints) -> float:
        size = cluster.max() + 1  # the influences sum to about 0, which takes one cluster's worth
        return np.trace(cluster_robust_variance(influence, cluster)) * size / max(size - 1, 1)

    return max(float(variance(coarse) / (variance(fine) + 1e-300)), 1.0)
