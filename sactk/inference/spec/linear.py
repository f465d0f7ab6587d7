"""The linear predictors: how the formulas' effects set b, s and u.

    log b = bias row · effects + the forecaster's own effect
    log s = noise row · effects
    log u = volatility row · effects

Effects are (draws, design columns), which gives the results a last axis of draws, or they are one
vector. stan/system.stan has the same three lines.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Rows

BySide = Mapping[str, Floats]


def linear(side: str, rows: BySide, effects: BySide) -> Floats:
    return rows[side] @ effects[side].T


@dataclass(frozen=True)
class ForecastTerms:
    """log b and log s of forecasts y = b·X + N(0, σ²s²). The three weights are in units of 1/σ²."""

    log_b: Floats
    log_s: Floats

    @classmethod
    def of(cls, rows: BySide, effects: BySide, individual: Floats) -> "ForecastTerms":
        return cls(
            log_b=linear("bias", rows, effects) + individual,
            log_s=linear("noise", rows, effects),
        )

    @property
    def precision_weight(self) -> Floats:
        """b²/s²: what a forecast adds to the precision of X."""
        return np.exp(2 * (self.log_b - self.log_s))

    @property
    def signal_weight(self) -> Floats:
        """b/s²: times y, what it adds to the signal."""
        return np.exp(self.log_b - 2 * self.log_s)

    @property
    def square_weight(self) -> Floats:
        """1/s²: times y², what it adds to the sum of squares."""
        return np.exp(-2 * self.log_s)


@dataclass(frozen=True)
class QuestionTerms(Rows):
    """The factor u² on the volatility, in a step without forecasts and in one with them."""

    idle: Floats
    active: Floats

    @classmethod
    def of(cls, rows: BySide, effects: BySide) -> "QuestionTerms":
        """Evaluate the volatility formula on rows (idle or active, questions, design columns)."""
        idle, active = np.exp(2 * linear("volatility", rows, effects))
        return cls(idle=idle, active=active)
