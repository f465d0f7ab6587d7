"""The linear predictors: how the formulas' effects set a, b, s and u.

    a     = lean row · effects, on a yes/no question
    log b = bias row · effects + the forecaster's own effect
    log s = noise row · effects
    log u = volatility row · effects

Each grouping of a side adds the effect of the forecast's level. Effects are (draws, design columns
or levels), which gives the results a last axis of draws, or they are one vector. stan/system.stan
has the same four lines.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Rows

# By side: rows of its design, or effects. Under a grouping's text: a column with each row's level,
# or the levels' effects.
BySide = Mapping[str, np.ndarray]


def linear(side: str, rows: BySide, effects: BySide) -> Floats:
    return rows[side] @ effects[side].T + varying(side, rows, effects)


def varying(side: str, rows: BySide, effects: BySide) -> Floats | float:
    """The sum of the effects of a side's groupings. The level −1 is a new one, and has none."""
    levels = {key: rows[key][:, 0] for key in rows if key.startswith(f"{side} ~")}
    return sum(((effects[key][..., level] * (level >= 0)).T for key, level in levels.items()), 0.0)


def less_lean(coordinates: Floats, lean: Floats) -> Floats:
    """y − a, for rows of coordinates. A yes/no question has only the first."""
    return coordinates - lean[:, None] * (np.arange(coordinates.shape[1]) == 0)


@dataclass(frozen=True)
class ForecastTerms:
    """The terms of forecasts y = a + b·X + N(0, σ²s²). The three weights are in units of 1/σ²."""

    log_b: Floats
    log_s: Floats
    lean: Floats | None = None  # a, if the model has one

    @classmethod
    def of(cls, rows: BySide, effects: BySide, individual: Floats) -> "ForecastTerms":
        return cls(
            log_b=linear("bias", rows, effects) + individual,
            log_s=linear("noise", rows, effects),
            lean=linear("lean", rows, effects) if "lean" in rows else None,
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
