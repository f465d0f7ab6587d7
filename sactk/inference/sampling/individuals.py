"""The posterior of `(1 | forecaster)`, which is found outside Stan.

In Stan, individual effects would keep forecasts from being summed, and every gradient would visit
every forecast. So their likelihood is approximated as a normal one, and Stan is given their means
and variances as weights. Its draws then get the individual effects added, along with what those
change in the groups' effects. The equations are in docs/derivations.md, under "Individual biases".
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # which loads linalg and optimize, slow imports, only once a fit needs them
from scipy import sparse

from sactk.arrays import Floats, Ints, chunks, sum_by
from sactk.inference.sampling.warm_start.gaussians import REACH, Gaussian
from sactk.inference.spec.parameters import Parameters
from sactk.inference.statespace.observations import StateSpaceModel
from sactk.inference.statespace.residuals import Residuals

_CROWDED, _BUSY = 3, 50  # forecasts per node, and per person
_MOST_FOR_STAN = 1000  # people
_BUDGET = 30_000_000  # people times blocks squared, which is the cost of one solution
_LEAST_BLOCKS, _MOST_BLOCKS = 32, 400
_GRID = np.linspace(-5, 5, 21)  # in sds of the spread's posterior
_STRATA = 20  # of the spread's draws, in each of which one solution serves


def can_approximate(model: StateSpaceModel) -> bool:
    """Whether the approximation will do. If not, Stan samples the individual effects.

    With few forecasts at each step and from each person, beliefs and effects can stand in for each
    other, and the approximate spread is about a tenth too small. That is accepted where there are
    too many people for Stan. Priors that fix σ0 tie the effects to the scale of X.
    """
    observed, priors, people = model.observations, model.priors, len(model.structure.forecasters)
    is_dense = observed.counts.sum() >= min(_CROWDED * len(observed.nodes.step), _BUSY * people)
    return bool((is_dense or people > _MOST_FOR_STAN) and priors.pooled and priors.initial[1] > 0)


class _Solution(NamedTuple):
    """The normal posterior of the shared unknowns, given one spread of the individual effects.

    The shared unknowns are changes from the point of the approximation.
    """

    root: Floats  # Cholesky's, of their precision
    shared: Floats  # their mean
    log_density: float


@dataclass(frozen=True)
class Individuals:
    """A normal likelihood of the individual effects, and of the unknowns that people share.

    Those are the bias coordinates, the scale of all beliefs, and the scale of the beliefs on each
    block of questions. A group's effect, or a scale, can fall while individual effects rise.
    """

    model: StateSpaceModel
    at: Floats  # (people,): the effects at which the approximation was made, with the mean 0
    bias: Floats  # the coordinates at which it was made
    share: Floats  # (people,): of the forecasts
    information: Floats  # (people,)
    score: Floats  # (people,): at no effect
    coupling: Floats  # (people, shared)
    shared_information: Floats  # (shared, shared), with the priors
    shared_score: Floats
    left: Floats  # (cells,): the share of a change in a cell's bias that X does not take up

    @property
    def _n_bias(self) -> int:
        return self.model.structure.bases["bias"].shape[1]

    def _spread(self, raw: Floats | float) -> Floats:
        mean, sd = self.model.priors.forecaster_spread
        return np.exp(mean + sd * np.asarray(raw))

    def _variance(self, raw: Floats | float) -> Floats:
        """The individual effects' variances (..., people), given the shared unknowns."""
        return 1 / (self.information + self._spread(raw)[..., None] ** -2)

    def _solve(self, raw: float) -> _Solution:
        """Integrate the individual effects out."""
        variance = self._variance(raw)
        scaled = self.coupling * np.sqrt(variance)[:, None]
        root = np.linalg.cholesky(self.shared_information - scaled.T @ scaled)
        total_score = self.shared_score - (variance * self.score) @ self.coupling
        shared = scipy.linalg.cho_solve((root, True), total_score)
        twice = np.log(variance / self._spread(raw) ** 2).sum() + variance @ self.score**2
        twice += total_score @ shared - 2 * np.log(root.diagonal()).sum() - raw**2
        return _Solution(root, shared, twice / 2)

    @cached_property
    def _likeliest(self) -> float:
        """The posterior mode of the log spread, in sds of its prior."""
        mode = scipy.optimize.minimize_scalar(
            lambda raw: -self._solve(raw).log_density, bounds=(-8, 8), options={"xatol": 0.01}
        )
        return float(mode.x)

    @cached_property
    def raw_spread(self) -> Gaussian:
        peak, step = self._likeliest, 0.1
        near = [self._solve(peak + side * step).log_density for side in (-1, 0, 1)]
        return Gaussian(np.array(peak), 1 / np.maximum(-np.diff(near, 2)[0] / step**2, 0.5))

    def bias_variance(self) -> Floats:
        inverse_root = np.linalg.inv(self._solve(self._likeliest).root)
        return (inverse_root**2).sum(axis=0)[: self._n_bias]

    def given_bias(self) -> tuple[Floats, Floats]:
        """The individual effects' score at bias coordinates of 0, and how it falls with each."""
        of_bias = self.coupling[:, : self._n_bias]
        shared = self._solve(self._likeliest).shared
        best_bias = self.bias + shared[: self._n_bias]
        return self.score - self.coupling @ shared + of_bias @ best_bias, of_bias

    def spread_quantiles(self, levels: Floats) -> Floats:
        return self._spread(self._raw_quantiles(levels))

    def _raw_quantiles(self, levels: Floats) -> Floats:
        grid = self.raw_spread.mean + _GRID * np.sqrt(self.raw_spread.variance)
        fine = np.linspace(grid[0], grid[-1], 1000)
        log_density = np.interp(fine, grid, [self._solve(raw).log_density for raw in grid])
        mass = np.exp(log_density - log_density.max()).cumsum()
        return np.interp(levels, mass / mass[-1], fine)

    def best(self) -> tuple[Floats, Floats, Floats]:
        """The effects' means and variances, and the change in the bias, at the spread's mode."""
        shared, variance = self._solve(self._likeliest).shared, self._variance(self._likeliest)
        effects = variance * (self.score - self.coupling @ shared)
        return effects - self.share @ effects, variance, shared[: self._n_bias]

    def added_to(self, draws: Parameters, rng: np.random.Generator) -> Parameters:
        """Add draws of the individual effects to Stan's draws, which hold them fixed at `at`."""
        size, order = len(draws), rng.permutation(len(draws))
        raw = self._raw_quantiles((np.arange(size) + 0.5) / size)
        follows = np.linalg.solve(self.shared_information, self.coupling.T)[: self._n_bias]
        individual, bias = np.empty((size, len(self.at)), np.float32), draws.bias.copy()
        for some in chunks(size, -(-size // _STRATA)):
            root, centre, _ = self._solve(float(raw[some].mean()))
            standard = rng.standard_normal((len(centre), len(raw[some])))
            shared = centre + scipy.linalg.solve_triangular(root.T, standard).T
            variance = self._variance(raw[some])
            mean = variance * (self.score - shared @ self.coupling.T)
            effects = mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
            # Their mean is 0, since the scale belongs to X.
            individual[order[some]] = effects - (effects @ self.share)[:, None]
            change = (effects - self.at) @ follows.T
            bias[order[some]] -= change @ self.model.structure.bases["bias"].T
        return replace(
            self._rescaled(draws, individual),
            effects=draws.effects | {"bias": bias},
            forecaster=individual,
            forecaster_spread=self._spread(raw)[np.argsort(order)],
        )

    def _rescaled(self, draws: Parameters, individual: Floats) -> Parameters:
        """Rescale X in each draw by the information-weighted mean of the individual effects."""
        weights = self.information / (self.information.sum() + 1e-12)
        moved = draws.rescaled(np.exp((individual - individual.mean(axis=0)) @ weights))
        if not self.model.priors.volatility[1]:  # which fixes τ
            return replace(draws, log_initial_sd=moved.log_initial_sd)
        return replace(moved, question=moved.question.astype(np.float32))


def approximate(
    model: StateSpaceModel, cells: Residuals, *, effects: Floats, bias: Floats
) -> Individuals:
    """The normal approximation to the likelihood of the individual effects.

    It is made from the residuals of the model's cells, under these effects and bias coordinates.
    """
    observed, size = model.observations, len(effects)
    block = _blocks(observed.opened, size)[cells.question]
    information, scale_prior, left = _information(cells, block)
    n_groups, n_blocks = observed.n_groups, len(scale_prior)
    rows = model.structure.in_coordinates(observed.rows)["bias"]
    rows = np.column_stack([rows, np.ones(n_groups)])

    def by_person(by_group: Floats) -> Floats:
        return sum_by(observed.forecaster + 1, by_group, size + 1)[1:]

    # Below its peak a likelihood in log b flattens out, and above it steepens.
    owner = observed.forecaster[cells.group] + 1
    steeper = 1 - np.bincount(owner, cells.bias_score) / (np.bincount(owner, information) + 1e-12)
    information = information * steeper.clip(0.5)[owner]
    table = sparse.csr_array((information, (cells.group, block)), (n_groups, n_blocks))
    weighted = rows * table.sum(axis=1)[:, None]
    of_blocks = sum_by(owner * n_blocks + block, information, (size + 1) * n_blocks)
    coupling = np.hstack([by_person(weighted), of_blocks.reshape(-1, n_blocks)[1:]])
    across = table.T @ rows
    shared = np.block([[rows.T @ weighted, across.T], [across, np.diag(table.sum(axis=0))]])
    bias_prior = np.full(len(bias), model.priors.effects["bias"] ** -2)
    shared += np.diag(np.concatenate([bias_prior, [1], scale_prior + 1e-6]))

    by_group = sum_by(cells.group, cells.bias_score, n_groups)
    share = by_person(sum_by(cells.group, observed.counts, n_groups))
    share /= share.sum()
    # The scores have X integrated out, so only the scale that they leave free has one of its own.
    score = by_person(by_group)
    of_prior = bias_prior * (bias - model.structure.prior_mean("bias"))
    shared_score = np.append(by_group @ rows - np.append(of_prior, 0), np.zeros(n_blocks))
    person_information = np.maximum(coupling[:, len(bias)], abs(score) / REACH)
    at = effects - effects.mean()
    return Individuals(
        model=model,
        at=at,
        bias=bias,
        share=share,
        information=person_information,
        score=score + person_information * at,
        coupling=coupling,
        shared_information=shared,
        shared_score=shared_score + at @ coupling,
        left=left,
    )


def _blocks(opened: Ints, people: int) -> Ints:
    """Each question's block. With too many for one each, those that opened together share one."""
    most = np.clip(int(np.sqrt(_BUDGET / people)), _LEAST_BLOCKS, _MOST_BLOCKS)
    return opened.argsort(kind="stable").argsort() * min(most, len(opened)) // len(opened)


def _information(cells: Residuals, block: Ints) -> tuple[Floats, Floats, Floats]:
    """The information of each cell's log bias, given its block's scale.

    Also returns the scales' prior precision, and `Individuals.left`.
    """
    mean, variance = cells.belief.mean, cells.belief.variance
    known = cells.precision * (mean**2).sum(axis=1)  # were X known
    scale_prior = np.bincount(block, (mean * cells.signal).sum(axis=1) - known).clip(0)
    by_scale = known / (np.bincount(block, known) + scale_prior + 1e-12)[block]
    left = (1 - cells.precision * variance).clip(0)
    return known * (left + by_scale).clip(max=1), scale_prior, left
