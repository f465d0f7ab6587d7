"""The paper's exponentially weighted baselines: ewma, ewmla and ewmba.

The paper leaves silence undefined. Here the weights are renormalised over the groups that spoke,
and a step without forecasts carries the last value forward.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np
import scipy  # which loads optimize and signal, slow imports, only once they are needed
from scipy import sparse, special

from sactk.arrays import Floats, Ints, distinct, run_starts, sum_by, unroll
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import Forecasts, Standing, normalised
from sactk.forms.form import Answer, Query, Question
from sactk.forms.kinds.yes_no import YES_NO
from sactk.forms.options import OPTIONS
from sactk.formulas.design import Design
from sactk.formulas.features import Features, Steps, TableFeatures
from sactk.formulas.frames import forecast_frame
from sactk.formulas.syntax import Formula
from sactk.methods.baseline import Baseline, BaselinePooler
from sactk.methods.interface import Shared
from sactk.methods.online import Online, QuestionState
from sactk.scoring.scores import brier_score

_BOUND = 8  # on each effect, across the range of its design column


@dataclass(frozen=True)
class Ewma(BaselinePooler):
    """An exponentially weighted moving average of each step's weighted mean of group means."""

    form, sides, is_recursive = OPTIONS, ("bias",), True
    uses_log_odds = False  # and then a multiplier for each group, in place of a weight
    through_beta: ClassVar[bool] = False  # whether a beta distribution function transforms it

    design: Design = field(default_factory=lambda: Design("bias ~ 1", [], [[]]))
    # α, the logs of the beta shapes, and the coefficients of the design. Those give the groups'
    # log weights, or their multipliers.
    parameters: tuple[float, ...] = (0.5, 0, 0, 1)

    @classmethod
    def trained(cls, panel: Panel, formulas: Mapping[str, Formula]) -> Self:
        design = forecast_frame(panel, formulas["bias"].columns).learn(formulas["bias"])
        series = cls(design).series(panel, TableFeatures(panel))
        forecast, steps = panel.tenures()
        node, winner = series.node[forecast], panel.winner[panel.question[forecast]]
        units = np.append([1, 1, 1], 1 / abs(series.rows).max(axis=0).clip(1e-9))

        def loss(scaled: Floats) -> float:
            return steps @ brier_score(series.path(scaled * units)[node], winner) / steps.sum()

        best = np.zeros(len(units))
        best[[0, 3]] = 0.5, cls.uses_log_odds
        if panel.has_outcomes:
            bounds = [(0, 1), (-3, 3), (-3, 3), *[(-_BOUND, _BOUND)] * len(design.recipe)]
            best = scipy.optimize.minimize(loss, best, bounds=bounds, options={"maxiter": 100}).x
        return cls(design, tuple((best * units).tolist()))

    @property
    def designs(self) -> list[Design]:
        return [self.design]

    def covariates(self, features: Features) -> Floats:
        return np.column_stack([features.cells(self.design), features.rows(self.design)])

    def series(self, panel: Panel, features: Features) -> "_Series":
        return _Series(self, panel, panel.question, self.covariates(features))

    def shares_in_table(self, features: TableFeatures, standing: Standing) -> Floats:
        """A step's share falls with each later step that has forecasts. Its groups divide it."""
        rate, members = self.parameters[0], self.covariates(features)[standing.forecast]
        first, node = distinct(standing.pool, -standing.age)
        weight = np.ones(len(node))
        if not self.uses_log_odds:
            cell = distinct(node, members[:, 0].astype(np.int64))[1]
            weight = np.exp(members[:, 1:] @ self.parameters[3:]) / np.bincount(cell)[cell]
        lengths = np.bincount(standing.pool[first])
        pool, turn = unroll(lengths)
        of_step = (1 - rate) ** (lengths[pool] - 1 - turn) * np.where(turn, rate, 1)
        return of_step[node] * weight / np.bincount(node, weight)[node]

    def filter(self, at: Steps, query: Query) -> Answer:
        series = self.series(at.panel, at.features)
        latest = at.panel.latest_forecast(at.question, at.step)
        path = series.path(np.array(self.parameters))[series.node[latest]] * (latest >= 0)[:, None]
        return {"probability": normalised(path, at.kinds.n_options)}

    def start(self, question: Question, state: QuestionState, shared: Shared) -> Online[Answer]:
        return _EwmaOnline(self, question, state)


class Ewmla(Ewma):
    uses_log_odds = True


class Ewmba(Ewma):
    through_beta = True


class _Series:
    """Each group's forecasts at each step that has any, questions end to end."""

    def __init__(
        self, method: Ewma, forecasts: Forecasts, question: Ints, covariates: Floats
    ) -> None:
        leader, group = distinct(covariates[:, 0].astype(np.int64))
        self._method, self.rows = method, covariates[leader, 1:]
        first, self.node = distinct(question, forecasts.step - forecasts.step.min())
        self._kinds, question = forecasts.forecast_kinds[first], question[first]
        lengths = np.bincount(question)
        self._start, self._turn = run_starts(lengths)[question], unroll(lengths)[1]

        example, cell = distinct(self.node, group)
        if method.uses_log_odds:
            values = forecasts.log_odds / np.bincount(self.node)[self.node, None]
        else:
            values = forecasts.probabilities / np.bincount(cell)[cell, None]
        where = self.node[example], group[example]
        self._tables = [sparse.csr_array((v, where)) for v in sum_by(cell, values, len(example)).T]

    def pooled(self, parameters: Floats) -> Floats:
        """(steps with forecasts, options): what each step's own forecasts say."""
        shapes, effects = np.exp(parameters[1:3]), self.rows @ parameters[3:]
        weights = effects if self._method.uses_log_odds else np.exp(effects - effects.max())
        pooled = np.column_stack([table @ weights for table in self._tables])
        if self._method.uses_log_odds:
            pooled = self._kinds.to_probabilities(pooled)
        pooled = normalised(pooled, self._kinds.n_options)
        if self._method.through_beta:
            binary = self._kinds.are(YES_NO)
            pooled[:, 0] = special.betainc(*shapes, pooled[:, 0])
            pooled[binary, 1] = 1 - pooled[binary, 0]
            pooled[~binary, 1:] = special.betainc(*shapes, pooled[~binary, 1:])
            pooled = normalised(pooled, self._kinds.n_options)
        return pooled

    def path(self, parameters: Floats) -> Floats:
        """The moving average of those."""
        rate, pooled = parameters[0], self.pooled(parameters)
        # One filter runs through all questions; the last term restarts it at each one's first step.
        path = scipy.signal.lfilter([rate], [1, rate - 1], pooled, axis=0)
        path += (1 - rate) ** self._turn[:, None] * (pooled - path)[self._start]
        return path.clip(0, 1)


class _EwmaOnline(Online[Answer]):
    keeps_past = False

    def __init__(self, method: Ewma, question: Question, state: QuestionState) -> None:
        super().__init__(question, state)
        self._method = method

    def _average(self) -> Floats:
        pool, parameters = self.pool(self.state.current), np.array(self._method.parameters)
        series = _Series(self._method, pool.forecasts, 0 * pool.forecasts.step, pool.covariates)
        pooled = series.pooled(parameters)
        before = self.state.arrays.get("average", pooled)
        return before + parameters[0] * (pooled - before)

    def close_step(self) -> None:
        self.state.arrays["average"] = self._average()

    def at(self, step: int, query: Query) -> Answer:
        return {"probability": normalised(self._average(), self.question.kinds.n_options)}


EWMA, EWMLA, EWMBA = Baseline(Ewma), Baseline(Ewmla), Baseline(Ewmba)
