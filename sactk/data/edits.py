"""A tournament's tables are the user's to edit: noticing an edit, and refusing an unsound one."""

import zlib
from collections.abc import Iterator, Sequence
from itertools import chain
from numbers import Real

import numpy as np
import pandas as pd

from sactk.data.calendar import Calendar
from sactk.data.panel import NEVER, Origin, axes_of, resolved_dates, role_column
from sactk.data.quantities import AXES, AXIS_ROLES, FORECAST_ROLES, Stated
from sactk.data.tidying import forecast_numbers, numeric_rows, option_labels, with_parts
from sactk.errors import SactkError


def checksum(table: pd.DataFrame, columns: Sequence[str]) -> list[object]:
    """Changes whenever one of these columns does."""
    sums: list[object] = []
    for name in (name for name in columns if name in table):
        values = table[name].array
        if isinstance(values, pd.Categorical):
            sums.append(values.categories.tolist())
            plain = values.codes
        elif isinstance(table[name].dtype, np.dtype) and table[name].dtype.kind != "O":
            plain = table[name].to_numpy()
        elif values.dtype.kind in "if":
            plain = values.to_numpy(float, na_value=np.nan)
        else:
            plain = pd.util.hash_array(np.asarray(values, dtype=object).astype(str).astype(object))
        sums += [name, zlib.crc32(np.ascontiguousarray(plain).view(np.uint8).data)]
    return sums


def check_tables(
    forecasts: pd.DataFrame, questions: pd.DataFrame, calendar: Calendar, origin: Origin
) -> None:
    forecasts = with_parts(forecasts, origin.roles)
    tables = forecasts, questions, calendar
    problems = chain(
        _problems(*tables),
        _role_problems(*tables, origin),
        _numeric_problems(forecasts, questions, origin),
    )
    if problem := next(problems, None):
        raise SactkError(
            f"The tournament's tables were edited, and now {problem}. Read them again, with "
            "sactk.read(data.forecasts, data.questions) and your options."
        )


def _problems(
    forecasts: pd.DataFrame, questions: pd.DataFrame, calendar: Calendar
) -> Iterator[str]:
    """Each check takes for granted that those before it have passed."""
    needed = {"question", "date", "probability"}, {"question", "opened", "closed", "outcome"}
    if not (needed[0] <= set(forecasts) and needed[1] <= set(questions)):
        yield "a column is missing"
    for name in (name for name in ("question", "forecaster", "option") if name in forecasts):
        if not isinstance(forecasts[name].dtype, pd.CategoricalDtype):
            yield f"the column {name!r} has another type"
    names = forecasts["question"].cat
    question = names.codes.to_numpy()
    if names.categories.tolist() != questions["question"].tolist() or question.min(initial=0) < 0:
        yield "they do not have the same questions in the same order"
    if not np.bincount(question, minlength=len(questions)).all():
        yield "a question has no forecasts"
    yield from _date_problems(forecasts, questions, calendar)
    stated, numeric = forecasts["probability"], numeric_rows(forecasts)
    if stated.dtype.kind not in "fiub" or not (stated.between(0, 1).fillna(False) | numeric).all():
        yield "the column 'probability' has a value that is not from 0 to 1"
    if "option" in forecasts:
        named = forecasts["option"].notna().to_numpy()
        forecast = forecast_numbers(forecasts)
        if (abs(np.bincount(forecast, stated)[forecast[named]] - 1) > 1e-6).any():
            yield "the options of a forecast do not sum to 1"
    labels, takes_numbers = option_labels(forecasts), np.bincount(question, numeric) > 0
    for name, outcome, takes in zip(
        names.categories, questions["outcome"], takes_numbers, strict=True
    ):
        if pd.isna(outcome):
            continue
        if not (isinstance(outcome, Real) if takes else outcome in labels.get(name, (0, 1))):
            yield f"question {name!r} has the outcome {outcome!r}"


def _numeric_problems(
    forecasts: pd.DataFrame, questions: pd.DataFrame, origin: Origin
) -> Iterator[str]:
    if not numeric_rows(forecasts).any():
        return
    axis, *ends = (role_column(questions, origin, role) for role in AXIS_ROLES)
    numbers = [*ends, *(forecasts[name] for name in FORECAST_ROLES if name in forecasts)]
    if any(each.dtype.kind not in "fiu" for each in numbers) or not axis.dropna().isin(AXES).all():
        yield "a column of the numeric questions has a value of another type"
    axes = axes_of(forecasts, questions, origin)
    rows = Stated.of(forecasts, axes)
    goes_on, is_bin = np.diff(rows.forecast) == 0, ~np.isnan(rows.probability)
    if not np.isfinite(rows.lower[~is_bin]).all() or (axes.low >= axes.high).any():
        yield "a value or a range is missing or impossible on its axis"
    if np.isinf(axes.scored_outcome).any():
        yield "an outcome is impossible on its axis"
    disordered = (rows.upper[:-1] > rows.lower[1:]) | (np.diff(rows.level) <= 0)
    # A level that falls starts another forecast, which then has too few rows.
    is_stray = (np.bincount(rows.forecast) == 1)[rows.forecast] & (abs(rows.level - 0.5) > 0)
    if (
        (goes_on & disordered).any()
        or is_stray.any()
        or (is_bin & (rows.lower >= rows.upper)).any()
    ):
        yield "the quantiles or bins of a forecast are out of order"
    if (abs(rows.level - 0.5) > 0.5).any() or (rows.probability < 0).any():
        yield "a level or a probability is not from 0 to 1"
    if (abs(np.bincount(rows.forecast, rows.probability) - 1) > 1e-6).any():
        yield "the bins of a forecast do not sum to 1"


def _date_problems(
    forecasts: pd.DataFrame, questions: pd.DataFrame, calendar: Calendar
) -> Iterator[str]:
    dates, question = forecasts["date"], forecasts["question"].cat.codes.to_numpy()
    for column in (dates, questions["opened"], questions["closed"].dropna()):
        if column.isna().any() or (len(column) and (column.dtype.kind == "M") == calendar.numbered):
            yield f"the column {column.name!r} has a value that is no date of the tournament's kind"
    next_question = np.diff(question)
    if (next_question < 0).any() or (np.diff(dates.astype("int64"))[next_question == 0] < 0).any():
        yield "the forecasts are not in order of question and time"
    closes = questions["closed"].notna().to_numpy()
    if closes.any():
        latest = calendar.steps(dates.iloc[np.bincount(question).cumsum() - 1])
        latest = np.maximum(latest, calendar.steps(questions["opened"]))[closes]
        if (latest > calendar.steps(calendar.last_moment(questions["closed"][closes]))).any():
            yield "a question closes before its opening or its last forecast"


def _role_problems(
    forecasts: pd.DataFrame, questions: pd.DataFrame, calendar: Calendar, origin: Origin
) -> Iterator[str]:
    weight = role_column(questions, origin, "question_weight").dropna()
    if weight.dtype.kind not in "fiub" or not weight.between(0, np.inf, inclusive="left").all():
        yield "the column 'question_weight' has a value that is no number from 0 up"
    resolved = resolved_dates(questions, origin)
    if resolved.notna().any():
        if resolved.dtype.kind not in ("iuf" if calendar.numbered else "M"):
            yield "the column 'resolved' has a value that is no date of the tournament's kind"
        known = calendar.ends(resolved, np.full(len(resolved), NEVER))
        if (calendar.moments(forecasts["date"]) >= known[forecasts["question"].cat.codes]).any():
            yield "a forecast was made once its question's outcome was known"
