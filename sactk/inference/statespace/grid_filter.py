"""A grid of Kalman filters that learns one question's γ, σ and τ as its forecasts come in.

The filters sit on a grid over γ and the ratio τ/σ, which are all that a filter's gain depends on.
σ is not on the grid: thousands of forecasts pin it down so sharply that a fixed grid would
collapse onto one point. Each filter instead keeps its sum of squares as a function of X_0, and σ
is integrated afresh at every step, around wherever its posterior then is.

The equations are in docs/derivations.md, under "The grid filter". Arrays on the grid are
(questions, coordinates or 1, γ, τ/σ), and their variances are in units of σ².
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sactk.arrays import Floats, Ints, Rows
from sactk.inference.spec.linear import QuestionTerms
from sactk.inference.spec.parameters import DISAGREEMENT, DRIFT, VOLATILITY
from sactk.inference.statespace import kalman
from sactk.inference.statespace.kalman import Belief, Evidence

# Three-point Gauss-Hermite quadrature has the points 0 and ±√3. The outer ones have this log
# weight against the middle one, with each weight divided by the normal density.
_OUTER, _OUTER_LOG_WEIGHT = np.sqrt(3), 1.5 - np.log(4)
# One point does as well after this many forecasts, if Newton's step in log σ is this short.
_MANY, _SHORT = 100, 0.05


@dataclass(frozen=True)
class Grid:
    """How many points each axis has, and how many sds of the population they reach."""

    drifts: int
    ratios: int
    drift_reach: float = 5
    ratio_reach: float = 6.5
    bend: float = 1.5  # the higher, the denser the points are in the middle

    def axis(self, size: int, reach: float) -> tuple[Floats, Floats]:
        """Points and weights for a standard normal."""
        even = np.linspace(-self.bend, self.bend, size)
        points = reach * np.sinh(even) / np.sinh(self.bend)
        weights = np.cosh(even) * np.exp(-(points**2) / 2)
        return points, weights / weights.sum()


FINE, COARSE = Grid(drifts=15, ratios=33), Grid(drifts=7, ratios=13)


@dataclass(frozen=True)
class Population:
    """The normal distributions of a new question's log γ, log σ and log τ."""

    mean: Floats
    sd: Floats
    initial_sd: float

    @property
    def volatility_ratio(self) -> float:
        """τ²/σ² of a typical question."""
        return float(np.exp(2 * (self.mean[VOLATILITY] - self.mean[DISAGREEMENT])))


@dataclass(frozen=True)
class StepSums(Rows):
    """Sums over one step's forecasts, for each of some questions.

    The last axis of `precision` and `signal` has the plain sum, and then the sum weighted by how
    far log b moves with each factor of bias uncertainty.
    """

    count: Floats  # (questions,)
    squares: Floats  # (questions,): Σ y²/s²
    precision: Floats  # (questions, 1 + factors): Σ b²/s²
    signal: Floats  # (questions, coordinates, 1 + factors): Σ b·y/s²


@dataclass(frozen=True)
class GridState(Rows):
    """The filters' state: given X_0, each has X ~ N(mean + loading · X_0, variance).

    Its sum of squared errors so far is squares − 2 · linear · X_0 + quadratic · X_0².
    """

    mean: Floats
    loading: Floats
    variance: Floats
    squares: Floats
    linear: Floats
    quadratic: Floats
    log_determinant: Floats  # Σ log inflation
    count: Floats  # (questions,): coordinates of forecasts seen
    sensitivity: Floats  # (questions, coordinates, factors): of the belief to bias uncertainty


@dataclass(frozen=True)
class NodePosterior(Rows):
    """The posterior at a node, averaged over the filters."""

    mean: Floats  # (questions, coordinates), of X
    variance: Floats  # (questions,), of each coordinate
    disagreement: Floats  # (questions,): the mean of σ²
    volatility: Floats  # (questions,): the mean of τ²
    sensitivity: Floats  # (questions, coordinates, factors)


class _GivenSigma(NamedTuple):
    sigma_squared: Floats
    start_variance: Floats  # of X_0
    squares: Floats  # left at the best X_0


class _Peak(NamedTuple):
    """Newton's step toward the peak of log σ."""

    start: Floats  # from the prior's mean
    at: _GivenSigma  # there
    step: Floats
    variance: Floats


class GridFilter:
    def __init__(self, population: Population, grid: Grid) -> None:
        mean, variance = population.mean, np.maximum(population.sd, 1e-6) ** 2
        of_drift, drift_weight = grid.axis(grid.drifts, grid.drift_reach)
        of_ratio, ratio_weight = grid.axis(grid.ratios, grid.ratio_reach)
        ratio_variance = variance[DISAGREEMENT] + variance[VOLATILITY]
        away = np.tile(of_ratio * np.sqrt(ratio_variance), (grid.drifts, 1))
        self._log_drift = mean[DRIFT] + of_drift * np.sqrt(variance[DRIFT])
        self._ratio = np.exp(2 * (mean[VOLATILITY] - mean[DISAGREEMENT] + away))  # τ²/σ²
        self._log_prior = np.log(np.outer(drift_weight, ratio_weight))
        # The prior of log σ, given the ratio.
        self._sigma_mean = mean[DISAGREEMENT] - away * variance[DISAGREEMENT] / ratio_variance
        self._sigma_precision = 1 / variance[DISAGREEMENT] + 1 / variance[VOLATILITY]
        self._sigma_squared = np.exp(2 * self._sigma_mean)
        self._initial_variance = population.initial_sd**2
        self._prior_squares = np.exp(2 * mean + 2 * variance)
        self.prior_count = 1 / (2 * variance[DISAGREEMENT])  # forecasts that σ's prior is worth

    def start(
        self, *, questions: int, coordinates: int, factors: int
    ) -> tuple[GridState, NodePosterior]:
        """The state and the prior belief before a question's first step."""
        by_coordinate = np.zeros((questions, coordinates, *self._log_prior.shape))
        zero, sensitivity = by_coordinate[:, :1], np.zeros((questions, coordinates, factors))
        state = GridState(
            mean=by_coordinate,
            loading=zero + 1,
            variance=zero,
            squares=zero,
            linear=by_coordinate,
            quadratic=zero,
            log_determinant=zero,
            count=np.zeros(questions),
            sensitivity=sensitivity,
        )
        return state, NodePosterior(
            mean=np.zeros((questions, coordinates)),
            variance=np.full(questions, self._initial_variance),
            disagreement=np.full(questions, self._prior_squares[DISAGREEMENT]),
            volatility=np.full(questions, self._prior_squares[VOLATILITY]),
            sensitivity=sensitivity,
        )

    def update(
        self, state: GridState, sums: StepSums, *, gap: Ints, terms: QuestionTerms, dimensions: Ints
    ) -> tuple[GridState, NodePosterior]:
        """Advance `gap` steps to a node, and take in its forecasts."""
        move = kalman.transition(
            self._log_drift[:, None],
            _on_grid(gap),
            idle=_on_grid(terms.idle),
            last=_on_grid(terms.active),
        )
        # Whole arrays, since numpy is slow to broadcast along a short axis.
        drift = move.drift.repeat(self._ratio.shape[1], 3)
        move = kalman.Transition(drift, move.variance.repeat(drift.shape[3], 3) * self._ratio)
        evidence = Evidence(_on_grid(sums.precision[:, 0]), sums.signal[:, :, :1, None])
        predicted = kalman.predict(Belief(state.mean, state.variance), move)
        # `kalman.condition` and `explained_squares`, written out so that they share their terms.
        inflation = kalman.inflation(predicted, evidence)
        kept, carried = 1 / inflation, move.drift * state.loading
        surprise = kept * (evidence.signal - evidence.precision * predicted.mean)
        filtered, loading = predicted.mean + predicted.variance * surprise, kept * carried
        explained = _sum_coordinates(evidence.signal * filtered + predicted.mean * surprise)
        state = GridState(
            mean=filtered,
            loading=loading,
            variance=kept * predicted.variance,
            squares=state.squares + _on_grid(sums.squares) - explained,
            linear=state.linear + carried * surprise,
            quadratic=state.quadratic + evidence.precision * carried * loading,
            log_determinant=state.log_determinant + np.log(inflation),
            count=state.count + sums.count * dimensions,
            sensitivity=state.sensitivity,
        )
        posterior, weight, variance = self._averaged(state, dimensions)

        # How the belief moves with the biases: the derivative of one filter with the average gain.
        mean, variance = posterior.mean[..., None], variance[:, None, None]
        drift = _sum_grid(weight, move.drift)[..., None]
        precision = sums.precision[:, None]
        sensitivity = state.sensitivity * drift * (1 - variance * precision[..., :1])
        sensitivity += variance * (sums.signal[..., 1:] - 2 * mean * precision[..., 1:])
        return replace(state, sensitivity=sensitivity), replace(posterior, sensitivity=sensitivity)

    def posterior(self, state: GridState, dimensions: Ints) -> NodePosterior:
        """The posterior at the last node that a state has taken in."""
        return self._averaged(state, dimensions)[0]

    def _given(
        self, state: GridState, linear_squared: Floats, sigma_squared: Floats
    ) -> _GivenSigma:
        start_variance = 1 / (state.quadratic + sigma_squared * (1 / self._initial_variance))
        squares = np.maximum(state.squares - linear_squared * start_variance, 1e-9)
        return _GivenSigma(sigma_squared, start_variance, squares)

    def _peak(self, state: GridState, dimensions: Floats) -> _Peak:
        """A Newton step toward the mode of log σ, from a blend of the prior and the estimate."""
        linear_squared = _sum_coordinates(state.linear**2)
        count, prior_precision = _on_grid(state.count), self._sigma_precision
        squares = self._given(state, linear_squared, self._sigma_squared).squares
        estimate = np.log(squares / count) - 2 * self._sigma_mean
        start = count / (2 * count + prior_precision) * estimate
        at = self._given(state, linear_squared, self._sigma_squared * np.exp(2 * start))
        of_start = linear_squared * at.start_variance**2 * (1 / self._initial_variance)
        misfit = np.maximum(at.squares / at.sigma_squared - of_start, 0)
        variance = 1 / (2 * misfit + prior_precision)
        slope = misfit - count + dimensions * state.quadratic * at.start_variance
        return _Peak(start, at, (slope - prior_precision * start) * variance, variance)

    def _weigh(
        self, state: GridState, peak: _Peak, dimensions: Floats, *, laplace: bool
    ) -> tuple[Floats, _GivenSigma]:
        """The posterior weight of each filter at one or three values of σ, on a first axis."""
        (start, at, step, variance), precision = peak, self._sigma_precision

        # The prior and the power of σ are a parabola, and the rest is found at each point.
        away = start if laplace else start + step
        log_sigma, freedom = self._sigma_mean + away, _on_grid(state.count) - dimensions
        pull = precision * away
        middle = self._log_prior - freedom * log_sigma - 0.5 * pull * away
        middle -= dimensions / 2 * state.log_determinant
        if laplace:
            middle += 0.5 * (step**2 / variance - at.squares / at.sigma_squared)
            # The mean of σ² lies above its peak, for the width and for the skew.
            mean = at.sigma_squared * (1 + 2 * step + 4 * variance)
            log_weight, at = middle[None], _GivenSigma(mean[None], *(each[None] for each in at[1:]))
        else:
            reach = _OUTER * np.sqrt(variance)
            outer = middle + (_OUTER_LOG_WEIGHT - precision * _OUTER**2 / 2 * variance)
            tilt, factor, at_peak = (
                (freedom + pull) * reach,
                np.exp(2 * reach),
                np.exp(2 * log_sigma),
            )
            points = np.array([at_peak / factor, at_peak, at_peak * factor])
            at = self._given(state, _sum_coordinates(state.linear**2), points)
            log_weight = np.array([outer + tilt, middle, outer - tilt])
            log_weight -= 0.5 * at.squares / at.sigma_squared
        if state.mean.shape[1] > 1:  # a root is faster, but a higher power could underflow
            log_weight += (dimensions - 1) / 2 * np.log(at.start_variance)
        log_weight -= log_weight.max(axis=(0, 3, 4), keepdims=True)
        weight = np.exp(log_weight, out=log_weight)
        weight *= np.sqrt(at.start_variance * variance)
        weight *= 1 / weight.sum(axis=(0, 3, 4), keepdims=True)
        return weight, at

    def _averaged(self, state: GridState, dimensions: Ints) -> tuple[NodePosterior, Floats, Floats]:
        """The posterior, averaged over the filters and σ.

        Also returns each filter's weight, and the filters' mean variance in units of σ².
        """
        sizes = _on_grid(dimensions.astype(float))
        peak = self._peak(state, sizes)
        is_normal = (state.count >= _MANY) & (abs(peak.step).max(axis=(1, 2, 3)) < _SHORT)
        if is_normal.any() and not is_normal.all():
            parts = np.flatnonzero(is_normal), np.flatnonzero(~is_normal)
            averages = [self._averaged(state[rows], dimensions[rows]) for rows in parts]
            (posteriors, masses, variances), back = (
                zip(*averages, strict=True),
                np.hstack(parts).argsort(),
            )
            return (
                NodePosterior.joined(posteriors)[back],
                np.concatenate(masses)[back],
                np.concatenate(variances)[back],
            )
        weight, at = self._weigh(state, peak, sizes, laplace=is_normal[0])
        by_start = weight * at.start_variance
        mass, start_variance = weight.sum(axis=0), by_start.sum(axis=0)
        sigma_squared = _sum_points(weight, at.sigma_squared)
        # X_0 has the mean start_variance · linear, which reaches X through the loading.
        from_start, loading_squared = state.loading * state.linear, state.loading**2
        of_start = start_variance * from_start
        mean = mass * state.mean + of_start
        square = _sum_grid(state.mean, mean + of_start)
        square += _sum_grid(_sum_points(by_start, at.start_variance), from_start**2)
        within = _sum_grid(sigma_squared, state.variance)
        within += _sum_grid(_sum_points(by_start, at.sigma_squared), loading_squared)
        overall = mean.sum(axis=(2, 3))
        between = np.maximum((square - overall**2).sum(axis=1), 0) / dimensions
        posterior = NodePosterior(
            mean=overall,
            variance=between + within[:, 0],
            disagreement=sigma_squared.sum(axis=(1, 2, 3)),
            volatility=_sum_grid(sigma_squared, self._ratio)[:, 0],
            sensitivity=state.sensitivity,
        )
        variance = _sum_grid(mass, state.variance) + _sum_grid(start_variance, loading_squared)
        return posterior, mass, variance[:, 0]


def _on_grid(per_question: np.ndarray) -> Any:
    return per_question[:, None, None, None]


def _sum_coordinates(values: Floats) -> Floats:
    return values if values.shape[1] == 1 else values.sum(axis=1, keepdims=True)


def _sum_points(first: Floats, second: Floats) -> Floats:
    """The inner product of two arrays over the values of σ."""
    return np.einsum("p...,p...->...", first, second)


def _sum_grid(first: Floats, second: Floats) -> Floats:
    """The inner product of two arrays over the filters: (questions, coordinates or 1)."""
    return np.vecdot(first.reshape(*first.shape[:-2], -1), second.reshape(*second.shape[:-2], -1))
