"""Between arrays with a column per option and the tables of users, with a row per option."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Ints, run_starts, unroll

SUM_TOLERANCE = 0.05  # room for probabilities rounded to whole percent
Options = Sequence[Sequence[str]]  # each question's labels, or none for yes/no


def count_options(options: Options) -> Ints:
    return np.array([len(labels) or 2 for labels in options])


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
        labels = np.array([label for own in options for label in own or [""]], dtype=object)
        table["option"] = labels[run_starts(count_rows(options))[question[row]] + option]
    return pd.DataFrame(table | {name: values[row, option] for name, values in columns.items()})


def titled(table: pd.DataFrame, names: Sequence[str], titles: Sequence[str]) -> pd.DataFrame:
    """The table with each question's title in a last column, if any question has one."""
    if not any(titles):
        return table
    return table.assign(title=table["question"].map(dict(zip(names, titles, strict=True))))


def count_forecasts(forecasts: pd.DataFrame, rows: Bools) -> int:
    """How many forecasts have one of these rows, in a table whose options are arranged."""
    if "option" not in forecasts:
        return int(rows.sum())
    return len(np.unique(forecast_numbers(forecasts)[rows]))


def forecast_numbers(forecasts: pd.DataFrame) -> Ints:
    """Numbers each row's forecast. The rows of one forecast come in the order of their options."""
    if "option" not in forecasts:
        return np.arange(len(forecasts))
    question, option = (forecasts[n].cat.codes.to_numpy(np.int64) for n in ("question", "option"))
    return np.cumsum((np.diff(option, prepend=-1) <= 0) | (np.diff(question, prepend=-1) != 0))
