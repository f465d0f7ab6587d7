"""Filtered beliefs: each from its own question's past alone, under the fitted model."""

import numpy as np

from sactk.arrays import Floats, Ints, chunks, run_starts, sum_by
from sactk.model.spec.parameters import Parameters
from sactk.model.statespace.bank import FINE, Bank, Evidence, LiveBeliefs, Moments, Population
from sactk.model.statespace.observations import Observations

_FILTERS_AT_ONCE = 12_000  # keeps the bank's arrays in the processor's cache
_FORECASTER_FACTORS = 8


class LiveFilter:
    """The posterior, reduced to what filtering needs.

    The filter runs at the mean biases. Their uncertainty is a few independent factors, whose effect
    on each belief is carried along as a derivative; `factors` holds their value in each draw.
    """

    def __init__(self, draws: Parameters, pooled: bool, shape: tuple[int, int] = FINE) -> None:
        self.bank = Bank(_population(draws, pooled), shape)
        self._questions_at_once = _FILTERS_AT_ONCE // (shape[0] * shape[1])
        self._bias, self._noise = draws.bias.mean(axis=0), draws.noise.mean(axis=0)
        self._volatility = draws.volatility.mean(axis=0)
        left, sizes, right = np.linalg.svd(draws.bias - self._bias, full_matrices=False)
        real = sizes > 1e-9 * np.sqrt(len(draws))
        self.factors = left[:, real] * np.sqrt(len(draws))
        self._loadings = right[real].T * sizes[real] / np.sqrt(len(draws))

        # Thousands of nearly independent effects have no few main axes. A few draws stand in.
        own = np.vstack([draws.forecaster.T, np.zeros(len(draws))])
        self._forecaster = own.mean(axis=1)
        some = evenly(len(draws), _FORECASTER_FACTORS if draws.forecaster.size else 0)
        self._own_loadings = (own[:, some] - self._forecaster[:, None]) / np.sqrt(len(some) or 1)
        self.n_factors = self._loadings.shape[1] + len(some)

    def weigh(
        self, bias_rows: Floats, noise_rows: Floats, forecaster: Ints
    ) -> tuple[Floats, Floats, Floats]:
        """For groups of forecasts: b, 1/s², and how log b moves with each factor."""
        loadings = np.hstack([bias_rows @ self._loadings, self._own_loadings[forecaster]])
        b = np.exp(bias_rows @ self._bias + self._forecaster[forecaster])
        return b, np.exp(-2 * noise_rows @ self._noise), loadings

    def volatility(self, rows: Floats) -> Floats:
        return np.exp(2 * rows @ self._volatility)

    def beliefs(self, data: Observations, question: Ints, step: Ints) -> LiveBeliefs:
        volatility = self.volatility(data.volatility_rows)
        moments = self._at_nodes(data, volatility)
        node = data.nodes.around(question, step)[0]
        ahead = step - np.where(node >= 0, data.nodes.step[node], data.opened[question] - 1)
        parts = [
            self.bank.project(
                moments[node[rows]], ahead[rows], volatility[0, question[rows]],
                data.dimensions[question[rows]],
            )
            for rows in chunks(len(step), 20_000)
        ]  # fmt: skip
        return LiveBeliefs(
            *map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True))
        )

    def _at_nodes(self, data: Observations, volatility: Floats) -> Moments:
        """The posterior at each node, and in a last row the one before any forecast."""
        nodes, evidence = data.nodes, self._evidence(data)
        width, starts = data.sums.shape[1], run_starts(nodes.widths)
        prior = self.bank.start(1, width, self.n_factors)[1]
        moments = prior[np.zeros(len(nodes.question) + 1, int)]
        for batch in chunks(data.n_questions, self._questions_at_once):
            state = self.bank.start(batch.stop - batch.start, width, self.n_factors)[0]
            for start, running in zip(
                starts, nodes.widths[nodes.widths > batch.start], strict=False
            ):
                rows = slice(start + batch.start, start + min(batch.stop, running))
                question = nodes.question[rows]
                state, found = self.bank.update(
                    state[: len(question)], evidence[rows], nodes.gap[rows],
                    volatility[:, question], data.dimensions[question],
                )  # fmt: skip
                for whole, part in zip(moments.arrays(), found.arrays(), strict=True):
                    whole[rows] = part
        return moments

    def _evidence(self, data: Observations) -> Evidence:
        b, weight, loadings = self.weigh(data.bias_rows, data.noise_rows, data.forecaster)
        with_changes = np.column_stack([np.ones(len(b)), loadings])
        precision = data.count_table @ (with_changes * (weight * b**2)[:, None])
        by_group = with_changes * (weight * b)[:, None]
        signal = np.stack([table @ by_group for table in data.sum_tables], axis=1)
        size = len(precision)
        return Evidence.of(
            sum_by(data.cell_node, data.counts, size),
            sum_by(data.cell_node, data.squares * weight[data.cell_group], size),
            precision,
            signal,
        )


def evenly(size: int, count: int) -> Ints:
    """Up to `count` positions, spread evenly over `size`."""
    count = min(count, size)
    return ((np.arange(count) + 0.5) * size / max(count, 1)).astype(int)


def _population(draws: Parameters, pooled: bool) -> Population:
    """What to expect of a new question, with the doubt about the population itself included."""
    initial_sd = float(np.exp(draws.log_initial_sd.mean()))
    if pooled:
        variance = (draws.spread**2).mean(axis=0) + draws.location.var(axis=0)
        return Population(draws.location.mean(axis=0), np.sqrt(variance), initial_sd)
    # Nearly flat priors are no population to filter under. The fitted questions are.
    low, middle, high = np.quantile(draws.question, [0.16, 0.5, 0.84], axis=(0, 2))
    return Population(middle, (high - low) / 2, initial_sd)
