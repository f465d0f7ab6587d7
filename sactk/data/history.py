"""A tournament as it was known on an earlier date."""

from dataclasses import replace
from typing import Any

import numpy as np

from sactk.arrays import Ints
from sactk.data.panel import Panel, resolved_dates, tables_of
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError


def known_on(data: Tournament, date: Any) -> Tournament:
    """The forecasts up to a date, with the outcomes that were then known and as they then stood."""
    panel, calendar = panel_of(data), panel_of(data).calendar
    end, origin = calendar.end_of(date), panel.origin
    if not (made := data.forecasts["date"] <= end).any():
        raise SactkError(f"No question has a forecast by {date}. Choose a later date.")
    is_known = outcome_known(panel) < calendar.steps(np.array([date]))[0]
    if not calendar.numbered and "resolved" in origin.roles:
        resolved = resolved_dates(panel.questions, origin)
        is_known = np.where(resolved.notna(), (resolved <= end).fillna(False), is_known)
    outcome = data.questions["outcome"].where(is_known)
    if origin.hub and not calendar.numbered:
        origin = replace(origin, hub=(hub := origin.hub.as_of(end)))
        names, revised = data.questions["question"], hub.revised_outcomes
        outcome = outcome.mask(names.isin(revised.index), revised.reindex(names).to_numpy())
    forecasts = data.forecasts
    if "ended" in origin.roles and "ended" in forecasts:
        forecasts = forecasts.assign(ended=forecasts["ended"].where(forecasts["ended"] <= end))
    forecasts, questions = tables_of(
        forecasts, data.questions.assign(outcome=outcome), made.to_numpy()
    )
    return replace(data, forecasts=forecasts, questions=questions, _origin=origin)


def outcome_known(panel: Panel) -> Ints:
    """The step of `resolved`, or else `closed`, or the later of the deadline and last forecast."""
    questions, calendar, known = panel.questions, panel.calendar, panel.last.copy()
    resolved = resolved_dates(questions, panel.origin)
    stated = questions["deadline"].where(questions["closed"].isna())
    if resolved.notna().any():
        stated = resolved.where(resolved.notna(), stated)
    waits = stated.notna().to_numpy()
    if waits.any():
        known[waits] = np.maximum(known[waits], calendar.steps(calendar.last_moment(stated[waits])))
    return known
