"""What an organiser should look at on the open questions. No model is needed to see it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sactk.arrays import Bools, Floats, Ints, median_of_others
from sactk.data.panel import NEVER, Panel
from sactk.data.standing_forecasts import StandingAt
from sactk.data.tournament import Tournament, as_it_stood, only, open_on, panel_of
from sactk.errors import counted
from sactk.forms.kinds.numeric import Typical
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


class _Gaps(NamedTuple):
    """Members of a pool who are far from the others' median, all on the same side of it."""

    dissenters: Ints  # forecasts
    position: Floats  # of each forecast on the question, higher toward that side
    midway: Floats  # for each dissenter: the position between theirs and the others' median
    words: list[tuple[str, str]]  # for each dissenter: what they said, and that median


def _dissents(data: Tournament, date: Any) -> list[Alert]:
    whole, dissents = panel_of(as_it_stood(data, date)), []
    for is_numeric, gaps in ((False, _gaps_in_probability), (True, _gaps_in_quantity)):
        if not (questions := whole.kinds.is_numeric == is_numeric).any():
            continue
        panel = whole.only(questions)
        for members in _pools(panel):
            steps, question = panel.step[members], panel.question[members[0]]
            is_recent = steps > steps.max() - panel.calendar.steps_in_a_week
            history = np.arange(*panel.question.searchsorted([question, question + 1]))
            for side in gaps(panel, members, is_recent, history):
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


def _gaps_in_probability(
    panel: Panel, members: Ints, is_recent: Bools, history: Ints
) -> Iterator[_Gaps]:
    labels = panel.options[panel.question[members[0]]]
    stated = panel.probabilities[members, : max(len(labels), 1)]
    medians = np.column_stack([median_of_others(0 * members, column) for column in stated.T])
    options, everyone = abs(stated - medians).round(9).argmax(axis=1), np.arange(len(members))
    said, median = stated[everyone, options], medians[everyone, options]
    gap, midway = _log_odds(said) - _log_odds(median), (_log_odds(said) + _log_odds(median)) / 2
    is_far = (
        is_recent & (abs(gap) >= _FAR_IN_LOG_ODDS) & (abs(said - median) >= _FAR_IN_PROBABILITY)
    )
    for option, sign in sorted({*zip(options[is_far], np.sign(gap[is_far]), strict=True)}):
        rows = is_far & (options == option) & (np.sign(gap) == sign)
        label = f" for {labels[option]!r}" if labels else ""
        yield _Gaps(
            members[rows],
            sign * _log_odds(panel.probabilities[history, option]),
            sign * midway[rows],
            [
                (percent(p) + label, percent(m))
                for p, m in zip(said[rows], median[rows], strict=True)
            ],
        )


def _gaps_in_quantity(
    panel: Panel, members: Ints, is_recent: Bools, history: Ints
) -> Iterator[_Gaps]:
    stated, axis = panel.distributions.median, panel.axes[panel.question[members[:1]]]
    crowd = Typical.of(0 * members, panel.distributions[members], fallback=np.zeros(1))
    # Among others who all agree, anyone who does not stands out.
    is_far = is_recent & (abs(stated[members] - crowd.median) > _FAR_IN_UNITS * crowd.unit)
    said, median = stated[members], median_of_others(0 * members, stated[members])
    for sign in (-1, 1):
        if (rows := is_far & (np.sign(said - median) == sign)).any():
            shown = axis.in_units(np.column_stack([said, median])[None, rows])[0]
            yield _Gaps(
                members[rows],
                sign * stated[history],
                sign * (said + median)[rows] / 2,
                [(quantity(value), quantity(middle)) for value, middle in shown],
            )


def _lone_dissents(
    panel: Panel, members: Ints, history: Ints, gaps: _Gaps
) -> Iterator[tuple[int, Alert]]:
    """The dissenters whom few had gone before, each with their alert."""
    others = len(members) - 1
    earlier, followers = _company(panel, members, history, gaps)
    for place in np.flatnonzero(earlier <= max(1, _COMPANY * others)):
        forecast, (said, median) = gaps.dissenters[place], gaps.words[place]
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


def _company(panel: Panel, members: Ints, history: Ints, gaps: _Gaps) -> tuple[Ints, Ints]:
    """For each dissenter: how many others came to their side no later than they, and later.

    A person has been beyond a position since the first forecast from which they never fell back.
    """
    stands = np.isin(panel.pair[history], panel.pair[members])
    person, moment = panel.pair[history[stands]], panel.moment[history[stands]]
    held = pd.Series(gaps.position[stands])[::-1].groupby(person[::-1]).cummin()[::-1]
    held, held_before = held.to_numpy(), held.groupby(person).shift(fill_value=-np.inf).to_numpy()

    dissenter = pd.Index(panel.pair[gaps.dissenters]).get_indexer(person)
    is_beyond = (dissenter >= 0) & (held > gaps.midway[dissenter])
    began = np.full(len(gaps.midway), NEVER)
    np.minimum.at(began, dissenter[is_beyond], moment[is_beyond])

    def beyond_by(moments: Ints) -> Ints:
        so_far = np.searchsorted(moment, moments, "right")
        return _count_above(held, so_far, gaps.midway) - _count_above(
            held_before, so_far, gaps.midway
        )

    by_then = beyond_by(began)
    return by_then - 1, beyond_by(np.full(len(began), NEVER)) - by_then


def _count_above(values: Floats, lengths: Ints, thresholds: Floats) -> Ints:
    """How many of the first so many values exceed each threshold, in n log² n time.

    Each prefix is cut into blocks whose sizes are powers of two, and each block is sorted once.
    """
    levels, rank = np.unique(values, return_inverse=True)
    least, counts = np.searchsorted(levels, thresholds, "right"), np.zeros(len(lengths), int)
    for bit in range(len(values).bit_length()):
        keys = np.sort((np.arange(len(values)) >> bit) * len(levels) + rank)
        block = (lengths >> bit) - 1
        above = (block + 1 << bit) - np.searchsorted(keys, block * len(levels) + least)
        counts += (lengths >> bit & 1) * above
    return counts


def _log_odds(probability: Floats) -> Floats:
    return special.logit(np.clip(probability, _LEAST, 1 - _LEAST))
