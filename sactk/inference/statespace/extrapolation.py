"""Extrapolating a belief beyond a question's latest forecast.

The model has it grow by γ each step. But γ is never known exactly, and the mean of γⁿ is soon
ruled by the few values above 1, so that silence alone would end in certainty. A belief therefore
drifts only at the rate that the training data showed beyond doubt, and only for as long as the
longest gap that they had. The remaining variance of γ widens its interval.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.inference.spec.parameters import DRIFT, Parameters
from sactk.inference.statespace import kalman
from sactk.inference.statespace.kalman import Belief, Transition


@dataclass(frozen=True)
class Extrapolation:
    log_drift: float  # that the data showed
    drift_sd: float  # of a question's log γ
    longest_gap: int  # in steps, between two forecasts on a training question

    @classmethod
    def learnt(cls, draws: Parameters, *, pooled: bool, longest_gap: int) -> Self:
        """Estimate the extrapolation from the draws.

        The drift is the point nearest to none in the 99% interval of the questions' mean.
        """
        log_drifts = draws.question[:, DRIFT].astype(float)
        typical = draws.location[:, DRIFT] if pooled else np.median(log_drifts, axis=1)
        reach = 2.58 * typical.std()
        shown = np.clip(0, typical.mean() - reach, typical.mean() + reach)
        return cls(float(shown), float(log_drifts.std()), longest_gap)

    def drift(self, ahead: Ints) -> Floats:
        return self._move(ahead).drift

    def carry(self, belief: Belief, *, ahead: Ints, step_variance: Floats) -> Belief:
        """Predict beliefs (steps, coordinates) over `ahead` steps without forecasts."""
        move = self._move(ahead)
        mean = move.drift[:, None] * belief.mean
        variance = move.drift**2 * belief.variance + move.variance * step_variance
        return Belief(mean, variance + (mean**2).sum(axis=1) * (ahead * self.drift_sd) ** 2)

    def _move(self, ahead: Ints) -> Transition:
        """The transition over `ahead` steps, with a variance of 1 for each step."""
        drifting = np.minimum(ahead, self.longest_gap)
        move = kalman.transition(np.array(self.log_drift), drifting, idle=1)
        return Transition(move.drift, move.variance + ahead - drifting)
