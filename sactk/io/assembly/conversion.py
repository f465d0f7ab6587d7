"""Conversion of tables of text, whose roles are assigned, to the typed columns for `joining`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Ints
from sactk.data.calendar import STEPS, Calendar
from sactk.data.clipping import Bounds
from sactk.data.panel import Origin
from sactk.data.quantities import FORECAST_ROLES
from sactk.data.tournament import QUESTION_COLUMNS, Tournament
from sactk.errors import SactkError, counted, require_choice
from sactk.io.assembly.borrowed import as_moments
from sactk.io.assembly.distributions import with_numbers
from sactk.io.assembly.forms import FORM, Form, forms_of
from sactk.io.assembly.joining import assemble
from sactk.io.assembly.skipping import without_unreadable
from sactk.io.layout.renaming import MANY_COLUMNS
from sactk.io.layout.roles import DATE_ROLES
from sactk.io.parsing.dates import DateRules, parse_dates, with_clock
from sactk.io.parsing.labels import parse_feature, parse_identifiers, parse_levels
from sactk.io.parsing.numbers import PROBABILITY_SCALES, parse_probabilities
from sactk.io.parsing.table import Table


@dataclass(frozen=True, kw_only=True)
class CellRules:
    """The options of `read` that say what the cells mean."""

    step: str
    clip: Bounds
    dates: DateRules
    scale: str | None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        require_choice("step", self.step, STEPS)
        if self.scale is not None and not isinstance(self.scale, Expected):
            require_choice("probability_scale", self.scale, PROBABILITY_SCALES)


class Expected(str):
    """A scale of probabilities that holds only where the values do not settle it."""


def to_tournament(tables: Sequence[Table], rules: CellRules) -> Tournament:
    """Type and join the forecasts table and any questions table, whose roles are assigned."""
    notes = tables[0].notes
    if (form := forms_of(tables)) is not None:
        tables[0].frame = tables[0].frame.assign(**{FORM: form})
    _leave_out_blanks(tables[0])
    return without_unreadable(lambda: _convert(tables, rules), notes, rules.skip_bad_rows)


def _leave_out_blanks(table: Table) -> None:
    """Drop the rows without a probability, but keep what they say of their question."""
    filled = table.filled("probability") | (_forms(table) != Form.PROBABILITY)
    if filled.all():
        return
    if not filled.any():
        raise SactkError(f"{table.where('probability')} holds no probability. Check the column.")
    is_text = table.frame["probability"].dtype.kind != "f"
    errors = table.cells("probability").among_blanks() if is_text else ""
    table.notes.announce(
        f"Left out {counted(int((~filled).sum()), 'row')} with a blank probability, as no answer "
        f"(first at {table.locate('probability', int(filled.argmin()))}){errors}."
    )
    question = table.cells("question").codes
    for role in set(QUESTION_COLUMNS[1:]) & set(table.headers):
        known = table.cells(role).filled
        given = table.frame[role].mask(~known).groupby(question).transform("first")
        table.frame[role] = table.frame[role].mask(~known, given.array)
    table.keep(filled)


def _forms(table: Table) -> Ints:
    return table.frame[FORM].to_numpy() if FORM in table.frame else np.zeros(len(table.frame), int)


def _convert(tables: Sequence[Table], rules: CellRules) -> Tournament:
    forecasts, notes = tables[0], tables[0].notes
    typed = [_typed(table, rules.dates) for table in tables]
    expected = rules.scale if isinstance(rules.scale, Expected) else None
    has_chance = np.isin(_forms(forecasts), (Form.PROBABILITY, Form.BIN))
    typed[0]["probability"], scale = parse_probabilities(
        forecasts, has_chance, None if expected else rules.scale, expected
    )
    if "date" not in forecasts.headers:
        typed[0]["date"] = pd.array(np.ones(len(typed[0]), int), dtype="Int64")
    calendar = Calendar(rules.step, typed[0]["date"].dtype.kind != "M", rules.dates.timezone)
    if calendar.numbered and rules.step != "day" and "date" in forecasts.headers:
        notes.announce(f"The dates are numbered steps, so step={rules.step} changes nothing.")
    roles: dict[str, str] = {}
    for table, frame in zip(tables, typed, strict=True):
        dropped = _drop_unusable_dates(table, frame, calendar, "date" in forecasts.headers)
        for role in (role for role in table.headers if role not in dropped):
            roles.setdefault(role, _described(table, role))
    if FORM in typed[0]:
        typed[0] = with_numbers(forecasts, typed[0])
        for role in (role for role in FORECAST_ROLES if role in typed[0]):
            column = str(forecasts.borrowed[role])
            roles[role] = f"{forecasts.headers.get(column, column)} (of {forecasts.source})"
    if not has_chance.any():
        del roles["probability"]
        notes[:] = [note for note in notes if not note.endswith("was read as the probability.")]
    origin = Origin(
        (forecasts.source, tables[-1].source),
        roles,
        scale,
        rivals=forecasts.rivals,
        hub=forecasts.hub,
    )
    return assemble(tables, typed, calendar, rules.clip, origin, rules.dates)


def _typed(table: Table, rules: DateRules) -> pd.DataFrame:
    """The table with every column parsed, except the probabilities, which stay in `table`."""
    dates = parse_dates(table, [name for name in DATE_ROLES if name in table.headers], rules)
    if table.clock and dates["date"].dtype.kind == "M":
        dates["date"] = with_clock(table, dates["date"], rules)
    for name in dates.keys() & {"closed", "deadline"}:
        dates[name] = as_moments(table, name, dates[name])
    typed: dict[str, Any] = {}
    for name in table.frame.columns:
        if name not in table.headers:
            typed[name] = parse_feature(table, name)
        elif name in dates:
            typed[name] = dates[name].array
        elif name == "option":
            typed[name] = parse_levels(table, name)
        elif name != "probability":
            typed[name] = parse_identifiers(table, name)
    frame = pd.DataFrame(typed, index=table.frame.index, copy=len(typed) > MANY_COLUMNS)
    for name in ("question", "date"):
        if name in table.headers:
            table.reject(name, frame[name].isna(), f"the {name} is missing. Fill it in.")
    return frame


def _drop_unusable_dates(
    table: Table, frame: pd.DataFrame, calendar: Calendar, dated: bool
) -> list[str]:
    """Drop the date roles that are empty or not comparable with the forecasts' dates.

    Returns their names.
    """
    dropped = []
    for name in (name for name in DATE_ROLES[1:] if name in table.headers):
        if frame[name].isna().all():
            del frame[name]
        elif not dated or (frame[name].dtype.kind != "M") != calendar.numbered:
            kind = "whole numbers of steps" if calendar.numbered else "calendar dates"
            if dated and name not in table.guessed:
                table.refuse(
                    name,
                    frame[name].notna(),
                    f"{{value}} does not match the forecasts' dates, which are {kind}. Write both "
                    "alike, or set the option date_format.",
                )
            why = f"forecasts' dates are {kind}" if dated else "forecasts have no dates"
            table.notes.announce(f"{table.where(name)} was not read, since the {why}.")
            del frame[name]
        else:
            continue
        dropped.append(name)
    return dropped


def _described(table: Table, role: str) -> str:
    header = table.headers[role] + (f" + {table.clock}" if table.clock and role == "date" else "")
    return f"{header} (of {table.source})"
