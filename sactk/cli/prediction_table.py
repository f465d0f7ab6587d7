"""The tables of forecasts that `sactk predict` and `sactk fit` write."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sactk.data.tidying import titled
from sactk.data.tournament import Tournament, as_it_stood, date_in, only, open_on, panel_of
from sactk.errors import SactkError, collecting_warnings
from sactk.forms.kinds.distributions import SCORED_LEVELS
from sactk.forms.options import OPTIONS
from sactk.forms.quantities import QUANTITIES
from sactk.forms.registry import by_form
from sactk.report.histories import at_every_step
from sactk.results.fit import Fit, record_of


def steps_to_share(
    fit: Fit, data: Tournament, as_of: Any, until: Any, unseen: str
) -> pd.DataFrame | None:
    """The probabilities at every step that the table or the page needs, if both need many."""
    head = record_of(fit).predictor.heads.get(OPTIONS)
    # Only a recursive pooler has to go through every step to reach the last.
    if head is None or (as_of and (until or not head.pooler.is_recursive)):
        return None
    date = date_in(data, as_of or until or "latest", "until" if until else "as_of")
    if OPTIONS not in by_form(panel_of(data).kinds[open_on(data, date)]):
        return None
    if as_of or until:
        return fit.predict(data, until=date, unseen=unseen)
    return at_every_step(fit, data, date, unseen)


def current_table(fit: Fit, data: Tournament, steps: pd.DataFrame | None) -> pd.DataFrame:
    """As of the latest forecast, with the open questions first. `steps` reach at least that far."""
    panel, today = panel_of(data), date_in(data, "latest", "as_of")
    steps = steps if steps is None else steps[steps["date"] <= today]
    with collecting_warnings():  # the fit has warned of this data
        data = only(data, np.isin(panel.names, record_of(fit).findings.questions.names))
        table = prediction_table(
            fit, data, steps, (), (), as_of=today, until=None, unseen="average"
        )
    is_resolved = table["question"].isin(np.array(panel.names, object)[panel.is_resolved])
    table.insert(1, "status", np.where(is_resolved, "resolved", "open"))
    return table.sort_values("status", kind="stable")


def prediction_table(
    fit: Fit,
    data: Tournament,
    steps: pd.DataFrame | None,
    levels: Sequence[float],
    above: Sequence[str],
    **when: Any,
) -> pd.DataFrame:
    """One table for all kinds of question, with the columns that any of them needs."""
    forms, tables = by_form(panel_of(data).kinds), []
    if (levels or above) and QUANTITIES not in forms:
        raise SactkError("--level and --above are for numeric questions, and the data has none.")
    # As of an early date, one form may have no forecast yet.
    if (end := when["as_of"] or when["until"]) is not None and len(forms) > 1:
        date = date_in(data, end, "as_of" if when["as_of"] else "until")
        forms = by_form(panel_of(as_it_stood(data, date)).kinds)
    if steps is not None and when["as_of"]:
        is_last = steps["date"] == steps.groupby("question")["date"].transform("max")
        tables.append(titled(steps[is_last], panel_of(data).names, panel_of(data).titles))
    elif steps is not None and end is None:
        panel = panel_of(data)
        last = pd.Series(panel.calendar.dates(panel.last), panel.names)
        tables.append(steps[steps["date"] <= last[steps["question"]].to_numpy()])
    elif OPTIONS in forms:
        tables.append(fit.predict(data, **when) if steps is None else steps)
    if QUANTITIES in forms:
        if levels or not above:
            tables.append(fit.quantiles(data, levels or SCORED_LEVELS, **when))
        tables += [fit.exceedance(data, _threshold(text), **when) for text in above]
    table = pd.concat(tables, ignore_index=True)
    return table[sorted(table, key=lambda name: name == "title")]


def _threshold(text: str) -> float | dict[str, float]:
    question, _, number = text.rpartition("=")
    try:
        return {question: float(number)} if question else float(number)
    except ValueError:
        raise SactkError(f"--above takes a number such as 1250.5, not {number!r}.") from None
