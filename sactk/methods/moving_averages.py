"""The paper's exponentially weighted baselines: ewma, ewmla and ewmba.

The paper leaves silence undefined. Here the weights are renormalised over the groups that spoke,
and a step without forecasts carries the last value forward.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special

from sactk.arrays import Floats, distinct, run_starts, sum_by, unroll
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import normalised
from sactk.data.tournament import Tournament, panel_of
from sactk.formulas.design import Design
from sactk.formulas.frames import forecast_frame
from sactk.formulas.syntax import Formula
from sactk.scoring.scores import brier_score

_BOUND = 8  # on each effect, across the range of its design column


@dataclass(frozen=True)
class Variant:
    of_log_odds: bool = False  # with a multiplier for each group, in place of a weight
    through_beta: bool = False  # a beta distribution function


MOVING_AVERAGES = {
    "ewma": Variant(),
    "ewmla": Variant(of_log_odds=True),
    "ewmba": Variant(through_beta=True),
}


@dataclass(frozen=True)
class MovingAverage:
    """`parameters` are α, the logs of the beta shapes, and coefficients of the bias formula.

    Those give the log weights of the groups, or for ewmla their multipliers.
    """

    name: str
    formula: Formula
    design: Design | None = None
    parameters: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def variant(self) -> Variant:
        return MOVING_AVERAGES[self.name]

    def train(self, data: Tournament) -> Self:
        panel = panel_of(data)
        frame = forecast_frame(panel, self.formula.columns)
        design = frame.learn(self.formula)
        series = _Series(self.variant, panel, design)
        forecast, steps = panel.tenures()
        node, winner = series.node[forecast], panel.winner[panel.question[forecast]]
        units = np.append([1, 1, 1], 1 / abs(series.rows).max(axis=0).clip(1e-9))

        def loss(scaled: Floats) -> float:
            return steps @ brier_score(series.path(scaled * units)[node], winner) / steps.sum()

        start = np.zeros(len(units))
        start[[0, 3]] = 0.5, self.variant.of_log_odds
        if not panel.has_outcomes:
            return replace(self, design=design, parameters=start * units)
        bounds = [(0, 1), (-3, 3), (-3, 3), *[(-_BOUND, _BOUND)] * len(design.recipe)]
        found = optimize.minimize(loss, start, bounds=bounds, options={"maxiter": 100})
        return replace(self, design=design, parameters=found.x * units)

    def predict(self, new: Tournament) -> pd.DataFrame:
        assert self.design is not None, "train comes first"
        panel = panel_of(new)
        series = _Series(self.variant, panel, self.design)
        question, step = panel.every_step()
        latest = panel.latest_forecast(question, step)
        path = series.path(self.parameters)[series.node[latest]] * (latest >= 0)[:, None]
        return panel.frame(question, step, probability=normalised(path, panel.n_options[question]))


class _Series:
    """Each group's forecasts at each step that has any, questions end to end."""

    def __init__(self, variant: Variant, panel: Panel, design: Design) -> None:
        frame = forecast_frame(panel, design.columns)
        self._variant, self.rows = variant, frame.rows(design, "average")
        first, self.node = distinct(panel.question, panel.step)
        question = panel.question[first]
        self._kinds, self._binary = panel.kinds[question], panel.binary[question]
        lengths = np.bincount(question)
        self._start, self._turn = run_starts(lengths)[question], unroll(lengths)[1]

        example, cell = distinct(self.node, frame.index)
        if variant.of_log_odds:
            values = panel.log_odds / np.bincount(self.node)[self.node, None]
        else:
            values = panel.probabilities / np.bincount(cell)[cell, None]
        where = self.node[example], frame.index[example]
        self._tables = [sparse.csr_array((v, where)) for v in sum_by(cell, values, len(example)).T]

    def path(self, parameters: Floats) -> Floats:
        from scipy import signal  # slow to import

        rate, shapes, effects = parameters[0], np.exp(parameters[1:3]), self.rows @ parameters[3:]
        weights = effects if self._variant.of_log_odds else np.exp(effects - effects.max())
        pooled = np.column_stack([table @ weights for table in self._tables])
        if self._variant.of_log_odds:
            pooled = self._kinds.to_probabilities(pooled)
        pooled = normalised(pooled, self._kinds.n_options)
        if self._variant.through_beta:
            pooled[:, 0] = special.betainc(*shapes, pooled[:, 0])
            pooled[self._binary, 1] = 1 - pooled[self._binary, 0]
            pooled[~self._binary, 1:] = special.betainc(*shapes, pooled[~self._binary, 1:])
            pooled = normalised(pooled, self._kinds.n_options)
        # One filter runs through all questions; the last term restarts it at each one's first step.
        path = signal.lfilter([rate], [1, rate - 1], pooled, axis=0)
        path += (1 - rate) ** self._turn[:, None] * (pooled - path)[self._start]
        return path.clip(0, 1)
