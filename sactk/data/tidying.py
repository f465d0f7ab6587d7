"""From arrays with a column per option to the tables that users get, with a row per option."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sactk.arrays import Ints, run_starts, unroll

Options = Sequence[Sequence[str]]  # each question's labels, or none for yes/no


def count_options(options: Options) -> Ints:
    return np.array([len(labels) or 2 for labels in options])


def count_rows(options: Options) -> Ints:
    """Rows that one forecast takes in a table: one per named option, or one for yes/no."""
    return np.array([len(labels) or 1 for labels in options])


def tidy(
    names: Sequence[str], options: Options, question: Ints, dates: np.ndarray, **columns: np.ndarray
) -> pd.DataFrame:
    """Arrays with a column per option, as a table with a row per option (one for yes/no)."""
    shown = count_rows(options)
    row, option = unroll(shown[question])
    table = {"question": np.array(names, dtype=object)[question[row]], "date": dates[row]}
    if any(options):
        labels = np.array([label for own in options for label in own or [""]], dtype=object)
        table["option"] = labels[run_starts(shown)[question[row]] + option]
    return pd.DataFrame(table | {name: values[row, option] for name, values in columns.items()})


def titled(table: pd.DataFrame, names: Sequence[str], titles: Sequence[str]) -> pd.DataFrame:
    """The table with each question's title in a last column, if any question has one."""
    if not any(titles):
        return table
    return table.assign(title=table["question"].map(dict(zip(names, titles, strict=True))))
