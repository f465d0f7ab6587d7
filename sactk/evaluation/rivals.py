"""A platform's own ensembles, which are not pooled but can be scored beside the methods."""

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Ints
from sactk.data.panel import BORROWED_ROLES, Panel, latest
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import collecting_warnings
from sactk.evaluation.answers import Answers
from sactk.forms.form import Form, Query
from sactk.formulas.features import Steps
from sactk.io.reading.api import read
from sactk.methods.baseline import Baseline
from sactk.methods.interface import Head
from sactk.methods.pools import MEAN, MEDIAN
from sactk.scoring.scores import SCORE_NAMES


def rival_table(name: str, form: Form, new: Tournament) -> pd.DataFrame:
    """A rival's forecasts. The median fills the table until it has one, but is not scored."""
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


def sent_at(name: str, panel: Panel, question: Ints, step: Ints) -> Bools:
    """At each of these steps: whether a rival answered the question in its latest round."""
    rows = panel.origin.rivals[name]
    rows = rows.drop_duplicates(["question", "date"] if "date" in rows else "question")
    own, made = pd.Index(panel.names).get_indexer(rows["question"]), np.ones(len(rows), int)
    if "date" in rows:
        dates = rows["date"].astype(object)
        made = panel.calendar.steps(
            dates.astype(int) if panel.calendar.numbered else pd.to_datetime(dates)
        )
    order = np.lexsort([made, own])
    theirs = latest(own[order], made[order], question, step)
    return (theirs >= 0) & (
        made[order][theirs] >= panel.step[panel.latest_forecast(question, step)]
    )


def can_answer(name: str, form: Form, panel: Panel) -> bool:
    if name not in panel.origin.rivals:
        return False
    question, step = panel.scored_steps()
    return bool(sent_at(name, panel, question, step)[form.takes(panel.kinds)[question]].any())


def notes_on_rivals(part: Answers) -> list[str]:
    """Each rival that missed some steps, beside the other methods on those that it answered."""
    notes = []
    for name, sent in part.sent.items():
        if not sent.all():
            scores = ", ".join(
                f"{other} {part.mean(losses[part.main], kept=sent).value:.4f}"
                for other, losses in part.losses.items()
                if (part.answered(other) >= sent).all()
            )
            notes.append(
                f"{name} answered {sent.mean():.1%} of the scored steps of the {part.form.plural}, "
                f"and is scored and compared on those alone. There the "
                f"{SCORE_NAMES[part.main].long}s are: {scores}."
            )
    return notes
