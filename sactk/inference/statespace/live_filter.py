"""Filtered beliefs: each from its own question's past alone, under the fitted model."""

from dataclasses import dataclass, replace

import numpy as np

from sactk.arrays import Floats, Ints, chunks, evenly, run_starts, sum_by
from sactk.inference.spec.linear import BySide, ForecastTerms, QuestionTerms
from sactk.inference.spec.parameters import Parameters
from sactk.inference.spec.priors import Priors
from sactk.inference.statespace.extrapolation import Extrapolation
from sactk.inference.statespace.grid_filter import (
    FINE,
    Grid,
    GridFilter,
    GridState,
    NodePosterior,
    Population,
    StepSums,
)
from sactk.inference.statespace.kalman import Belief
from sactk.inference.statespace.live_censoring import BeforeStep, CensoredCells, with_censored
from sactk.inference.statespace.observations import Observations
from sactk.inference.statespace.pseudo_observations import PseudoObservations

_FILTERS_AT_ONCE = 16_000  # keeps the grid's arrays in the processor's cache
_PARTS_AT_ONCE = 16
_FORECASTER_FACTORS = 8


@dataclass(frozen=True)
class LiveBelief(Belief):
    """Filtered beliefs, with their derivatives in the factors of bias uncertainty.

    The mean is (steps, coordinates), and the variance (steps,) is that of each coordinate.
    """

    sensitivity: Floats  # (steps, coordinates, factors)


@dataclass(frozen=True)
class Step:
    """The filter's input for the next step with forecasts of each of some questions."""

    sums: StepSums  # of the forecasts that are not censored
    censored: CensoredCells
    gap: Ints  # steps since the one before
    terms: QuestionTerms
    dimensions: Ints


class LiveFilter:
    """The filter of a fitted model, which keeps only as much of the posterior as it needs.

    The filter runs at the mean effects. The biases' uncertainty is a few independent factors, whose
    effect on each belief is carried along as a derivative. `factors` (draws, factors) holds their
    value in each draw.
    """

    def __init__(
        self, draws: Parameters, priors: Priors, extrapolation: Extrapolation, grid: Grid = FINE
    ) -> None:
        self.grid, self.grid_filter = grid, GridFilter(population_of(draws, priors.pooled), grid)
        self._extrapolation, self._noise_floor = extrapolation, priors.noise_floor
        self._effects = {side: values.mean(axis=0) for side, values in draws.effects.items()}
        left, sizes, right = np.linalg.svd(draws.bias - self._effects["bias"], full_matrices=False)
        is_nonzero = sizes > 1e-9 * np.sqrt(len(draws))
        self.factors = left[:, is_nonzero] * np.sqrt(len(draws))
        self._loadings = right[is_nonzero].T * sizes[is_nonzero] / np.sqrt(len(draws))

        # Thousands of nearly independent effects have no few main axes. A few draws stand in.
        log_biases = draws.individual(np.arange(draws.forecaster.shape[1] + 1))
        self._individual = log_biases.mean(axis=1)
        some = evenly(len(draws), _FORECASTER_FACTORS if draws.forecaster.size else 0)
        self._individual_loadings = (log_biases[:, some] - self._individual[:, None]) / np.sqrt(
            len(some) or 1
        )
        self.n_factors = self._loadings.shape[1] + len(some)

    def forecast_terms(self, rows: BySide, forecaster: Ints) -> ForecastTerms:
        return ForecastTerms.of(rows, self._effects, self._individual[forecaster])

    def question_terms(self, rows: BySide) -> QuestionTerms:
        return QuestionTerms.of(rows, self._effects)

    def loadings(self, rows: BySide, forecaster: Ints) -> Floats:
        """Factor loadings (groups, 1 + factors): a 1, then how far log b moves with each factor."""
        shared, individual = rows["bias"] @ self._loadings, self._individual_loadings[forecaster]
        return np.column_stack([np.ones(len(forecaster)), shared, individual])

    def _completed(self, step: Step, last: NodePosterior, count: Floats) -> StepSums:
        """The step's sums with its censored forecasts, given the last posterior and count."""
        if not len(step.censored.owner):
            return step.sums
        moved = last.volatility * (step.terms.active + step.terms.idle * (step.gap - 1))
        before = BeforeStep(
            belief=Belief(last.mean, (last.variance + moved)[:, None]),
            dimensions=step.dimensions,
            disagreement=last.disagreement,
            count=count + self.grid_filter.prior_count,
        )
        return with_censored(step.sums, step.censored, before, self._noise_floor)

    def advance(
        self, state: GridState, last: NodePosterior, step: Step
    ) -> tuple[GridState, NodePosterior]:
        """Take in a step, after the node whose posterior is `last`."""
        sums = self._completed(step, last, state.count)
        return self.grid_filter.update(
            state, sums, gap=step.gap, terms=step.terms, dimensions=step.dimensions
        )

    def carry(
        self, node: NodePosterior, *, ahead: Ints, terms: QuestionTerms, dimensions: Ints
    ) -> LiveBelief:
        """The beliefs `ahead` steps after these nodes, with no forecast since."""
        of_biases = (node.sensitivity**2).sum(axis=(1, 2)) / dimensions
        belief = self._extrapolation.carry(
            Belief(node.mean, node.variance + of_biases),
            ahead=ahead,
            step_variance=terms.idle * node.volatility,
        )
        sensitivity = node.sensitivity * self._extrapolation.drift(ahead)[:, None, None]
        return LiveBelief(belief.mean, belief.variance, sensitivity)

    def beliefs(self, observed: Observations, question: Ints, step: Ints) -> LiveBelief:
        terms = self.question_terms(observed.rows)
        at_nodes = self._at_nodes(observed, terms)
        node = observed.nodes.around(question, step)[0]
        ahead = observed.steps_since(node, question, step)
        return LiveBelief.joined(
            self.carry(
                at_nodes[node[rows]],
                ahead=ahead[rows],
                terms=terms[question[rows]],
                dimensions=observed.dimensions[question[rows]],
            )
            for rows in chunks(len(step), 20_000)
        )

    def _at_nodes(self, observed: Observations, terms: QuestionTerms) -> NodePosterior:
        """The posterior at each node, and in a last row the one before any forecast."""
        nodes, (sums, censored) = observed.nodes, self._at_each_node(observed)
        at_once = _FILTERS_AT_ONCE // (self.grid.drifts * self.grid.ratios)
        coordinates = observed.sums.shape[1]
        first_state, prior = self.grid_filter.start(
            questions=at_once, coordinates=coordinates, factors=self.n_factors
        )
        at_nodes = prior[np.zeros(len(nodes.question) + 1, int)]
        # Censoring has a fixed cost, which many questions share. The grid takes a few at a time.
        for batch in chunks(observed.n_questions, at_once * -(-_PARTS_AT_ONCE // coordinates)):
            widths, size = nodes.widths[nodes.widths > batch.start], batch.stop - batch.start
            states = [first_state for _ in chunks(size, at_once)]
            last, count = at_nodes[np.full(size, -1)], np.zeros(size)
            for start, width in zip(run_starts(widths).tolist(), widths.tolist(), strict=True):
                rows = slice(start + batch.start, start + min(batch.stop, width))
                question, size = nodes.question[rows], rows.stop - rows.start
                cells = censored[slice(*censored.owner.searchsorted([rows.start, rows.stop]))]
                step = Step(
                    sums=sums[rows],
                    censored=replace(cells, owner=cells.owner - rows.start),
                    gap=nodes.gap[rows],
                    terms=terms[question],
                    dimensions=observed.dimensions[question],
                )
                whole, last = self._completed(step, last[:size], count[:size]), at_nodes[rows]
                count[:size] += whole.count * step.dimensions
                for part, some in enumerate(chunks(size, at_once)):
                    states[part], last[some] = self.grid_filter.update(
                        states[part][: some.stop - some.start],
                        whole[some],
                        gap=step.gap[some],
                        terms=step.terms[some],
                        dimensions=step.dimensions[some],
                    )
        return at_nodes

    def _at_each_node(self, observed: Observations) -> tuple[StepSums, CensoredCells]:
        """Each node's sums over its uncensored forecasts, and the censored cells.

        The given pseudo-observations come from the smoother, so they are left out.
        """
        terms = self.forecast_terms(observed.rows, observed.forecaster)
        loadings = self.loadings(observed.rows, observed.forecaster)
        cells = observed.censored
        group, none = observed.cell_group[cells], np.zeros(len(cells))
        censored = CensoredCells(
            owner=observed.cell_node[cells],
            count=observed.counts[cells],
            limits=observed.limits,
            log_b=terms.log_b[group],
            log_s=terms.log_s[group],
            loadings=loadings[group],
        )
        rest = observed.with_pseudo_observations(
            PseudoObservations(observed.limits.edge, weight=none, count=none, scatter=none)
        )
        if terms.lean is not None:
            rest = rest.less_lean(terms.lean[rest.cell_group])
            censored = replace(censored, limits=observed.limits.less_lean(terms.lean[group]))
        by_group, size = loadings * terms.signal_weight[:, None], len(rest.nodes.question)
        sums = StepSums(
            count=sum_by(rest.cell_node, rest.noise_counts, size),
            squares=sum_by(
                rest.cell_node, rest.squares * terms.square_weight[rest.cell_group], size
            ),
            precision=rest.weight_table @ (loadings * terms.precision_weight[:, None]),
            signal=rest.weighted_sums(by_group),
        )
        return sums, censored


def population_of(draws: Parameters, pooled: bool) -> Population:
    """The predictive distribution of a new question's parameters.

    It allows for the uncertainty of the population itself.
    """
    initial_sd = float(np.exp(draws.log_initial_sd.mean()))
    if pooled:
        variance = (draws.spread**2).mean(axis=0) + draws.location.var(axis=0)
        return Population(draws.location.mean(axis=0), np.sqrt(variance), initial_sd)
    # Nearly flat priors are no population to filter under. The fitted questions are.
    low, middle, high = np.quantile(draws.question, [0.16, 0.5, 0.84], axis=(0, 2))
    return Population(middle, (high - low) / 2, initial_sd)
