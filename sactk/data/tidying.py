"""Between arrays with a column per option and the tables of users, with a row per option."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, distinct, run_starts, unroll

# With numeric questions, this column has each row's place in its numeric forecast, or else −1.
# A tournament's table does without it, and `with_parts` works it out again.
PART = "_part"
OCCASION = "_occasion"  # while a sheet is read, it can tell apart one person's forecasts
SUM_TOLERANCE = 0.05  # room for probabilities rounded to whole percent
Options = Sequence[Sequence[str]]  # each question's labels, or none for yes/no


def option_labels(forecasts: pd.DataFrame) -> dict[str, list[str]]:
    """Of each question that has any, in the order of their categories."""
    labels: dict[str, list[str]] = {}
    if "option" in forecasts:
        codes = (forecasts[n].cat.codes.to_numpy(np.int64) for n in ("question", "option"))
        pairs = forecasts[["question", "option"]].iloc[distinct(*codes)[0]].dropna()
        for question, label in pairs.to_numpy():
            labels.setdefault(question, []).append(label)
    return labels


def with_parts(forecasts: pd.DataFrame, roles: Collection[str]) -> pd.DataFrame:
    """A tournament's forecasts with the column PART, if some were read as numeric.

    A forecast's rows stand together, and its levels or bins rise from one to the next.
    """

    def numbers(role: str) -> Floats:
        if role in roles and role in forecasts:
            return pd.to_numeric(forecasts[role], errors="coerce").to_numpy(float, na_value=np.nan)
        return np.broadcast_to(np.nan, len(forecasts))

    if "value" not in roles and "bin_lower" not in roles:
        return forecasts
    level, lower = numbers("quantile_level"), numbers("bin_lower")
    is_bin = ~np.isnan(lower) | ~np.isnan(numbers("bin_upper"))
    goes_on = np.zeros(len(forecasts), bool)
    goes_on[1:] = (level[1:] > level[:-1]) | (
        is_bin[:-1] & (lower[1:] > np.fmax(lower, -np.inf)[:-1])
    )
    for name in (name for name in ("question", "forecaster", "date") if name in forecasts):
        goes_on[1:] &= np.diff(pd.factorize(forecasts[name])[0]) == 0
    place = unroll(np.bincount((~goes_on).cumsum() - 1))[1].astype(np.int32)
    arranged = forecasts.copy(deep=False)
    arranged[PART] = np.where(is_bin | ~np.isnan(numbers("value")), place, -1)
    return arranged


def numeric_rows(forecasts: pd.DataFrame) -> Bools:
    if PART not in forecasts:
        return np.zeros(len(forecasts), bool)
    return forecasts[PART].to_numpy() >= 0


def occasions(forecasts: pd.DataFrame) -> Ints:
    """Numbers each row's combination of question, forecaster and date."""
    names = [name for name in ("question", "forecaster") if name in forecasts]
    codes = [forecasts[name].cat.codes.to_numpy(np.int64) for name in names]
    codes += [forecasts[OCCASION].to_numpy(np.int64)] if OCCASION in forecasts else []
    return distinct(*codes, pd.factorize(forecasts["date"])[0])[1]


def forecaster_numbers(forecasts: pd.DataFrame, rows: Ints) -> Ints:
    """An unnamed forecaster is a new person each time, with a number below 0."""
    number = np.full(len(rows), -1)
    if "forecaster" in forecasts:
        number = forecasts["forecaster"].cat.codes.to_numpy(np.int64)[rows]
    return np.where(number < 0, -1 - np.arange(len(rows)), number)


def count_rows(options: Options) -> Ints:
    """Rows that one forecast takes in a table: one per named option, or one for yes/no."""
    return np.array([len(labels) or 1 for labels in options])


def events(options: Options, question: Ints) -> tuple[Ints, Ints]:
    """Each named option is an event, and so is a yes. For each: its entry, and its option."""
    return unroll(count_rows(options)[question])


def tidy(
    names: Sequence[str], options: Options, question: Ints, dates: np.ndarray, **columns: np.ndarray
) -> pd.DataFrame:
    """Arrays with a column per option, as a table with a row per option (one for yes/no)."""
    row, option = events(options, question)
    table = {"question": np.array(names, dtype=object)[question[row]], "date": dates[row]}
    if any(options):
        labels = np.array(
            [label for of_question in options for label in of_question or [""]], dtype=object
        )
        table["option"] = labels[run_starts(count_rows(options))[question[row]] + option]
    return pd.DataFrame(table | {name: values[row, option] for name, values in columns.items()})


def titled(table: pd.DataFrame, names: Sequence[str], titles: Sequence[str]) -> pd.DataFrame:
    """The table with each question's title in a last column, if any question has one."""
    if not any(titles):
        return table
    return table.assign(title=table["question"].map(dict(zip(names, titles, strict=True))))


def count_forecasts(forecasts: pd.DataFrame, rows: Bools) -> int:
    """How many forecasts have one of these rows, in a table whose options are arranged."""
    if not {"option", PART} & set(forecasts):
        return int(rows.sum())
    return int(np.count_nonzero(np.diff(forecast_numbers(forecasts)[rows], prepend=0)))


def quantile_table(
    questions: np.ndarray, dates: np.ndarray, levels: Sequence[float], values: Floats
) -> pd.DataFrame:
    """From values (rows, levels), a table with a row for each."""
    return pd.DataFrame({
        "question": questions.repeat(len(levels)),
        "date": dates.repeat(len(levels)),
        "quantile_level": np.tile(levels, len(dates)),
        "value": values.ravel(),
    })  # fmt: skip


def forecast_numbers(forecasts: pd.DataFrame) -> Ints:
    """Numbers each row's forecast. The rows of one come in the order of their options or parts."""
    if not {"option", PART} & set(forecasts):
        return np.arange(len(forecasts))
    place: Any = forecasts[PART].to_numpy() if PART in forecasts else -1
    if "option" in forecasts:
        place = np.maximum(place, forecasts["option"].cat.codes.to_numpy())
    question, starts = forecasts["question"].cat.codes.to_numpy(), np.ones(len(forecasts), bool)
    starts[1:] = (place[1:] <= place[:-1]) | (question[1:] != question[:-1])
    return starts.cumsum()
