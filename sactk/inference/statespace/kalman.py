"""The steps of the Kalman filter, from which the smoother and the grid filter are built.

Each works element by element on arrays of any shape. stan/functions/kalman.stan has the same
filter in another form.
"""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Ints, Rows

_MAX_LOG_GROWTH = 100  # keeps a drift that is raised to a very long gap finite


@dataclass(frozen=True)
class Belief(Rows):
    """A normal distribution of X, by its mean and variance."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class Transition(Rows):
    """The state equation: X later = drift · X earlier + N(0, variance)."""

    drift: Floats
    variance: Floats


@dataclass(frozen=True)
class Evidence(Rows):
    """A likelihood of X in information form: exp(signal · X − precision · X² / 2).

    A forecast y = b·X + N(0, r) has the precision b²/r and the signal b·y/r. Both add up over
    forecasts.
    """

    precision: Floats
    signal: Floats


def transition(
    log_drift: Floats, steps: Ints | int, *, idle: Floats | float, last: Floats | None = None
) -> Transition:
    """The transition over n steps, each adding the variance `idle`, but the `last` if given.

    drift = γⁿ,    variance = last + idle · (γ² + γ⁴ + … + γ²⁽ⁿ⁻¹⁾)
    """
    rate = np.minimum(log_drift, _MAX_LOG_GROWTH / np.maximum(steps, 1))
    rate = np.where(rate == 0, 1e-100, rate)
    powers = np.expm1(2 * steps * rate) / np.expm1(2 * rate)
    variance = idle * powers if last is None else last + idle * np.maximum(powers - 1, 0)
    return Transition(np.exp(steps * rate), variance)


def predict(belief: Belief, move: Transition) -> Belief:
    """Carry a belief forward in time.

    mean′ = drift · mean,    variance′ = drift² · variance + the transition's variance
    """
    return Belief(move.drift * belief.mean, move.drift**2 * belief.variance + move.variance)


def inflation(belief: Belief, evidence: Evidence) -> Floats:
    """The factor by which the evidence raises the precision of X: 1 + variance · precision."""
    return 1 + belief.variance * evidence.precision


def condition(belief: Belief, evidence: Evidence) -> Belief:
    """The Kalman filter's update step, which is Bayes' rule.

    mean′ = (mean + variance · signal) / inflation,    variance′ = variance / inflation
    """
    factor = inflation(belief, evidence)
    return Belief(
        (belief.mean + belief.variance * evidence.signal) / factor, belief.variance / factor
    )


def explained_squares(belief: Belief, evidence: Evidence) -> Floats:
    """How much of the forecasts' Σ y²/r goes when X is integrated out.

    ∫ N(X; belief) · evidence dX = exp(explained / 2) / √inflation
    explained = (mean · (2 signal − precision · mean) + variance · signal²) / inflation
    """
    mean, signal = belief.mean, evidence.signal
    total = mean * (2 * signal - evidence.precision * mean) + belief.variance * signal**2
    return total / inflation(belief, evidence)


def pass_back(evidence: Evidence, move: Transition) -> Evidence:
    """The backward information filter's step: evidence on X, carried to before a transition.

    precision′ = drift · k · precision,    signal′ = k · signal
    where k = drift / (1 + the transition's variance · precision)
    """
    k = move.drift / (1 + move.variance * evidence.precision)
    return Evidence(k * move.drift * evidence.precision, k * evidence.signal)
