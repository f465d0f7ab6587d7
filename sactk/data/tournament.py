"""The checked tables of a tournament."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sactk.data.calendar import Calendar
from sactk.data.panel import EXACT_LOG_ODDS, Panel
from sactk.errors import SactkError, counted, listed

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
        return self._keeping(self.forecasts["question"].isin(wanted))

    def _keeping(self, keep: Any) -> "Tournament":
        """The tournament with only some forecasts, and the questions that still have one."""
        forecasts = self.forecasts[np.asarray(keep)]
        if forecasts.empty:
            raise SactkError("No forecasts are left.")
        names = forecasts["question"].cat.remove_unused_categories()
        questions = self.questions[self.questions["question"].isin(names.cat.categories)]
        return replace(self, forecasts=forecasts.assign(question=names), questions=questions)

    def _up_to(self, date: Any) -> "Tournament":
        """The tournament as it stood on a date, with the questions still open running to it."""
        if self._calendar.unit == "hour":  # there midnight is a step, and not the whole day
            date = max(date, date.normalize() + pd.Timedelta(microseconds=1))
        end = self._calendar.end_of(date)
        opened = (self.questions["opened"] <= end).to_numpy()[self.forecasts["question"].cat.codes]
        known = (self.forecasts["date"] <= end) & opened
        if not known.any():
            raise SactkError(f"No question has a forecast by {date}. Choose a later date.")
        past = self._keeping(known)
        closed = self._calendar.last_moment(past.questions["closed"])
        ends = past.questions["closed"].where((closed <= end).fillna(False), date)
        past = replace(past, questions=past.questions.assign(closed=ends))
        past._panel.check_lengths()
        return past

    def _without_outcomes(self) -> "Tournament":
        return replace(self, questions=self.questions.assign(outcome=np.nan))

    @cached_property
    def _panel(self) -> Panel:
        return Panel.of(self.forecasts, self.questions, self._calendar, self._clip, self._sources)

    def _headline(self) -> str:
        panel = self._panel
        resolved = int((panel.winner >= 0).sum())
        parts = [
            counted(len(panel.question), "forecast"),
            f"{counted(len(panel.names), 'question')} ({resolved:,} resolved, "
            f"{len(panel.names) - resolved:,} open)",
            counted(int(panel.lengths.sum()), f"question-{self._calendar.unit}"),
        ]
        if "forecaster" in self.forecasts:
            parts.insert(1, counted(self.forecasts["forecaster"].nunique(), "forecaster"))
        return ", ".join(parts)

    def __getstate__(self) -> dict[str, Any]:
        """Workers rebuild the arrays faster than they could receive them."""
        return {name: value for name, value in vars(self).items() if name != "_panel"}

    def __repr__(self) -> str:
        lines = [f"Tournament: {self._headline()}"]
        if self.features:
            lines.append("Features: " + ", ".join(self.features))
        return "\n".join([*lines, *(f"- {note}" for note in self.notes)])
