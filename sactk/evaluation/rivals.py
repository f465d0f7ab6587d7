"""A platform's own ensembles, which are not pooled but can be scored beside the methods."""

import numpy as np
import pandas as pd

from sactk.data.panel import BORROWED_ROLES, Panel
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import collecting_warnings
from sactk.forms.form import Form, Query
from sactk.formulas.features import Steps
from sactk.io.reading.api import read
from sactk.methods.baseline import Baseline
from sactk.methods.interface import Head
from sactk.methods.pools import MEAN, MEDIAN

_LEAST_SHARE = 0.5  # of the scored steps, below which the scores would mostly be the median's


def rival_table(name: str, form: Form, new: Tournament) -> pd.DataFrame:
    """A rival's forecasts. The median of the others' stands in until it has one."""
    panel = panel_of(new)
    median, rows = _pooled(MEDIAN, form, panel), panel.origin.rivals[name]
    rows = rows[rows["question"].isin(panel.names)]
    if rows.empty:
        return median
    roles = [role for role in BORROWED_ROLES[3:] if role in new.questions]  # order and axis
    questions = new.questions[["question", *roles]]
    with collecting_warnings():
        alone = read(rows.assign(forecaster=name), questions, new.step, clip=panel.clip.pair)
    table = _pooled(MEAN, form, panel_of(alone))
    start = table.groupby("question")["date"].min().reindex(median["question"]).to_numpy()
    return pd.concat([median[~(median["date"].to_numpy() >= start)], table])


def _pooled(method: Baseline, form: Form, panel: Panel) -> pd.DataFrame:
    at, pooler = Steps(panel, *form.steps(panel)), method.poolers[method.forms.index(form)]()
    return form.table(Head(pooler).answer(at, Query()), panel, at.question, at.step, Query())


def answered_share(name: str, form: Form, panel: Panel) -> float:
    """The share of a form's scored steps at which a rival had a forecast."""
    question, step = panel.scored_steps()
    rows, takes = panel.origin.rivals[name], form.takes(panel.kinds)[question]
    first = rows.drop_duplicates(["question", "date"] if "date" in rows else "question")
    made = np.ones(len(first), int)
    if "date" in rows:
        dates = first["date"].astype(object)
        made = panel.calendar.steps(
            dates.astype(int) if panel.calendar.numbered else pd.to_datetime(dates)
        )
    start = pd.Series(made).groupby(first["question"].to_numpy()).min().reindex(panel.names)
    return float((step >= start.to_numpy()[question])[takes].mean())


def can_answer(name: str, form: Form, panel: Panel) -> bool:
    return name in panel.origin.rivals and answered_share(name, form, panel) >= _LEAST_SHARE
