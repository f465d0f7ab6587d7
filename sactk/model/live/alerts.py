"""What an organiser should look at on the open questions. No model is needed to see it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sactk.arrays import Bools, Floats, Ints
from sactk.data.tournament.panel import NEVER, Panel
from sactk.data.tournament.tables import Tournament, as_it_stood, only, open_on, panel_of
from sactk.errors import counted
from sactk.kinds.numeric import Typical
from sactk.pools.standing_forecasts import StandingAt
from sactk.text import percent, quantity

_LEAST_OTHERS = 3
_FAR_IN_LOG_ODDS, _FAR_IN_PROBABILITY = 2.0, 0.3  # from the others' median
_FAR_IN_UNITS = 3  # interquartile ranges, for the median of a numeric forecast
_COMPANY = 0.05  # the share of the others who may have been on its side already, or else one
_WITHIN = {"week": "in the week of", "month": "in", "quarter": "in"}  # a step, and not on its date
_LEAST = 0.01  # beyond this, forecasts count as alike whatever the clipping


class Alert(NamedTuple):
    question: str
    kind: str
    forecaster: str | None
    detail: str


def alerts(data: Tournament, date: Any) -> pd.DataFrame:
    """The dissents come first, from the newest on."""
    found: list[Alert] = []
    if (is_open := open_on(data, date)).any():
        data = only(data, is_open)
        if (data.forecasts["date"] <= panel_of(data).calendar.end_of(date)).any():
            found = [*_dissents(data, date), *_overdue(data, date)]
    return pd.DataFrame(found, columns=list(Alert._fields)).astype({"question": str, "kind": str})


def _overdue(data: Tournament, date: Any) -> Iterator[Alert]:
    if "deadline" not in data.questions:
        return
    calendar, questions = panel_of(data).calendar, data.questions
    is_late = calendar.last_moment(questions["deadline"]) < date
    for name, deadline in questions.loc[is_late.fillna(False), ["question", "deadline"]].to_numpy():
        when = f"step {deadline}" if calendar.numbered else f"{deadline:%Y-%m-%d}"
        detail = f"Its deadline was {when}, and it has no outcome. Resolve it or move the deadline."
        yield Alert(name, "overdue", None, detail)


class _Gap(NamedTuple):
    """Between one member of a pool and the others' median."""

    own: int
    share: Callable[[Ints], Floats]  # how far along it some forecasts lie
    said: str
    median: str


def _dissents(data: Tournament, date: Any) -> list[Alert]:
    whole, found = panel_of(as_it_stood(data, date)), []
    for is_numeric, gaps in ((False, _gaps_in_probability), (True, _gaps_in_quantity)):
        if not (questions := whole.kinds.is_numeric == is_numeric).any():
            continue
        panel = whole.only(questions)
        for members in _pools(panel):
            steps = panel.step[members]
            is_recent = steps > steps.max() - panel.calendar.steps_in_a_week
            for gap in gaps(panel, members, is_recent):
                if alert := _dissent(panel, members, gap):
                    found.append((-steps[gap.own], alert.question, alert.forecaster or "", alert))
    return [entry[-1] for entry in sorted(found, key=lambda entry: entry[:-1])]


def _pools(panel: Panel) -> Iterator[Ints]:
    """Those who stand on each question that has enough of them."""
    for standing in StandingAt(panel, np.arange(len(panel.names)), panel.last).blocks():
        pools = np.split(standing.forecast, standing.first[1:])
        yield from (members for members in pools if len(members) > _LEAST_OTHERS)


def _gaps_in_probability(panel: Panel, members: Ints, is_recent: Bools) -> Iterator[_Gap]:
    labels = panel.options[panel.question[members[0]]]
    stated = panel.probabilities[members, : max(len(labels), 1)]
    medians, everyone = _medians_of_the_others(stated), np.arange(len(members))
    options = abs(stated - medians).round(9).argmax(axis=1)
    said, median = stated[everyone, options], medians[everyone, options]
    gap = _log_odds(said) - _log_odds(median)
    is_far = (abs(gap) >= _FAR_IN_LOG_ODDS) & (abs(said - median) >= _FAR_IN_PROBABILITY)

    def share(forecasts: Ints, own: int) -> Floats:
        theirs = _log_odds(panel.probabilities[forecasts, options[own]])
        return (theirs - _log_odds(median[own])) / gap[own]

    for own in np.flatnonzero(is_recent & is_far).tolist():
        words = percent(said[own]) + (f" for {labels[options[own]]!r}" if labels else "")
        yield _Gap(own, partial(share, own=own), words, percent(median[own]))


def _medians_of_the_others(values: Floats) -> Floats:
    """(members, columns): each column's median without that member."""
    ordered, rank = np.sort(values, axis=0), values.argsort(axis=0).argsort(axis=0)
    middle = (len(values) - 2) // 2, (len(values) - 1) // 2
    low, high = (np.where(rank <= place, ordered[place + 1], ordered[place]) for place in middle)
    return (low + high) / 2


def _gaps_in_quantity(panel: Panel, members: Ints, is_recent: Bools) -> Iterator[_Gap]:
    stated, axis = panel.distributions.median, panel.axes[panel.question[members[:1]]]
    crowd = Typical.of(0 * members, panel.distributions[members], fallback=np.zeros(1))
    stands_out = abs(stated[members] - crowd.median) > _FAR_IN_UNITS * crowd.unit

    def share(forecasts: Ints, median: float, gap: float) -> Floats:
        return (stated[forecasts] - median) / gap

    for own in np.flatnonzero(is_recent & stands_out).tolist():
        said, median = stated[members[own]], float(np.median(stated[np.delete(members, own)]))
        words = map(quantity, axis.in_units(np.array([[said, median]]))[0])
        yield _Gap(own, partial(share, median=median, gap=said - median), *words)


def _dissent(panel: Panel, members: Ints, gap: _Gap) -> Alert | None:
    own, others = gap.own, np.arange(len(members)) != gap.own

    forecast, question = members[own], panel.question[members[own]]
    history = np.arange(*panel.question.searchsorted([question, question + 1]))
    is_on_its_side, whose = gap.share(history) > 0.5, panel.view[history]
    agree = members[others & is_on_its_side[members - history[0]]]
    most = max(1, _COMPANY * others.sum())

    # When each person came to that side, since saying it again makes it no newer.
    whose = whose - whose.min()
    last_apart, began = np.full((2, whose.max() + 1), [[-1], [NEVER]])
    np.maximum.at(last_apart, whose[~is_on_its_side], history[~is_on_its_side])
    since_then = history > last_apart[whose]
    np.minimum.at(began, whose[since_then], panel.moment[history[since_then]])
    began = began[whose]
    followers = int((began[agree - history[0]] > began[forecast - history[0]]).sum())
    earlier = len(agree) - followers
    if earlier > most:
        return None

    person = panel.forecaster[forecast]
    when = _WITHIN.get(panel.calendar.unit, "on"), panel.calendar.name_of(panel.step[forecast])
    detail = (
        f"Gave {gap.said} {' '.join(when)}, where "
        f"the median of the other {others.sum():,} is {gap.median}. "
    )
    if earlier:
        detail += f"{counted(earlier, 'other')} had said much the same. "
    detail += f"Followed by {counted(followers, 'other')}." if followers else "Nobody has followed."
    name = panel.forecasters[person] if person >= 0 else None
    return Alert(panel.names[question], "dissent", name, detail)


def _log_odds(probability: Floats) -> Floats:
    return special.logit(np.clip(probability, _LEAST, 1 - _LEAST))
