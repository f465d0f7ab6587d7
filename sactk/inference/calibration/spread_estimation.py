"""Learning from the outcomes of numeric questions: the crowd's bias, the spread and the weights."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sactk.arrays import Floats, distinct, first_positive, sum_by
from sactk.data.standing_forecasts import StandingAt
from sactk.forms.kinds.distributions import SCORED
from sactk.forms.kinds.numeric import Typical
from sactk.inference.calibration.optimiser import CoefficientPrior
from sactk.inference.calibration.quantile_regression import (
    NumericOutcomes,
    Scored,
    Z,
    best_coefficients,
    variance,
)
from sactk.inference.calibration.relatedness import outcomes_per_cluster
from sactk.inference.calibration.spread import SHAPE_PRIORS, SpreadCalibration, spread
from sactk.inference.calibration.weighting import Weighting
from sactk.inference.statespace.quantile_filter import (
    CorrectedQuantiles,
    Pooled,
    QuantilePools,
    Source,
)
from sactk.scoring.sandwich import cluster_robust_variance

_SKILL = (1.0, 1.0)
_NARROWER = 0.5  # the share of the slope's prior sd that is used for forecasting
_FOLDS = 5


@dataclass(frozen=True)
class SpreadTask:
    """The training steps of a panel of numeric questions, with the slope's design and prior."""

    at: StandingAt
    weight: Floats
    design: Floats  # (steps, coefficients), of the slope
    slope_sd: Floats
    recency: Floats  # a factor on each weight in the calibration, but not in the crowd's bias


class SpreadEstimator:
    def __init__(
        self,
        task: SpreadTask,
        corrected: CorrectedQuantiles,
        weighting: Weighting | None,
        ratio: float,
    ) -> None:
        self._task, self._weighting, at = task, weighting, task.at
        self._blocks = [
            QuantilePools(standing, corrected, ratio, SCORED) for standing in at.blocks()
        ]
        self._plain = plain = self._pooled(np.zeros(corrected.x.shape[1]))[0]
        self.panel = panel = at.panel
        axes = panel.axes[at.question]
        unit = np.hypot(plain.quantiles[:, 3] - plain.quantiles[:, 1], 1.349 * plain.scatter)
        of_question = Typical.of(panel.question, panel.distributions).unit[at.question]
        error = abs(axes.scored_outcome - plain.quantiles[:, 2])
        unit = first_positive(unit, of_question, error, 1)
        low, high = axes.scoring_limits
        outcomes = NumericOutcomes(
            question=at.question,
            cluster=panel.cluster[at.question],
            weight=task.weight,
            value=axes.scored_outcome,
            centre=plain.quantiles[:, 2],
            unit=unit,
            floor=np.maximum(plain.floor, low),
            ceiling=np.minimum(plain.ceiling, high),
        )
        quantiles, jacobian = self._map(plain, None, self._prior.mean[: self._n_map])
        pulls = Scored(outcomes, quantiles).by_step(jacobian[:1])
        factor = outcomes_per_cluster(outcomes.question, outcomes.cluster, task.weight, pulls)
        self.outcomes = replace(outcomes, weight=factor * task.weight)

    @property
    def has_widths(self) -> bool:
        return Source.DISAGREEMENT in self._plain.source

    def crowd_bias(self, draws: int, rng: np.random.Generator) -> Floats:
        """Draws of the slope's a, for the crowd's stated widths with nothing added to them."""
        plain, design = self._plain, self._task.design
        median = plain.quantiles[:, 2:3]

        def curve(slope: Floats) -> tuple[Floats, Floats]:
            offsets = (plain.quantiles - median) * np.exp(-design @ slope)[:, None]
            return median + offsets, -design.T[..., None] * offsets

        has_widths = plain.source == Source.DISAGREEMENT
        outcomes, sd = (
            replace(self.outcomes, weight=self.outcomes.weight * has_widths),
            self._task.slope_sd,
        )
        best = best_coefficients(outcomes, curve, CoefficientPrior(0 * sd, sd))
        quantiles, jacobian = curve(best)
        return _normal(
            best, variance(outcomes, Scored(outcomes, quantiles), jacobian, sd), draws, rng
        )

    def calibration(self, draws: int, rng: np.random.Generator) -> SpreadCalibration:
        prior, weighting = self._prior, self._weighting
        outcomes = replace(self.outcomes, weight=self.outcomes.weight * self._task.recency)
        best = best_coefficients(outcomes, self._curve, prior)
        quantiles, jacobian = self._curve(best)
        scored = Scored(outcomes, quantiles)
        covariance = variance(outcomes, scored, jacobian, prior.sd, self._from_people(best, scored))
        slope, shape, theta = self._split(best)
        _, of_shape, of_theta = self._split(_normal(best, covariance, draws, rng))
        used = [True, *(source in self._plain.source for source in Source)]
        reported = {
            name: values
            for name, values, is_used in zip(SHAPE_PRIORS, of_shape.T, used, strict=True)
            if is_used
        }
        if weighting:
            weighting, reported["weight"] = (
                replace(weighting, point=theta),
                of_theta @ weighting.basis.T,
            )
        return SpreadCalibration(slope, shape, weighting, reported)

    def left_out(self, calibration: SpreadCalibration) -> Floats:
        """Out-of-fold quantiles (steps, levels), with the spread fitted without their cluster."""
        curve, of_map = (
            partial(self._map, self._pooled(calibration.theta)[0], None),
            slice(self._n_map),
        )
        start = np.append(calibration.slope, calibration.shape)
        prior = CoefficientPrior(self._prior.mean[of_map], self._prior.sd[of_map], start=start)
        quantiles, fold = (
            np.empty((len(self._task.weight), len(Z))),
            distinct(self.outcomes.cluster)[1] % _FOLDS,
        )
        for held in (fold == number for number in range(_FOLDS)):
            others = replace(self.outcomes, weight=self.outcomes.weight * ~held)
            quantiles[held] = curve(best_coefficients(others, curve, prior))[0][held]
        return self.outcomes.limited(quantiles)

    @property
    def _n_map(self) -> int:
        return len(self._task.slope_sd) + len(SHAPE_PRIORS)

    @property
    def _prior(self) -> CoefficientPrior:
        """The prior of the slope's a, then the shape, then θ."""
        first, *others = self._task.slope_sd
        rows = [(0, _NARROWER * first), *((0, sd) for sd in others), *SHAPE_PRIORS.values()]
        least = [-np.inf] * len(rows)
        if self._weighting:
            rows, least = rows + self._weighting.priors(_SKILL), least + self._weighting.least
        mean, sd = np.array(rows).T
        return CoefficientPrior(mean, sd, np.array(least))

    def _split(self, values: Floats) -> list[Floats]:
        return np.split(values, [len(self._task.slope_sd), self._n_map], axis=-1)

    def _pooled(self, theta: Floats) -> tuple[Pooled, Floats]:
        """The pools at the training steps, and their ∂/∂θ (θ, steps, levels and then scatter)."""
        parts, slopes, place = [], [], self._task.at.place
        for pools in self._blocks:
            pooled, leverage = pools.weigh(theta)
            parts.append(pooled)
            slopes.append(pools.standing.total(pools.x[:, :, None] * leverage[:, None]))
        return Pooled.joined(parts)[place], np.concatenate(slopes)[place].swapaxes(0, 1)

    def _curve(self, values: Floats) -> tuple[Floats, Floats]:
        theta = self._split(values)[2]
        return (
            self._map(*self._pooled(theta), values)
            if len(theta)
            else self._map(self._plain, None, values)
        )

    def _map(self, pooled: Pooled, moves: Floats | None, values: Floats) -> tuple[Floats, Floats]:
        """The quantiles and their Jacobian, which ends with that in some `moves` of the pools."""
        (slope, shape, _), design = self._split(values), self._task.design
        quantiles, stretch, per_scatter = spread(pooled, Z, design, slope, shape)
        offsets, added = quantiles - quantiles[:, 2:3], per_scatter * pooled.scatter[:, None]
        jacobian: list[Any] = [
            -design.T[..., None] * offsets,
            [offsets * (abs(Z) - 1)],
            [added * (pooled.source == source)[:, None] for source in Source],
        ]
        if moves is not None:
            of_median = moves[..., 2:3]
            jacobian.append(
                of_median + (moves[..., :-1] - of_median) * stretch + per_scatter * moves[..., -1:]
            )
        return quantiles, np.concatenate(jacobian)

    def _from_people(self, best: Floats, scored: Scored) -> Floats:
        """The gradient's variance in θ between forecasters, beyond what the clusters show."""
        theta, at = self._split(best)[2], self._task.at
        panel, excess = at.panel, np.zeros((len(best), len(best)))
        if not len(theta):
            return excess
        units = np.broadcast_to(np.eye(len(Z) + 1)[:, None], (len(Z) + 1, len(at.step), len(Z) + 1))
        by_move = scored.by_step(self._map(self._pooled(theta)[0], units, best)[1][self._n_map :])
        by_move, start = sum_by(at.place, by_move, at.place.max() + 1), 0
        influence = np.zeros((len(panel.step), len(theta)))
        for pools in self._blocks:
            standing = pools.standing
            pull = (pools.weigh(theta)[1] * by_move[start + standing.pool]).sum(
                axis=1, keepdims=True
            )
            x = pools.x - standing.mean(standing.shares(), pools.x)[standing.pool]
            influence += sum_by(standing.forecast, pull * x, len(influence))
            start += len(standing.step)
        by_person = cluster_robust_variance(influence, distinct(panel.forecaster)[1])
        values, axes = np.linalg.eigh(
            by_person - cluster_robust_variance(influence, panel.cluster_pair)
        )
        excess[self._n_map :, self._n_map :] = (axes * values.clip(0)) @ axes.T
        return excess


def _normal(mean: Floats, covariance: Floats, draws: int, rng: np.random.Generator) -> Floats:
    standard = rng.standard_normal((draws, len(mean)))
    return mean + (standard - standard.mean(axis=0)) @ np.linalg.cholesky(covariance).T
