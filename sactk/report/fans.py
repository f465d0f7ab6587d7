"""Each numeric question's quantiles over time, with its forecasts, as the pages show them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sactk.arrays import Floats, Ints, evenly
from sactk.data.panel import Panel
from sactk.data.tournament import Tournament, only, open_on, panel_of
from sactk.errors import SactkError
from sactk.forms.form import Query
from sactk.forms.quantities import QUANTITIES
from sactk.prediction.tables import Request
from sactk.report.charts import BOTTOM, RIGHT, TOP, dots_path, line_path
from sactk.results.fit import Fit, record_of
from sactk.scoring.quantile_scores import coverage, held_to_range
from sactk.scoring.scores import Mean, clustered_mean
from sactk.text import labels_of, quantity

_LEFT = 150  # of the plotting area, which leaves room for long numbers
_POINTS, _DOTS = 20_000, 60_000  # on a whole page, which bounds its size
_MARGIN = 0.25  # beyond the widest interval, as a share of it


@dataclass(frozen=True)
class Fan:
    name: str
    label: str
    cluster: int
    first: int  # the step of its first forecast
    quantiles: Floats  # (steps, the scored levels), in its own unit
    is_log: bool
    outcome: float = np.nan
    beyond: int = 0  # 1 or −1 where the outcome is only known to lie above or below that
    forecasts: tuple[Ints, Floats] | None = None  # each one's step and median
    forecasters: int = 0

    @property
    def last(self) -> int:
        return self.first + len(self.quantiles) - 1

    @property
    def has_history(self) -> bool:
        return self.first < self.last

    @property
    def is_open(self) -> bool:
        return bool(np.isnan(self.outcome))

    @property
    def held(self) -> dict[str, Floats]:
        """At each step. An outcome beyond the range may be inside an interval that is too."""
        outcome, beyond = (
            np.full(len(self.quantiles), each) for each in (self.outcome, self.beyond)
        )
        return coverage(held_to_range(self.quantiles, outcome, beyond), outcome)

    @property
    def outcome_text(self) -> str:
        return ("", "above ", "below ")[self.beyond] + quantity(self.outcome, 6)

    def text(self, value: float) -> str:
        """With enough digits to tell the ends of the last interval apart."""
        low, high = self.quantiles[-1, [0, -1]]
        spare = np.log10(max(abs(low), abs(high)) / (high - low)) if high > low else 0
        return quantity(value, 3 + int(np.clip(spare, 0, 6)))

    @property
    def view(self) -> tuple[float, float]:
        """What a chart spans, which a typo must not decide."""
        values = np.append(self.quantiles, [] if self.is_open else self.outcome)
        values = np.log(values) if self.is_log else values
        margin = _MARGIN * np.ptp(values) or max(0.1 * abs(values[0]), 1)
        low, high = values.min() - margin, values.max() + margin
        if self.is_log:
            return np.exp(low), np.exp(high)
        return max(low, 0) if values.min() >= 0 else low, high


@dataclass(frozen=True)
class FanChart:
    """Each path is an SVG one."""

    bands: list[str]
    median: str
    dots: str
    outcome: str
    ticks: list[str]  # at the top, middle and bottom
    unseen: int  # forecasts beyond the chart


def chart_of(fan: Fan, questions: int) -> FanChart:
    """`questions` is how many charts share the page. A single step fills the whole width."""
    scale = np.log if fan.is_log else np.asarray
    low, high = scale(fan.view)
    length, points = fan.last - fan.first, int(np.clip(_POINTS // questions, 10, 200))
    steps = np.unique(np.linspace(0, length, points).round().astype(int))

    def up(values: Any) -> Floats:
        return BOTTOM + (TOP - BOTTOM) * (scale(values) - low) / (high - low)

    x = _LEFT + (RIGHT - _LEFT) * (steps / length if length else np.arange(2))
    y = up(fan.quantiles[steps if length else [0, 0]])
    dots, unseen = "", 0
    if fan.forecasts:
        step, median = fan.forecasts
        shown = np.flatnonzero((fan.view[0] <= median) & (median <= fan.view[1]))
        some = shown[evenly(len(shown), int(np.clip(_DOTS // questions, 30, 400)))]
        across = (step[some] - fan.first) / length if length else np.arange(len(some)) * 0.618 % 1
        dots, unseen = (
            dots_path(_LEFT + (RIGHT - _LEFT) * across, up(median[some])),
            len(step) - len(shown),
        )
    ticks = np.linspace(high, low, 3)
    return FanChart(
        bands=[
            line_path(np.append(x, x[::-1]), np.append(y[:, k], y[::-1, -1 - k])) for k in (0, 1)
        ],
        median=line_path(x, y[:, 2]),
        dots=dots,
        outcome="" if fan.is_open else line_path(x[[0, -1]], up([fan.outcome] * 2)),
        ticks=[_short(fan, each) for each in (np.exp(ticks) if fan.is_log else ticks)],
        unseen=unseen,
    )


def _short(fan: Fan, value: float) -> str:
    return text if len(text := fan.text(value)) <= 10 else f"{value:.3g}"


def of_fit(fit: Fit, data: Tournament | None = None) -> list[Fan]:
    """As they were seen at each step. Open ones run to the fit's latest forecast."""
    findings = record_of(fit).findings
    if (numeric := findings.numeric) is None:
        return []
    questions, fans = findings.questions, []
    numbers, labels = np.flatnonzero(QUANTITIES.takes(questions.kinds)), questions.labels
    lengths = questions.last[numbers] - numeric.first_forecast + 1
    for row, (number, values) in enumerate(
        zip(numbers, np.split(numeric.quantiles, lengths.cumsum()[:-1]), strict=True)
    ):
        name, first = questions.names[number], int(numeric.first_forecast[row])
        end = questions.last_forecast.max() - first + 1 if np.isnan(numeric.outcome[row]) else None
        fan = Fan(
            name, labels[name], questions.cluster[number], first, values[:end], numeric.is_log[row]
        )
        fans.append(replace(fan, outcome=numeric.outcome[row], beyond=numeric.beyond[row]))
    if data is None:
        return fans
    names = [fan.name for fan in fans]
    is_whole = set(names) == set(panel_of(data).names)
    return _with_forecasts(fans, panel_of(data if is_whole else data.select(names)))


def predicted(fit: Fit, data: Tournament, until: object, unseen: str) -> list[Fan]:
    """Of a tournament's numeric questions, which may be new to the fit."""
    predictor = record_of(fit).predictor
    at = Request(data, until=until, unseen=unseen).steps(predictor, QUANTITIES)
    panel, question, axes = at.panel, at.question, at.panel.axes
    values = QUANTITIES.scored(predictor.heads[QUANTITIES].answer(at, Query()), panel, question)
    labels, outcome = labels_of(panel.names, panel.titles), panel.scored_outcome
    fans = [
        Fan(
            name,
            labels[name],
            panel.cluster[n],
            int(panel.step[panel.first_forecast[n]]),
            quantiles,
            axes.is_log[n],
            outcome[n],
            axes.beyond[n],
        )
        for n, (name, quantiles) in enumerate(
            zip(panel.names, np.split(values, np.bincount(question).cumsum()[:-1]), strict=True)
        )
    ]
    return _with_forecasts(fans, panel)


def of_open_questions(fit: Fit, data: Tournament, date: object, unseen: str) -> list[Fan]:
    wanted = open_on(data, date) & QUANTITIES.takes(panel_of(data).kinds)
    fans = predicted(fit, only(data, wanted), date, unseen) if wanted.any() else []
    return [replace(each, outcome=np.nan, beyond=0) for each in fans]


def _with_forecasts(fans: list[Fan], panel: Panel) -> list[Fan]:
    if not QUANTITIES.takes(panel.kinds).all():
        raise SactkError("Some questions that are numeric in the fit are not so in this data.")
    medians, dotted = panel.axes[panel.question].in_units(panel.distributions.median), []
    starts = dict(zip(panel.names, panel.first_forecast, strict=True))
    for fan in fans:
        rows = slice(
            starts[fan.name],
            np.searchsorted(panel.question, panel.question[starts[fan.name]], "right"),
        )
        people = len(np.unique(panel.forecaster[rows]))
        dotted.append(replace(fan, forecasts=(panel.step[rows], medians[rows]), forecasters=people))
    return dotted


def how_often_held(fans: list[Fan]) -> dict[str, Mean]:
    """Over every step of the resolved questions, if there are any."""
    resolved = [fan for fan in fans if not fan.is_open]
    held, cluster = [fan.held for fan in resolved], np.array([fan.cluster for fan in resolved])
    question = np.repeat(np.arange(len(held)), [len(fan.quantiles) for fan in resolved])
    return {
        name: clustered_mean(
            np.concatenate([part[name] for part in held]),
            question,
            "day",
            cluster=cluster,
            weight=np.ones(len(held)),
        )
        for name in (held[0] if held else ())
    }
