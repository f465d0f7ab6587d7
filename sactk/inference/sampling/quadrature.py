"""Integrating each question's own γ, σ and τ out, by adaptive Gauss-Hermite quadrature.

What remains is a likelihood of the parameters that all questions share. Those are laid out as
the population's three means, its three variances, and then the warm start's shared vector.
The equations are in docs/derivations.md, under "Integrating questions out".
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from sactk.arrays import Floats, Ints, chunks
from sactk.inference.sampling.warm_start.gaussians import Gaussian, Sites
from sactk.inference.sampling.warm_start.search import Search, converge
from sactk.inference.spec.priors import Priors
from sactk.inference.statespace.smoother import log_likelihood

_SIZES = (5, 3, 9)  # points for γ, σ and τ; the likelihood of τ is the most skewed
_CONVERGED = 0.2  # sds of the population's posterior
_LONGEST_MOVE = 0.25  # of the log of a spread
_KEPT = 0.85  # of a point's distance from the mean, when a draw is blurred around it


@dataclass(frozen=True)
class Quadrature:
    """A Gauss-Hermite rule, adapted to each question's guessed posterior under one population."""

    start: Search
    priors: Priors
    location: Floats  # (3,)
    spread: Floats  # (3,)
    guess: Gaussian  # (3, questions), at each question's typical s and u

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        """Standard points (points, 3), and their log weights over the normal density."""
        axes = zip(*map(hermegauss, _SIZES), strict=True)
        points, weights = (np.array(list(itertools.product(*each))) for each in axes)
        return points, (np.log(weights) + points**2 / 2).sum(axis=1)

    @cached_property
    def _points(self) -> Floats:
        """The quadrature points in log γ, log σ and log τ: (points, 3, questions)."""
        return self.guess.mean + self._rule[0][..., None] * np.sqrt(self.guess.variance)

    @cached_property
    def _centre(self) -> Floats:
        return self.location[:, None] + self.start.shifts @ self.start.shared.mean

    def _log_likelihood(self, move: Floats, points: Floats) -> Floats:
        """The log likelihood (points, questions), with `move` added to the shared vector."""
        shared = np.broadcast_to(self.start.shared.mean + move, (len(points), move.shape[-1]))
        log_density = log_likelihood(self.start.observed, self.start.parameters(shared, points)).T
        return np.nan_to_num(log_density, nan=-1e30, neginf=-1e30, posinf=-1e30)

    @cached_property
    def _unmoved(self) -> Floats:
        return self._log_likelihood(np.zeros_like(self.start.shared.mean), self._points)

    @cached_property
    def _z(self) -> Floats:
        return (self._points - self._centre) / self.spread[:, None]

    @cached_property
    def _weights(self) -> Floats:
        """Each question's posterior weights on the points: (points, questions)."""
        return special.softmax(self._rule[1][:, None] + self._unmoved - (self._z**2).sum(1) / 2, 0)

    def _mean(self, values: Floats) -> Floats:
        return np.einsum("pq,p...q->...q", self._weights, values)

    @cached_property
    def _moments(self) -> Gaussian:
        mean = self._mean(self._points)
        variance = self._mean((self._points - mean) ** 2)
        return Gaussian(mean, np.maximum(variance, self.guess.variance / 10))

    @cached_property
    def _population_scores(self) -> Floats:
        """Derivatives (points, 6, questions) of the log prior in the means and the variances."""
        spread = self.spread[:, None]
        return np.hstack([self._z / spread, (self._z**2 - 1) / (2 * spread**2)])

    def _population_curvature(self) -> Floats:
        """The posterior mean of the log prior's negative Hessian: (6, 6, questions)."""
        s, (z, z_squared) = self.spread[:, None], (self._mean(self._z**n) for n in (1, 2))
        curvature, mean = np.zeros((6, 6, z.shape[1])), np.arange(3)
        curvature[mean, mean] = s**-2
        curvature[mean, mean + 3] = curvature[mean + 3, mean] = z / s**3
        curvature[mean + 3, mean + 3] = (z_squared - 0.5) / s**4
        return curvature

    def _total(self, scores: Floats, curvature: Floats, questions: Ints | slice) -> Sites:
        """The score and the observed information of some questions, by Louis's identity.

        The information is the mean curvature less the scores' variance.
        """
        mean = self._mean(scores)
        deviations = ((scores - mean) * np.sqrt(self._weights)[:, None])[..., questions]
        missing = np.tensordot(deviations, deviations, axes=([0, 2], [0, 2]))
        return Sites(_positive(curvature - missing), mean[:, questions].sum(axis=1))

    @cached_property
    def population(self) -> Sites:
        """The posterior's score and information for the three means and three log spreads.

        They are for a change from the present values, in sds of the priors.
        """
        curvature = self._population_curvature().sum(axis=2)
        sites = self._total(self._population_scores, curvature, slice(None))
        mean, sd = np.vstack([self.priors.locations, self.priors.spreads]).T
        scale = sd * np.append(np.ones(3), 2 * self.spread**2)
        bend = (-2 * sd * scale * sites.score).clip(0) * (np.arange(6) >= 3)
        return Sites(
            information=sites.information * np.outer(scale, scale) + np.diag(1 + bend),
            score=scale * sites.score - (self._values - mean) / (sd + 1e-300),
        )

    def improved(self) -> tuple["Quadrature", float]:
        """A round of the warm start's search, with this rule's sites. Also returns its move."""
        step = np.linalg.solve(self.population.information, self.population.score)
        change = step * np.append(self.priors.locations[:, 1], self.priors.spreads[:, 1])
        values = self._values + change / max(abs(change[3:]).max() / _LONGEST_MOVE, 1)

        location, spread, old = values[:3], np.exp(values[3:]), self._moments
        before, now = self.spread[:, None] ** -2, spread[:, None] ** -2
        sites = Sites.through(
            old.mean,
            slope=before * (old.mean - self._centre),
            information=np.maximum(1 / old.variance - before, -now / 2),
        )
        guess = sites.posterior(self._centre + (location - self.location)[:, None], now)
        moved = replace(self, location=location, spread=spread, guess=guess)
        return moved, float(np.sqrt(step @ self.population.score))

    @property
    def _values(self) -> Floats:
        return np.append(self.location, np.log(self.spread))

    @property
    def at(self) -> Floats:
        """The values of the shared parameters to which the rule is adapted."""
        return np.concatenate([self.location, self.spread**2, self.start.shared.mean])

    @cached_property
    def _derivatives(self) -> tuple[Floats, Floats]:
        """The log likelihood's scores and mean curvature in the shared vector, by differences."""
        steps = np.sqrt(self.start.shared.variance)
        scores, curvatures = [], []
        for move, step in zip(np.diag(steps), steps, strict=True):
            up, down = (
                self._log_likelihood(m, self._points) - self._unmoved for m in (move, -move)
            )
            scores.append((up - down) / (2 * step))
            curvatures.append(self._mean(-(up + down) / step**2))
        return np.stack(scores, axis=1), np.array(curvatures)

    def _correlations(self) -> Floats:
        """The curvature in the shared vector as a correlation matrix, at each question's mean."""
        moves = np.diag(np.sqrt(self.start.shared.variance))
        pairs = (moves[:, None] + moves).reshape(-1, len(moves))
        moves = np.vstack([pairs, -pairs, 0 * moves[0]]) / 2
        means = np.broadcast_to(self._moments.mean, (len(moves), *self._moments.mean.shape))
        parts = [self._log_likelihood(moves[some], means[some]) for some in chunks(len(moves), 100)]
        totals = np.concatenate(parts).sum(axis=1)
        bend = (2 * totals[-1] - totals[:-1].reshape(2, moves.shape[1], -1).sum(axis=0)) * 4
        alone = bend.diagonal() / 4
        between = (bend - alone - alone[:, None]) / 2
        return (between / np.sqrt(np.outer(alone, alone).clip(1e-12))).clip(-1, 1)

    @cached_property
    def _to_population(self) -> Floats:
        """The Jacobian (6, questions, shared parameters) of each question's prior moments.

        A question's prior mean moves with its s and u.
        """
        shifts = self.start.shifts
        identity = np.broadcast_to(np.eye(6)[:, None], (6, shifts.shape[1], 6))
        return np.concatenate([identity, np.vstack([shifts, 0 * shifts])], axis=2)

    @cached_property
    def _scores(self) -> Floats:
        """The scores of all shared parameters: (points, shared parameters, questions)."""
        scores = np.einsum("piq,iqk->pkq", self._population_scores, self._to_population)
        scores[:, 6:] += self._derivatives[0]
        return scores

    def likelihood(self, questions: Ints) -> Sites:
        """The normal approximation to these questions' likelihood of a change from `at`.

        The information is a matrix.
        """
        through = self._to_population[:, questions]
        of_population = self._population_curvature()[..., questions]
        curvature = np.einsum("iqk,ijq,jql->kl", through, of_population, through, optimize=True)
        size = np.sqrt(self._derivatives[1][:, questions].sum(axis=1).clip(0))
        curvature[6:, 6:] += self._correlations() * np.outer(size, size)
        sites = self._total(self._scores, curvature, questions)
        # A likelihood that rose without end in a variance would outrun its prior.
        of_var = np.arange(3, 6)
        least = sites.score[of_var] / (3 * self.spread**2)
        sites.information[of_var, of_var] = np.maximum(sites.information[of_var, of_var], least)
        return sites

    def draws(self, shared: Floats, rng: np.random.Generator) -> Floats:
        """Draws (draws, 3, questions) of log γ, log σ and log τ, given the shared parameters'.

        Each is one of the rule's points, blurred so as to keep the mean and the covariance. It then
        follows the shared parameters, to first order.
        """
        moments, weights, size = self._moments, self._weights, len(shared)
        deviations = self._points - moments.mean
        covariance = np.einsum("pq,piq,pjq->qij", weights, deviations, deviations)
        roots = np.linalg.cholesky(covariance + 1e-6 * moments.variance.T[:, None] * np.eye(3))
        response = np.einsum("pq,piq,pkq->qki", weights, deviations, self._scores)
        widening = np.log(shared[:, 3:6] / self.spread**2) / 2
        from_prior = (moments.variance.T / self.spread**2).clip(max=1)
        result = np.empty((size, *moments.mean.shape), np.float32)
        shifts = self.start.shifts
        for k, root in enumerate(roots):
            deviation = _KEPT * deviations[rng.choice(len(weights), size, p=weights[:, k]), :, k]
            deviation += np.sqrt(1 - _KEPT**2) * rng.standard_normal((size, 3)) @ root.T
            centre = moments.mean[:, k] + (shared - self.at) @ response[k]
            centre -= shared[:, 6:] @ shifts[:, k].T
            result[..., k] = centre + deviation * np.exp(widening * from_prior[k])
        return result


def converged_quadrature(start: Search, priors: Priors) -> Quadrature | None:
    """Adapt the quadrature until the population converges, or return None if it does not."""
    mean, sd = priors.spreads.T
    location = (start.question.mean - start.shifts @ start.shared.mean).mean(axis=1)
    location = np.where(priors.locations[:, 1] > 0, location, priors.locations[:, 0])
    quadrature = Quadrature(
        start, priors, location, np.exp(mean + sd * start.spread.mean), start.question
    )

    def improve() -> float:
        nonlocal quadrature
        quadrature, moved = quadrature.improved()
        return moved

    last_move = converge(improve, tolerance=_CONVERGED)
    return quadrature if last_move < _CONVERGED else None


def _positive(information: Floats) -> Floats:
    """The nearest matrix with no negative eigenvalue, whatever the units."""
    scale = np.sqrt(abs(information.diagonal())) + 1e-300
    values, axes = np.linalg.eigh(information / scale / scale[:, None])
    return (axes * values.clip(0)) @ axes.T * scale * scale[:, None]
