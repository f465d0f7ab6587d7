"""Qualtrics's exports, which have one or two more rows of headers below the first."""

from dataclasses import dataclass, field

from sactk.data.layout.names import key
from sactk.data.parsing.table import Table, as_text
from sactk.errors import SactkError, counted

_METADATA = (
    "StartDate", "EndDate", "Status", "IPAddress", "Progress", "Duration (in seconds)", "Finished",
    "RecordedDate", "ResponseId", "RecipientLastName", "RecipientFirstName", "RecipientEmail",
    "ExternalReference", "LocationLatitude", "LocationLongitude", "DistributionChannel",
    "UserLanguage",
)  # fmt: skip


@dataclass(frozen=True)
class Survey:
    wording: dict[str, str] = field(default_factory=dict)  # of each column's question
    metadata: list[str] = field(default_factory=list)  # columns that hold no answer


def take_off_headers(table: Table) -> Survey:
    """Any other table stays as it is."""
    top = [
        {name: as_text(cell) for name, cell in row.items()} for _, row in table.frame[:2].iterrows()
    ]
    imports = [any(cell.startswith('{"ImportId"') for cell in row.values()) for row in top]
    # The row of wordings repeats the names of the metadata, with spaces.
    worded = any(name in _METADATA and key(cell) == key(name) for name, cell in top[0].items())
    extra = imports.index(True) + 1 if any(imports) else int(worded)
    if not extra:
        return Survey()
    table.frame = table.frame[extra:]
    if table.frame.empty:
        raise SactkError(f"{table.source} has no rows below its headers.")
    table.notes.append(
        f"{table.source}: skipped {counted(extra, 'more row')} of Qualtrics's headers."
    )
    wording = {} if imports[0] else {name: " ".join(cell.split()) for name, cell in top[0].items()}
    return Survey(wording, [name for name in table.frame if name in _METADATA])
