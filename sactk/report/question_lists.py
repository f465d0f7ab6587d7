"""What a page says of each question, and the order in which it lists them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sactk.arrays import Floats
from sactk.data.calendar import Calendar
from sactk.model.results.fit import Fit, record_of
from sactk.report.charts import Chart, chart_of
from sactk.report.histories import History

_LEAST_CHANGE = 0.005  # which rounds to a percentage point
_MOST_OPTIONS, _HARDEST = 8, 3


@dataclass(frozen=True)
class Period:
    """The time over which changes are given: a week, or one step if that is longer."""

    steps: int
    name: str

    @classmethod
    def of(cls, calendar: Calendar) -> "Period":
        steps = calendar.steps_in_a_week
        return cls(steps, "week" if steps > 1 else calendar.unit)


class Difficulty(NamedTuple):
    """How far one standard deviation reaches from a probability of 50%."""

    disagreement: float
    volatility: float  # over a Period or the whole of a shorter question, or NaN


@dataclass(frozen=True)
class Row:
    history: History
    chart: Chart | None
    difficulty: Difficulty | None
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
    histories: list[History], calendar: Calendar, difficulties: Mapping[str, Difficulty], today: int
) -> dict[str, Any]:
    """Open questions come with the biggest movers first, and resolved ones with the latest."""
    period = Period.of(calendar)
    rows = [
        Row(each, chart_of(each, len(histories)), difficulties.get(each.name), today, period)
        for each in histories
    ]
    still_open = [row for row in rows if row.history.winner < 0]
    resolved = [row for row in rows if row.history.winner >= 0]
    return {
        "open": sorted(still_open, key=lambda row: row.news, reverse=True),
        "resolved": sorted(resolved, key=lambda row: -row.history.last),
        "moves": any(each.first < each.last for each in histories),
        "counts_people": all(each.forecasts for each in histories),
        "period": period.name,
        "date": calendar.name_of,
        "today": today,
    }


def difficulties_of(fit: Fit) -> dict[str, Difficulty]:
    record, table = record_of(fit), fit.difficulty()
    questions, period = record.findings.questions, Period.of(record.predictor.calendar)
    steps = np.minimum(period.steps, questions.last - questions.first)
    variances = np.column_stack([table["disagreement"], table["volatility"] * steps])
    reaches = special.expit(np.sqrt(variances)) - 0.5
    return {name: Difficulty(*own) for name, own in zip(table["question"], reaches, strict=True)}


def hardest(rows: list[Row]) -> dict[str, Any]:
    """For each kind of difficulty that is known: the typical one, and the rows with the most."""
    found = {}
    for kind in Difficulty._fields:
        values = np.array([getattr(row.difficulty, kind) for row in rows])
        if known := [place for place in np.argsort(-values) if np.isfinite(values[place])]:
            most = [(rows[place].history.label, values[place]) for place in known[:_HARDEST]]
            found[kind] = {"typical": np.median(values[known]), "most": most}
    return found
