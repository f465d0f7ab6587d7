"""Qualtrics's exports, which have one or two more rows of headers below the first."""

import re

import numpy as np
import pandas as pd

from sactk.arrays import Bools
from sactk.errors import SactkError, counted, listed
from sactk.io.layout.names import key
from sactk.io.parsing.numbers import to_numbers
from sactk.io.parsing.table import FileNames, Table, as_text
from sactk.io.platforms.platform import Platform, Preset, Request

_METADATA = (
    "StartDate", "EndDate", "Status", "IPAddress", "Progress", "Duration (in seconds)", "Finished",
    "RecordedDate", "ResponseId", "RecipientLastName", "RecipientFirstName", "RecipientEmail",
    "ExternalReference", "LocationLatitude", "LocationLongitude", "DistributionChannel",
    "UserLanguage",
)  # fmt: skip
# By header, wording or import id: a page's timers, scores, fraud checks and display orders.
_NO_ANSWER = re.compile(
    r"(?i)(first|last)[ _]click|page[ _]submit|click[ _]count|^SC\d+$|_DO(_|$)|display order"
    r"|^Q_(recaptcha|relevant|ballot|dupl|unanswered|straight|ambig|total|url|lang|data|term|priv)"
)
_NOT_REAL = "preview|test|spam"
_NOT_REAL_BITS = 1 | 2 | 8  # the same, where Status is exported as a number


def adapt(tables: list[Table], request: Request) -> Preset | None:
    table = tables[0]
    starts = table.source.starts if isinstance(table.source, FileNames) else [0]
    is_header = np.zeros(len(table.frame), bool)
    wording: dict[str, str] = {}
    ids: dict[str, str] = {}
    for start in table.frame.index.searchsorted(starts):
        rows = table.frame.iloc[start : start + 2].to_numpy(object)
        top = [dict(zip(table.frame, map(as_text, row), strict=True)) for row in rows]
        imports = [any(cell.startswith('{"ImportId"') for cell in row.values()) for row in top]
        # The row of wordings repeats the names of the metadata, with spaces.
        worded = any(key(top[0].get(name, "")) == key(name) for name in _METADATA if top)
        extra = imports.index(True) + 1 if any(imports) else int(worded)
        is_header[start : start + extra] = True
        for row, is_import in zip(top[:extra], imports, strict=False):
            texts = {name: " ".join(cell.split()) for name, cell in row.items() if cell}
            (ids if is_import else wording).update(texts)
    if not is_header.any():
        return None
    if is_header.all():
        raise SactkError(f"{table.source} has no rows below its headers.")
    table.keep(~is_header)
    skipped = counted(int(is_header.sum()), "more row")
    table.notes.append(f"{table.source}: skipped {skipped} of Qualtrics's headers.")
    _leave_out_unreal(table)
    measured = [
        name
        for name in table.frame
        if _NO_ANSWER.search(name)
        or _NO_ANSWER.search(ids.get(name, ""))
        or wording.get(name, "").startswith("Timing - ")
    ]
    if measured:
        table.notes.append(
            f"{table.source}: {counted(len(measured), 'column')} of timers and other measures "
            f"({listed(measured, 3)}) were not taken for answers."
        )
    return Preset({}, wording, [*(name for name in table.frame if name in _METADATA), *measured])


def _leave_out_unreal(table: Table) -> None:
    unreal: Bools = np.zeros(len(table.frame), bool)
    for name in {"Status", "DistributionChannel"} & set(table.frame):
        cells = table.cells(name)
        bits = np.nan_to_num(to_numbers(cells.texts)).clip(0, 255).astype(int)
        is_marked = cells.texts.str.contains(_NOT_REAL, case=False)
        unreal |= cells.spread(pd.Series(bits & _NOT_REAL_BITS > 0) | is_marked).astype(bool)
    if unreal.all():
        raise SactkError(
            f"{table.source} has only previews, tests and spam. To read them all the same, remove "
            "the columns Status and DistributionChannel."
        )
    if unreal.any():
        count = counted(int(unreal.sum()), "response")
        table.notes.announce(f"Left out {count} that Qualtrics marks as a preview, test or spam.")
        table.keep(~unreal)


PLATFORM = Platform(adapt)
