"""The option `only`, which picks rows by their values."""

import fnmatch
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from sactk.arrays import Bools
from sactk.errors import SactkError, counted, listed, suggestion
from sactk.io.layout.names import matching
from sactk.io.parsing.labels import identifier_key, natural_order
from sactk.io.parsing.table import Table, as_text

Only: TypeAlias = dict[str, list[str]]  # by column: values, patterns and ranges
_TO = ".."


def check_only(only: Any) -> Only:
    if only is not None and not isinstance(only, Mapping):
        raise SactkError("only must map columns to values, as in {'location': ['US', '06']}.")
    wanted = {}
    for name, given in (only or {}).items():
        several = isinstance(given, Iterable) and not isinstance(given, str)
        wanted[str(name)] = [_plain(as_text(each)) for each in (given if several else [given])]
    return wanted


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


def header_for(name: str, headers: Collection[str], source: str) -> str:
    if not (matches := matching(headers, [name])):
        raise SactkError(
            f"The option only names {name!r}, but {source} has no such column; its columns are "
            f"{listed(headers, 20)}.{suggestion(name, headers)}"
        )
    return matches[0]


def check_found(name: str, wanted: Collection[str], texts: Collection[str], source: str) -> None:
    """Refuse a wanted value that matches no text, since it is likely to be a typo."""
    if absent := [each for each in wanted if not accepted(texts, [each]).any()]:
        known = natural_order(filter(None, texts))
        raise SactkError(
            f"The option only asks for the {name} {absent[0]!r}, but {source} has only "
            f"{listed(known, 12)}.{suggestion(absent[0], known)}"
        )


def pick(table: Table, only: Only) -> None:
    kept = np.ones(len(table.frame), bool)
    for name, wanted in only.items():
        cells = table.cells(header_for(name, table.frame.columns, table.source))
        check_found(name, wanted, set(cells.texts), table.source)
        kept &= cells.spread(accepted(cells.texts, wanted))
    if not kept.any():
        raise SactkError(f"No row of {table.source} has all that the option only asks for.")
    if not kept.all():
        table.notes.append(f"The option only left out {counted(int((~kept).sum()), 'row')}.")
        table.keep(kept)
