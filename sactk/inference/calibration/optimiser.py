"""The calibration step's optimisation: for each draw, the map that scores best.

A question's steps share one outcome, and a cluster's outcomes are related, so each draw weights
whole clusters at random (the Bayesian bootstrap). The penalty of the prior is centred at random
too, so that with few outcomes, or perfectly separated ones, the draws fall back on the prior and
stay finite. docs/derivations.md states the objective.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sactk.arrays import Floats, Ints, chunks, logistic
from sactk.forms.kinds.mixture import Kinds
from sactk.inference.calibration.blend import BlendTerms
from sactk.inference.calibration.mapping import Coefficients
from sactk.inference.calibration.terms import MapDesigns
from sactk.scoring.scores import brier_score, log_score

_BATCH_CELLS = 60_000
_MAX_ITERATIONS = 60
_AT_REST = 1e-8
_FREEDOM = 3  # of a heavy-tailed prior
# The step, in posterior sds, after which to stop. What is left is a small part of it.
_FINE, _ENOUGH_FOR_A_DRAW = 0.002, 0.2


@dataclass(frozen=True)
class TrainingSet:
    """The training examples of the calibration map, which are steps of resolved questions."""

    question: Ints
    cluster: Ints
    step: Ints
    weight: Floats  # how many outcomes each counts for
    winner: Ints
    kinds: Kinds
    designs: MapDesigns
    mean_belief: Floats  # (steps, coordinates)
    beliefs: Callable[[slice], Floats]  # under some draws: (draws, steps, coordinates)
    blend_terms: BlendTerms | None = None


@dataclass(frozen=True)
class CoefficientPrior:
    """Independent normal priors for the map's a, then d, then any departures of the weights."""

    mean: Floats
    sd: Floats
    least: Floats | float = -np.inf
    most: Floats | float = np.inf
    start: Floats | None = None  # of the search, if a better one than the mean is known
    # Whether the first is a Student's t, with the same curvature at its centre as the normal.
    has_heavy_tails: bool = False

    def with_slope(self, mean: float, sd: float) -> "CoefficientPrior":
        """With a t for the log of the overall slope, which outcomes can overrule."""
        means, sds = np.append(mean, self.mean[1:]), np.append(sd, self.sd[1:])
        return replace(self, mean=means, sd=sds, has_heavy_tails=True)

    def sample(self, draws: int, rng: np.random.Generator) -> Floats:
        errors = rng.standard_normal((draws, len(self.sd)))
        if self.has_heavy_tails:
            errors[:, 0] *= np.sqrt((_FREEDOM + 1) / rng.chisquare(_FREEDOM, draws))
        return self.mean + self.sd * errors

    def penalty(self, values: Floats) -> float:
        """Minus the log density, up to a constant."""
        squares = ((values - self.mean) / self.sd) ** 2
        if self.has_heavy_tails:
            squares[0] = (_FREEDOM + 1) * np.log1p(squares[0] / (_FREEDOM + 1))
        return float(squares.sum() / 2)

    def precision(self, values: Floats) -> Floats:
        """Of the normals whose penalty has the same gradient at values (draws, coefficients)."""
        variance = np.tile(self.sd**2, (len(values), 1))
        if self.has_heavy_tails:
            variance[:, 0] += (values - self.mean)[:, 0] ** 2 / (_FREEDOM + 1)
        return 1 / variance


def best_coefficients(
    examples: TrainingSet,
    prior: CoefficientPrior,
    *,
    score: str,
    draws: int,
    rng: np.random.Generator,
) -> Floats:
    """Bayesian bootstrap draws (draws, coefficients), under the `log` or the `brier` score."""
    weights = rng.exponential(size=(draws, examples.cluster.max() + 1))
    centres = prior.sample(draws, rng)
    start = most_probable(examples, prior, score=score)
    optima: list[Floats] = []
    for batch in chunks(draws, _BATCH_CELLS // examples.mean_belief.size):
        best = _minimise(
            examples,
            replace(prior, mean=centres[batch]),
            score=score,
            beliefs=examples.beliefs(batch),
            weights=weights[batch][:, examples.cluster] * examples.weight,
            start=start,
            tolerance=_ENOUGH_FOR_A_DRAW,
            unit=np.maximum(prior.sd**2, 1),  # a wide prior's centres lie far from the start
        )
        optima.append(best)
    return np.concatenate(optima)


def most_probable(
    examples: TrainingSet, prior: CoefficientPrior, *, score: str, tolerance: float = _FINE
) -> Floats:
    """The coefficients that minimise the penalised score, without resampling."""
    return _minimise(
        examples,
        replace(prior, mean=prior.mean[None]),
        score=score,
        beliefs=examples.mean_belief[None],
        weights=examples.weight[None],
        start=prior.mean if prior.start is None else prior.start,
        tolerance=tolerance,
    )[0]


def objective(examples: TrainingSet, prior: CoefficientPrior, values: Floats, score: str) -> float:
    """The penalised score that `most_probable` minimises.

    It is Σ weight · score, plus the prior's penalty.
    """
    mapping = Coefficients.split(values[None], examples.designs).at(examples.designs)
    (log_odds,) = mapping(examples.mean_belief, examples.blend_terms)
    to_score = examples.kinds.to_probabilities(log_odds).clip(1e-300), examples.winner
    losses = log_score(*to_score) if score == "log" else 2 * brier_score(*to_score)
    return float(examples.weight @ losses) + prior.penalty(values)


def log_evidence(examples: TrainingSet, prior: CoefficientPrior, best: Floats) -> float:
    """The log marginal likelihood by Laplace's method, up to a constant.

    It is −objective − ½ log det(1 + sd · Hessian · sd).
    """
    log_odds, jacobian = log_odds_and_jacobian(examples, best[None], examples.mean_belief[None])
    weights = examples.weight[None]
    _, (hessian,) = _derivatives(log_odds, jacobian, examples, weights=weights, score="log")
    volume = np.linalg.slogdet(np.eye(len(best)) + hessian * np.outer(prior.sd, prior.sd))[1]
    return -objective(examples, prior, best, "log") - volume / 2


def _minimise(
    examples: TrainingSet,
    prior: CoefficientPrior,
    *,
    score: str,
    beliefs: Floats,
    weights: Floats,
    start: Floats,
    tolerance: float,
    unit: Floats | float = 1,
) -> Floats:
    """Gauss-Newton, with a limit on each draw's step that halves whenever it turns back.

    `beliefs`, `weights` and the prior's mean have a first axis of draws. The limit is in `unit`s.
    """
    centres = prior.mean
    values, limit = np.tile(start, (len(centres), 1)), np.full((len(centres), 1), 0.5)
    previous = np.zeros_like(values)
    for _ in range(_MAX_ITERATIONS):
        log_odds, jacobian = log_odds_and_jacobian(examples, values, beliefs)
        gradient, hessian = _derivatives(log_odds, jacobian, examples, weights=weights, score=score)
        precision = prior.precision(values)
        gradient += (values - centres) * precision
        # A coefficient that presses on its bound is held there, and the others move without it.
        held = np.where(gradient > 0, values <= prior.least, values >= prior.most)
        hessian += np.eye(len(start)) * (precision + 1e12 * held)[:, None]
        step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        size = abs(step / unit).max(axis=1, keepdims=True)
        turned = (step * previous).sum(axis=1, keepdims=True) < 0
        halved = abs(previous / unit).max(axis=1, keepdims=True) / 2
        limit = np.where(turned, halved, limit * 1.5).clip(0, 0.5)
        previous = step * np.minimum(1, limit / (size + 1e-300))
        moved = (values + previous).clip(prior.least, prior.most) - values
        values += moved
        # A draw that has come to rest must not keep the others going by its rounding errors.
        cut_short = ((size > np.maximum(limit, _AT_REST)) & ~turned).any()
        if not cut_short and np.einsum("di,dij,dj->d", moved, hessian, moved).max() < tolerance**2:
            break
    return values


def log_odds_and_jacobian(
    examples: TrainingSet, values: Floats, beliefs: Floats
) -> tuple[Floats, Floats]:
    """The calibrated log-odds, and their Jacobian in the coefficients.

    Their shapes are (draws, steps, coordinates) and (draws, coefficients, steps, coordinates).
    """
    designs, blend_terms = examples.designs, examples.blend_terms
    n_slope, n_offset = designs.slope.shape[1], designs.offset.shape[1]
    mapping = Coefficients.split(values, designs).at(designs)
    scaled = mapping.scaled(beliefs, blend_terms)
    jacobian = np.empty((*values.shape, *beliefs.shape[1:]))
    jacobian[:, :n_slope] = scaled[:, None] * designs.slope.T[:, :, None].repeat(
        beliefs.shape[2], 2
    )
    of_yes = np.arange(beliefs.shape[2]) == 0
    jacobian[:, n_slope : n_slope + n_offset] = designs.offset.T[:, :, None] * of_yes
    if blend_terms is not None:
        # Broadcasting along a short last axis is several times slower than repeating.
        slope = mapping.slope[:, None, :, None].repeat(beliefs.shape[2], 3)
        np.multiply(slope, blend_terms.columns, out=jacobian[:, n_slope + n_offset :])
    return mapping.shifted(scaled), jacobian


def _derivatives(
    log_odds: Floats, jacobian: Floats, examples: TrainingSet, *, weights: Floats, score: str
) -> tuple[Floats, Floats]:
    """The gradient and the Gauss-Newton Hessian of the loss in the coefficients.

    The Brier score is doubled, which matches the log score's curvature at even odds and so gives
    the prior the same say under both.
    """
    weights = weights[..., None]
    if log_odds.shape[2] == 1:  # where every kind has the logit
        yes = logistic(log_odds)
        variance = yes * (1 - yes)
        factor = weights * (1 if score == "log" else 4 * variance)
        slope, curvature = factor * (yes - (examples.winner == 0)[:, None]), factor * variance
    else:
        probabilities = examples.kinds.to_probabilities(log_odds)
        width = probabilities.shape[2]
        # From here on, the Jacobian is that of each option's log probability.
        jacobian = examples.kinds.log_probability_moves(jacobian, probabilities[:, None])
        factor = weights * (1 if score == "log" else 2 * probabilities)
        error = probabilities - (np.arange(width) == examples.winner[:, None])
        slope, curvature = factor * error, factor * probabilities
    flat = jacobian.reshape(*jacobian.shape[:2], -1)
    gradient = flat @ slope.reshape(len(flat), -1, 1)
    return gradient[..., 0], (flat * curvature.reshape(len(flat), 1, -1)) @ flat.swapaxes(1, 2)
