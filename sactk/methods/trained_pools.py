"""Baselines that learn from outcomes: recalibrated pools, and pools that favour good records."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from scipy import optimize

from sactk.arrays import Bools, Floats, distinct
from sactk.data.panel import Panel
from sactk.data.standing import Changes
from sactk.data.standing_forecasts import Standing, StandingAt
from sactk.data.tournament import Tournament, panel_of
from sactk.io.parsing.labels import Lookup
from sactk.methods.pools import Pool, pooled_log_odds
from sactk.scoring.scores import brier_score, log_score
from sactk.scoring.track_records import TrackRecords
from sactk.scoring.training_steps import training_steps

RECALIBRATED = {"recalibrated-mean": "mean", "recalibrated-median": "recency-median"}

_HALF_LIVES = np.array([np.inf, *2.0 ** -np.arange(7)])  # in units of a typical question's length
_FACTORS = (0.2, 5)
_VAGUE_SD = 10  # only keeps the coefficients finite where the outcomes are perfectly separated
_RECENT_SHARES = (1, 0.5, 0.2)
_ELITE_BOUNDS = ((0, 3), (0, 2), _FACTORS)  # of the powers of skill and updates, and the factor


def _mapped(at: StandingAt, log_odds: Floats, slope: float, intercept: float = 0) -> Floats:
    scaled = slope * log_odds
    scaled[:, 0] += intercept * at.kinds.has_intercept
    return at.kinds.to_probabilities(scaled)


def _log_loss(at: StandingAt, weight: np.ndarray, probabilities: Floats) -> float:
    return float(weight @ log_score(probabilities.clip(1e-300), at.panel.winner[at.question]))


@dataclass(frozen=True)
class Extremized(Pool):
    """A factor times the mean log-odds, in which older forecasts fade. Trained by log score."""

    name: str = "extremized"
    factor: float = 1
    decay: float = 0  # per step

    def train(self, data: Tournament) -> Self:
        panel = panel_of(data)
        if not panel.has_outcomes:
            return self
        changes = Changes.of(panel)
        resolved = panel.winner[changes.question] >= 0
        at = StandingAt(panel, changes.question[resolved], changes.step[resolved], keep=True)
        steps = changes.durations[resolved]

        def best(decay: float) -> tuple[float, Self]:
            means = _fading_mean(at, decay)
            found = optimize.minimize_scalar(
                lambda factor: _log_loss(at, steps, _mapped(at, means, factor)), bounds=_FACTORS
            )
            return found.fun, replace(self, factor=found.x, decay=decay)

        decays = np.log(2) / (_HALF_LIVES * panel.lengths.mean())
        return min(map(best, decays), key=lambda tried: tried[0])[1]

    def probabilities(self, at: StandingAt) -> Floats:
        return _mapped(at, _fading_mean(at, self.decay), self.factor)


def _fading_mean(at: StandingAt, decay: float) -> Floats:
    stated = at.panel.log_odds
    return at.each(
        lambda pools: pools.mean(pools.shares(-decay * pools.age), stated[pools.forecast]),
        stated.shape[1],
    )


@dataclass(frozen=True)
class Recalibrated(Pool):
    """A logistic regression of the outcome on a pool's log-odds. Named options get no intercept."""

    slope: float = 1
    intercept: float = 0

    def train(self, data: Tournament) -> Self:
        panel = panel_of(data)
        if not panel.has_outcomes:
            return self
        question, step = panel.scored_steps()
        first, same = distinct(Changes.of(panel).latest(question, step))  # the rest are repeats
        weight = np.bincount(same) * len(np.unique(panel.cluster[question])) / len(question)
        at = StandingAt(panel, question[first], step[first])
        log_odds = self._log_odds(at)

        def loss(values: Floats) -> float:
            penalty = ((values - [1, 0]) ** 2).sum() / _VAGUE_SD**2 / 2
            return _log_loss(at, weight, _mapped(at, log_odds, *values)) + penalty

        slope, intercept = optimize.minimize(loss, [1.0, 0.0], method="L-BFGS-B").x
        return replace(self, slope=slope, intercept=intercept)

    def probabilities(self, at: StandingAt) -> Floats:
        return _mapped(at, self._log_odds(at), self.slope, self.intercept)

    def _log_odds(self, at: StandingAt) -> Floats:
        pooled = Pool(RECALIBRATED[self.name]).probabilities(at)
        return pooled_log_odds(pooled, at.kinds)


@dataclass(frozen=True)
class Contribution(Pool):
    """Budescu and Chen's pool: the mean of those who improved it, weighted by how much."""

    name: str = "contribution"
    contributions: dict[str, float] = field(default_factory=dict)

    def train(self, data: Tournament) -> Self:
        panel = panel_of(data)
        if not panel.has_outcomes:
            return self
        at = StandingAt(panel, *panel.scored_steps())
        durations, start = np.bincount(at.place), 0
        gains, steps = np.zeros((2, panel.pair.max() + 1))
        for standing in at.blocks():
            stated = panel.probabilities[standing.forecast]
            winner = panel.winner[panel.question[standing.forecast]]
            size = standing.sizes[standing.pool, None]
            total = standing.total(stated)[standing.pool]
            gain = brier_score((total - stated) / (size - 1).clip(1), winner)
            gain -= brier_score(total / size, winner)
            counted = durations[start + standing.pool] * (size[:, 0] > 1)
            gains += np.bincount(panel.pair[standing.forecast], counted * gain, len(gains))
            steps += np.bincount(panel.pair[standing.forecast], counted, len(steps))
            start += len(standing.step)
        person = panel.forecaster[distinct(panel.pair)[0]]
        kept = (steps > 0) & (person >= 0)
        means = pd.Series(gains[kept] / steps[kept]).groupby(person[kept]).mean()
        return replace(self, contributions={panel.forecasters[n]: v for n, v in means.items()})

    def probabilities(self, at: StandingAt) -> Floats:
        panel, position_of = at.panel, Lookup(self.contributions)
        known = np.append(list(self.contributions.values()), 0).clip(0)
        weight = known[[*map(position_of, panel.forecasters), -1]][panel.forecaster.clip(-1)]

        def mean(standing: Standing) -> Floats:
            own = weight[standing.forecast]
            own += standing.total(own)[standing.pool] == 0  # with no weights, the plain mean
            return standing.mean(own, panel.probabilities[standing.forecast])

        return at.probabilities(mean)


@dataclass(frozen=True)
class Elite(Pool):
    """The most recent forecasts, weighted by track record and updates, and then extremized.

    It is in the manner of the Good Judgment Project's aggregator, with constants of its own.
    """

    name: str = "elite"
    records: TrackRecords | None = None
    recent_share: float = 1
    constants: tuple[float, ...] = (0, 0, 1)  # as in _ELITE_BOUNDS

    def train(self, data: Tournament) -> Self:
        panel = panel_of(data)
        records = TrackRecords.of(panel)
        if not panel.has_outcomes:
            return replace(self, records=records)
        question, step, weight = training_steps(panel)
        at, merits = StandingAt(panel, question, step, keep=True), _merits(records, panel)

        def best(share: float) -> tuple[float, Self]:
            recent = {id(standing): _recent(standing, share) for standing in at.blocks()}

            def loss(constants: Floats) -> float:
                found = _elite_pool(at, merits, constants, lambda standing: recent[id(standing)])
                return _log_loss(at, weight, found)

            found = optimize.minimize(loss, [0.3, 0.3, 1], bounds=_ELITE_BOUNDS, tol=1e-4)
            return found.fun, replace(
                self, records=records, recent_share=share, constants=tuple(found.x)
            )

        shares = _RECENT_SHARES if any(standing.age.any() for standing in at.blocks()) else [1.0]
        return min(map(best, shares), key=lambda tried: tried[0])[1]

    def probabilities(self, at: StandingAt) -> Floats:
        assert self.records is not None, "train comes first"
        recent = partial(_recent, share=self.recent_share)
        return _elite_pool(at, _merits(self.records, at.panel), np.array(self.constants), recent)


def _merits(records: TrackRecords, panel: Panel) -> Floats:
    """(forecasts, 2): the skill, and the log of how often the forecaster has answered so far."""
    updates = pd.Series(panel.pair).groupby(panel.pair).cumcount().to_numpy()
    return np.column_stack([records.skill_in(panel), np.log1p(updates)])


def _recent(standing: Standing, share: float) -> Bools:
    """The newest share of each pool, widened to whole steps."""
    newer = pd.Series(standing.age).groupby(standing.pool).rank(method="min").to_numpy() - 1
    return newer < share * standing.sizes[standing.pool]


def _elite_pool(
    at: StandingAt, merits: Floats, constants: Floats, recent: Callable[[Standing], Bools]
) -> Floats:
    panel, log_weight = at.panel, merits @ constants[:2]

    def mean(standing: Standing) -> Floats:
        shares = standing.shares(np.where(recent(standing), log_weight[standing.forecast], -np.inf))
        return standing.mean(shares, panel.probabilities[standing.forecast])

    log_odds = pooled_log_odds(at.probabilities(mean), at.kinds)
    return _mapped(at, log_odds, constants[2])
