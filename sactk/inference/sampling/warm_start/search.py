"""The search for each question's mode: a Gaussian guess at the posterior, made before Stan starts.

It gives the sampler its starting points, metric and recentring, which affect only speed. But
pseudo-observations and individual biases are approximated at its mean, and those affect results.

Given the shared coefficients, questions are independent. Each round measures a normal site for each
question's likelihood, fits the population to the sites, and multiplies the two. The sites here are
parabolas through three Kalman passes. The quadrature carries the search on with its finer rule. The
equations are in docs/derivations.md, under "The warm start".
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sactk.arrays import Floats, sum_by
from sactk.inference.sampling.warm_start.gaussians import REACH, Gaussian, Sites, fit_population
from sactk.inference.spec.parameters import DISAGREEMENT, DRIFT, VOLATILITY, Parameters
from sactk.inference.spec.priors import Priors
from sactk.inference.statespace.observations import Observations, StateSpaceModel
from sactk.inference.statespace.smoother import log_likelihood

MAX_ROUNDS, CONVERGED = 40, 0.15  # the largest move, in posterior sds, at which to stop
_NO_SPREAD = (-12.0, 0.0)
_SHIFTED_BY = {DISAGREEMENT: "noise", VOLATILITY: "volatility"}


@np.errstate(all="ignore")
def converge(
    improve: Callable[[], float], *, tolerance: float = CONVERGED, least_rounds: int = 1
) -> float:
    """Repeat a round until it moves by less than the tolerance. Returns the last move."""
    for done in range(1, MAX_ROUNDS + 1):
        if (moved := improve()) < tolerance and done >= least_rounds:
            break
    return moved


class Search:
    """An iteratively refined Gaussian guess at the posterior, without individual effects.

    A question's σ and τ are held at its typical s and u, which its data determine.
    """

    def __init__(self, model: StateSpaceModel) -> None:
        structure, priors = model.structure, model.priors
        self._structure, self._priors = structure, priors
        self.look_at(model.observations)
        self._spread_priors = np.where(model.varying[:, None], priors.spreads, _NO_SPREAD)
        self._anchor, self._varying = model.anchor, model.varying

        # The shared parameters as one vector: each side's coordinates, and σ_0.
        sizes = {side: basis.shape[1] for side, basis in structure.bases.items()} | {"initial": 1}
        ends = dict(zip(sizes, np.cumsum(list(sizes.values())), strict=True))
        self.parts = {name: slice(ends[name] - size, ends[name]) for name, size in sizes.items()}
        sds = np.repeat([priors.effects.get(name, 1) for name in sizes], list(sizes.values()))
        means = np.concatenate([*map(structure.prior_mean, structure.bases), [0]])
        self._shared_prior = Sites(1 / sds**2, means / sds**2)
        self.shared = Gaussian(means, np.full(len(sds), 0.01))
        self.typical = self._typical_designs()

        self.spread = Gaussian(np.zeros(3), np.ones(3))  # standardised, as Stan samples them
        self.location = priors.locations[:, 0].copy()
        guess = _moment_guess(self.observed, priors)
        self.question = Gaussian(guess, np.ones_like(guess) * np.exp(2 * priors.spreads[:, :1]))
        self.question.variance[DRIFT] = np.minimum(self.question.variance[DRIFT], 1e-3)

    def look_at(self, observed: Observations) -> None:
        """Replace the observations by other sufficient statistics of the same forecasts."""
        self.observed = replace(observed, rows=self._structure.in_coordinates(observed.rows))

    @property
    def point(self) -> Parameters:
        """The mean of the guess. Like `observed`, it is in Stan's coordinates."""
        point = self.parameters(self.shared.mean[None], self.question.mean[None])
        mean, sd = self._priors.spreads.T
        spread = np.exp(mean + sd * self.spread.mean * self._varying)
        return replace(point, location=self.location[None].copy(), spread=spread[None])

    def _typical_designs(self) -> list[Floats]:
        """For γ, σ and τ: how the shared parameters shift each question's typical value.

        For τ that is its nodes' mean of ∂ log(sd of the move)/∂ effects, at the present guess.
        """
        observed, nodes, size = self.observed, self.observed.nodes, self.observed.n_questions
        noise = observed.question_means(observed.rows["noise"])
        idle, active = observed.rows["volatility"]
        worth = np.exp(2 * (active - idle) @ self.shared.mean[self.parts["volatility"]])
        share = sum_by(nodes.question, 1 / (1 + (nodes.gap - 1) / worth[nodes.question]), size)
        share = (share / np.bincount(nodes.question))[:, None]
        return [np.zeros((size, 0)), noise, idle + share * (active - idle)]

    def _update_typical(self) -> None:
        """Follow the effects, and leave each question's τ where it is."""
        old, self.typical = self.typical, self._typical_designs()
        effects = self.shared.mean[self.parts["volatility"]]
        self.question.mean[VOLATILITY] += (self.typical[VOLATILITY] - old[VOLATILITY]) @ effects

    @property
    def shifts(self) -> Floats:
        """The typical designs as one array: (3, questions, shared parameters)."""
        shifts = np.zeros((3, self.observed.n_questions, len(self.shared.mean)))
        for kind, side in _SHIFTED_BY.items():
            shifts[kind, :, self.parts[side]] = self.typical[kind]
        return shifts

    def parameters(self, shared: Floats, question: Floats) -> Parameters:
        """The Parameters at points (points, shared parameters) and (points, 3, questions)."""
        effects = {name: shared[:, part] for name, part in self.parts.items()}
        initial, (mean, sd) = effects.pop("initial")[:, 0], self._priors.initial
        question = question.copy()
        for kind, side in _SHIFTED_BY.items():
            question[:, kind] -= effects[side] @ self.typical[kind].T
        unused = np.zeros((len(shared), 3))
        return Parameters(
            effects=effects,
            forecaster=unused[:, :0],
            forecaster_spread=unused[:, 0],
            log_initial_sd=mean + sd * initial - effects["bias"] @ self._anchor,
            question=question,
            location=unused,
            spread=unused,
        )

    def _parabolas(self) -> tuple[Sites, Sites]:
        """Normal sites for the questions' and the shared parameters, by central differences.

        Each is a parabola through three points, at the spacing that averages over the present
        guess.
        """
        size = 3 + len(self.shared.mean)
        moves = np.vstack([np.eye(size), -np.eye(size), np.zeros(size)])
        question_step = np.minimum(np.sqrt(3 * self.question.variance), REACH)
        shared_step = np.sqrt(3 * self.shared.variance).clip(1e-5, REACH)
        points = self.parameters(
            self.shared.mean + moves[:, 3:] * shared_step,
            self.question.mean + moves[:, :3, None] * question_step,
        )
        values = log_likelihood(self.observed, points).T
        change = np.nan_to_num(values[:-1] - values[-1], nan=-1e6, neginf=-1e6, posinf=0)
        up, down = change[:size], change[size:]

        def parabola(up: Floats, down: Floats, at: Floats, step: Floats, reach: Floats) -> Sites:
            slope = (up - down) / (2 * step)
            information = np.maximum(-(up + down) / step**2, abs(slope) / reach)
            return Sites.through(at, slope=slope, information=information)

        steps = np.bincount(self.observed.nodes.question, self.observed.nodes.gap)
        reach = np.vstack([2 * REACH / steps, np.full((2, len(steps)), REACH)])
        return (
            parabola(up[:3], down[:3], self.question.mean, question_step, reach),
            parabola(up[3:].sum(1), down[3:].sum(1), self.shared.mean, shared_step, np.ones(1)),
        )

    def improve(self) -> float:
        """Run one round of the search. Returns how far the guess moved."""
        self._update_typical()
        self.sites, shared_sites = self._parabolas()
        precision = shared_sites.information + self._shared_prior.information
        score = shared_sites.score + self._shared_prior.score
        shared = Gaussian(score / precision, 1 / precision)
        question = Gaussian(np.empty_like(self.question.mean), np.empty_like(self.question.mean))
        inherited = np.zeros_like(question.variance)  # by a value that all questions share
        for kind in (DRIFT, DISAGREEMENT, VOLATILITY):
            part = self.parts[_SHIFTED_BY[kind]] if kind in _SHIFTED_BY else slice(0)
            sites = Sites(self.sites.information[kind], self.sites.score[kind])
            mean, sd = self._priors.locations[kind]
            design = np.column_stack([np.full(len(sites.score), sd), self.typical[kind]])
            prior = Sites(np.append(1, precision[part]), np.append(0, score[part]))
            spread_prior = self._spread_priors[kind]
            spread, coefficients = fit_population(
                sites, base=mean, design=design, prior=prior, spread_prior=spread_prior
            )
            self.spread.mean[kind], self.spread.variance[kind] = spread.mean, spread.variance
            self.location[kind] = mean + sd * coefficients.mean[0]
            shared.mean[part] = coefficients.mean[1:]
            shared.variance[part] = coefficients.variance[1:]
            prior_precision = np.exp(-2 * (spread_prior[0] + spread_prior[1] * spread.mean))
            posterior = sites.posterior(mean + design @ coefficients.mean, prior_precision)
            question.mean[kind], question.variance[kind] = posterior.mean, posterior.variance
            inherited[kind] = design**2 @ coefficients.variance * ~self._varying[kind]

        moved = 0.0
        for old, new, more in ((self.question, question, inherited), (self.shared, shared, 0)):
            distance = (new.mean - old.mean) / np.sqrt(new.variance + more)
            moved = max(moved, float(np.quantile(abs(distance), 0.98)))
            # Damped, since all parameters move at once and would otherwise overshoot together.
            old.mean = old.mean + 0.8 * (new.mean - old.mean).clip(-REACH, REACH)
            old.variance = old.variance**0.3 * new.variance**0.7
        return moved


def _moment_guess(observed: Observations, priors: Priors) -> Floats:
    """Moment estimates: log σ from the scatter within cells, log τ from the moves between nodes."""
    nodes, size = observed.nodes, observed.n_questions
    scatter = observed.squares - (observed.sums**2).sum(axis=1) / observed.weights
    freedom = np.bincount(observed.cell_question, observed.counts - 1) * observed.dimensions
    noise = (np.bincount(observed.cell_question, scatter).clip(0) + 2) / (freedom + 2)
    weights = np.bincount(observed.cell_node, observed.weights)[:, None]
    means = (sum_by(observed.cell_node, observed.sums, len(weights)) / weights)[nodes.by_time]
    moves = (np.diff(means, axis=0, prepend=0) ** 2).sum(axis=1) * ~nodes.is_first[nodes.by_time]
    moved = np.bincount(nodes.question[nodes.by_time], moves) + 1
    steps = np.bincount(nodes.question, nodes.gap)
    drift = np.full(size, priors.drift[0])
    return np.array([drift, np.log(noise) / 2, np.log(0.2 * moved / steps) / 2])
