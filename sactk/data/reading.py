"""`sactk.read`: from the user's tables to typed columns, which `assembly` joins and checks."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sactk.data.assembly import assemble
from sactk.data.calendar import STEPS, Calendar
from sactk.data.parsing import columns as roles
from sactk.data.parsing.dates import DateRules, parse_dates
from sactk.data.parsing.files import Source, load_table
from sactk.data.parsing.labels import parse_feature, parse_identifiers, parse_levels
from sactk.data.parsing.numbers import PROBABILITY_SCALES, parse_probabilities
from sactk.data.parsing.table import Notes, Table
from sactk.data.tournament import QUESTION_COLUMNS, Tournament
from sactk.errors import SactkError, require_choice

Clip = float | tuple[float, float] | None

_REQUIRED = ("question", "date", "probability")
_DATES = ("date", "opened", "closed", "deadline")


def read(
    forecasts: Source,
    questions: Source | None = None,
    step: str = "day",
    *,
    columns: Mapping[str, str] | None = None,
    clip: Clip = 0.01,
    date_format: str | None = None,
    timezone: str = "UTC",
    probability_scale: str | None = None,
    encoding: str | None = None,
) -> Tournament:
    """Read and check a tournament.

    Args:
        forecasts: A file, `"-"` for standard input, or a DataFrame, with the columns `question`,
            `date` and `probability`, optionally `forecaster` and `option`, and any features.
            A folder is read with `read_gjp`.
        questions: The same for a table of `question`, optionally `opened`, `closed`, `deadline`
            and `outcome`, and any features. These may stand in the forecasts table instead.
        step: `hour`, `day`, `week`, `month` or `quarter`.
        columns: Our names mapped to yours, such as `{"probability": "estimate"}`.
        clip: How far from 0 and 1 probabilities are held, a `(low, high)` pair, or `None`.
        date_format: `day-first`, `month-first`, `steps`, `excel`, `seconds`, `milliseconds`
            or a `strptime` pattern, where the cells do not settle it.
        timezone: The zone whose midnight ends a day, for times that carry a zone.
        probability_scale: `fraction` or `percent`, where the values do not settle it.
        encoding: The code page of a text file that is not Unicode.
    """
    if isinstance(forecasts, str | os.PathLike) and os.path.isdir(forecasts):  # noqa: PTH112
        from sactk.data.gjp import read_gjp

        if questions is not None:
            raise SactkError(f"{forecasts} is a folder, which holds its own questions table.")
        return read_gjp(Path(forecasts), step=step, clip=clip)

    mapping = roles.check_mapping(columns)

    def load(source: Source, role: str, required: Sequence[str], optional: Sequence[str]) -> Table:
        telling = required if role == "forecasts" else QUESTION_COLUMNS
        score = partial(roles.header_score, roles=telling, mapping=mapping)
        table = load_table(source, role, score, notes, encoding)
        roles.assign_roles(table, required, optional, mapping)
        return table

    notes = Notes()
    about_questions = QUESTION_COLUMNS[1:]
    tables = [load(forecasts, "forecasts", _REQUIRED, ["forecaster", "option", *about_questions])]
    if questions is not None:
        tables.append(load(questions, "questions", ["question"], about_questions))
    roles.check_mapping_used(mapping, tables)
    return read_tables(tables, step, clip, DateRules(date_format, timezone), probability_scale)


def read_tables(
    tables: Sequence[Table], step: str, clip: Clip, rules: DateRules, scale: str | None
) -> Tournament:
    """Type and join the forecasts table and any questions table, whose roles are assigned."""
    require_choice("step", step, STEPS)
    if scale is not None:
        require_choice("probability_scale", scale, PROBABILITY_SCALES)
    bounds = _clip_bounds(clip)
    typed = [_typed(table, rules, scale) for table in tables]
    numbered = typed[0]["date"].dtype.kind != "M"
    for table, frame in zip(tables, typed, strict=True):
        for name in (name for name in _DATES if name in table.headers):
            if frame[name].isna().all():
                del frame[name]
            elif (frame[name].dtype.kind != "M") != numbered:
                kind = "whole numbers of steps" if numbered else "calendar dates"
                table.refuse(
                    name,
                    frame[name].notna(),
                    f"{{value}} does not match the forecasts' dates, which are {kind}. Write both "
                    "alike, or set the option date_format.",
                )
    if numbered and step != "day":
        tables[0].notes.announce(f"The dates are numbered steps, so step={step} changes nothing.")
    return assemble(tables, typed, Calendar(step, numbered, rules.timezone), bounds)


def _typed(table: Table, rules: DateRules, scale: str | None) -> pd.DataFrame:
    dates = parse_dates(table, [name for name in _DATES if name in table.headers], rules)
    typed: dict[str, Any] = {}
    for name in table.frame.columns:
        if name not in table.headers:
            typed[name] = parse_feature(table, name)
        elif name in dates:
            typed[name] = dates[name]
        elif name == "probability":
            typed[name] = parse_probabilities(table, scale)
        elif name == "option":
            typed[name] = parse_levels(table, name)
        else:
            typed[name] = parse_identifiers(table, name)
    frame = pd.DataFrame(typed, index=table.frame.index)
    for name in ("question", "date"):
        if name in table.headers:
            table.refuse(
                name, frame[name].isna(), f"the {name} is missing. Fill it in, or remove the row."
            )
    return frame


def _clip_bounds(clip: Any) -> tuple[float, float]:
    if clip is None:
        return 0.0, 1.0
    try:
        low, high = (clip, 1 - clip) if isinstance(clip, int | float) else clip
        if 0 <= low < 0.5 < high <= 1:
            return float(low), float(high)
    except (TypeError, ValueError):
        pass
    raise SactkError(f"clip must be from 0 to below 0.5, or a (low, high) pair, not {clip!r}.")
