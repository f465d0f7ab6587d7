"""Baselines that learn from outcomes: recalibrated pools, and pools that favour good records."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, distinct
from sactk.data.options import to_probabilities
from sactk.data.panel import Panel
from sactk.data.parsing.labels import Lookup
from sactk.data.tournament import Tournament, panel_of
from sactk.pools.baselines import POOLS
from sactk.pools.cases import stand_in_steps
from sactk.pools.crowds import Crowds, CrowdsAt
from sactk.pools.standing import Changes, normalised, pool, pooled_log_odds
from sactk.pools.track_records import TrackRecords
from sactk.scores import brier_score, log_score

RECALIBRATED = {"recalibrated-mean": "mean", "recalibrated-median": "recency-median"}

_VAGUE_SD = 10  # only keeps the coefficients finite where the outcomes are perfectly separated
_RECENT_SHARES = (1, 0.5, 0.2)
_ELITE_BOUNDS = ((0, 3), (0, 2), (0.2, 5))  # of the powers of skill and updates, and the factor


@dataclass(frozen=True)
class Recalibrated:
    """A logistic regression of the outcome on a pool's log-odds. Named options get no intercept."""

    name: str
    slope: float = 1
    intercept: float = 0

    def train(self, data: Tournament) -> Self:
        from scipy import optimize  # slow to import

        panel = panel_of(data)
        question, step = panel.scored_steps()
        first, same = distinct(Changes.of(panel).latest(question, step))  # the rest are repeats
        weight = np.bincount(same) * len(np.unique(question)) / len(question)
        question, log_odds = question[first], self._pooled(panel, question[first], step[first])

        def loss(values: Floats) -> float:
            found = _mapped(panel, question, log_odds, *values).clip(1e-300)
            penalty = ((values - [1, 0]) ** 2).sum() / _VAGUE_SD**2 / 2
            return float(weight @ log_score(found, panel.winner[question]) + penalty)

        slope, intercept = optimize.minimize(loss, [1.0, 0.0], method="L-BFGS-B").x
        return replace(self, slope=slope, intercept=intercept)

    def predict(self, new: Tournament) -> pd.DataFrame:
        panel = panel_of(new)
        question, step = panel.every_step()
        log_odds = self._pooled(panel, question, step)
        found = _mapped(panel, question, log_odds, self.slope, self.intercept)
        return panel.frame(question, step, probability=found)

    def _pooled(self, panel: Panel, question: Ints, step: Ints) -> Floats:
        pooled = pool(panel, POOLS[RECALIBRATED[self.name]](panel), question, step)
        return pooled_log_odds(pooled, panel.n_options[question])


def _mapped(
    panel: Panel, question: Ints, log_odds: Floats, slope: float, intercept: float = 0
) -> Floats:
    scaled = slope * log_odds
    scaled[:, 0] += intercept * panel.binary[question]
    return to_probabilities(scaled, panel.n_options[question])


@dataclass(frozen=True)
class Contribution:
    """Budescu and Chen's pool: the mean of those who improved it, weighted by how much."""

    name: str = "contribution"
    contributions: dict[str, float] = field(default_factory=dict)

    def train(self, data: Tournament) -> Self:
        panel = panel_of(data)
        at = CrowdsAt(panel, *panel.scored_steps())
        durations, start = np.bincount(at.place), 0
        gains, steps = np.zeros((2, panel.view.max() + 1))
        for crowds in at.blocks():
            stated = panel.probabilities[crowds.forecast]
            winner = panel.winner[panel.question[crowds.forecast]]
            size = np.bincount(crowds.crowd)[crowds.crowd, None]
            total = crowds.total(stated)[crowds.crowd]
            gain = brier_score((total - stated) / (size - 1).clip(1), winner)
            gain -= brier_score(total / size, winner)
            counted = durations[start + crowds.crowd] * (size[:, 0] > 1)
            gains += np.bincount(panel.view[crowds.forecast], counted * gain, len(gains))
            steps += np.bincount(panel.view[crowds.forecast], counted, len(steps))
            start += crowds.size
        person = panel.forecaster[distinct(panel.view)[0]]
        kept = (steps > 0) & (person >= 0)
        means = pd.Series(gains[kept] / steps[kept]).groupby(person[kept]).mean()
        return replace(self, contributions={panel.forecasters[n]: v for n, v in means.items()})

    def predict(self, new: Tournament) -> pd.DataFrame:
        panel, position_of = panel_of(new), Lookup(self.contributions)
        known = np.append(list(self.contributions.values()), 0).clip(0)
        weight = known[[*map(position_of, panel.forecasters), -1]][panel.forecaster.clip(-1)]

        def combine(rows: Ints, _: int) -> Floats:
            weights = weight[rows] if weight[rows].any() else None  # else it is the plain mean
            return np.average(panel.probabilities[rows], axis=0, weights=weights)

        steps = panel.every_step()
        return panel.frame(*steps, probability=pool(panel, combine, *steps))


@dataclass(frozen=True)
class Elite:
    """The most recent forecasts, weighted by track record and updates, and then extremized.

    It is in the manner of the Good Judgment Project's aggregator, with constants of its own.
    """

    name: str = "elite"
    records: TrackRecords | None = None
    recent_share: float = 1
    constants: tuple[float, ...] = (0, 0, 1)  # as in _ELITE_BOUNDS

    def train(self, data: Tournament) -> Self:
        from scipy import optimize  # slow to import

        panel = panel_of(data)
        records = TrackRecords.of(panel)
        question, step, weight = stand_in_steps(panel)
        at, merits = CrowdsAt(panel, question, step, keep=True), _merits(records, panel)

        def best(share: float) -> tuple[float, Self]:
            recent = {id(crowds): _recent(crowds, share) for crowds in at.blocks()}

            def loss(constants: Floats) -> float:
                found = _elite_pool(at, merits, constants, lambda crowds: recent[id(crowds)])
                return float(weight @ log_score(found.clip(1e-300), panel.winner[question]))

            found = optimize.minimize(loss, [0.3, 0.3, 1], bounds=_ELITE_BOUNDS, tol=1e-4)
            return found.fun, replace(
                self, records=records, recent_share=share, constants=tuple(found.x)
            )

        shares = _RECENT_SHARES if any(crowds.age.any() for crowds in at.blocks()) else [1.0]
        return min(map(best, shares), key=lambda tried: tried[0])[1]

    def predict(self, new: Tournament) -> pd.DataFrame:
        assert self.records is not None, "train comes first"
        panel = panel_of(new)
        at = CrowdsAt(panel, *panel.every_step())
        recent = partial(_recent, share=self.recent_share)
        found = _elite_pool(at, _merits(self.records, panel), np.array(self.constants), recent)
        return panel.frame(at.question, at.step, probability=found)


def _merits(records: TrackRecords, panel: Panel) -> Floats:
    """(forecasts, 2): the skill, and the log of how often the forecaster has answered so far."""
    updates = pd.Series(panel.view).groupby(panel.view).cumcount().to_numpy()
    return np.column_stack([records.skill_in(panel), np.log1p(updates)])


def _recent(crowds: Crowds, share: float) -> Bools:
    """The newest share of each crowd, widened to whole steps."""
    ages = pd.Series(crowds.age).groupby(crowds.crowd)
    return ((ages.rank(method="min") - 1) < share * ages.transform("size")).to_numpy()


def _elite_pool(
    at: CrowdsAt, merits: Floats, constants: Floats, recent: Callable[[Crowds], Bools]
) -> Floats:
    panel, log_weight = at.panel, merits @ constants[:2]

    def mean(crowds: Crowds) -> Floats:
        shares = crowds.shares(np.where(recent(crowds), log_weight[crowds.forecast], -np.inf))
        return crowds.mean(shares, panel.probabilities[crowds.forecast])

    n_options = panel.n_options[at.question]
    pooled = normalised(at.each(mean, panel.probabilities.shape[1]), n_options)
    return _mapped(panel, at.question, pooled_log_odds(pooled, n_options), constants[2])
