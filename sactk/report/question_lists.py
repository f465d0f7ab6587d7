"""What a page says of each question, and the order in which it lists them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sactk.arrays import Floats
from sactk.data.calendar import Calendar
from sactk.report.charts import Chart, chart_of
from sactk.report.histories import History

_LEAST_CHANGE = 0.005  # which rounds to a percentage point
_MOST_OPTIONS = 8


@dataclass(frozen=True)
class Period:
    """The time over which changes are given: a week, or one step if that is longer."""

    steps: int
    name: str

    @classmethod
    def of(cls, calendar: Calendar) -> "Period":
        steps = calendar.steps_in_a_week
        return cls(steps, "week" if steps > 1 else calendar.unit)


@dataclass(frozen=True)
class Row:
    history: History
    chart: Chart | None
    hardness: float  # NaN for a question that is new to the fit
    today: int
    period: Period

    @property
    def now(self) -> Floats:
        """(probability, lower or upper; options)."""
        return self.history.values[:, -1]

    @property
    def shown(self) -> int:
        """The option whose probability is listed: the one that happened, or else the likeliest."""
        if self.history.options and self.history.winner >= 0:
            return self.history.winner
        return int(self.now[0].argmax())

    @property
    def outcome(self) -> str:
        return self.history.kind.outcome(self.history.options, self.history.winner)

    @property
    def likeliest_options(self) -> list[int]:
        order = np.argsort(-self.now[0], kind="stable")[:_MOST_OPTIONS].tolist()
        shown = dict.fromkeys([*order, *(self.chart.lines if self.chart else ()), self.shown])
        return self.history.kind.listed(list(shown))

    @property
    def chance_of_the_rest(self) -> float:
        return float(np.delete(self.now[0], self.likeliest_options).sum())

    @property
    def change(self) -> tuple[int, float] | None:
        """The option that moved most in the last period, and how far. None for a new question."""
        history, then = self.history, self.today - self.period.steps
        if then < (history.forecasts.step[0] if history.forecasts else history.first):
            return None
        moves = self.now[0] - history.values[0, min(then, history.last) - history.first]
        option = int(abs(moves).argmax())
        return option, float(moves[option])

    @property
    def has_moved(self) -> bool:
        return self.change is not None and abs(self.change[1]) >= _LEAST_CHANGE

    @property
    def news(self) -> tuple[float, int]:
        """For sorting: a new question ranks below any that moved, and above any that did not."""
        size = _LEAST_CHANGE if self.change is None else abs(self.change[1]) * self.has_moved
        return size, self.history.last_forecast

    @property
    def is_stale(self) -> bool:
        return self.history.last_forecast <= self.today - self.period.steps


def question_lists(
    histories: list[History], calendar: Calendar, hardness: Mapping[str, float], today: int
) -> dict[str, Any]:
    """Open questions come with the biggest movers first, and resolved ones with the latest."""
    period = Period.of(calendar)
    rows = [
        Row(each, chart_of(each, len(histories)), hardness.get(each.name, np.nan), today, period)
        for each in histories
    ]
    still_open = [row for row in rows if row.history.winner < 0]
    resolved = [row for row in rows if row.history.winner >= 0]
    return {
        "open": sorted(still_open, key=lambda row: row.news, reverse=True),
        "resolved": sorted(resolved, key=lambda row: -row.history.last),
        "moves": any(each.first < each.last for each in histories),
        "has_ranges": not any(np.isnan(each.values[1, -1, 0]) for each in histories),
        "counts_people": all(each.forecasts for each in histories),
        "period": period.name,
        "date": calendar.name_of,
        "when": lambda step: "the week of " * (calendar.unit == "week") + calendar.name_of(step),
        "today": today,
    }
