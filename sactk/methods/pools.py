"""The untrained pools in use today, each over every forecaster's latest forecast."""

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.data.standing_forecasts import Forecasts, Standing
from sactk.methods.baseline import Baseline, Pool
from sactk.methods.quantile_pools import QuantileMean, QuantileMedian


class Mean(Pool):
    uses_log_odds = False

    def combine(self, forecasts: Forecasts, standing: Standing, shares: Floats) -> Floats:
        return standing.mean(shares, forecasts.probabilities.take(standing.forecast, axis=0))


class Median(Pool):
    uses_log_odds = False

    def combine(self, forecasts: Forecasts, standing: Standing, shares: Floats) -> Floats:
        return standing.median(shares, forecasts.probabilities.take(standing.forecast, axis=0))


class RecencyMedian(Median):
    """Metaculus's recency-weighted median."""

    def shares(self, forecasts: Forecasts, standing: Standing, covariates: Floats) -> Floats:
        return standing.recency_shares(forecasts.moment[standing.forecast])


class LogitMean(Pool):
    """The mean log-odds, which is the geometric mean of the odds."""

    def factor(self, n: Ints) -> Floats | float:
        """By which a pool of n is extremized."""
        return 1

    def combine(self, forecasts: Forecasts, standing: Standing, shares: Floats) -> Floats:
        mean = standing.mean(shares, forecasts.log_odds[standing.forecast])
        kinds = forecasts.forecast_kinds[standing.forecast[standing.first]]
        return kinds.to_probabilities(self.factor(standing.sizes[:, None]) * mean)


class Neyman(LogitMean):
    """Neyman and Roughgarden's robust factor times the mean log-odds."""

    def factor(self, n: Ints) -> Floats:
        return n * (np.sqrt(3 * n**2 - 3 * n + 1) - 2) / (n**2 - n - 1)


MEAN = Baseline(Mean, QuantileMean)
MEDIAN = Baseline(Median, QuantileMedian)
RECENCY_MEDIAN = Baseline(RecencyMedian)
LOGIT_MEAN = Baseline(LogitMean)
NEYMAN = Baseline(Neyman)
