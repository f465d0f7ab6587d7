"""The posterior of a linear mixed model, given as the information and score of its unknowns.

Each term has an effect for each of its levels, from a normal distribution with a spread of its own.
The first few terms have one level for each person. Different people share no forecast, so those
are integrated out person by person, which leaves a small dense system for all else.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its slow parts only once a fit needs them
from scipy import sparse

from sactk.arrays import Floats
from sactk.inference.spec.priors import half_t_of_log

_GRID = np.array([-12, -8, -5, -3.5, -2, -1, 0, 1, 2, 3.5, 5, 7])  # in sds of a log spread
_DENSE_ENOUGH = 0.02  # the share of entries from which a dense product is the faster


class Solution(NamedTuple):
    """The normal posterior at given spreads. Its precision is L·Lᵀ, with the people first."""

    of_people: sparse.csr_array  # the inverse of their part of L
    coupling: Any  # (people's effects, other unknowns): the transpose of the part of L below that
    root: Floats  # the rest of L
    score: Floats  # times L⁻¹
    log_density: float  # of the log spreads

    def changes(self, noise: Floats) -> Floats:
        """The mean change of the unknowns if `noise` is 0, and draws of it if standard normal."""
        of_people, of_rest = np.split((self.score + noise).T, [self.coupling.shape[0]])
        rest = scipy.linalg.solve_triangular(self.root.T, of_rest, check_finite=False)
        return np.concatenate([self.of_people.T @ (of_people - self.coupling @ rest), rest]).T

    def variances(self) -> Floats:
        inverse = scipy.linalg.lapack.dtrtri(self.root, lower=True)[0]
        by_rest = (self.of_people.T @ self.coupling) @ inverse.T
        people = self.of_people.power(2).sum(axis=0) + np.vecdot(by_rest, by_rest)
        return np.concatenate([people, (inverse**2).sum(axis=0)])


@dataclass(frozen=True)
class MixedModel:
    """A normal likelihood of changes in the unknowns, of which the terms' levels come first."""

    information: sparse.csr_array  # with the priors of all but those levels
    score: Floats
    at: Floats  # the levels' present effects
    sizes: list[int]  # of the terms
    personal: int  # how many of the first terms have a level for each person
    prior_scale: float  # of the spreads' half-t prior

    @cached_property
    def _parts(self) -> tuple[Floats, Any, Floats]:
        """Each person's own information (people, terms, terms), their coupling, and the rest's."""
        size = sum(self.sizes[: self.personal])
        place = np.arange(size).reshape(self.personal, -1).T if size else np.zeros((0, 0), int)
        within = np.zeros((len(place), self.personal, self.personal))
        for one, other in np.ndindex(within.shape[1:]):
            within[:, one, other] = self.information[place[:, one], place[:, other]]
        coupling = self.information[:size, size:]
        is_dense = coupling.nnz >= _DENSE_ENOUGH * np.prod(coupling.shape)
        rest = self.information[size:, size:].toarray()
        return within, coupling.toarray() if is_dense else coupling, rest

    def solve(self, log_spreads: Floats) -> Solution:
        (within, coupling, rest), precision = self._parts, np.exp(-2 * log_spreads)
        prior = np.pad(precision.repeat(self.sizes), (0, len(self.score) - len(self.at)))
        inverse = np.linalg.inv(np.linalg.cholesky(within + np.diag(precision[: self.personal])))
        person, one, other = np.indices(inverse.shape).reshape(3, -1)
        size, places = coupling.shape[0], (one * len(within) + person, other * len(within) + person)
        of_people = sparse.csr_array((inverse.ravel(), places), (size, size))
        coupling = of_people @ coupling
        root = np.linalg.cholesky(rest + np.diag(prior[size:]) - coupling.T @ coupling)

        score = self.score - prior * np.pad(self.at, (0, len(prior) - len(self.at)))
        score[:size] = of_people @ score[:size]
        score[size:] = scipy.linalg.solve_triangular(
            root, score[size:] - score[:size] @ coupling, lower=True, check_finite=False
        )
        log_density = (score @ score - prior[: len(self.at)] @ self.at**2) / 2
        log_density += np.log(of_people.diagonal()).sum() - np.log(root.diagonal()).sum()
        log_density += half_t_of_log(log_spreads, self.prior_scale).sum() - log_spreads @ self.sizes
        return Solution(of_people, coupling, root, score, log_density)

    def effects(self, solution: Solution, noise: Floats | None = None) -> Floats:
        """The levels' posterior means, or draws of them from standard normal `noise`."""
        changes = solution.changes(np.zeros(len(self.score)) if noise is None else noise)
        return self.at + changes[..., : len(self.at)]

    def toward_mode(self, log_spreads: Floats) -> Floats:
        """A step of MacKay's iteration, whose fixed point is the log spreads' posterior mode."""
        solution, squares = self.solve(log_spreads), np.exp(2 * log_spreads)
        term = np.arange(len(self.sizes)).repeat(self.sizes)
        freedom = self.sizes - np.bincount(term, solution.variances()[: len(term)]) / squares
        of_prior = 4 * squares / (squares + 3 * self.prior_scale**2)
        total = np.bincount(term, self.effects(solution) ** 2) + squares
        return np.log(total / (freedom + of_prior)) / 2

    def quantiles(self, mode: Floats, term: int, levels: Floats) -> Floats:
        """Of one term's log spread, with the others at their mode."""

        def density(move: float) -> float:
            return self.solve(mode + move * (np.arange(len(mode)) == term)).log_density

        curvature = -np.diff([*map(density, (-0.1, 0, 0.1))], 2)[0] / 0.1**2
        grid = _GRID / np.sqrt(max(curvature, 2))
        fine = np.linspace(grid[0], grid[-1], 2000)
        log_density = scipy.interpolate.CubicSpline(grid, [*map(density, grid)])(fine)
        mass = np.exp(log_density - log_density.max()).cumsum()
        return mode[term] + np.interp(levels, mass / mass[-1], fine)
