"""A platform's own ensembles, which are not pooled but can be scored beside the methods."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sactk.data.panel import BORROWED_ROLES, Panel
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import collecting_warnings
from sactk.evaluation.answers import Answers
from sactk.io.reading.api import read
from sactk.methods.pools import Pool
from sactk.methods.quantile_pools import QuantilePool

_LEAST_SHARE = 0.5  # of the scored steps, below which the scores would mostly be the median's


@dataclass(frozen=True)
class Rival:
    """The median of the other forecasts stands in until the rival has one of its own."""

    name: str

    def train(self, data: Tournament) -> Self:
        return self

    def predict(self, new: Tournament) -> pd.DataFrame:
        own = self._own(new)
        return _filled(own and Pool("mean").predict(own), Pool("median").predict(new))

    def quantiles(self, new: Tournament) -> pd.DataFrame:
        own, median = self._own(new), QuantilePool("median")
        return _filled(own and median.quantiles(own), median.quantiles(new))

    def _own(self, new: Tournament) -> Tournament | None:
        panel = panel_of(new)
        rows = panel.origin.rivals[self.name]
        rows = rows[rows["question"].isin(panel.names)]
        if rows.empty:
            return None
        roles = [role for role in BORROWED_ROLES[3:] if role in new.questions]  # order and axis
        questions = new.questions[["question", *roles]]
        with collecting_warnings():
            return read(
                rows.assign(forecaster=self.name), questions, new.step, clip=panel.clip.pair
            )


def _filled(own: pd.DataFrame | None, median: pd.DataFrame) -> pd.DataFrame:
    if own is None:
        return median
    start = own.groupby("question")["date"].min().reindex(median["question"]).to_numpy()
    return pd.concat([median[~(median["date"].to_numpy() >= start)], own])


def answered_share(name: str, form: type[Answers], panel: Panel) -> float:
    """Of the scored steps of the questions that take this form."""
    question, step = panel.scored_steps()
    rows, takes = panel.origin.rivals[name], form.taken_by(panel)[question]
    first = rows.drop_duplicates(["question", "date"] if "date" in rows else "question")
    made = np.ones(len(first), int)
    if "date" in rows:
        dates = first["date"].astype(object)
        made = panel.calendar.steps(
            dates.astype(int) if panel.calendar.numbered else pd.to_datetime(dates)
        )
    start = pd.Series(made).groupby(first["question"].to_numpy()).min().reindex(panel.names)
    return float((step >= start.to_numpy()[question])[takes].mean())


def can_answer(name: str, form: type[Answers], panel: Panel) -> bool:
    return name in panel.origin.rivals and answered_share(name, form, panel) >= _LEAST_SHARE
