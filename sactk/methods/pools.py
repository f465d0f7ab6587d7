"""The untrained pools in use today, each over every forecaster's latest forecast."""

import numpy as np

from sactk.arrays import Floats
from sactk.data.standing_forecasts import Forecasts, Standing
from sactk.methods.baseline import Baseline, Pool
from sactk.methods.quantile_pools import QuantileMean, QuantileMedian


class Mean(Pool):
    uses_log_odds = False

    def combine(self, forecasts: Forecasts, standing: Standing) -> Floats:
        return standing.total(forecasts.probabilities[standing.forecast]) / standing.sizes[:, None]


class Median(Pool):
    uses_log_odds = False

    def combine(self, forecasts: Forecasts, standing: Standing) -> Floats:
        return standing.median(standing.shares(), forecasts.probabilities[standing.forecast])


class RecencyMedian(Pool):
    """Metaculus's recency-weighted median."""

    uses_log_odds = False

    def combine(self, forecasts: Forecasts, standing: Standing) -> Floats:
        shares = standing.recency_shares(forecasts.moment[standing.forecast])
        return standing.median(shares, forecasts.probabilities[standing.forecast])


class Neyman(Pool):
    """Neyman and Roughgarden's robust factor times the mean log-odds."""

    def combine(self, forecasts: Forecasts, standing: Standing) -> Floats:
        n = standing.sizes[:, None]
        factor = n * (np.sqrt(3 * n**2 - 3 * n + 1) - 2) / (n**2 - n - 1)
        mean = standing.mean(standing.shares(), forecasts.log_odds[standing.forecast])
        kinds = forecasts.forecast_kinds[standing.forecast[standing.first]]
        return kinds.to_probabilities(factor * mean)


MEAN = Baseline(Mean, QuantileMean)
MEDIAN = Baseline(Median, QuantileMedian)
RECENCY_MEDIAN = Baseline(RecencyMedian)
NEYMAN = Baseline(Neyman)
