"""Baselines that learn from outcomes: recalibrated pools, and pools that favour good records."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import scipy  # which loads optimize, a slow import, only once training needs it

from sactk.arrays import Bools, Floats, distinct
from sactk.data.panel import Panel
from sactk.data.standing import Changes
from sactk.data.standing_forecasts import Forecasts, Pools, Standing, StandingAt, pooled_log_odds
from sactk.formulas.features import Features, TableFeatures
from sactk.formulas.syntax import Formula
from sactk.inference.calibration.weighting import skill_of
from sactk.methods.baseline import Baseline, ByForecaster, Pool
from sactk.methods.pools import Mean, RecencyMedian
from sactk.scoring.scores import brier_score, log_score
from sactk.scoring.track_records import TrackRecords
from sactk.scoring.training_steps import training_steps

_HALF_LIVES = np.array([np.inf, *2.0 ** -np.arange(7)])  # in units of a typical question's length
_FACTORS = (0.2, 5)
_VAGUE_SD = 10  # only keeps the coefficients finite where the outcomes are perfectly separated
_NO_COVARIATES = np.zeros((0, 0))
_RECENT_SHARES = (1, 0.5, 0.2)
_ELITE_BOUNDS = ((0, 3), (0, 2), _FACTORS)  # of the powers of skill and updates, and the factor


def _mapped(at: Pools, log_odds: Floats, slope: float, intercept: float = 0) -> Floats:
    scaled = slope * log_odds
    scaled[:, 0] += intercept * at.kinds.has_intercept
    return at.kinds.to_probabilities(scaled)


def _log_loss(at: StandingAt, weight: np.ndarray, probabilities: Floats) -> float:
    return float(weight @ log_score(probabilities.clip(1e-300), at.panel.winner[at.question]))


@dataclass(frozen=True)
class Extremized(Pool):
    """A factor times the mean log-odds, in which older forecasts fade. Trained by log score."""

    factor: float = 1
    decay: float = 0  # per step

    @classmethod
    def trained(cls, panel: Panel, formulas: Mapping[str, Formula]) -> Self:
        if not panel.has_outcomes:
            return cls()
        changes = Changes.of(panel)
        resolved = panel.winner[changes.question] >= 0
        at = StandingAt(panel, changes.question[resolved], changes.step[resolved], keep=True)
        steps = changes.durations[resolved]

        def best(decay: float) -> tuple[float, Self]:
            means = cls(decay=decay).fading_mean(at)
            optimum = scipy.optimize.minimize_scalar(
                lambda factor: _log_loss(at, steps, _mapped(at, means, factor)), bounds=_FACTORS
            )
            return optimum.fun, cls(float(optimum.x), float(decay))

        decays = np.log(2) / (_HALF_LIVES * panel.lengths.mean())
        return min(map(best, decays), key=lambda tried: tried[0])[1]

    def shares(self, forecasts: Forecasts, standing: Standing, covariates: Floats) -> Floats:
        return standing.shares(-self.decay * standing.age)

    def fading_mean(self, at: Pools) -> Floats:
        def mean(standing: Standing) -> Floats:
            shares = self.shares(at.forecasts, standing, _NO_COVARIATES)
            return standing.mean(shares, at.forecasts.log_odds[standing.forecast])

        return at.each(mean, at.forecasts.log_odds.shape[1])

    def probabilities(self, at: Pools, covariates: Floats) -> Floats:
        return _mapped(at, self.fading_mean(at), self.factor)


@dataclass(frozen=True)
class RecalibratedMean(Pool):
    """A logistic regression of the outcome on a pool's log-odds. Named options get no intercept."""

    base: ClassVar[Pool] = Mean()
    uses_log_odds = False

    slope: float = 1
    intercept: float = 0

    @classmethod
    def trained(cls, panel: Panel, formulas: Mapping[str, Formula]) -> Self:
        if not panel.has_outcomes:
            return cls()
        question, step = panel.scored_steps()
        first, same = distinct(Changes.of(panel).latest(question, step))  # the rest are repeats
        weight = np.bincount(same) * len(np.unique(panel.cluster[question])) / len(question)
        at = StandingAt(panel, question[first], step[first])
        log_odds = cls._log_odds(at)

        def loss(values: Floats) -> float:
            penalty = ((values - [1, 0]) ** 2).sum() / _VAGUE_SD**2 / 2
            return _log_loss(at, weight, _mapped(at, log_odds, *values)) + penalty

        return cls(*scipy.optimize.minimize(loss, [1.0, 0.0], method="L-BFGS-B").x.tolist())

    def probabilities(self, at: Pools, covariates: Floats) -> Floats:
        return _mapped(at, self._log_odds(at), self.slope, self.intercept)

    @classmethod
    def _log_odds(cls, at: Pools) -> Floats:
        return pooled_log_odds(cls.base.probabilities(at, _NO_COVARIATES), at.kinds)

    def shares(self, forecasts: Forecasts, standing: Standing, covariates: Floats) -> Floats:
        return self.base.shares(forecasts, standing, covariates)


class RecalibratedMedian(RecalibratedMean):
    base = RecencyMedian()


@dataclass(frozen=True)
class Contribution(Mean):
    """Budescu and Chen's pool: the mean of those who improved it, weighted by how much."""

    contributions: ByForecaster = field(default_factory=ByForecaster)

    @classmethod
    def trained(cls, panel: Panel, formulas: Mapping[str, Formula]) -> Self:
        if not panel.has_outcomes:
            return cls()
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
        return cls(ByForecaster([panel.forecasters[n] for n in means.index], means.tolist()))

    def covariates(self, features: Features) -> Floats:
        return self.contributions.of(features).clip(0)

    def shares(self, forecasts: Forecasts, standing: Standing, covariates: Floats) -> Floats:
        return standing.in_proportion(covariates[standing.forecast, 0])


@dataclass(frozen=True)
class Elite(Pool):
    """The most recent forecasts, weighted by track record and updates, and then extremized.

    It is in the manner of the Good Judgment Project's aggregator, with constants of its own.
    """

    uses_log_odds = False

    records: TrackRecords | None = None
    recent_share: float = 1
    constants: tuple[float, ...] = (0, 0, 1)  # as in _ELITE_BOUNDS

    @classmethod
    def trained(cls, panel: Panel, formulas: Mapping[str, Formula]) -> Self:
        if not panel.has_outcomes:
            return cls()
        records, (question, step, weight) = TrackRecords.of(panel), training_steps(panel)
        at = StandingAt(panel, question, step, keep=True)
        skill = cls(records).covariates(TableFeatures(panel))
        merits = {id(standing): _merits(panel, standing, skill) for standing in at.blocks()}

        def best(share: float) -> tuple[float, Self]:
            recent = {id(standing): _recent(standing, share) for standing in at.blocks()}

            def loss(constants: Floats) -> float:
                def shares(pools: Standing) -> Floats:
                    return _elite_shares(pools, merits[id(pools)], recent[id(pools)], constants)

                return _log_loss(at, weight, _elite_pool(at, shares, constants[2]))

            optimum = scipy.optimize.minimize(loss, [0.3, 0.3, 1], bounds=_ELITE_BOUNDS, tol=1e-4)
            return optimum.fun, cls(records, share, tuple(optimum.x.tolist()))

        shares = _RECENT_SHARES if any(standing.age.any() for standing in at.blocks()) else [1.0]
        return min(map(best, shares), key=lambda tried: tried[0])[1]

    def covariates(self, features: Features) -> Floats:
        skill = skill_of(self.records, features) if self.records else np.zeros(len(features))
        return skill[:, None]

    def shares(self, forecasts: Forecasts, standing: Standing, covariates: Floats) -> Floats:
        merits, recent = (
            _merits(forecasts, standing, covariates),
            _recent(standing, self.recent_share),
        )
        return _elite_shares(standing, merits, recent, np.array(self.constants))

    def probabilities(self, at: Pools, covariates: Floats) -> Floats:
        shares = partial(self.shares, at.forecasts, covariates=covariates)
        return _elite_pool(at, shares, self.constants[2])


def _merits(forecasts: Forecasts, standing: Standing, skill: Floats) -> Floats:
    """(members, 2): the skill, and the log of how often the forecaster has answered so far."""
    members = standing.forecast
    return np.column_stack([skill[members], np.log1p(forecasts.updates[members])])


def _recent(standing: Standing, share: float) -> Bools:
    """Which members are in the newest share of their pool, widened to whole steps."""
    newer = pd.Series(standing.age).groupby(standing.pool).rank(method="min").to_numpy() - 1
    return newer < share * standing.sizes[standing.pool]


def _elite_shares(standing: Standing, merits: Floats, recent: Bools, constants: Floats) -> Floats:
    return standing.shares(np.where(recent, merits @ constants[:2], -np.inf))


def _elite_pool(at: Pools, shares: Callable[[Standing], Floats], factor: float) -> Floats:
    def mean(standing: Standing) -> Floats:
        return standing.mean(shares(standing), at.forecasts.probabilities[standing.forecast])

    return _mapped(at, pooled_log_odds(at.probabilities(mean), at.kinds), factor)


EXTREMIZED = Baseline(Extremized)
RECALIBRATED_MEAN = Baseline(RecalibratedMean)
RECALIBRATED_MEDIAN = Baseline(RecalibratedMedian)
CONTRIBUTION = Baseline(Contribution)
ELITE = Baseline(Elite)
