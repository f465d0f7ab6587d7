"""The beliefs given all of a question's forecasts, averaged over the posterior draws."""

from collections.abc import Callable

import numpy as np

from sactk.arrays import Floats, Ints, chunks, evenly
from sactk.inference.spec.linear import QuestionTerms
from sactk.inference.spec.parameters import VOLATILITY, Parameters
from sactk.inference.statespace.extrapolation import Extrapolation
from sactk.inference.statespace.kalman import Belief
from sactk.inference.statespace.observations import Observations
from sactk.inference.statespace.smoother import BATCH_CELLS, Smoother

_IDLE_CELLS = 1_000_000  # steps times draws, for the steps that have no forecast
_LEAST_DRAWS = 64


def smoothed_beliefs(
    observed: Observations,
    draws: Parameters,
    extrapolation: Extrapolation,
    question: Ints,
    step: Ints,
) -> Belief:
    """The smoothed beliefs at these steps, averaged over the draws.

    The mean is (steps, coordinates), and the variance (steps,) is that of each coordinate.
    """
    before, after = observed.nodes.around(question, step)
    ahead = observed.steps_since(before, question, step)
    at_nodes = _at_nodes(observed, draws)

    # At a node, or after the last one.
    step_variance = _step_variance(observed, draws)[question]
    belief = extrapolation.carry(at_nodes[before], ahead=ahead, step_variance=step_variance)

    idle = np.flatnonzero((after >= 0) & (ahead > 0))
    if len(idle):
        belief[idle] = _before_a_node(observed, draws, at_nodes, question[idle], step[idle])
    return belief


def _before_a_node(
    observed: Observations, draws: Parameters, at_nodes: Belief, question: Ints, step: Ints
) -> Belief:
    """The smoothed beliefs at steps without forecasts that have a later node.

    Such steps can be very many, so they get fewer draws. The error of those draws is known at the
    nodes on either side and in the variance of a step, and is taken out.
    """
    size = len(step) + len(observed.nodes.step)
    some = draws[evenly(len(draws), max(_IDLE_CELLS // size, _LEAST_DRAWS))]
    idle_belief = _averaged(
        observed,
        some,
        lambda each: each.at_idle_steps(question, step),
        observed.dimensions[question],
    )
    nodes, roughly = observed.nodes, _at_nodes(observed, some)
    before, after = nodes.around(question, step)
    share = np.where(before >= 0, (nodes.step[after] - step) / nodes.gap[after], 0)

    def between(values: Floats) -> Floats:
        return (share * values[before].T + (1 - share) * values[after].T).T

    def as_a_bridge(ends: Belief, under: Parameters) -> Floats:
        """A rough variance: that at the two ends, plus a Brownian bridge's between them."""
        steps = (nodes.step[after] - step) * (1 - share)
        return between(ends.variance) + steps * _step_variance(observed, under)[question]

    mean = idle_belief.mean + between(at_nodes.mean - roughly.mean)
    variance = idle_belief.variance * as_a_bridge(at_nodes, draws) / as_a_bridge(roughly, some)

    # Before the first forecast, an uncertain γ could make a belief more certain than it then was.
    size, limit = (np.linalg.norm(each, axis=1) for each in (mean, at_nodes.mean[after]))
    too_certain = (before < 0) & (size > limit)
    mean[too_certain] *= (limit[too_certain] / size[too_certain])[:, None]
    return Belief(mean, variance)


def _step_variance(observed: Observations, draws: Parameters) -> Floats:
    """Each question's posterior mean of τ²u² in a step without forecasts: (questions,)."""
    tau_squared = np.exp(2 * draws.question[:, VOLATILITY].T.astype(float))
    return (tau_squared * QuestionTerms.of(observed.rows, draws.effects).idle).mean(axis=1)


def _at_nodes(observed: Observations, draws: Parameters) -> Belief:
    return _averaged(
        observed, draws, Smoother.at_nodes, observed.dimensions[observed.nodes.question]
    )


def _averaged(
    observed: Observations, draws: Parameters, find: Callable[[Smoother], Belief], dimensions: Ints
) -> Belief:
    total: Floats = np.zeros((len(dimensions), observed.sums.shape[1]))
    total_square = np.zeros(len(dimensions))
    size = max(len(dimensions), len(observed.nodes.step))
    for batch in chunks(len(draws), max(BATCH_CELLS // size, 1)):
        belief = find(Smoother(observed, draws[batch]))
        total += belief.mean.sum(axis=2)
        total_square += (belief.mean**2).sum(axis=(1, 2)) / dimensions + belief.variance.sum(
            axis=(1, 2)
        )
    mean = total / len(draws)
    return Belief(mean, (total_square / len(draws) - (mean**2).sum(axis=1) / dimensions).clip(0))
