"""What an organiser should look at on the open questions. No model is needed to see it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sactk.arrays import Bools, Floats, Ints
from sactk.data.tournament.panel import Panel
from sactk.data.tournament.tables import Tournament, as_it_stood, open_on, panel_of
from sactk.errors import counted
from sactk.kinds.numeric import Typical
from sactk.pools.standing_forecasts import StandingAt
from sactk.text import percent, quantity

_LEAST_OTHERS = 3
_FAR_IN_LOG_ODDS, _FAR_IN_PROBABILITY = 2.0, 0.3  # from the others' median
_FAR_IN_UNITS = 3  # interquartile ranges, for the median of a numeric forecast
_COMPANY = 0.05  # the share of the others who may have been on its side already, or else one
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
        data = data.select(data.questions["question"][is_open])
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
    low, high = np.quantile(stated, [0.25, 0.75], axis=0)  # the others' median lies between these
    stands_out = (np.maximum(stated - low, high - stated) >= _FAR_IN_PROBABILITY).any(axis=1)

    def share(forecasts: Ints, option: int, median: Floats, gap: Floats) -> Floats:
        return (_log_odds(panel.probabilities[forecasts, option]) - _log_odds(median)) / gap

    for own in np.flatnonzero(is_recent & stands_out).tolist():
        medians = np.median(np.delete(stated, own, axis=0), axis=0)
        option = int((abs(stated[own] - medians).round(9)).argmax())
        said, median = stated[own, option], medians[option]
        gap = _log_odds(said) - _log_odds(median)
        if abs(gap) >= _FAR_IN_LOG_ODDS and abs(said - median) >= _FAR_IN_PROBABILITY:
            words = percent(said) + (f" for {labels[option]!r}" if labels else "")
            yield _Gap(
                own, partial(share, option=option, median=median, gap=gap), words, percent(median)
            )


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

    def is_on_its_side(forecasts: Ints) -> Bools:
        return gap.share(forecasts) > 0.5

    forecast, question = members[own], panel.question[members[own]]

    def began(latest: int) -> int:
        """When a person came to that side, since saying it again makes it no newer."""
        start = panel.first_forecast[question]
        history = start + np.flatnonzero(panel.view[start : latest + 1] == panel.view[latest])
        return panel.moment[history[np.flatnonzero(~is_on_its_side(history)).max(initial=-1) + 1]]

    agree, since = members[others][is_on_its_side(members[others])], began(forecast)
    most = max(1, _COMPANY * others.sum())
    if (panel.moment[agree] <= since).sum() > most:  # which spares a look at their histories
        return None
    followers = sum(int(began(other) > since) for other in agree)
    earlier = len(agree) - followers
    if earlier > most:
        return None

    person = panel.forecaster[forecast]
    detail = (
        f"Gave {gap.said} on {panel.calendar.name_of(panel.step[forecast])}, where "
        f"the median of the other {others.sum():,} is {gap.median}. "
    )
    if earlier:
        detail += f"{counted(earlier, 'other')} had said much the same. "
    detail += f"Followed by {counted(followers, 'other')}." if followers else "Nobody has followed."
    name = panel.forecasters[person] if person >= 0 else None
    return Alert(panel.names[question], "dissent", name, detail)


def _log_odds(probability: Floats) -> Floats:
    return special.logit(np.clip(probability, _LEAST, 1 - _LEAST))
