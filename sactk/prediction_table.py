"""The table that `sactk predict` writes."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from sactk.data.tournament.tables import Tournament, as_it_stood, date_in, panel_of
from sactk.data.tournament.tidying import titled
from sactk.errors import SactkError
from sactk.kinds.distributions import SCORED_LEVELS
from sactk.model.results.fit import Fit, record_of


def steps_to_share(
    fit: Fit, data: Tournament, as_of: Any, until: Any, unseen: str
) -> pd.DataFrame | None:
    """Every step up to the date, if the table would have to work those out as the page does."""
    is_cheap = as_of and record_of(fit).predictor.resistant  # which needs only the last step
    if bool(as_of) == bool(until) or is_cheap or panel_of(data).kinds.is_numeric.any():
        return None
    date = date_in(data, as_of or until, "as_of" if as_of else "until")
    return fit.predict(data, until=date, unseen=unseen)


def prediction_table(
    fit: Fit,
    data: Tournament,
    steps: pd.DataFrame | None,
    levels: Sequence[float],
    above: Sequence[str],
    **when: Any,
) -> pd.DataFrame:
    """One table for all kinds of question, with the columns that any of them needs."""
    is_numeric, tables = panel_of(data).kinds.is_numeric, []
    if (levels or above) and not is_numeric.any():
        raise SactkError("--level and --above are for numeric questions, and the data has none.")
    # As of an early date, one kind may have no forecast yet.
    end = when["as_of"] or when["until"]
    if end is not None:
        is_numeric = panel_of(
            as_it_stood(data, date_in(data, end, "as_of" if when["as_of"] else "until"))
        ).kinds.is_numeric
    if steps is not None and when["as_of"]:
        is_last = steps["date"] == steps.groupby("question")["date"].transform("max")
        tables.append(titled(steps[is_last], panel_of(data).names, panel_of(data).titles))
    elif not is_numeric.all():
        tables.append(fit.predict(data, **when) if steps is None else steps)
    if is_numeric.any():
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
