"""A platform's own ensembles, which are not pooled but can be scored beside the methods."""

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints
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


def rival_answers(name: str, form: Form, new: Tournament, at: Steps, query: Query) -> Floats:
    """A rival's forecasts. The median fills the steps before its first, but is not scored."""
    panel = panel_of(new)
    values, rows = (
        _pooled(MEDIAN, form, panel, at.question, at.step, query),
        panel.origin.rivals[name],
    )
    if (sent := sent_at(name, panel, at.question, at.step)).any():
        roles = [role for role in BORROWED_ROLES[3:] if role in new.questions]  # order and axis
        rows = rows[rows["question"].isin(panel.names)].assign(forecaster=name)
        with collecting_warnings():
            alone = panel_of(
                read(rows, new.questions[["question", *roles]], new.step, clip=panel.clip.pair)
            )
        question = pd.Index(alone.names).get_indexer(panel.names)[at.question[sent]]
        own = _pooled(MEAN, form, alone, question, at.step[sent], query)
        values[sent, : own.shape[1]] = own
    return values


def _pooled(
    method: Baseline, form: Form, panel: Panel, question: Ints, step: Ints, query: Query
) -> Floats:
    pooler = method.poolers[method.forms.index(form)]()
    return form.scored(Head(pooler).answer(Steps(panel, question, step), query), panel, question)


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
    wanted = (form.takes(panel.kinds) & panel.is_resolved)[panel.question] & panel.ends_step
    return bool(sent_at(name, panel, panel.question[wanted], panel.step[wanted]).any())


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
