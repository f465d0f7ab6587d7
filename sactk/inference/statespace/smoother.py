"""The likelihood and the smoothed beliefs, for given parameters.

The warm start needs the likelihood in Python. The smoother gives the beliefs' mean and variance
without holding a draw for every day.
"""

from functools import cached_property

import numpy as np

from sactk.arrays import Floats, Ints, chunks, sum_by
from sactk.inference.spec.linear import ForecastTerms, QuestionTerms
from sactk.inference.spec.parameters import DISAGREEMENT, DRIFT, VOLATILITY, Parameters
from sactk.inference.statespace import kalman
from sactk.inference.statespace.kalman import Belief, Evidence, Transition
from sactk.inference.statespace.observations import Observations

BATCH_CELLS = 1 << 19


class Smoother:
    """A two-filter Kalman smoother, whose backward pass runs on demand.

    Arrays are (nodes, coordinates or 1, draws).
    """

    def __init__(
        self, observed: Observations, parameters: Parameters, signal: Floats | None = None
    ) -> None:
        """Run the forward pass. A `signal` at each node takes the place of the forecasts' own."""
        self._observed = observed
        by_question = parameters.question.transpose(1, 2, 0).astype(float)  # (3, questions, draws)
        self._log_drift, self.log_sigma = by_question[DRIFT], by_question[DISAGREEMENT]
        self.terms = ForecastTerms.of(  # (groups, draws)
            observed.rows, parameters.effects, parameters.individual(observed.forecaster)
        )
        volatility = QuestionTerms.of(observed.rows, parameters.effects)
        tau_squared = np.exp(2 * by_question[VOLATILITY])
        self.idle_variance, self._active = (
            tau_squared * volatility.idle,
            tau_squared * volatility.active,
        )
        self._initial_variance = np.exp(2 * parameters.log_initial_sd)
        self.evidence = self._evidence_at_nodes()
        if signal is not None:
            self.evidence = Evidence(self.evidence.precision, signal)
        self._moves = self._moves_to_nodes()
        self.predicted = self._forward()

    def _evidence_at_nodes(self) -> Evidence:
        observed, signal_weight = self._observed, self.terms.signal_weight
        scale = np.exp(-2 * self.log_sigma)[observed.nodes.question, None]
        precision = (observed.weight_table @ self.terms.precision_weight)[:, None]
        signal = np.ascontiguousarray(observed.weighted_sums(signal_weight))
        if self.terms.lean is not None:
            signal[:, 0] -= observed.lean_table @ (signal_weight * self.terms.lean)
        return Evidence(precision * scale, signal * scale)

    def _moves_to_nodes(self) -> Transition:
        """The transition into each node. A question's first includes the variance of X_0."""
        nodes = self._observed.nodes
        example, index = nodes.gaps
        move = self._to_node(nodes.question[example], nodes.gap[example])
        from_start = nodes.is_first[example, None, None] * move.drift**2 * self._initial_variance
        return Transition(move.drift, move.variance + from_start)[index]

    def _to_node(self, question: Ints, steps: Ints) -> Transition:
        return kalman.transition(
            self._log_drift[question, None],
            steps[:, None, None],
            idle=self.idle_variance[question, None],
            last=self._active[question, None],
        )

    def _forward(self) -> Belief:
        """X at each node, given the forecasts before it.

        This is `kalman.condition` and then `predict`, written out since rounds are many and small.
        """
        precision, signal, drift = self.evidence.precision, self.evidence.signal, self._moves.drift
        mean, variance = np.zeros_like(signal), self._moves.variance.copy()
        for before, now in self._observed.nodes.successions:
            earlier, carried = variance[before], drift[now]
            kept = carried / (1.0 + earlier * precision[before])
            mean[now] = kept * (mean[before] + earlier * signal[before])
            variance[now] += kept * carried * earlier
        return Belief(mean, variance)

    @cached_property
    def _from_here_on(self) -> Evidence:
        """The evidence on each node's X from its own and later forecasts (`kalman.pass_back`)."""
        precision, signal = self.evidence.precision.copy(), self.evidence.signal.copy()
        drift, variance = self._moves.drift, self._moves.variance
        for before, now in reversed(self._observed.nodes.successions):
            later, carried = precision[now], drift[now]
            kept = carried / (1.0 + variance[now] * later)
            precision[before] += kept * carried * later
            signal[before] += kept * signal[now]
        return Evidence(precision, signal)

    def log_likelihood(self) -> Floats:
        """The log likelihood (questions, draws), with X integrated out."""
        observed, size = self._observed, self._observed.n_questions
        question, cells = observed.nodes.question, observed.square_cells
        inflation = kalman.inflation(self.predicted, self.evidence)[:, 0]
        by_node = kalman.explained_squares(self.predicted, self.evidence).sum(axis=1)
        by_node -= observed.dimensions[question, None] * np.log(inflation)
        log_sd = self.log_sigma[cells.question] + self.terms.log_s[cells.group]
        squares = cells.total[:, None]
        if self.terms.lean is not None:
            lean, (_, cross, mass) = self.terms.lean[cells.group], cells.lean_sums.T[..., None]
            squares = squares + lean * (lean * mass - 2 * cross)
        at_zero = squares * np.exp(-2 * log_sd)  # −2 log density, were X = 0
        at_zero += cells.count[:, None] * (2 * log_sd + np.log(2 * np.pi))
        return (sum_by(question, by_node, size) - sum_by(cells.question, at_zero, size)) / 2

    def at_nodes(self) -> Belief:
        return kalman.condition(self.predicted, self._from_here_on)

    def at_idle_steps(self, question: Ints, step: Ints) -> Belief:
        """The smoothed beliefs at steps before a later forecast, from the nodes on either side."""
        nodes = self._observed.nodes
        before, after = nodes.around(question, step)
        started = (before >= 0)[:, None, None]
        last = kalman.condition(self.predicted, self.evidence)[before]
        last = Belief(started * last.mean, np.where(started, last.variance, self._initial_variance))
        since = kalman.transition(
            self._log_drift[question, None],
            self._observed.steps_since(before, question, step)[:, None, None],
            idle=self.idle_variance[question, None],
        )
        until = self._to_node(question, nodes.step[after] - step)
        later = kalman.pass_back(self._from_here_on[after], until)
        return kalman.condition(kalman.predict(last, since), later)


def log_likelihood(observed: Observations, parameters: Parameters) -> Floats:
    """The log likelihood (questions, draws), computed in batches of draws."""
    batches = chunks(len(parameters), max(BATCH_CELLS // len(observed.nodes.question), 4))
    return np.hstack([Smoother(observed, parameters[batch]).log_likelihood() for batch in batches])
