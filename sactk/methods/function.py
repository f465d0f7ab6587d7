"""A user's function as a method. It gets a table of the forecasts that stand on one question."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd

from sactk.arrays import Floats, Ints, unroll
from sactk.data.calendar import Calendar
from sactk.data.clipping import Bounds
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import Forecasts, Pools, Standing
from sactk.errors import SactkError
from sactk.forms.form import Answer, Form, Query, Question
from sactk.forms.registry import FORMS
from sactk.formulas.design import Design
from sactk.formulas.features import Features
from sactk.formulas.syntax import Formula
from sactk.methods.baseline import BaselineTraining
from sactk.methods.interface import (
    Context,
    Head,
    Predictor,
    Shared,
    StandingPooler,
    reading_settings,
)
from sactk.methods.online import Online, QuestionState, StandingForecast

Function = Callable[[pd.DataFrame], Any]
_NOT_KNOWN_YET = ("outcome", "closed", "resolved", "ended")
_UNCLIPPED = Bounds(0, 1)


def is_function(method: Any) -> bool:
    """An object with `train` is an Aggregator, even if it can be called."""
    return callable(method) and not hasattr(method, "train")


def name_of(function: Function) -> str:
    inner = function.func if isinstance(function, partial) else function
    return str(getattr(inner, "__name__", type(inner).__name__)).replace("<lambda>", "lambda")


@dataclass(frozen=True)
class FunctionMethod:
    name: str
    function: Function

    forms, sides, learns = (*FORMS.values(),), (), False

    def check(self, panel: Panel, formulas: Mapping[str, Formula]) -> None:
        """It uses no formulas."""

    def train(self, panel: Panel, context: Context) -> BaselineTraining:
        settings = reading_settings(panel, context.settings)
        return BaselineTraining(FunctionPredictor(**settings, method=self))

    def __reduce__(self) -> tuple[Any, ...]:
        """So that any executor can send a lambda, or a notebook's function, to its workers."""
        from loky import wrap_non_picklable_objects

        function = wrap_non_picklable_objects(self.function, keep_wrapper=False)
        return FunctionMethod, (self.name, function)


@dataclass(frozen=True)
class FunctionPredictor(Predictor):
    method: FunctionMethod

    why_not_saved = (
        "The method is a function, which cannot be saved, since a saved file holds only data and "
        "no code. Keep the function in your script, and fit it again. That needs no training."
    )

    @cached_property
    def heads(self) -> Mapping[Form, Head[Any]]:
        return {f: Head(_FunctionPooler(self.method, f, self.calendar)) for f in FORMS.values()}

    @property
    def designs(self) -> list[Design]:
        return []


@dataclass(frozen=True)
class _FunctionPooler(StandingPooler[Answer]):
    uses_log_odds = False

    method: FunctionMethod
    form: Form
    calendar: Calendar

    def shares(self, forecasts: Forecasts, standing: Standing, covariates: Floats) -> Floats:
        return np.full(len(standing.forecast), np.nan)

    def pool(self, at: Pools, covariates: Floats, query: Query) -> Answer:
        panel = cast(Panel, at.forecasts)  # a stream goes through `start`
        table, sizes = _as_shown(panel)
        results = []
        for standing in at.blocks():
            pools = np.split(standing.forecast, standing.first[1:])
            for step, members in zip(standing.step, pools, strict=True):
                member, place = unroll(sizes[members])
                shown = table.take(panel.row[members][member] + place).reset_index(drop=True)
                results.append(self.ask(shown, _question(panel, panel.question[members[0]]), step))
        return self.form.answer_from(results, at, query)

    def ask(self, table: pd.DataFrame, question: Question, step: int) -> list[float | None]:
        """The function's result, checked as a streamed forecast is."""
        where = (
            f"{self.method.name}, on question {question.name!r} at {self.calendar.name_of(step)}"
        )
        if not question.options:
            table = table.drop(columns="option", errors="ignore")
        try:
            result = self.method.function(table)
        except Exception as error:
            columns = ", ".join(map(str, table.columns))
            raise SactkError(
                f"{where}, raised {error!r}. It was given the columns {columns}."
            ) from error
        if isinstance(result, pd.Series):
            result = result.to_dict()
        elif isinstance(result, np.ndarray) and result.size == 1:
            result = result.item()
        try:
            return self.form.values(result, question, _UNCLIPPED)
        except SactkError as error:
            raise SactkError(f"{where}, gave a result that cannot be used. {error}") from None

    def start(self, question: Question, state: QuestionState, shared: Shared) -> Online[Answer]:
        return _FunctionOnline(self, question, state)


def _question(panel: Panel, number: int) -> Question:
    rows = np.array([number])
    labels = [*panel.options[number]]
    return Question(panel.names[number], labels, panel.kinds[rows], panel.axes[rows])


def _as_shown(panel: Panel) -> tuple[pd.DataFrame, Ints]:
    """The forecasts with clipped probabilities and the questions' columns, and each one's rows."""
    layout, table = panel.layout, panel.forecasts
    number, question = layout.forecast, table["question"].cat.codes.to_numpy()
    stands = np.zeros(number[-1] + 1, int)
    stands[number[panel.row]] = np.arange(len(panel.row))
    clipped = panel.probabilities[stands[number], layout.column]
    of_questions = panel.questions.drop(columns=table.columns, errors="ignore").iloc[question]
    table = pd.concat([each.reset_index(drop=True) for each in (table, of_questions)], axis=1)
    table["probability"] = table["probability"].where(panel.kinds.is_numeric[question], clipped)
    # Plain text, so that grouping by a column meets only the levels that stand.
    plain = {name: object for name in table if isinstance(table[name].dtype, pd.CategoricalDtype)}
    return _without_hindsight(table.astype(plain)), np.bincount(number)[number[panel.row]]


def _without_hindsight(table: pd.DataFrame) -> pd.DataFrame:
    return table[[name for name in table if name not in _NOT_KNOWN_YET and name[0] != "_"]]


class _FunctionOnline(Online[Answer]):
    """Since it is never saved, a forecast's `evidence` can hold its author and its features."""

    def __init__(self, pooler: _FunctionPooler, question: Question, state: QuestionState) -> None:
        super().__init__(question, state)
        self._pooler = pooler

    def evidence(self, forecast: StandingForecast, features: Features) -> dict[str, Any]:
        streamed: Any = features
        is_numbered = self._pooler.calendar.numbered
        date = forecast.moment if is_numbered else pd.Timestamp(forecast.moment, unit="us")
        names = {"question": self.question.name, "forecaster": streamed.forecaster, "date": date}
        return names | streamed.profile.features | dict(streamed.given)

    def at(self, step: int, query: Query) -> Answer:
        pool, form, given = self.pool(step), self._pooler.form, [*self.state.standing.values()]
        (standing,) = pool.blocks()
        table = pd.DataFrame([
            given[member].evidence | row
            for member in standing.forecast
            for row in form.rows(given[member].values, self.question)
        ])  # fmt: skip
        result = self._pooler.ask(_without_hindsight(table), self.question, step)
        return form.answer_from([result], pool, query)
