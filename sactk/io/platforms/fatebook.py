"""Fatebook's export, which has a row for each forecast.

Each option of a question is forecast and resolved on its own, and the chances need not sum to 1. So
each is a yes/no question, and those of one question are a cluster.
"""

import pandas as pd

from sactk.io.layout.names import matching
from sactk.io.parsing.labels import KEY_SEPARATOR
from sactk.io.parsing.table import Table
from sactk.io.platforms.platform import Platform, Preset, Request

_TITLE, _OPTION = "question_title", "multiple_choice_option"
_ROLES = {
    "forecaster": "forecast_created_by",
    "probability": "forecast_scale_0_1",
    "date": "forecast_created_at",
    "opened": "question_created_at",
    "deadline": "question_resolve_by",
    "outcome": "resolution question_resolution",
    "closed": "resolved_at question_resolved_at",
    "resolved": "resolved_at question_resolved_at",
}


def adapt(tables: list[Table], request: Request) -> Preset | None:
    table = tables[0]
    named = {
        role: headers[:1]
        for role, names in _ROLES.items()
        if (headers := matching(table.frame, names))
    }
    if not (matching(table.frame, _TITLE) and {"forecaster", "probability"} <= set(named)):
        return None
    table.notes.append(f"{table.source} was read as an export of Fatebook.")

    def texts(names: str) -> pd.Series:
        cells = [table.cells(header) for header in matching(table.frame, names)]
        values = cells[0].spread(cells[0].texts) if cells else ""
        return pd.Series(values, table.frame.index, "string")

    for role in ("date", "opened", "deadline", "closed"):
        if role in named and table.frame[named[role][0]].dtype.kind != "M":
            # It writes 09:00:05 as 09:00:5.
            padded = texts(_ROLES[role]).str.replace(r"(\d:\d\d:)(\d)$", r"\g<1>0\2", regex=True)
            table.frame = table.frame.assign(**{named[role][0]: padded})
    title, option, created = texts(_TITLE), texts(_OPTION), texts(_ROLES["opened"])
    is_asked_again = created.groupby(title).transform("nunique") > 1
    title = title.mask(is_asked_again, title + " (" + created + ")")
    added = {"question": title.mask(option != "", title + KEY_SEPARATOR + option)}
    if (option != "").any():
        added["cluster"] = title
    table.frame = table.frame.drop(columns=matching(table.frame, [_TITLE, _OPTION])).assign(**added)
    return Preset(named | {"question": ["question"], "option": []})


PLATFORM = Platform(adapt)
