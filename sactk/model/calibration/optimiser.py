"""The calibration step's optimisation: for each draw, the map that scores best.

A question's steps share one outcome, so each draw weights whole questions at random (the Bayesian
bootstrap). The penalty of the prior is centred at random too, so that with few outcomes, or
perfectly separated ones, the draws fall back on the prior and stay finite.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Ints, chunks
from sactk.data.options import contrasts, logistic, to_probabilities
from sactk.model.calibration.mapping import Coefficients
from sactk.model.calibration.terms import MapDesigns

_BATCH_CELLS = 60_000
_MAX_ITERATIONS = 60
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Cases:
    """Steps of resolved questions."""

    question: Ints
    step: Ints
    weight: Floats  # how many outcomes each counts for
    winner: Ints
    n_options: Ints
    designs: MapDesigns
    mean_belief: Floats  # (steps, coordinates)
    beliefs: Callable[[slice], Floats]  # under some draws: (draws, steps, coordinates)
    median: Floats | None = None  # to blend with


@dataclass(frozen=True)
class CoefficientPrior:
    """Independent normals for the map's a, then d, then the blend if there is a median."""

    mean: Floats
    sd: Floats


def best_coefficients(
    cases: Cases, prior: CoefficientPrior, *, score: str, draws: int, rng: np.random.Generator
) -> Floats:
    """(draws, coefficients), under the `log` or the `brier` score."""
    weights = rng.exponential(size=(draws, cases.question.max() + 1))
    centres = prior.mean + prior.sd * rng.standard_normal((draws, len(prior.sd)))
    found: list[Floats] = []
    for batch in chunks(draws, _BATCH_CELLS // cases.mean_belief.size):
        best = _minimise(
            cases,
            CoefficientPrior(centres[batch], prior.sd),
            score=score,
            beliefs=cases.beliefs(batch),
            weights=weights[batch][:, cases.question] * cases.weight,
            start=found[0].mean(axis=0) if found else prior.mean,
        )
        found.append(best)
    return np.concatenate(found)


def _minimise(
    cases: Cases,
    prior: CoefficientPrior,
    *,
    score: str,
    beliefs: Floats,
    weights: Floats,
    start: Floats,
) -> Floats:
    """Gauss-Newton, with a limit on each draw's step that halves whenever it turns back.

    `beliefs`, `weights` and the prior's mean have a first axis of draws.
    """
    designs, centres, sd = cases.designs, prior.mean, prior.sd
    n_slope, n_offset = designs.slope.shape[1], designs.offset.shape[1]
    toward_median = None if cases.median is None else cases.median - beliefs
    offset_columns = designs.offset.T[:, :, None] * (np.arange(beliefs.shape[2]) == 0)
    values, limit = np.tile(start, (len(centres), 1)), np.full((len(centres), 1), 0.5)
    previous = np.zeros_like(values)
    for _ in range(_MAX_ITERATIONS):
        mapping = Coefficients.split(values, designs).at(designs)
        scaled = mapping.scaled(beliefs, toward_median)
        # Of the log-odds: (draws, coefficients, steps, coordinates).
        jacobian = np.empty((len(values), len(sd), *beliefs.shape[1:]))
        jacobian[:, :n_slope] = scaled[:, None] * designs.slope.T[:, :, None]
        jacobian[:, n_slope : n_slope + n_offset] = offset_columns
        if toward_median is not None:
            jacobian[:, -1] = mapping.slope[..., None] * toward_median
        gradient, hessian = _derivatives(
            mapping.shifted(scaled), jacobian, cases, weights=weights, score=score
        )
        gradient += (values - centres) / sd**2
        step = -np.linalg.solve(hessian + np.diag(sd**-2), gradient[..., None])[..., 0]
        size = abs(step).max(axis=1, keepdims=True)
        turned = (step * previous).sum(axis=1, keepdims=True) < 0
        halved = abs(previous).max(axis=1, keepdims=True) / 2
        limit = np.where(turned, halved, limit * 1.5).clip(0, 0.5)
        previous = step * np.minimum(1, limit / (size + 1e-300))
        values = values + previous
        if abs(previous).max() < _TOLERANCE:
            break
    return values


def _derivatives(
    log_odds: Floats, jacobian: Floats, cases: Cases, *, weights: Floats, score: str
) -> tuple[Floats, Floats]:
    """Of the loss in the coefficients: its gradient, and Gauss and Newton's Hessian.

    The Brier score is doubled, which matches the log score's curvature at even odds and so gives
    the prior the same say under both.
    """
    weights = weights[..., None]
    if log_odds.shape[2] == 1:
        yes = logistic(log_odds)
        variance = yes * (1 - yes)
        factor = weights * (1 if score == "log" else 4 * variance)
        slope, curvature = factor * (yes - (cases.winner == 0)[:, None]), factor * variance
    else:
        probabilities = to_probabilities(log_odds, cases.n_options)
        width = probabilities.shape[2]
        # From here on, the Jacobian is that of each option's log probability.
        real = np.arange(1, width) < cases.n_options[:, None]
        jacobian = (jacobian * real) @ contrasts(width) / np.sqrt(2)
        jacobian -= (jacobian * probabilities[:, None]).sum(axis=3, keepdims=True)
        factor = weights * (1 if score == "log" else 2 * probabilities)
        error = probabilities - (np.arange(width) == cases.winner[:, None])
        slope, curvature = factor * error, factor * probabilities
    flat = jacobian.reshape(*jacobian.shape[:2], -1)
    gradient = flat @ slope.reshape(len(flat), -1, 1)
    return gradient[..., 0], (flat * curvature.reshape(len(flat), 1, -1)) @ flat.swapaxes(1, 2)
