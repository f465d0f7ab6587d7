"""From the table that a method returns to its forecasts at the scored steps.

A row holds until the next one for the same question and option, or level.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats, unroll
from sactk.data.panel import latest
from sactk.errors import SactkError
from sactk.forms.kinds.distributions import SCORED_LEVELS
from sactk.formulas.features import Steps
from sactk.io.parsing.table import as_text


def probabilities_at(name: str, table: Any, at: Steps) -> Floats:
    """(steps, options)."""
    panel = at.panel
    parts = ["option"] if any(panel.options[number] for number in set(at.question)) else []
    labels = [options or [""] for options in panel.options]
    probabilities = _aligned(f"{name}: predict", table, at, ["probability", *parts], labels)
    probabilities = np.pad(
        probabilities, [(0, 0), (0, panel.probabilities.shape[1] - probabilities.shape[1])]
    )
    binary = panel.binary[at.question]
    probabilities[binary, 1] = 1 - probabilities[binary, 0]
    sound = (probabilities >= 0).all(axis=1) & (abs(probabilities.sum(axis=1) - 1) < 1e-6)
    _require(
        sound,
        f"{name} gave no valid probability",
        "one from 0 to 1 (summing to 1 over options)",
        at,
    )
    return probabilities


def quantiles_at(name: str, table: Any, at: Steps) -> Floats:
    """(steps, levels), in the questions' units."""
    panel = at.panel
    labels = [[*map(as_text, SCORED_LEVELS)]] * len(panel.names)
    quantiles = _aligned(f"{name}: quantiles", table, at, ["value", "quantile_level"], labels)
    sound = np.isfinite(panel.axes[at.question].on_axis(quantiles)).all(axis=1)
    wanted = f"values in order at the levels {SCORED_LEVELS}, above 0 on a log axis,"
    _require(
        sound & (np.diff(quantiles) >= 0).all(axis=1),
        f"{name} gave no valid quantiles",
        wanted,
        at,
    )
    return quantiles


def _aligned(
    call: str, table: Any, at: Steps, columns: list[str], labels: Sequence[Sequence[str]]
) -> Floats:
    """(scored steps, labels), which is NaN where the table has no row yet."""
    panel, needed = at.panel, ["question", "date", *columns]
    if not isinstance(table, pd.DataFrame) or table.empty or not set(needed) <= set(table.columns):
        raise SactkError(f"{call} must return a DataFrame with the columns {needed}.")
    try:
        steps, values = panel.calendar.steps(table["date"]), table[columns[0]].to_numpy(float)
    except (TypeError, ValueError) as error:
        raise SactkError(f"{call} must give the data's dates, and numbers ({error}).") from None

    sizes = np.array([*map(len, labels)])
    width = sizes.max()
    series = {
        (question, label): position * width + column
        for position, question in enumerate(panel.names)
        for column, label in enumerate(labels[position])
    }
    given = table[columns[1]].to_numpy(object, na_value="") if columns[1:] else [""] * len(table)
    codes, pairs = pd.MultiIndex.from_arrays([table["question"], given]).factorize()
    row_series = np.array([series.get((as_text(q), as_text(o)), -1) for q, o in pairs])[codes]
    order = np.lexsort([steps, row_series])

    question, step = at.question, at.step
    row, column = unroll(sizes[question])
    source = latest(row_series[order], steps[order], question[row] * width + column, step[row])
    aligned = np.zeros((len(step), width))
    aligned[row, column] = np.append(values[order], np.nan)[source]
    return aligned


def _require(sound: Any, problem: str, wanted: str, at: Steps) -> None:
    if not sound.all():
        panel, question, step = at.panel, at.question[~sound], at.step[~sound]
        raise SactkError(
            f"{problem} for question {panel.names[question[0]]!r} at "
            f"{str(panel.calendar.dates(step)[0])[:13]}. Give {wanted} from each question's first "
            "forecast on."
        )
