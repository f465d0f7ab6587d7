"""The pooler of a model that `auto` saved in format version 1 or 2. No new fit has it.

Such a model moves the filtered belief toward some targets by fixed shares.
"""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats
from sactk.data.standing_forecasts import Pools, Standing, pooled_log_odds
from sactk.inference.calibration.blend import Blend, BlendTerms, weighted_at
from sactk.methods.grid_pooler import GridPooler

MEDIAN, POOL = "recency-median", "fading mean"
TARGETS = {MEDIAN: "the recency-weighted median", POOL: "a mean in which old forecasts fade"}


@dataclass(eq=False)
class BlendedPooler(GridPooler):
    blend: Blend

    @property
    def uses_pools(self) -> bool:
        return True

    def blend_terms(self, at: Pools, x: Floats) -> BlendTerms:
        median = self._median(at)
        pooled: Floats = np.zeros((len(median), 2, median.shape[1]))
        if self.weighting:
            pooled = weighted_at(self.weighting, at, x)
        targets = {MEDIAN: median, POOL: pooled[:, 0]}
        stacked = np.stack([targets[name] for name in self.blend.targets], axis=1)
        return BlendTerms(shift=pooled[:, 1], targets=stacked, slopes=pooled[:, 2:])

    def _median(self, at: Pools) -> Floats:
        """The log-odds of the recency-weighted median, with recency by row as it was saved."""
        moment, stated = at.forecasts.moment, at.forecasts.probabilities

        def median(standing: Standing) -> Floats:
            oldest, newest = standing.forecast[
                [standing.first, standing.first + standing.sizes - 1]
            ]
            equal = (moment[oldest] == moment[newest]) & (not self.blend.row_order_is_recency)
            rank = np.where(equal[standing.pool], 0, standing.forecast)
            return standing.median(standing.recency_shares(rank), stated[standing.forecast])

        return pooled_log_odds(at.probabilities(median), at.kinds)
