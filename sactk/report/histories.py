"""Each question's probability over time, with its forecasts, as the pages show them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sactk.arrays import Floats, Ints
from sactk.data.panel import Panel
from sactk.data.timeline import as_stated
from sactk.data.tournament import Tournament, date_in, only, open_on, panel_of
from sactk.errors import collecting_warnings
from sactk.forms.kinds.kind import Kind
from sactk.forms.options import OPTIONS
from sactk.results.fit import Fit, record_of
from sactk.results.overview import Questions
from sactk.text import labels_of


@dataclass(frozen=True)
class Forecasts:
    step: Ints
    probabilities: Floats  # (forecasts, options), not clipped
    forecasters: int  # of whom each unnamed forecast is one


@dataclass(frozen=True)
class History:
    name: str
    label: str
    kind: Kind
    options: list[str]  # none for yes/no
    winner: int  # or −1 while open
    cluster: int
    first: int
    last_forecast: int
    values: Floats  # (probability, lower or upper; steps; options, or only yes)
    forecasts: Forecasts | None

    @property
    def last(self) -> int:
        return self.first + self.values.shape[1] - 1


def smoothed(fit: Fit) -> list[History]:
    """For a fit without its data. An open question ends at its last forecast."""
    record = record_of(fit)
    questions, beliefs = record.findings.questions, _by_question(fit.belief())
    histories = []
    for number, (name, label) in enumerate(questions.labels.items()):
        if name not in beliefs:  # it is numeric
            continue
        first, last = int(questions.first[number]), int(questions.last_forecast[number])
        end = last - first + 1 if questions.winner[number] < 0 else None
        histories.append(_history(questions, number, label, beliefs[name][:, :end], last, None))
    return histories


def at_every_step(fit: Fit, data: Tournament, date: object, unseen: str) -> pd.DataFrame:
    """What `predict` gives, with the questions that are open on a date carried on to it."""
    closed = data.questions["closed"]
    carried = data.questions.assign(closed=closed.mask(open_on(data, date) & closed.isna(), date))
    return fit.predict(replace(data, questions=carried), unseen=unseen)


def of_own_data(fit: Fit, data: Tournament) -> pd.DataFrame | None:
    """`at_every_step` for the fit's questions with options, up to the latest forecast."""
    questions, today = record_of(fit).findings.questions, date_in(data, "latest", "as_of")
    if not (takes := OPTIONS.takes(questions.kinds)).any():
        return None
    data = data.select(np.array(questions.names, object)[takes])
    with collecting_warnings():  # the fit has warned of this data, and the page marks silence
        return at_every_step(fit, data, today, "average")


def filtered(fit: Fit, data: Tournament, predicted: pd.DataFrame | None) -> list[History]:
    """The fit's questions as they were seen at each step. Open ones run to the latest forecast."""
    if (predicted := of_own_data(fit, data) if predicted is None else predicted) is None:
        return []
    panel, labels = panel_of(data), record_of(fit).findings.questions.labels
    is_resolved = predicted["question"].isin(np.array(panel.names, object)[panel.is_resolved])
    predicted = predicted[is_resolved | (predicted["date"] <= date_in(data, "latest", "as_of"))]
    return [replace(each, label=labels[each.name]) for each in _histories(predicted, data)]


def of_open_questions(
    fit: Fit, data: Tournament, date: object, unseen: str, predicted: pd.DataFrame | None
) -> list[History]:
    """The questions that had no outcome on a date, up to that date."""
    is_open = open_on(data, date) & OPTIONS.takes(panel_of(data).kinds)
    if not is_open.any():
        return []
    data = only(data, is_open)
    if predicted is None:
        predicted = fit.predict(data, until=date, unseen=unseen)
    predicted = predicted[predicted["date"] <= date]
    return [replace(each, winner=-1) for each in _histories(predicted, data)]


def _histories(predicted: pd.DataFrame, data: Tournament) -> list[History]:
    paths, panel = _by_question(predicted), panel_of(data)
    labels, histories = labels_of(panel.names, panel.titles), []
    stated = as_stated(panel)
    for number, name in enumerate(panel.names):
        if name in paths:
            forecasts = _forecasts(
                panel, stated, number, int(panel.first[number]) + paths[name].shape[1] - 1
            )
            histories.append(
                _history(
                    panel, number, labels[name], paths[name], int(forecasts.step[-1]), forecasts
                )
            )
    return histories


def _history(
    questions: Panel | Questions,
    number: int,
    label: str,
    values: Floats,
    last_forecast: int,
    forecasts: Forecasts | None,
) -> History:
    return History(
        name=questions.names[number],
        label=label,
        kind=questions.kinds[[number]].each[0],
        options=list(questions.options[number]),
        winner=int(questions.winner[number]),
        cluster=int(questions.cluster[number]),
        first=int(questions.first[number]),
        last_forecast=last_forecast,
        values=values,
        forecasts=forecasts,
    )


def _forecasts(panel: Panel, stated: Floats, question: int, until: int) -> Forecasts:
    start, stop = np.searchsorted(panel.question, [question, question + 1])
    rows = slice(start, start + np.searchsorted(panel.step[start:stop], until, "right"))
    people = len(np.unique(panel.forecaster[rows]))
    return Forecasts(panel.step[rows], stated[rows], people)


def _by_question(table: pd.DataFrame) -> dict[str, Floats]:
    values, dates = table[["probability", "lower", "upper"]].to_numpy().T, table["date"].to_numpy()
    return {
        str(name): values[:, rows].reshape(3, -1, int((dates[rows] == dates[rows[0]]).sum()))
        for name, rows in table.groupby("question", sort=False).indices.items()
    }
