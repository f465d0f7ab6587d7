"""Filtered beliefs: each from its own question's past alone, under the fitted model."""

import numpy as np

from sactk.arrays import Floats, Ints, chunks, evenly, run_starts, sum_by
from sactk.model.spec.linear import BySide, ForecastTerms, QuestionTerms
from sactk.model.spec.parameters import Parameters
from sactk.model.statespace.bank import (
    FINE,
    Bank,
    Grid,
    LiveBelief,
    NodePosterior,
    Population,
    StepSums,
)
from sactk.model.statespace.observations import Observations

_FILTERS_AT_ONCE = 12_000  # keeps the bank's arrays in the processor's cache
_FORECASTER_FACTORS = 8


class LiveFilter:
    """The posterior, reduced to what filtering needs.

    The filter runs at the mean effects. The biases' uncertainty is a few independent factors, whose
    effect on each belief is carried along as a derivative. `factors` (draws, factors) holds their
    value in each draw.
    """

    def __init__(self, draws: Parameters, *, pooled: bool, grid: Grid = FINE) -> None:
        self.grid, self.bank = grid, Bank(_population(draws, pooled), grid)
        self._effects = {side: values.mean(axis=0) for side, values in draws.effects.items()}
        left, sizes, right = np.linalg.svd(draws.bias - self._effects["bias"], full_matrices=False)
        real = sizes > 1e-9 * np.sqrt(len(draws))
        self.factors = left[:, real] * np.sqrt(len(draws))
        self._loadings = right[real].T * sizes[real] / np.sqrt(len(draws))

        # Thousands of nearly independent effects have no few main axes. A few draws stand in.
        own = draws.individual(np.arange(draws.forecaster.shape[1] + 1))
        self._individual = own.mean(axis=1)
        some = evenly(len(draws), _FORECASTER_FACTORS if draws.forecaster.size else 0)
        self._own_loadings = (own[:, some] - self._individual[:, None]) / np.sqrt(len(some) or 1)
        self.n_factors = self._loadings.shape[1] + len(some)

    def forecast_terms(self, rows: BySide, forecaster: Ints) -> ForecastTerms:
        return ForecastTerms.of(rows, self._effects, self._individual[forecaster])

    def question_terms(self, rows: BySide) -> QuestionTerms:
        return QuestionTerms.of(rows, self._effects)

    def loadings(self, rows: BySide, forecaster: Ints) -> Floats:
        """(groups, 1 + factors): a 1, then how far log b moves with each factor."""
        shared, own = rows["bias"] @ self._loadings, self._own_loadings[forecaster]
        return np.column_stack([np.ones(len(forecaster)), shared, own])

    def beliefs(self, observed: Observations, question: Ints, step: Ints) -> LiveBelief:
        terms = self.question_terms(observed.rows)
        at_nodes = self._at_nodes(observed, terms)
        node = observed.nodes.around(question, step)[0]
        ahead = observed.steps_since(node, question, step)
        return LiveBelief.joined(
            self.bank.project(
                at_nodes[node[rows]],
                ahead=ahead[rows],
                terms=terms[question[rows]],
                dimensions=observed.dimensions[question[rows]],
            )
            for rows in chunks(len(step), 20_000)
        )

    def _at_nodes(self, observed: Observations, terms: QuestionTerms) -> NodePosterior:
        """The posterior at each node, and in a last row the one before any forecast."""
        nodes, sums = observed.nodes, self._step_sums(observed)
        at_once = _FILTERS_AT_ONCE // (self.grid.drifts * self.grid.ratios)
        first_state, prior = self.bank.start(
            questions=at_once, coordinates=observed.sums.shape[1], factors=self.n_factors
        )
        at_nodes = prior[np.zeros(len(nodes.question) + 1, int)]
        for batch in chunks(observed.n_questions, at_once):
            state, widths = first_state, nodes.widths[nodes.widths > batch.start]
            for start, width in zip(run_starts(widths), widths, strict=True):
                rows = slice(start + batch.start, start + min(batch.stop, width))
                question = nodes.question[rows]
                state, at_nodes[rows] = self.bank.update(
                    state[: len(question)],
                    sums[rows],
                    gap=nodes.gap[rows],
                    terms=terms[question],
                    dimensions=observed.dimensions[question],
                )
        return at_nodes

    def _step_sums(self, observed: Observations) -> StepSums:
        terms = self.forecast_terms(observed.rows, observed.forecaster)
        loadings = self.loadings(observed.rows, observed.forecaster)
        by_group, size = loadings * terms.signal_weight[:, None], len(observed.nodes.question)
        squares = observed.squares * terms.square_weight[observed.cell_group]
        return StepSums(
            count=sum_by(observed.cell_node, observed.counts, size),
            squares=sum_by(observed.cell_node, squares, size),
            precision=observed.count_table @ (loadings * terms.precision_weight[:, None]),
            signal=np.stack([table @ by_group for table in observed.sum_tables], axis=1),
        )


def _population(draws: Parameters, pooled: bool) -> Population:
    """What to expect of a new question, with the doubt about the population itself included."""
    initial_sd = float(np.exp(draws.log_initial_sd.mean()))
    if pooled:
        variance = (draws.spread**2).mean(axis=0) + draws.location.var(axis=0)
        return Population(draws.location.mean(axis=0), np.sqrt(variance), initial_sd)
    # Nearly flat priors are no population to filter under. The fitted questions are.
    low, middle, high = np.quantile(draws.question, [0.16, 0.5, 0.84], axis=(0, 2))
    return Population(middle, (high - low) / 2, initial_sd)
