"""Parsing of question roles, such as `cluster` and `axis`, whose columns also stay features.

Earlier releases accepted any values under these names. So a column that the user did not name, and
that cannot fill its role, gets a warning and not a refusal.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sactk.arrays import distinct
from sactk.data.calendar import Calendar
from sactk.data.ordering import REMEDY, in_order
from sactk.data.panel import BORROWED_ROLES, Origin
from sactk.data.quantities import AXIS_ROLES, Axes
from sactk.data.tidying import option_labels
from sactk.errors import SactkError, collecting_warnings
from sactk.io.assembly.forms import AXIS_WORDS, FORM
from sactk.io.layout.names import how_to_name, key
from sactk.io.layout.roles import DATE_ROLES
from sactk.io.parsing.dates import DateRules, parse_dates
from sactk.io.parsing.labels import level_key
from sactk.io.parsing.numbers import to_numbers
from sactk.io.parsing.quantities import NOT_A_NUMBER, parse_quantities
from sactk.io.parsing.table import Notes, Table, at_row

_INSTANT = pd.Timedelta(microseconds=1)


def borrowed_columns(
    tables: Sequence[Table], frames: Sequence[pd.DataFrame], rules: DateRules, calendar: Calendar
) -> dict[str, tuple[Table, pd.Series]]:
    """For each borrowed role, the table that has it and each question's value.

    The questions table takes precedence.
    """
    by_role = {}
    for role in (role for role in BORROWED_ROLES if FORM in frames[0] or role not in AXIS_ROLES):
        for table, frame in zip(tables[::-1], frames[::-1], strict=True):
            if (column := table.borrowed.get(role)) is None:
                continue
            try:
                if role == "resolved":
                    values = _dates(table, column, rules, calendar, "date" in tables[0].headers)
                elif role == "order":
                    values = _orders(table, column, frame["question"], frames[0])
                elif role in AXIS_ROLES:
                    values = _of_axis(table, column, role)
                else:
                    values = frame[column] if role == "cluster" else _weights(table, column)
                by_role[role] = table, _by_question(table, role, values, frame["question"])
            except SactkError as error:
                if role in table.demanded:
                    raise SactkError(str(error)) from None
                table.notes.announce(f"{error} Until then, the column is not read as {role!r}.")
            else:
                if role not in table.demanded and key(column) != key(role):
                    table.notes.append(f"{table.where(column)} was read as {role!r}.")
            break
    return by_role


def with_borrowed(
    questions: pd.DataFrame,
    forecasts: pd.DataFrame,
    columns: dict[str, tuple[Table, pd.Series]],
    origin: Origin,
) -> tuple[pd.DataFrame, Origin]:
    """The questions table with a column for each borrowed role, and the updated origin."""
    roles, also_features = dict(origin.roles), []
    for role, (table, values) in columns.items():
        column = str(table.borrowed[role])
        if role in questions and column != role:
            questions = questions.rename(columns={role: f"{role}_original"})
        if role in questions or role in forecasts:
            also_features.append(role)
        questions = questions.assign(**{role: values.reindex(questions["question"]).array})
        roles[role] = f"{table.headers.get(column, column)} (of {table.source})"
    return questions, replace(origin, roles=roles, also_features=tuple(also_features))


def as_moments(table: Table, column: str, dates: pd.Series) -> pd.Series:
    """The dates, with exact midnights moved on by a microsecond.

    This keeps an end that is known to lie at midnight from being taken for that whole day.
    """
    if table.exact_times and column in table.zoned:
        return dates.mask(dates == dates.dt.normalize(), dates + _INSTANT)
    return dates


def _dates(
    table: Table, column: str, rules: DateRules, calendar: Calendar, dated: bool
) -> pd.Series:
    if not dated:
        raise SactkError(
            f"{table.where(column)} cannot be set beside forecasts that have no dates. Name the "
            f"column that has them {how_to_name('date')}."
        )
    try:
        dates = parse_dates(table, [column], rules)[column]
    except SactkError:  # the table's other dates may settle the order of day and month
        others = [role for role in DATE_ROLES if role in table.headers and role != column]
        with collecting_warnings():
            dates = parse_dates(replace(table, notes=Notes()), [*others, column], rules)[column]
    if (dates.dtype.kind != "M") != calendar.numbered:
        problem = "{value} is not of the kind of the forecasts' dates. Write both alike."
        table.refuse(column, dates.notna(), problem)
    return as_moments(table, column, dates)


def _weights(table: Table, column: str) -> pd.Series:
    cells = table.cells(column)
    weights = cells.spread(to_numbers(cells.texts))
    table.refuse(
        column,
        cells.filled & ~(np.isfinite(weights) & (weights >= 0)),
        "{value} is no question's weight. Write a number from 0 up, or nothing for 1.",
    )
    return pd.Series(weights, table.frame.index)


def _of_axis(table: Table, column: str, role: str) -> pd.Series:
    cells, everywhere = table.cells(column), np.ones(len(table.frame), bool)
    if role == "axis":
        values = cells.spread(cells.texts.map(level_key).map(AXIS_WORDS))
        problem = "{value} is no axis. Write linear, log or count, or nothing."
    else:
        values, problem = parse_quantities(table, column, everywhere), NOT_A_NUMBER
    if pd.notna(values).any():  # which shows that it is meant for the role
        table.demanded.add(role)
    table.refuse(column, cells.filled & pd.isna(values), problem)
    return pd.Series(values, table.frame.index)


def check_axes(questions: pd.DataFrame, axes: Axes, origin: Origin) -> None:
    stated = (
        questions["outcome"].map(lambda outcome: outcome not in (-np.inf, np.inf)).to_numpy(bool)
    )
    for column, bad, problem in (
        (
            "range_max",
            axes.low >= axes.high,
            "is not above range_min, or 0 on a log axis. Correct it",
        ),
        (
            "outcome",
            np.isinf(axes.outcome) & stated,
            "is impossible on a log axis. Correct it, or make the axis linear",
        ),
        (
            "outcome",
            np.isinf(axes.scored_outcome),
            "lies beyond a range that is not given. Add range_min and range_max",
        ),
    ):
        if bad.any():
            wrong = questions[bad]
            raise SactkError(
                f"{at_row(origin.sources[1], wrong.index[0])}, column {column!r}: the {column} "
                f"of question {wrong['question'].iloc[0]!r} {problem}."
            )


def _orders(table: Table, column: str, question: pd.Series, forecasts: pd.DataFrame) -> pd.Series:
    cells, options = table.cells(column), option_labels(forecasts)
    orders = pd.Series(cells.spread(cells.texts.mask(cells.missing)), table.frame.index, object)
    first, pair = distinct(question.cat.codes.to_numpy(np.int64), cells.codes)
    unfit = [
        pd.notna(order) and in_order(options.get(name, []), order) is None
        for name, order in zip(question.iloc[first], orders.iloc[first], strict=True)
    ]
    problem = f"{{value}} does not fit the question's options. {REMEDY}"
    table.refuse(column, np.array(unfit)[pair], problem)
    return orders.astype("category")


def _by_question(table: Table, role: str, values: pd.Series, question: pd.Series) -> pd.Series:
    groups = values.reset_index(drop=True).groupby(question.array, observed=True)
    table.refuse(
        str(table.borrowed[role]),
        values.notna().to_numpy() & groups.transform("first").ne(values.array).fillna(False),
        "{value} contradicts another row for the same question. Correct one of the two.",
    )
    first = groups.first()
    return first.set_axis(first.index.tolist())
