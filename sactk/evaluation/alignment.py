"""From the table that a method returns to its probabilities at the scored steps."""

from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats
from sactk.data.parsing.table import as_text
from sactk.data.tournament.panel import Panel, latest
from sactk.data.tournament.tidying import events
from sactk.errors import SactkError


def at_scored_steps(name: str, table: Any, panel: Panel) -> Floats:
    """(scored steps, options). A row holds until the next one for the same question and option."""
    needed = ["question", "date", "probability", *(["option"] if any(panel.options) else [])]
    if not isinstance(table, pd.DataFrame) or table.empty or not set(needed) <= set(table.columns):
        raise SactkError(f"{name}: predict must return a DataFrame with the columns {needed}.")
    try:
        steps = panel.calendar.steps(table["date"])
        values = table["probability"].to_numpy(float)
    except (TypeError, ValueError) as error:
        raise SactkError(
            f"{name}: predict must give the data's dates, and numbers ({error})."
        ) from None

    width = panel.probabilities.shape[1]
    series = {
        (question, label): position * width + column
        for position, question in enumerate(panel.names)
        for column, label in enumerate(panel.options[position] or [""])
    }
    labels = table["option"].astype(object).fillna("") if "option" in needed else [""] * len(table)
    codes, pairs = pd.MultiIndex.from_arrays([table["question"], labels]).factorize()
    row_series = np.array([series.get((as_text(q), as_text(o)), -1) for q, o in pairs])[codes]
    order = np.lexsort([steps, row_series])

    question, step = panel.scored_steps()
    binary = panel.binary[question]
    row, column = events(panel.options, question)
    found = latest(row_series[order], steps[order], question[row] * width + column, step[row])
    probabilities = np.zeros((len(step), width))
    probabilities[row, column] = np.append(values[order], np.nan)[found]
    probabilities[binary, 1] = 1 - probabilities[binary, 0]
    sound = (probabilities >= 0).all(axis=1) & (abs(probabilities.sum(axis=1) - 1) < 1e-6)
    if not sound.all():
        bad = np.flatnonzero(~sound)[:1]
        raise SactkError(
            f"{name} gave no valid probability for question {panel.names[question[bad[0]]]!r} at "
            f"{str(panel.calendar.dates(step[bad])[0])[:13]}. Give one from 0 to 1 (summing to 1 "
            "over options) from each question's first forecast on."
        )
    return probabilities
