"""`sactk.score`: an Evaluation of predictions that were made anywhere."""

from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Ints
from sactk.data.panel import NEVER, Panel
from sactk.data.tournament import Tournament, notes_to_share, panel_of
from sactk.errors import SactkError, counted, listed, require_type, warn
from sactk.evaluation.answers import ANSWERS, Answers
from sactk.evaluation.own_scores import Scores, checked_scores, with_scores
from sactk.evaluation.result import Evaluation
from sactk.forms.registry import by_form
from sactk.formulas.features import Steps
from sactk.io.parsing.dates import parse_date
from sactk.io.parsing.files import as_pandas
from sactk.io.parsing.labels import Lookup
from sactk.io.parsing.table import as_text

_UNNAMED = "predictions"


def score(predictions: Any, data: Tournament, *, scores: Scores | None = None) -> Evaluation:
    """Score predictions from anywhere against a tournament's outcomes, as `evaluate` does.

    A row holds from its date until the next one. Methods are compared at the scored steps at which
    all of them have a prediction, and a warning counts any others.

    Args:
        predictions: A table of `question`, `date` and `probability`, with any `option`. For numeric
            questions it has `quantile_level` and `value`, at 0.05, 0.25, 0.5, 0.75 and 0.95. A
            column `method` tells several methods apart. A single round needs no `date`.
        data: From `sactk.read`, with the outcomes.
        scores: As in `evaluate`.

    Returns:
        The methods' scores and differences.

    Examples:
        >>> import sactk
        >>> data = sactk.simulate(12, crowd=0.03, seed=1).data
        >>> table = sactk.fit([], data, method="median").predict(data).assign(method="mine")
        >>> sactk.score(table, data).table()[["method", "questions"]].to_numpy().tolist()
        [['mine', 11]]
    """
    require_type("data", data, Tournament, "sactk.score(predictions, data)")
    panel = panel_of(data)
    scores, table = checked_scores(scores, panel), _checked(predictions, panel)
    parts, notes = [], []
    for form, takes in by_form(panel.kinds).items():
        answers, rows = ANSWERS[form], table[table["question"].isin(np.array(panel.names)[takes])]
        if len(rows) and answers.column not in rows:
            raise SactkError(f"The predictions for {form.plural} need a column {answers.column!r}.")
        part, left_out = _answers(answers, rows, panel.only(takes))
        parts += [with_scores(part, scores)] if part else []
        notes += left_out
    if not parts:
        raise SactkError(
            "No question with an outcome has a prediction from every method by its close. Add "
            "outcomes, or score the methods one at a time."
        )
    for note in notes:
        warn(note)
    notes.append("sactk cannot tell whether these predictions were made without hindsight.")
    return Evaluation(parts, "Given predictions", [*notes_to_share(data), *notes], legend={})


def _checked(predictions: Any, panel: Panel) -> pd.DataFrame:
    """With each row's `method`, and its question and date as the tournament has them."""
    table = as_pandas(predictions, "predictions", "a table").reset_index(drop=True)
    needed = ["question", *["date"] * (not panel.is_one_round)]
    if table.empty or not set(needed) <= set(table.columns):
        raise SactkError(f"The predictions need rows, with the columns {listed(needed)}.")

    def refuse(bad: Any, column: str, problem: str) -> None:
        if (rows := np.flatnonzero(bad)).size:
            value = as_text(table[column].iloc[rows[0]])
            raise SactkError(
                f"The predictions, row {rows[0]}, column {column!r}: {value!r} {problem}"
            )

    codes, names = pd.factorize(table["question"], use_na_sentinel=False)
    question = np.array([*map(Lookup(panel.names), map(as_text, names))])[codes]
    refuse(question < 0, "question", "is not a question of the data. Correct it or leave it out.")
    dates = panel.calendar.dates(panel.first)[question]
    if "date" in table:
        refuse(table["date"].isna(), "date", "is no date. Fill it in.")
        codes, given = pd.factorize(table["date"])
        dates = pd.Series([parse_date(each, "date", panel.calendar) for each in given]).array[codes]
    method = table["method"].map(as_text) if "method" in table else _UNNAMED
    table = table.assign(
        question=np.array(panel.names, object)[question], date=dates, method=method
    )
    refuse(table["method"] == "", "method", "names no method. Fill it in.")
    keys = [n for n in ("method", "question", "date", "option", "quantile_level") if n in table]
    refuse(
        table.duplicated(keys),
        "question",
        "has a second prediction for one date. Keep one, or tell them apart in a column method.",
    )
    return table.sort_values("date", kind="stable")


def _answers(
    answers: type[Answers], table: pd.DataFrame, panel: Panel
) -> tuple[Answers | None, list[str]]:
    """At the scored steps from which every method has a prediction, and a note on the others."""
    by_method = dict([*table.groupby("method", sort=False)])
    question, step = panel.scored_steps()
    starts = [_first_steps(rows, panel) for rows in by_method.values()]
    kept = step >= (np.max(starts, axis=0)[question] if starts else NEVER)
    notes = []
    if not kept.all():
        whole = len(np.unique(question)) - len(np.unique(question[kept]))
        notes.append(
            f"Left out {(~kept).sum():,} of {counted(len(kept), f'scored {panel.calendar.unit}')} "
            f"of the {answers.form.plural}, at which some method had no prediction yet. That "
            f"includes the whole of {counted(whole, 'question')}."
        )
    if not kept.any():
        return None, notes
    at = Steps(panel, question[kept], step[kept])
    values = {name: answers.aligned(name, rows, at) for name, rows in by_method.items()}
    return answers(panel, at.question, at.step, values), notes


def _first_steps(table: pd.DataFrame, panel: Panel) -> Ints:
    first = np.full(len(panel.names), NEVER)
    question = pd.Index(panel.names).get_indexer(table["question"])
    np.minimum.at(first, question, panel.calendar.steps(table["date"]))
    return first
