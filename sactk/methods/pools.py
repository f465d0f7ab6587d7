"""The untrained pools in use today, each over every forecaster's latest forecast."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from sactk.arrays import Floats
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import Standing, StandingAt
from sactk.data.tournament import Tournament, panel_of
from sactk.forms.kinds.mixture import Kinds

_LEAST = 1e-4  # keeps the log-odds of an unclipped pool finite


def _mean(panel: Panel, standing: Standing) -> Floats:
    return standing.total(panel.probabilities[standing.forecast]) / standing.sizes[:, None]


def _median(panel: Panel, standing: Standing) -> Floats:
    return standing.median(standing.shares(), panel.probabilities[standing.forecast])


def _recency_median(panel: Panel, standing: Standing) -> Floats:
    shares = standing.recency_shares(panel.moment[standing.forecast])
    return standing.median(shares, panel.probabilities[standing.forecast])


def _neyman(panel: Panel, standing: Standing) -> Floats:
    """Neyman and Roughgarden's robust factor times the mean log-odds."""
    n = standing.sizes[:, None]
    factor = n * (np.sqrt(3 * n**2 - 3 * n + 1) - 2) / (n**2 - n - 1)
    mean = standing.mean(standing.shares(), panel.log_odds[standing.forecast])
    question = panel.question[standing.forecast[standing.first]]
    return panel.kinds[question].to_probabilities(factor * mean)


POOLS: dict[str, Callable[[Panel, Standing], Floats]] = {
    "mean": _mean,
    "median": _median,
    "recency-median": _recency_median,
    "neyman": _neyman,
}


@dataclass(frozen=True)
class Pool:
    """A pool with nothing to train, and the base of those that learn from outcomes."""

    name: str

    def train(self, data: Tournament) -> Self:
        return self

    def probabilities(self, at: StandingAt) -> Floats:
        """(steps, options)."""
        return at.probabilities(partial(POOLS[self.name], at.panel))

    def predict(self, new: Tournament) -> pd.DataFrame:
        panel = panel_of(new)
        steps = panel.every_step()
        return panel.frame(*steps, probability=self.probabilities(StandingAt(panel, *steps)))


def pooled_log_odds(probabilities: Floats, kinds: Kinds) -> Floats:
    return kinds.to_coordinates(probabilities.clip(_LEAST))
