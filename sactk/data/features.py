"""Fitting a tournament's features to the columns that a model uses: names and missing values."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from sactk.data.tidying import forecast_numbers
from sactk.data.tournament import Tournament, keeping, panel_of
from sactk.errors import SactkError, counted, require_choice, warn
from sactk.io.parsing.labels import level_key, level_order, natural_order
from sactk.io.parsing.table import as_text, at_row

MISSING_RULES = ("error", "drop", "level")
MISSING_LEVEL = "missing"
_REMEDY = (
    "Fill them in, or set the option missing to drop (leave them out) or level (make them a group "
    "of their own)"
)
MAX_NUMERIC_LEVELS = 10  # a column of at most this many whole numbers means groups


def spelt_as(data: Tournament, columns: Iterable[str]) -> Tournament:
    """The tournament with features renamed where they differ from these only in case or spaces."""
    columns, renames = list(columns), {}
    for name in columns:
        alike = [feature for feature in data.features if level_key(feature) == level_key(name)]
        taken = name in data.forecasts or name in data.questions
        if len(alike) == 1 and not taken and alike[0] not in columns:
            renames[alike[0]] = name
    if not renames:
        return data
    forecasts, questions = (t.rename(columns=renames) for t in (data.forecasts, data.questions))
    notes = [f"The name {new} stands for the column {old!r}." for old, new in renames.items()]
    return replace(data, forecasts=forecasts, questions=questions, notes=(*data.notes, *notes))


def complete(
    data: Tournament, columns: Iterable[str], missing: str, remedy: str = _REMEDY
) -> Tournament:
    """The tournament with no missing value in these columns."""
    require_choice("missing", missing, MISSING_RULES)
    for name in columns:
        if name == "time_left" and name not in data.features:
            name = "deadline"
        in_forecasts = name in data.forecasts
        table = data.forecasts if in_forecasts else data.questions
        if name not in table or not table[name].isna().any():
            continue
        empty = table[name].isna().to_numpy()
        rows = counted(int(empty.sum()), "forecast" if in_forecasts else "question")
        if missing == "drop" and not empty.all():
            gone = empty if in_forecasts else empty[data.forecasts["question"].cat.codes]
            data = keeping(data, ~_whole_forecasts(data, gone))
            note = f"Left out {rows} with no {name}."
        elif missing == "level" and name != "deadline":
            levels = table[name].astype(object).map(as_text).mask(empty, MISSING_LEVEL)
            order = level_order(levels.unique(), table[name])
            is_ordered = order != natural_order(order)
            filled = table.assign(**{name: pd.Categorical(levels, order, is_ordered)})
            data = replace(data, **{"forecasts" if in_forecasts else "questions": filled})
            note = f"Gave {rows} with no {name} the level {MISSING_LEVEL!r}."
        else:
            if name == "deadline":
                remedy = "time_left needs each question's planned end. Fill it in"
            source = panel_of(data).origin.sources[not in_forecasts]
            raise SactkError(
                f"{at_row(source, table.index[empty].min())}, column {name!r}: the value is "
                f"missing ({rows} in all). {remedy}."
            )
        warn(note)
        data = replace(data, notes=(*data.notes, note))
    return data


def _whole_forecasts(data: Tournament, rows: np.ndarray) -> np.ndarray:
    """Widen a choice of rows to every option of the forecasts that it touches."""
    forecast = forecast_numbers(panel_of(data).arranged)
    return np.isin(forecast, forecast[rows])
