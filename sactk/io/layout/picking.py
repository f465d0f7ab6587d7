"""The options `only` and `exclude`, which pick rows by their values."""

import fnmatch
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sactk.arrays import Bools
from sactk.errors import SactkError, counted, listed, suggestion
from sactk.io.layout.names import matching
from sactk.io.parsing.labels import identifier_key, natural_order
from sactk.io.parsing.table import Notes, Table, as_text

_TO = ".."


@dataclass(frozen=True)
class Pick:
    """What one of the two options says of one column."""

    option: str
    column: str
    values: tuple[str, ...]  # which may be patterns and ranges

    def keeps(self, texts: Iterable[str]) -> Bools:
        return accepted(texts, self.values) == (self.option == "only")

    def header_in(self, headers: Collection[str], source: str) -> str:
        if not (matches := matching(headers, [self.column])):
            raise SactkError(
                f"The option {self.option} names {self.column!r}, but {source} has no such column; "
                f"its columns are {listed(headers, 20)}.{suggestion(self.column, headers)}"
            )
        return matches[0]

    def check_found(self, texts: Collection[str], source: str, notes: Notes) -> None:
        """A value that matches nothing is likely a typo, but one to exclude may be yet to come."""
        if absent := [each for each in self.values if not accepted(texts, [each]).any()]:
            known = natural_order(filter(None, texts))
            verb = "asks for" if self.option == "only" else "names"
            problem = (
                f"The option {self.option} {verb} the {self.column} {absent[0]!r}, but {source} "
                f"has only {listed(known, 12)}.{suggestion(absent[0], known)}"
            )
            if self.option == "only":
                raise SactkError(problem)
            notes.announce(problem)


def picks_of(**options: Any) -> list[Pick]:
    picks = []
    for option, columns in options.items():
        if columns is not None and not isinstance(columns, Mapping):
            example = "{'location': ['US', '06']}"
            raise SactkError(f"{option} must map columns to values, as in {example}.")
        for name, given in (columns or {}).items():
            several = isinstance(given, Iterable) and not isinstance(given, str)
            values = (_plain(as_text(each)) for each in (given if several else [given]))
            picks.append(Pick(option, str(name), tuple(values)))
    return picks


def asked_by(picks: Sequence[Pick]) -> str:
    """Words that end a sentence on what is lacking."""
    if any(each.option == "exclude" for each in picks):
        return "what the options only and exclude leave"
    return "all that the option only asks for"


def accepted(texts: Iterable[str], wanted: Collection[str]) -> Bools:
    keys = set(map(identifier_key, wanted))
    return np.array(
        [
            identifier_key(text) in keys or any(_fits(text, each) for each in wanted)
            for text in map(_plain, texts)
        ],
        bool,
    )


def _plain(text: str) -> str:
    return text.strip().removesuffix(" 00:00:00")


def _fits(text: str, wanted: str) -> bool:
    if _TO not in wanted:
        return fnmatch.fnmatchcase(text.casefold(), wanted.casefold())
    low, high = (end or text for end in wanted.split(_TO, 1))
    return bool(text) and natural_order([low, text, high]) == [low, text, high]


def pick(table: Table, picks: Sequence[Pick]) -> None:
    kept = {each.option: np.ones(len(table.frame), bool) for each in picks}
    for each in picks:
        cells = table.cells(each.header_in(table.frame.columns, table.source))
        each.check_found(set(cells.texts), table.source, table.notes)
        kept[each.option] &= cells.spread(each.keeps(cells.texts))
    left = np.ones(len(table.frame), bool)
    for option, rows in kept.items():
        if lost := int((left & ~rows).sum()):
            table.notes.append(f"The option {option} left out {counted(lost, 'row')}.")
        left &= rows
    if not left.any():
        raise SactkError(f"No row of {table.source} has {asked_by(picks)}.")
    if not left.all():
        table.keep(left)
