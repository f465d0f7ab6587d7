"""The aggregators in use today, each over every forecaster's latest forecast."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sactk.arrays import Floats, Ints
from sactk.data.options import to_probabilities
from sactk.data.panel import Panel
from sactk.data.tournament import (
    Tournament,
    panel_of,
)
from sactk.pools.standing import Changes, Combine, pool, recency_median
from sactk.scores import log_score

_HALF_LIVES = np.array([np.inf, *2.0 ** -np.arange(7)])  # in units of a typical question's length
_FACTORS = (0.2, 5)


def neyman_factor(forecasts: int) -> float:
    """Neyman and Roughgarden's robust extremizing factor."""
    n = forecasts
    return n * (np.sqrt(3 * n**2 - 3 * n + 1) - 2) / (n**2 - n - 1)


def _neyman(panel: Panel) -> Combine:
    log_odds = panel.log_odds()

    def combine(rows: Ints, _: int) -> Floats:
        pooled = neyman_factor(len(rows)) * log_odds[rows].mean(axis=0, keepdims=True)
        return to_probabilities(pooled, panel.n_options[panel.question[rows[:1]]])[0]

    return combine


def _recency_median(panel: Panel) -> Combine:
    """A later row of a date is the more recent, except at a first step, which may be a round."""

    def combine(rows: Ints, step: int) -> Floats:
        opening = step == panel.first[panel.question[rows[0]]]
        return recency_median(panel.probabilities[rows], panel.moment[rows] if opening else None)

    return combine


POOLS: dict[str, Callable[[Panel], Combine]] = {
    "mean": lambda panel: lambda rows, _: panel.probabilities[rows].mean(axis=0),
    "median": lambda panel: lambda rows, _: np.median(panel.probabilities[rows], axis=0),
    "recency-median": _recency_median,
    "neyman": _neyman,
}


@dataclass(frozen=True)
class Pool:
    """A pool with nothing to train."""

    name: str

    def train(self, data: Tournament) -> Self:
        return self

    def predict(self, new: Tournament) -> pd.DataFrame:
        panel = panel_of(new)
        steps = panel.every_step()
        return panel.frame(*steps, probability=pool(panel, POOLS[self.name](panel), *steps))


@dataclass(frozen=True)
class Extremized:
    """A factor times the mean log-odds, in which older forecasts fade. Trained by log score."""

    name: str = "extremized"
    factor: float = 1
    decay: float = 0  # per step

    def train(self, data: Tournament) -> Self:
        from scipy.optimize import minimize_scalar

        panel = panel_of(data)
        decays = np.log(2) / (_HALF_LIVES * panel.lengths.mean())
        changes = Changes.of(panel)
        change = np.flatnonzero(panel.winner[changes.question] >= 0)
        steps = changes.durations[change]
        winner, n_options = (v[changes.question[change]] for v in (panel.winner, panel.n_options))

        def best(means: Floats) -> tuple[float, float]:
            def loss(factor: float) -> float:
                return float(steps @ log_score(to_probabilities(factor * means, n_options), winner))

            found = minimize_scalar(loss, bounds=_FACTORS)
            return found.fun, found.x

        tried = [best(means) for means in _fading_means(changes, decays)[:, change]]
        chosen = int(np.argmin([loss for loss, _ in tried]))
        return replace(self, factor=tried[chosen][1], decay=decays[chosen])

    def predict(self, new: Tournament) -> pd.DataFrame:
        panel = panel_of(new)
        question, step = panel.every_step()
        changes = Changes.of(panel)
        means = _fading_means(changes, np.array([self.decay]))[0, changes.latest(question, step)]
        probability = to_probabilities(self.factor * means, panel.n_options[question])
        return panel.frame(question, step, probability=probability)


def _fading_means(changes: Changes, decays: Floats) -> Floats:
    """(decays, changes and one for even odds, coordinates)."""
    log_odds, step = changes.panel.log_odds(), changes.panel.step
    means = np.zeros((len(decays), len(changes.step) + 1, log_odds.shape[1]))
    for number, rows in enumerate(changes.standing()):
        weights = np.exp(np.outer(decays, step[rows] - step[rows[-1]]))
        means[:, number] = weights @ log_odds[rows] / weights.sum(axis=1, keepdims=True)
    return means
