"""What can happen to a question (its options) and what did (its outcome)."""

from collections.abc import Collection
from functools import partial

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, distinct
from sactk.data.tidying import numeric_rows, occasions, option_labels
from sactk.errors import counted, listed
from sactk.forms.validation import check_option_counts, check_totals
from sactk.io.assembly.lateness import per_forecast
from sactk.io.parsing.labels import NO_WORDS, OPEN_WORDS, VOID_WORDS, YES_WORDS, level_key
from sactk.io.parsing.numbers import hint_for_dates
from sactk.io.parsing.quantities import LARGEST, mark_by_size, parse_quantities
from sactk.io.parsing.table import Table

VOID = "\0void"  # which no option is called
_BEYOND = {"below_lower_bound": -np.inf, "above_upper_bound": np.inf}  # as Metaculus writes them
_BEYOND |= {"-inf": -np.inf, "inf": np.inf}


def arrange_options(
    table: Table, forecasts: pd.DataFrame, ordered: Collection[str]
) -> tuple[pd.DataFrame, Ints]:
    """Put the rows of each many-option forecast together, checked and scaled to sum to one.

    A question whose options are yes and no becomes an ordinary yes/no question. Also returns the
    position that each row had.
    """
    if "option" not in forecasts:
        return forecasts, np.arange(len(forecasts))
    question = forecasts["question"].cat.codes.to_numpy(np.int64)
    option = forecasts["option"].cat.codes.to_numpy(np.int64)
    keys = np.array([*map(level_key, forecasts["option"].cat.categories), ""])[option]

    def in_question(rows: np.ndarray) -> np.ndarray:
        return np.bincount(question, rows)[question] > 0

    labelled = option >= 0
    table.reject(
        "option",
        ~labelled & in_question(labelled),
        "the option is missing, though other rows of this question have one. Fill it in.",
    )
    yes, no = np.isin(keys, ("yes", "true")), np.isin(keys, ("no", "false"))
    binary = ~in_question(labelled & ~yes & ~no) & (in_question(yes) | ~labelled)
    n_options = np.bincount(question[distinct(question, option)[0]])[question]

    def reject(role: str, bad: Bools, problem: str, *, whole: bool = False) -> None:
        table.reject(role, bad, problem)

    check_option_counts(n_options, binary, forecasts["question"].isin(ordered).to_numpy(), reject)

    # Within a forecaster's rows at one moment, the n-th of each option make up the n-th forecast.
    together = occasions(forecasts)
    repeat = pd.Series(option).groupby([together, option]).cumcount().to_numpy()
    first_row, forecast = distinct(together, repeat)
    table.reject(
        "option",
        np.bincount(forecast)[forecast] != n_options,
        "the forecast with {value} lacks some of the question's options. Give a row for each "
        "option with the same forecaster and date (0 where it is ruled out).",
    )
    probability = forecasts["probability"].to_numpy()
    total = np.where(n_options > 1, np.bincount(forecast, probability)[forecast], 1)
    check_totals(total, "options", reject)
    inexact = abs(total - 1) > 1e-9
    if inexact.any():
        scaled = counted(int(inexact[first_row].sum()), "forecast")
        table.notes.announce(f"Scaled {scaled} whose options summed to nearly 1.")

    arranged = forecasts.assign(
        probability=np.where(inexact, probability / total, probability),
        option=forecasts["option"].mask(binary),
    )
    order = np.lexsort([option, first_row[forecast]])
    order = order[~(binary & no)[order]]
    return (arranged.drop(columns="option") if binary.all() else arranged).iloc[order], order


def parse_outcomes(table: Table, frame: pd.DataFrame, forecasts: pd.DataFrame) -> np.ndarray:
    """1.0, 0.0, an option's label, a quantity, VOID, or NaN while open."""
    options = {
        question: {level_key(label): label for label in labels}
        for question, labels in option_labels(forecasts).items()
    }
    numeric = set(forecasts["question"][numeric_rows(forecasts)].unique())
    numbers = np.full(len(frame), np.nan)
    if numeric:
        rows, judge = frame["question"].isin(numeric), partial(_decimal_mark, frame, forecasts)
        numbers = parse_quantities(table, "outcome", rows.to_numpy(), judge=judge)
    if (errors := table.cells("outcome").errors).any():
        table.notes.announce(
            f"Took {counted(int(errors.sum()), 'error cell')} as no outcome (first at "
            f"{table.locate('outcome', int(errors.argmax()))})."
        )
    has_forecasts = set(forecasts["question"].unique())
    neither = dict.fromkeys(OPEN_WORDS, np.nan) | dict.fromkeys(VOID_WORDS, VOID)
    yes_or_no = dict.fromkeys(YES_WORDS, 1.0) | dict.fromkeys(NO_WORDS, 0.0)

    codes = [frame[name].cat.codes.to_numpy(np.int64) for name in ("question", "outcome")]
    first_row, pair = distinct(*codes)
    outcomes = np.full(len(first_row), np.nan, dtype=object)
    pairs = frame[["question", "outcome"]].iloc[first_row].to_numpy()
    unknown = np.zeros(len(first_row), dtype=bool)
    problem = ""
    for position in np.argsort(first_row):
        question, text = pairs[position]
        meanings = neither | (_BEYOND if question in numeric else options.get(question, yes_or_no))
        key = "" if pd.isna(text) else level_key(text)
        if key in meanings:
            outcomes[position] = meanings[key]
        elif abs(number := numbers[first_row[position]]) <= LARGEST:
            outcomes[position] = number
        elif question in has_forecasts:
            known = options.get(question)
            allowed = f"one of {listed(known.values())}" if known else "1 or 0, yes or no"
            allowed = "a number" if question in numeric else allowed
            unknown[position] = True
            problem = problem or (
                f"{{value}} is not an outcome. Write {allowed}, void for a voided question, or "
                "nothing while it is open."
            )
    of_quantity = unknown[pair] & frame["question"].isin(numeric).to_numpy()
    table.reject("outcome", unknown[pair], problem + hint_for_dates(table, "outcome", of_quantity))
    return outcomes[pair]


def _decimal_mark(
    frame: pd.DataFrame, forecasts: pd.DataFrame, point: Floats, comma: Floats
) -> str | None:
    """The one under which the outcomes are of the size of their forecasts."""
    stated = forecasts.reindex(columns=["value", "bin_upper"]).max(axis=1)
    usual = stated.groupby(forecasts["question"].array, observed=True).median()
    others = per_forecast(usual.set_axis(usual.index.tolist()), frame).to_numpy(float)
    return mark_by_size(frame["question"].cat.codes.to_numpy(np.int64), point, comma, others)
