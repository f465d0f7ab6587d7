"""Penalised quantile regression under the scaled score, and its coefficients' variance.

With N outcomes of the mean score S, it minimises 2N · log S + Σ (value − mean)² / (2 sd²). For
normal errors the first term is about as curved as a log likelihood, so the prior has its usual say.
The variance is the sandwich, clustered as the outcomes are. docs/numeric.md has the equations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # which loads optimize, a slow import, only once a fit needs it

from sactk.arrays import Floats, Ints, Rows, distinct, logistic
from sactk.forms.kinds.distributions import NORMAL_SCORES, SCORED, SCORED_LEVELS
from sactk.inference.calibration.optimiser import CoefficientPrior
from sactk.scoring.sandwich import cluster_robust_variance

Z, _LEVELS = NORMAL_SCORES[SCORED], np.array(SCORED_LEVELS)
_ROUNDED = 0.02  # the width over which the pinball loss's corner is rounded, in units
_LEAST_SD = 0.05  # of the quantiles in units, where ties would make the density infinite
_PRIOR_CLUSTERS = 4  # for which the model's own variance counts against the clusters'

# From coefficients to quantiles (steps, levels) and their Jacobian (coefficients, steps, levels).
Curve = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class NumericOutcomes(Rows):
    """The outcomes of resolved numeric questions, with a row for each training step."""

    question: Ints
    cluster: Ints
    weight: Floats  # how many outcomes each counts for
    value: Floats
    centre: Floats  # of the scaled score, as is the next
    unit: Floats
    floor: Floats  # of the quantiles
    ceiling: Floats

    def limited(self, quantiles: Floats) -> Floats:
        return quantiles.T.clip(self.floor, self.ceiling).T


class Scored:
    """The smoothed pinball objective of some quantiles against the outcomes, with derivatives."""

    def __init__(self, outcomes: NumericOutcomes, quantiles: Floats) -> None:
        limited, self._weight = outcomes.limited(quantiles), outcomes.weight
        standard = (limited - outcomes.centre[:, None]) / outcomes.unit[:, None]
        self._scaled = np.arcsinh(standard)
        self._by_quantile = (limited == quantiles) / np.hypot(1, standard) / outcomes.unit[:, None]
        excess = (
            self._scaled - np.arcsinh((outcomes.value - outcomes.centre) / outcomes.unit)[:, None]
        )
        losses = _ROUNDED * np.logaddexp(0, excess / _ROUNDED) - _LEVELS * excess
        count = self._weight.sum()
        mean = self._weight @ losses.sum(axis=1) / count if count else 1.0
        self.objective = 2 * count * np.log(mean)
        self._factor = 2 * self._weight[:, None] / mean
        # (steps, levels): ∂ objective/∂ quantile
        self.gradient = self._factor * (logistic(excess / _ROUNDED) - _LEVELS) * self._by_quantile

    def by_step(self, jacobian: Floats) -> Floats:
        """Each step's gradient in the coefficients: (steps, coefficients)."""
        return np.einsum("ksl,sl->sk", jacobian, self.gradient)

    def hessian(self, jacobian: Floats) -> Floats:
        """The expected Hessian, under the density that the quantiles themselves imply."""
        density = (
            np.exp(-(Z**2) / 2)
            / np.sqrt(2 * np.pi)
            / np.gradient(self._scaled, Z, axis=1).clip(_LEAST_SD)
        )
        root = jacobian * self._by_quantile * np.sqrt(self._factor * density)
        return np.einsum("isl,jsl->ij", root, root)


def best_coefficients(outcomes: NumericOutcomes, curve: Curve, prior: CoefficientPrior) -> Floats:
    def objective(standard: Floats) -> tuple[float, Floats]:
        quantiles, jacobian = curve(prior.mean + prior.sd * standard)
        scored = Scored(outcomes, quantiles)
        gradient = scored.by_step(jacobian).sum(axis=0) * prior.sd + standard
        return scored.objective + standard @ standard / 2, gradient

    start = (
        np.zeros(len(prior.sd)) if prior.start is None else (prior.start - prior.mean) / prior.sd
    )
    bounds = scipy.optimize.Bounds(np.maximum((prior.least - prior.mean) / prior.sd, -20), 20)
    options = {"ftol": 1e-10, "gtol": 1e-3, "maxfun": 100}
    optimum = scipy.optimize.minimize(
        objective, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options
    )
    return prior.mean + prior.sd * optimum.x


def variance(
    outcomes: NumericOutcomes,
    scored: Scored,
    jacobian: Floats,
    sd: Floats,
    excess: Floats | float = 0,
) -> Floats:
    """The coefficients' sandwich covariance. `excess` is any further variance of the gradient."""
    hessian, of_prior = scored.hessian(jacobian), np.diag(sd**-2)
    clusters = len(np.unique(outcomes.cluster[outcomes.weight > 0]))
    seen = cluster_robust_variance(scored.by_step(jacobian), distinct(outcomes.cluster)[1])
    meat = (clusters * seen + _PRIOR_CLUSTERS * hessian) / (max(clusters - 1, 0) + _PRIOR_CLUSTERS)
    bread = np.linalg.inv(hessian + of_prior)
    return bread @ (meat + excess + of_prior) @ bread
