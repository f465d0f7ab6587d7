"""The Kalman filter and smoother for given parameters, with a batch of them along the last axis.

The likelihood is the one in stan/, which describes the recursion. Python needs it for the warm
start, and the smoother gives the beliefs' moments without holding a draw for every day.
"""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Ints, chunks, sum_by
from sactk.model.spec.parameters import DISAGREEMENT, DRIFT, VOLATILITY, Parameters
from sactk.model.statespace.observations import Nodes, Observations

_MAX_LOG_GROWTH = 100  # keeps a drift that is raised to a very long gap finite
_BATCH_CELLS = 1 << 19


def cross(log_drift: Floats, steps: Ints | int) -> tuple[Floats, Floats]:
    """γ^n and the sum of γ^(2j) for j below n: what n steps do to X, and to its variance."""
    rate = np.minimum(log_drift, _MAX_LOG_GROWTH / np.maximum(steps, 1))
    rate = np.where(rate == 0, 1e-100, rate)
    return np.exp(steps * rate), np.expm1(2 * steps * rate) / np.expm1(2 * rate)


def reach_node(
    log_drift: Floats, steps: Ints | int, idle: Floats, active: Floats
) -> tuple[Floats, Floats]:
    """Drift and added variance over steps of which only the last has forecasts."""
    drift, accumulated = cross(log_drift, steps)
    return drift, active + idle * np.maximum(accumulated - 1, 0)


@dataclass(frozen=True)
class Beliefs:
    """The mean (rows, coordinates) of X at some steps, and the variance of each coordinate."""

    mean: Floats
    variance: Floats


class Kalman:
    """The forward pass. Arrays are (nodes, coordinates or 1, batch)."""

    def __init__(self, data: Observations, parameters: Parameters) -> None:
        self.data, nodes = data, data.nodes
        own = parameters.question.transpose(1, 2, 0).astype(float)
        self.log_drift, self.log_sigma = own[DRIFT], own[DISAGREEMENT]
        self.log_s = data.noise_rows @ parameters.noise.T
        log_b = parameters.log_bias(data.bias_rows, data.forecaster)
        scale = np.exp(-2 * self.log_sigma)[nodes.question, None]
        self.precision = (data.count_table @ np.exp(2 * (log_b - self.log_s)))[:, None] * scale
        weight = np.exp(log_b - 2 * self.log_s)
        self.signal = np.stack([table @ weight for table in data.sum_tables], axis=1) * scale

        log_u = data.volatility_rows @ parameters.volatility.T
        self.idle, self.active = np.exp(2 * (own[VOLATILITY] + log_u))
        self.initial = np.exp(2 * parameters.log_initial_sd)
        example, index = nodes.gaps
        question = nodes.question[example]
        drift, variance = reach_node(
            self.log_drift[question], nodes.gap[example, None],
            self.idle[question], self.active[question],
        )  # fmt: skip
        variance += nodes.is_first[example, None] * drift**2 * self.initial
        self.drift, self.variance = drift[index, None], variance[index, None]
        self.prior_mean, self.prior_variance = self._predict(nodes)
        self.inflation = 1 + self.prior_variance * self.precision

    def _predict(self, nodes: Nodes) -> tuple[Floats, Floats]:
        means, variances = np.zeros_like(self.signal), self.variance.copy()
        for earlier, now in zip(nodes.rounds, nodes.rounds[1:], strict=False):
            before = slice(earlier.start, earlier.start + now.stop - now.start)
            variance, drift = variances[before], self.drift[now]
            kept = drift / (1 + variance * self.precision[before])
            means[now] = kept * (means[before] + variance * self.signal[before])
            variances[now] += kept * drift * variance
        return means, variances

    def log_likelihood(self) -> Floats:
        """(questions, batch)."""
        data, mean, signal = self.data, self.prior_mean, self.signal
        gain = mean * (2 * signal - self.precision * mean) + self.prior_variance * signal**2
        by_node = (gain / self.inflation).sum(axis=1)
        by_node -= data.dimensions[data.nodes.question, None] * np.log(self.inflation[:, 0])
        question, group, counts, squares = data.square_cells
        log_sd = self.log_sigma[question] + self.log_s[group]
        rest = squares[:, None] * np.exp(-2 * log_sd)
        rest += counts[:, None] * (2 * log_sd + np.log(2 * np.pi))
        size = data.n_questions
        return (sum_by(data.nodes.question, by_node, size) - sum_by(question, rest, size)) / 2

    def backward(self) -> tuple[Floats, Floats]:
        """Precision and signal for each node's X from its own forecasts and all later ones."""
        precision, signal = self.precision.copy(), self.signal.copy()
        rounds = self.data.nodes.rounds
        for earlier, now in zip(rounds[-2::-1], rounds[:0:-1], strict=True):
            before = slice(earlier.start, earlier.start + now.stop - now.start)
            kept = self.drift[now] / (1 + self.variance[now] * precision[now])
            precision[before] += kept * self.drift[now] * precision[now]
            signal[before] += kept * signal[now]
        return precision, signal

    def smooth_nodes(self) -> tuple[Floats, Floats]:
        precision, signal = self.backward()
        inflation = 1 + self.prior_variance * precision
        mean = self.prior_mean + self.prior_variance * signal
        return mean / inflation, self.prior_variance / inflation

    def smooth_idle(self, question: Ints, step: Ints, before: Ints, after: Ints) -> Beliefs:
        """At steps without forecasts: carry the nodes on either side there, and combine them."""
        nodes = self.data.nodes
        started, followed = (before >= 0)[:, None, None], (after >= 0)[:, None, None]
        mean = (self.prior_mean + self.prior_variance * self.signal) / self.inflation
        variance = self.prior_variance / self.inflation
        log_drift, idle = self.log_drift[question, None], self.idle[question, None]

        since = step - np.where(before >= 0, nodes.step[before], self.data.opened[question] - 1)
        drift, accumulated = cross(log_drift, since[:, None, None])
        mean = started * drift * mean[before]
        variance = drift**2 * np.where(started, variance[before], self.initial) + idle * accumulated

        until = np.where(after >= 0, nodes.step[after] - step, 1)[:, None, None]
        drift, added = reach_node(log_drift, until, idle, self.active[question, None])
        precision, signal = (values[after] for values in self.backward())
        kept = followed * drift / (1 + added * precision)
        inflation = 1 + variance * kept * drift * precision
        return Beliefs((mean + variance * kept * signal) / inflation, variance / inflation)


def log_likelihood(data: Observations, parameters: Parameters) -> Floats:
    """(questions, draws)."""
    batches = chunks(len(parameters), max(_BATCH_CELLS // len(data.nodes.question), 4))
    return np.hstack([Kalman(data, parameters[batch]).log_likelihood() for batch in batches])


def smooth(data: Observations, parameters: Parameters, question: Ints, step: Ints) -> Beliefs:
    """X given all of a question's forecasts, averaged over the draws."""
    before, after = data.nodes.around(question, step)
    at_node = (before >= 0) & (data.nodes.step[before] == step)
    idle = [values[~at_node] for values in (question, step, before, after)]
    first = np.zeros((len(step), data.sums.shape[1]))
    second = np.zeros(len(step))
    for batch in chunks(len(parameters), _BATCH_CELLS // max(len(step), len(data.nodes.step))):
        kalman = Kalman(data, parameters[batch])
        on_nodes = Beliefs(*(values[before[at_node]] for values in kalman.smooth_nodes()))
        for rows, found in ((at_node, on_nodes), (~at_node, kalman.smooth_idle(*idle))):
            squares = (found.mean**2).sum(axis=(1, 2)) / data.dimensions[question[rows]]
            first[rows] += found.mean.sum(axis=2)
            second[rows] += squares + found.variance.sum(axis=(1, 2))
    mean = first / len(parameters)
    variance = second / len(parameters) - (mean**2).sum(axis=1) / data.dimensions[question]
    return Beliefs(mean, np.maximum(variance, 0))
