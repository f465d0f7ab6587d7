"""The checked tables of a tournament.

Every member of `Tournament` is a promise to users, so what only the package needs of one is a
function of this module.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sactk.data.calendar import Calendar
from sactk.data.panel import EXACT_LOG_ODDS, Panel
from sactk.errors import SactkError, listed

FORECAST_COLUMNS = ("question", "forecaster", "date", "option", "probability")
QUESTION_COLUMNS = ("question", "opened", "closed", "deadline", "outcome")


@dataclass(frozen=True, eq=False, repr=False)
class Tournament:
    """Forecasts and questions that have passed every check. Get one from `sactk.read`.

    Attributes:
        forecasts: The forecasts as given (not clipped), by question and then time.
            The index is each one's row in its source.
        questions: One row per question, in order of opening.
        notes: What reading changed or left out.
    """

    forecasts: pd.DataFrame
    questions: pd.DataFrame
    notes: tuple[str, ...] = ()
    _calendar: Calendar = field(default_factory=Calendar)
    _clip: tuple[float, float] = (0.01, 0.99)
    _sources: tuple[str, str] = ("forecasts", "questions")

    @property
    def step(self) -> str:
        """The length of a step: `hour`, `day`, `week`, `month` or `quarter`."""
        return self._calendar.step

    @property
    def features(self) -> list[str]:
        """The further columns of either table, which formulas may use."""
        reserved = {*FORECAST_COLUMNS, *QUESTION_COLUMNS, EXACT_LOG_ODDS}
        return [name for name in [*self.forecasts, *self.questions] if name not in reserved]

    def select(self, questions: Iterable[Any]) -> "Tournament":
        """The same tournament with only these questions."""
        wanted = {questions} if isinstance(questions, str) else set(map(str, questions))
        if unknown := wanted - set(self.questions["question"]):
            raise SactkError(f"The tournament has no question {listed(sorted(unknown))}.")
        return keeping(self, self.forecasts["question"].isin(wanted))

    @cached_property
    def _panel(self) -> Panel:
        return Panel.of(self.forecasts, self.questions, self._calendar, self._clip, self._sources)

    def __getstate__(self) -> dict[str, Any]:
        """Workers rebuild the arrays faster than they could receive them."""
        return {name: value for name, value in vars(self).items() if name != "_panel"}

    def __repr__(self) -> str:
        lines = [f"Tournament: {self._panel.headline()}"]
        if self.features:
            lines.append("Features: " + ", ".join(self.features))
        return "\n".join([*lines, *(f"- {note}" for note in self.notes)])


def panel_of(data: Tournament) -> Panel:
    """The tournament as arrays, with the calendar and clipping that it was read with."""
    return data._panel  # noqa: SLF001


def with_notes(data: Tournament, notes: Iterable[str]) -> Tournament:
    noted = replace(data, notes=(*data.notes, *notes))
    vars(noted)["_panel"] = panel_of(data)  # spares a second pass over millions of rows
    return noted


def keeping(data: Tournament, keep: Any) -> Tournament:
    """The tournament with only some forecasts, and the questions that still have one."""
    forecasts = data.forecasts[np.asarray(keep)]
    if forecasts.empty:
        raise SactkError("No forecasts are left.")
    names = forecasts["question"].cat.remove_unused_categories()
    questions = data.questions[data.questions["question"].isin(names.cat.categories)]
    return replace(data, forecasts=forecasts.assign(question=names), questions=questions)


def as_it_stood(data: Tournament, date: Any) -> Tournament:
    """The tournament on a date, with the questions still open running to it."""
    calendar = panel_of(data).calendar
    if calendar.unit == "hour":  # there midnight is a step, and not the whole day
        date = max(date, date.normalize() + pd.Timedelta(microseconds=1))
    end = calendar.end_of(date)
    opened = (data.questions["opened"] <= end).to_numpy()[data.forecasts["question"].cat.codes]
    known = (data.forecasts["date"] <= end) & opened
    if not known.any():
        raise SactkError(f"No question has a forecast by {date}. Choose a later date.")
    past = keeping(data, known)
    closed = calendar.last_moment(past.questions["closed"])
    ends = past.questions["closed"].where((closed <= end).fillna(False), date)
    past = replace(past, questions=past.questions.assign(closed=ends))
    panel_of(past).check_lengths()
    return past


def without_outcomes(data: Tournament) -> Tournament:
    return replace(data, questions=data.questions.assign(outcome=np.nan))
