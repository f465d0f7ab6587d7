"""What an organiser should look at on the open questions. No model is needed to see it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sactk.arrays import Floats, Ints
from sactk.data.panel import NEVER, Panel
from sactk.data.standing_forecasts import StandingAt
from sactk.data.tournament import Tournament, as_it_stood, only, open_on, panel_of
from sactk.errors import counted
from sactk.forms.form import Outliers
from sactk.forms.registry import by_form

_LEAST_OTHERS = 3
_COMPANY = 0.05  # the share of the others who may have been on its side already, or else one
_WITHIN = {"week": "in the week of", "month": "in", "quarter": "in"}  # a step, and not on its date


class Alert(NamedTuple):
    question: str
    kind: str
    forecaster: str | None
    detail: str


def alerts(data: Tournament, date: Any) -> pd.DataFrame:
    """The dissents come first, from the newest on."""
    alerts: list[Alert] = []
    if (is_open := open_on(data, date)).any():
        data = only(data, is_open)
        if (data.forecasts["date"] <= panel_of(data).calendar.end_of(date)).any():
            alerts = [*_dissents(data, date), *_overdue(data, date)]
    return pd.DataFrame(alerts, columns=list(Alert._fields)).astype({"question": str, "kind": str})


def _overdue(data: Tournament, date: Any) -> Iterator[Alert]:
    if "deadline" not in data.questions:
        return
    calendar, questions = panel_of(data).calendar, data.questions
    is_late = calendar.last_moment(questions["deadline"]) < date
    for name, deadline in questions.loc[is_late.fillna(False), ["question", "deadline"]].to_numpy():
        when = f"step {deadline}" if calendar.numbered else f"{deadline:%Y-%m-%d}"
        detail = f"Its deadline was {when}, and it has no outcome. Resolve it or move the deadline."
        yield Alert(name, "overdue", None, detail)


def _dissents(data: Tournament, date: Any) -> list[Alert]:
    whole, dissents = panel_of(as_it_stood(data, date)), []
    for form, questions in by_form(whole.kinds).items():
        panel = whole.only(questions)
        for members in _pools(panel):
            question = panel.question[members[0]]
            history = np.arange(*panel.question.searchsorted([question, question + 1]))
            for side in form.outliers(panel, members, history):
                dissents += [
                    (-panel.step[forecast], alert.question, alert.forecaster or "", forecast, alert)
                    for forecast, alert in _lone_dissents(panel, members, history, side)
                ]
    return [entry[-1] for entry in sorted(dissents, key=lambda entry: entry[:-1])]


def _pools(panel: Panel) -> Iterator[Ints]:
    """Those who stand on each question that has enough of them."""
    for standing in StandingAt(panel, np.arange(len(panel.names)), panel.last).blocks():
        pools = np.split(standing.forecast, standing.first[1:])
        yield from (members for members in pools if len(members) > _LEAST_OTHERS)


def _lone_dissents(
    panel: Panel, members: Ints, history: Ints, side: Outliers
) -> Iterator[tuple[int, Alert]]:
    """The recent outliers whom few had gone before, each with their alert."""
    others, since = len(members) - 1, panel.step[members].max() - panel.calendar.steps_in_a_week
    if not (is_recent := panel.step[side.forecast] > since).any():
        return
    earlier, followers = _company(panel, members, history, side)
    is_alone = earlier <= max(1, _COMPANY * others)
    for place in np.flatnonzero(is_alone & is_recent):
        forecast, (said, median) = side.forecast[place], side.words[place]
        when = _WITHIN.get(panel.calendar.unit, "on"), panel.calendar.name_of(panel.step[forecast])
        detail = (
            f"Gave {said} {' '.join(when)}, where the median of the other {others:,} is {median}. "
        )
        if earlier[place]:
            detail += f"{counted(earlier[place], 'other')} had said much the same. "
        followed = followers[place]
        detail += (
            f"Followed by {counted(followed, 'other')}." if followed else "Nobody has followed."
        )
        person = panel.forecaster[forecast]
        name = panel.forecasters[person] if person >= 0 else None
        yield forecast, Alert(panel.names[panel.question[forecast]], "dissent", name, detail)


def _company(panel: Panel, members: Ints, history: Ints, side: Outliers) -> tuple[Ints, Ints]:
    """For each dissenter: how many others came to their side no later than they, and later.

    A person has been beyond a position since the first forecast from which they never fell back.
    """
    stands = np.isin(panel.pair[history], panel.pair[members])
    person, moment = panel.pair[history[stands]], panel.moment[history[stands]]
    held = pd.Series(side.position[stands][::-1]).groupby(person[::-1]).cummin().to_numpy()[::-1]
    matters = held > side.midway.min()
    person, moment, held = person[matters], moment[matters], held[matters]
    held_before = pd.Series(held).groupby(person).shift(fill_value=-np.inf).to_numpy()

    dissenter = pd.Index(panel.pair[side.forecast]).get_indexer(person)
    is_beyond = (dissenter >= 0) & (held > side.midway[dissenter])
    began = np.full(len(side.midway), NEVER)
    np.minimum.at(began, dissenter[is_beyond], moment[is_beyond])

    so_far = np.searchsorted(moment, [began, np.full(len(began), NEVER)], "right")
    by_then, by_now = _count_above(held, so_far, side.midway) - _count_above(
        held_before, so_far, side.midway
    )
    return by_then - 1, by_now - by_then


def _count_above(values: Floats, lengths: Ints, thresholds: Floats) -> Ints:
    """How many of the first so many values exceed each threshold, in n log² n time.

    Each prefix is cut into blocks whose sizes are powers of two, and each block is sorted once.
    """
    levels, rank = np.unique(values, return_inverse=True)
    least, counts = np.searchsorted(levels, thresholds, "right"), np.zeros_like(lengths)
    for bit in range(len(values).bit_length()):
        keys = np.sort((np.arange(len(values)) >> bit) * len(levels) + rank)
        block = (lengths >> bit) - 1
        above = (block + 1 << bit) - np.searchsorted(keys, block * len(levels) + least)
        counts += (lengths >> bit & 1) * above
    return counts
