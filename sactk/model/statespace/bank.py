"""A bank of Kalman filters that learns one question's γ, σ and τ as its forecasts come in.

The filters sit on a grid over γ and the ratio τ/σ, which are all that a filter's gain depends on.
σ is not on the grid: thousands of forecasts pin it down so sharply that a fixed grid would
collapse onto one point. Each filter instead keeps its sum of squares as a function of X_0, and σ
is integrated afresh at every step, around wherever its posterior then is.

Arrays are (questions, coordinates or 1, γ, τ/σ), and variances are in units of σ².
"""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.model.spec.parameters import DISAGREEMENT, DRIFT, VOLATILITY
from sactk.model.statespace.smoother import Beliefs, cross, reach_node

FINE, COARSE = (15, 33), (7, 13)

# Three-point Gauss-Hermite quadrature, with the weights divided by the normal density.
_POINTS = np.sqrt(3) * np.array([-1, 0, 1]).reshape(3, 1, 1, 1, 1)
_LOG_WEIGHTS = np.log([1, 4, 1]).reshape(_POINTS.shape) + _POINTS**2 / 2


@dataclass(frozen=True)
class Rows:
    """Arrays that share their first axis, and are indexed together."""

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(array[rows] for array in self.arrays()))

    def arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]


@dataclass(frozen=True)
class Population:
    """The normal distributions of a new question's log γ, log σ and log τ."""

    mean: Floats
    sd: Floats
    initial_sd: float


@dataclass(frozen=True)
class Evidence(Rows):
    """Sums over one step's forecasts, and their change with each factor of bias uncertainty."""

    count: Floats
    squares: Floats  # Σ y²/s²
    precision: Floats  # Σ b²/s²
    signal: Floats  # Σ b·y/s², by coordinate
    precision_change: Floats  # (rows, factors)
    signal_change: Floats  # (rows, coordinates, factors)

    @classmethod
    def of(cls, count: Floats, squares: Floats, precision: Floats, signal: Floats) -> "Evidence":
        """From sums whose last axis is the plain sum, then the sum weighted by each loading."""
        return cls(
            count, squares, precision[:, 0], signal[:, :, 0], 2 * precision[:, 1:], signal[:, :, 1:]
        )


@dataclass(frozen=True)
class State(Rows):
    """X is N(mean + carried·X_0, variance).

    The sum of squares so far is squares − 2·linear·X_0 + quadratic·X_0².
    """

    mean: Floats
    carried: Floats
    variance: Floats
    squares: Floats
    linear: Floats
    quadratic: Floats
    log_determinant: Floats
    count: Floats
    sensitivity: Floats  # of the belief to each factor of bias uncertainty


@dataclass(frozen=True)
class Moments(Rows):
    """The posterior at a node, split by γ (the last axis), since that decides where it drifts."""

    weight: Floats
    mean: Floats  # this and the next two are already multiplied by the weight
    mean_square: Floats
    volatility: Floats
    sensitivity: Floats


@dataclass(frozen=True)
class LiveBeliefs(Beliefs):
    sensitivity: Floats


class Bank:
    def __init__(self, population: Population, shape: tuple[int, int] = FINE) -> None:
        mean, variance = population.mean, np.maximum(population.sd, 1e-6) ** 2
        of_drift, drift_weight = _grid(shape[0], reach=5)
        of_ratio, ratio_weight = _grid(shape[1], reach=6.5)
        ratio_variance = variance[DISAGREEMENT] + variance[VOLATILITY]
        away = of_ratio * np.sqrt(ratio_variance)
        self._log_drift = mean[DRIFT] + of_drift * np.sqrt(variance[DRIFT])
        self._ratio = np.exp(2 * (mean[VOLATILITY] - mean[DISAGREEMENT] + away))
        self._log_prior = np.log(np.outer(drift_weight, ratio_weight))
        # log σ, given the ratio.
        self._sigma_mean = mean[DISAGREEMENT] - away * variance[DISAGREEMENT] / ratio_variance
        self._sigma_precision = 1 / variance[DISAGREEMENT] + 1 / variance[VOLATILITY]
        self._initial = population.initial_sd**2
        self._prior_volatility = np.exp(2 * mean[VOLATILITY] + 2 * variance[VOLATILITY])

    def start(self, size: int, width: int, factors: int) -> tuple[State, Moments]:
        """Before a question's first step."""
        each = np.zeros((size, width, *self._log_prior.shape))
        one, sensitivity = each[:, :1], np.zeros((size, width, factors))
        weight = np.tile(np.exp(self._log_prior).sum(axis=1), (size, 1))
        return (
            State(each, one + 1, one, one, each, one, one, np.zeros(size), sensitivity),
            Moments(
                weight, each[..., 0], weight * self._initial, weight * self._prior_volatility,
                sensitivity,
            ),
        )  # fmt: skip

    def update(
        self, state: State, new: Evidence, gap: Ints, volatility: Floats, dimensions: Ints
    ) -> tuple[State, Moments]:
        """Advance `gap` steps to a node. `volatility` is u² when idle and when active."""
        idle, active = _on_grid(volatility[0]), _on_grid(volatility[1])
        drift, added = reach_node(self._log_drift[:, None], _on_grid(gap), idle, active)
        precision, signal = _on_grid(new.precision), new.signal[:, :, None, None]
        mean, carried = drift * state.mean, drift * state.carried
        variance = drift**2 * state.variance + added * self._ratio
        kept = 1 / (1 + variance * precision)
        surprise = kept * (signal - precision * mean)
        updated = kept * (mean + variance * signal)
        explained = _sum_coordinates(mean * surprise + signal * updated)
        following = State(
            updated,
            carried * kept,
            variance * kept,
            state.squares + _on_grid(new.squares) - explained,
            state.linear + carried * surprise,
            state.quadratic + precision * kept * carried**2,
            state.log_determinant - np.log(kept),
            state.count + new.count * dimensions,
            state.sensitivity.copy(),
        )
        moments, variance = self._posterior(following, _on_grid(dimensions))

        # How the belief moves with the biases: the derivative of one filter with the average gain.
        belief, variance = moments.mean.sum(axis=2, keepdims=True), variance[:, None, None]
        carry = (moments.weight * drift[:, 0, :, 0]).sum(axis=1)[:, None, None]
        following.sensitivity[:] *= carry * (1 - variance * precision[..., 0])
        following.sensitivity[:] += variance * (
            new.signal_change - belief * new.precision_change[:, None]
        )
        return following, moments

    def _posterior(self, state: State, dimensions: Ints) -> tuple[Moments, Floats]:
        """Integrate over σ and X_0. Also returns the mean variance of X, in units of σ²."""
        count, prior_mean, pull = _on_grid(state.count), self._sigma_mean, self._sigma_precision
        linear_squared = _sum_coordinates(state.linear**2)

        def given(log_sigma: Floats) -> tuple[Floats, Floats, Floats]:
            """σ², the variance of X_0, and the squares left at the best X_0."""
            noise = np.exp(2 * log_sigma)
            doubt = 1 / (state.quadratic + noise / self._initial)
            return noise, doubt, np.maximum(state.squares - linear_squared * doubt, 1e-9)

        # A blend of prior and estimate, then one Newton step, finds the peak of log σ.
        squares = given(prior_mean)[2]
        centre = (count * np.log(squares / count) + pull * prior_mean) / (2 * count + pull)
        noise, doubt, squares = given(centre)
        misfit = (squares / noise - linear_squared * doubt**2 / self._initial).clip(0)
        curvature = 2 * misfit + pull
        slope = misfit - count + dimensions * state.quadratic * doubt - pull * (centre - prior_mean)
        log_sigma = centre + slope / curvature + _POINTS / np.sqrt(curvature)

        noise, doubt, squares = given(log_sigma)
        cost = squares / noise + pull * (log_sigma - prior_mean) ** 2 - dimensions * np.log(doubt)
        log_weight = _LOG_WEIGHTS - (count - dimensions) * log_sigma - cost / 2
        log_weight += self._log_prior - (dimensions * state.log_determinant + np.log(curvature)) / 2
        weight = np.exp(log_weight - log_weight.max(axis=(0, 3, 4), keepdims=True))
        weight /= weight.sum(axis=(0, 3, 4), keepdims=True)

        by_doubt = weight * doubt
        mass, of_doubt, of_noise = weight.sum(axis=0), by_doubt.sum(axis=0), _dot(weight, noise)
        from_start, carried_squared = state.carried * state.linear, state.carried**2
        mean = mass * state.mean + of_doubt * from_start
        square = state.mean * (mean + of_doubt * from_start) + _dot(by_doubt, doubt) * from_start**2
        square = _sum_coordinates(square) / dimensions
        square += of_noise * state.variance + _dot(by_doubt, noise) * carried_squared
        moments = Moments(
            mass.sum(axis=3)[:, 0],
            mean.sum(axis=3),
            square.sum(axis=3)[:, 0],
            (of_noise @ self._ratio)[:, 0],
            state.sensitivity,
        )
        return moments, (mass * state.variance + of_doubt * carried_squared).sum(axis=(1, 2, 3))

    def project(self, moments: Moments, ahead: Ints, idle: Floats, dimensions: Ints) -> LiveBeliefs:
        """The beliefs `ahead` steps after these nodes, with no forecast since."""
        horizons, index = np.unique(ahead, return_inverse=True)
        drift, accumulated = (each[index] for each in cross(self._log_drift, horizons[:, None]))
        mean = (moments.mean * drift[:, None]).sum(axis=2)
        square = drift**2 * moments.mean_square + idle[:, None] * accumulated * moments.volatility
        sensitivity = moments.sensitivity * (moments.weight * drift).sum(axis=1)[:, None, None]
        variance = (square.sum(axis=1) - (mean**2).sum(axis=1) / dimensions).clip(0)
        variance += (sensitivity**2).sum(axis=(1, 2)) / dimensions
        return LiveBeliefs(mean, variance, sensitivity)


def _grid(size: int, reach: float) -> tuple[Floats, Floats]:
    """Points and weights for a standard normal: dense in the middle, yet far into the tails."""
    even = np.linspace(-1.5, 1.5, size)
    points = reach * np.sinh(even) / np.sinh(1.5)
    weights = np.cosh(even) * np.exp(-(points**2) / 2)
    return points, weights / weights.sum()


def _on_grid(per_question: np.ndarray) -> Any:
    return per_question[:, None, None, None]


def _sum_coordinates(values: Floats) -> Floats:
    return values if values.shape[1] == 1 else values.sum(axis=1, keepdims=True)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("p...,p...->...", first, second)
