"""Who is in a round's ensemble, who is missing, and who moved it since the round before."""

from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Bools
from sactk.data.tournament import Tournament, only, panel_of
from sactk.errors import SactkError
from sactk.methods.interface import Predictor
from sactk.prediction import tables
from sactk.prediction.tables import Request


def latest_round(data: Tournament, date: Any, before: int = 0) -> tuple[Any, Bools]:
    """The date of the last round up to a date, or of one `before` it, and its questions."""
    panel = panel_of(data)
    dates = data.forecasts["date"].iloc[panel.row]
    is_past = (dates <= panel.calendar.end_of(date)).to_numpy()
    steps = np.unique(panel.step[is_past])[::-1]
    made = is_past & np.isin(panel.step, steps[before : before + 1])
    return dates[made].max(), np.bincount(panel.question, made) > 0


def members(predictor: Predictor, data: Tournament, date: Any, unseen: str) -> pd.DataFrame:
    past = data.forecasts[data.forecasts["date"] <= panel_of(data).calendar.end_of(date)]
    if past.empty:
        raise SactkError(f"No question has a forecast by {date}. Choose a later date.")
    if not panel_of(data).forecasters:
        raise SactkError("Members are named forecasters. Add the column forecaster.")
    (now, asked), (then, were_asked) = (latest_round(data, date, before) for before in (0, 1))
    shares = tables.weights(predictor, Request(only(data, asked), now, unseen=unseen))
    dates = past.groupby("forecaster", observed=True)["date"]
    by_member, table = shares.groupby("forecaster"), dates.max().to_frame("last_forecast")
    table.index = table.index.astype(object)
    table["questions"] = by_member.size().reindex(table.index, fill_value=0)
    weight = by_member["weight"].sum(min_count=1).reindex(table.index, fill_value=0)
    is_new = (dates.min() > then).to_numpy() if were_asked.any() else np.zeros(len(table), bool)
    table = table.assign(
        status=np.select([table["questions"] == 0, is_new], ["missing", "new"], "in"),
        weight=weight / asked.sum(),
        moved=np.nan,
        net=np.nan,
    )
    if (both := asked & were_asked & panel_of(data).kinds.is_numeric).any():
        moves = _moves(predictor, only(data, both), shares, now, then, unseen)
        moves = moves.reindex(columns=table.index, fill_value=0)
        table = table.assign(moved=moves.abs().mean(), net=moves.mean())
    table = table.reset_index().sort_values(
        ["weight", "questions", "last_forecast"], ascending=False, kind="stable", ignore_index=True
    )
    return table[["forecaster", "status", "questions", "weight", "moved", "net", "last_forecast"]]


def _moves(
    predictor: Predictor, data: Tournament, shares: pd.DataFrame, now: Any, then: Any, unseen: str
) -> pd.DataFrame:
    """By question and member: the median's change, less its change had the member never been in."""
    earlier = tables.weights(predictor, Request(data, then, unseen=unseen))
    after, before = (
        each.pivot_table("influence", "question", "forecaster", fill_value=0)
        for each in (shares, earlier)
    )
    quartiles = tables.quantiles(
        predictor, Request(data, now, unseen=unseen), np.array([0.25, 0.5, 0.75])
    ).pivot(index="question", columns="quantile_level", values="value")
    size = np.maximum(quartiles[0.5].abs(), quartiles[0.75] - quartiles[0.25])
    change = after.sub(before, fill_value=0).reindex(size.index).fillna(0)
    return change.div(size.where(size > 0), axis=0)
