"""From tables of text, whose roles are assigned, to the typed columns that `assembly` joins."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from sactk.data.assembly import assemble
from sactk.data.calendar import STEPS, Calendar
from sactk.data.clipping import Clip, clip_bounds
from sactk.data.parsing.dates import DateRules, parse_dates
from sactk.data.parsing.labels import parse_feature, parse_identifiers, parse_levels
from sactk.data.parsing.numbers import PROBABILITY_SCALES, parse_probabilities
from sactk.data.parsing.table import Table
from sactk.data.tournament import Tournament
from sactk.errors import require_choice

_DATES = ("date", "opened", "closed", "deadline")


def to_tournament(
    tables: Sequence[Table], step: str, clip: Clip, rules: DateRules, scale: str | None
) -> Tournament:
    """Type and join the forecasts table and any questions table, whose roles are assigned."""
    require_choice("step", step, STEPS)
    if scale is not None:
        require_choice("probability_scale", scale, PROBABILITY_SCALES)
    bounds = clip_bounds(clip)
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
