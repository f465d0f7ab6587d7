"""`sactk.kalman`: one question under the paper's equations, with its parameters given."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats, sum_by
from sactk.data.limits import MAX_STEPS_PER_QUESTION
from sactk.errors import SactkError, require_count
from sactk.inference.statespace import kalman as steps_of
from sactk.inference.statespace.kalman import Belief, Evidence, Transition
from sactk.parts.inputs import numbers, one_each, require


@dataclass(frozen=True, eq=False)
class KalmanResult:
    """The belief X at each step, from 1 to the last with a forecast.

    Attributes:
        filtered: `step`, and the `mean` and `variance` given the forecasts up to it.
        smoothed: The same, given all forecasts.
        log_likelihood: The log density of the forecasts, with X integrated out.
    """

    filtered: pd.DataFrame
    smoothed: pd.DataFrame
    log_likelihood: float
    _beliefs: Belief = field(repr=False)
    _move: Transition = field(repr=False)

    def sample(self, n: int = 1, seed: int | None = None) -> Floats:
        """Draw whole paths of X, (n, steps), by forward filtering and backward sampling.

        Args:
            n: How many paths.
            seed: The same seed gives the same paths.
        """
        require_count("n", n, 1)
        mean, variance, move = self._beliefs.mean, self._beliefs.variance, self._move
        ahead = steps_of.predict(self._beliefs, move)
        gain = np.divide(move.drift * variance, ahead.variance, 0 * mean, where=ahead.variance > 0)
        gain[-1] = 0
        sd = np.sqrt((variance * (1 - gain * move.drift)).clip(0))
        paths = np.random.default_rng(seed).normal(mean, sd, (n, len(mean)))
        for now in reversed(range(len(mean) - 1)):
            paths[:, now] += gain[now] * (paths[:, now + 1] - ahead.mean[now])
        return paths


def kalman(
    log_odds: Any,
    steps: Any,
    *,
    disagreement: float,
    volatility: float,
    bias: Any = 1,
    drift: float = 1,
    initial_variance: float = 1,
) -> KalmanResult:
    """Run the Kalman filter and smoother on one question's forecasts.

    The model is y = b·X[t] + N(0, σ²), with X[t] = γ·X[t−1] + N(0, τ²) and X[0] ~ N(0, σ0²).

    Args:
        log_odds: Each forecast's y, in any order.
        steps: Each forecast's t, a whole number from 1. A step may have many forecasts, or none.
        disagreement: σ².
        volatility: τ².
        bias: b, as one number or one for each forecast.
        drift: γ.
        initial_variance: σ0².

    Returns:
        The `filtered` and `smoothed` beliefs and the `log_likelihood`. Its `sample` draws paths.

    Examples:
        >>> import sactk
        >>> result = sactk.kalman([1.5, 0.5], [1, 3], disagreement=1, volatility=1)
        >>> result.filtered["mean"].round(2).tolist()
        [1.0, 1.0, 0.64]
        >>> result.sample(100, seed=1).shape
        (100, 3)
    """
    y = numbers("log_odds", log_odds, 1)
    if not len(y):
        raise SactkError("log_odds is empty. Give one or more forecasts.")
    require(np.isfinite(y), "log_odds", y, "Clip the probabilities, and leave out blanks.")
    step, b = one_each("steps", steps, len(y)), one_each("bias", bias, len(y))
    is_step = (step >= 1) & (step <= MAX_STEPS_PER_QUESTION) & (step % 1 == 0)
    require(is_step, "steps", step, f"Give whole numbers from 1 to {MAX_STEPS_PER_QUESTION:,}.")
    noise = _parameter("disagreement", disagreement, above=0)
    move = Transition(_parameter("drift", drift), _parameter("volatility", volatility, least=0))
    belief = Belief(np.zeros(()), _parameter("initial_variance", initial_variance, least=0))

    place, size = step.astype(int) - 1, int(step.max())
    evidence = Evidence(sum_by(place, b**2, size) / noise, sum_by(place, b * y, size) / noise)
    predicted, later = Belief(*np.zeros((2, size))), Evidence(*np.zeros((2, size)))
    for now in range(size):
        belief = steps_of.predict(belief, move)
        predicted[now] = belief
        belief = steps_of.condition(belief, evidence[now])
    for now in reversed(range(1, size)):
        known = (
            evidence.precision[now] + later.precision[now],
            evidence.signal[now] + later.signal[now],
        )
        later[now - 1] = steps_of.pass_back(Evidence(*known), move)

    filtered = steps_of.condition(predicted, evidence)
    twice = steps_of.explained_squares(predicted, evidence).sum() - y @ y / noise
    twice -= np.log(steps_of.inflation(predicted, evidence)).sum() + len(y) * np.log(
        2 * np.pi * noise
    )
    smoothed = steps_of.condition(filtered, later)
    return KalmanResult(_table(filtered), _table(smoothed), float(twice / 2), filtered, move)


def _parameter(name: str, given: Any, *, least: float = -np.inf, above: float = -np.inf) -> Floats:
    value = numbers(name, given, 0)
    bound = " above 0" if above == 0 else " of 0 or more" if least == 0 else ""
    require(
        np.isfinite(value) & (value >= least) & (value > above),
        name,
        value,
        f"Give a number{bound}.",
    )
    return value


def _table(belief: Belief) -> pd.DataFrame:
    return pd.DataFrame({"step": np.arange(len(belief.mean)) + 1} | vars(belief))
