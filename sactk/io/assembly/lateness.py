"""Leaving out the forecasts that came after their question closed, or its outcome was known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sactk.data.calendar import Calendar
from sactk.data.panel import NEVER, Origin, resolved_dates
from sactk.data.tidying import count_forecasts
from sactk.errors import SactkError, counted
from sactk.io.layout.names import how_to_name
from sactk.io.parsing.table import Table, at_row

_WIDEST_OFFSET = pd.Timedelta(hours=14)


def without_late(
    tables: Sequence[Table], forecasts: pd.DataFrame, questions: pd.DataFrame, calendar: Calendar
) -> pd.DataFrame:
    table = tables[0]
    closed = calendar.last_moment(questions["closed"]).set_axis(questions["question"])
    closed = per_forecast(closed, forecasts)
    late = (forecasts["date"] > closed).fillna(False).to_numpy(bool)
    cause = ""
    moved = "date" in table.zoned and not any("closed" in each.zoned for each in tables)
    if moved and ((forecasts["date"] - closed)[late] < _WIDEST_OFFSET).any():
        cause = (
            f" The likely cause is the option timezone: times were moved to {calendar.timezone}"
            ", and closing dates have no zone. Set it to the zone that they are meant in."
        )
    if late.all():
        raise SactkError(
            f"{table.source}: every forecast is on a voided question or dated after its "
            f"question closed. Check the columns date, closed and outcome, or name others "
            f"{how_to_name('closed')}.{cause}"
        )
    if late.any():
        table.notes.announce(
            f"Left out {counted(count_forecasts(forecasts, late), 'forecast')} made after the "
            f"question closed (first at {at_row(table.source, forecasts.index[late].min())})."
            f"{cause}"
        )
    return forecasts[~late] if late.any() else forecasts


def without_hindsight(
    table: Table,
    forecasts: pd.DataFrame,
    questions: pd.DataFrame,
    calendar: Calendar,
    origin: Origin,
) -> pd.DataFrame:
    resolved = resolved_dates(questions, origin).set_axis(questions["question"])
    if resolved.isna().all():
        return forecasts
    resolved, made = per_forecast(resolved, forecasts), calendar.moments(forecasts["date"])
    known = made >= calendar.ends(resolved, np.full(len(made), NEVER))
    if known.all():
        raise SactkError(
            f"{table.source}: every forecast was made once its outcome was known, according to "
            f"{origin.roles['resolved']}. Correct that column, or name another, or none, "
            f"{how_to_name('resolved')}."
        )
    same_day = ~known & (forecasts["date"] >= resolved).fillna(False).to_numpy(bool)
    for rows, note in (
        (known, "Left out {} made once the outcome was known ({})."),
        (
            same_day,
            "Kept {} made on the date on which the outcome became known ({}). If it may have been "
            "known by then, give resolved a time of day, or an earlier date.",
        ),
    ):
        if rows.any():
            first = f"first at {at_row(table.source, forecasts.index[rows].min())}"
            table.notes.announce(
                note.format(counted(count_forecasts(forecasts, rows), "forecast"), first)
            )
    return forecasts[~known] if known.any() else forecasts


def per_forecast(by_question: pd.Series, forecasts: pd.DataFrame) -> pd.Series:
    names = forecasts["question"].cat
    return by_question.reindex(names.categories).iloc[names.codes].set_axis(forecasts.index)
