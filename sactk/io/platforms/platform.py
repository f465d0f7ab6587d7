"""What the reader of a platform's layout is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sactk.io.layout.names import Named
from sactk.io.layout.picking import Pick
from sactk.io.parsing.dates import DateRules
from sactk.io.parsing.files import Loader, Parser
from sactk.io.parsing.table import Table


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `read` that say where things stand, and which of them to read."""

    named: Named
    across: str | None
    values: object
    picks: Sequence[Pick]
    designated: bool
    as_of: str | None  # as 2025-01-31
    bots: bool
    encoding: str | None
    skip_bad_rows: bool
    dates: DateRules
    path: Path | None  # of the first file or folder


@dataclass(frozen=True)
class Preset:
    named: Named = field(default_factory=dict)  # the user's own names go before these
    wording: dict[str, str] = field(default_factory=dict)  # of the question in each column
    not_answers: Sequence[str] = ()  # columns
    lists_some: bool = False  # whether the questions table leaves out those that are open


@dataclass(frozen=True)
class Folder:
    """A layout of many files, which the platform loads itself with the picks applied."""

    recognises: Callable[[Path], bool]
    load: Callable[[Path, Loader, Request], Table]


@dataclass(frozen=True)
class Platform:
    # Reshapes the forecasts table and any questions table, or gives None if they are not its own.
    adapt: Callable[[list[Table], Request], Preset | None]
    bundle: Sequence[str] = ()  # the names of those two in a folder or a zip
    folder: Folder | None = None
    parse: Parser | None = None  # of a format that is no ordinary table
    # The suffixes of a file of forecasts, and of the file beside it that has their outcomes.
    companion: tuple[str, str] | None = None
