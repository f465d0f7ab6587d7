"""Renaming of the chosen columns to our names for their roles."""

from collections.abc import Collection, Sequence

import pandas as pd

from sactk.arrays import distinct
from sactk.data.tidying import PART
from sactk.errors import SactkError, listed, suggestion
from sactk.io.layout.names import Named, matching
from sactk.io.layout.roles import Roles
from sactk.io.parsing.labels import KEY_SEPARATOR, level_key
from sactk.io.parsing.table import Table
from sactk.io.parsing.zones import TIME_OF_DAY

_FREE_NAMES = ("ended", "title")  # a feature may keep these, unless another column has the role
MANY_COLUMNS = 50  # pandas warns of a frame that has many more, unless they are stored together


def rename(roles: Roles, role_names: Collection[str], unchanged: Collection[str] = ()) -> Table:
    """The table with each chosen column renamed to its role.

    A column whose name is one of `role_names`, but not its role, stays on as a feature.
    """
    table, frame = roles.table, roles.table.frame
    columns, spent, new_name = {}, set(), {}
    table.key = roles.chosen.get("question", [])
    for role, headers in roles.chosen.items():
        if role == "date" and len(headers) > 1 and _holds_clocks(table, headers[-1]):
            *headers, table.clock = headers
        table.headers[role] = " + ".join(headers)
        if len(headers) > 1:
            columns[role] = joined(table, headers, "-" if role == "date" else KEY_SEPARATOR)
            continue
        columns[role] = frame[headers[0]]
        if role not in roles.also_features:
            spent.add(headers[0])
            new_name[headers[0]] = role
        elif role == "option" and roles.evidence.words(headers[0]) in ({"y", "n"}, {"1", "0"}):
            cells = table.cells(headers[0])
            words = cells.texts.map(level_key).map({"y": "yes", "1": "yes", "n": "no", "0": "no"})
            columns[role] = pd.Series(cells.spread(words), frame.index)
    apart = [header for header in frame if header in unchanged and header not in columns]
    spent |= set(apart)
    for header in frame:
        if header in table.unusable:
            table.notes.announce(f"{table.unusable[header]} The column has no role.")
        if header not in spent:
            ours = header in columns or (header in role_names and header not in _FREE_NAMES)
            if header == PART:  # of a tournament that an earlier release wrote out
                continue
            new_name[header] = f"{header}_original" if ours else header
            columns[new_name[header]] = frame[header]
    table.borrowed = {
        role: new_name[headers[0]] if headers else None for role, headers in roles.borrowed.items()
    }
    table.frame = pd.DataFrame(columns, copy=len(columns) > MANY_COLUMNS)
    if apart:
        table.frame = pd.concat([table.frame.reindex(frame.index), frame[apart]], axis=1)
    return table


def joined(table: Table, headers: Sequence[str], separator: str = KEY_SEPARATOR) -> pd.Series:
    """Several columns joined into one text key, less the parts that are empty."""
    cells = [table.cells(header) for header in headers]
    first, combination = distinct(*(each.codes for each in cells))
    parts = [
        tuple(pieces)
        for pieces in zip(*(each.spread(each.texts)[first] for each in cells), strict=True)
    ]
    labels = {pieces: separator.join(filter(None, pieces)) for pieces in parts}
    if len(set(labels.values())) < len(labels):  # the gaps tell them apart
        labels = {pieces: separator.join(pieces) if any(pieces) else "" for pieces in parts}
    if len(set(labels.values())) < len(labels):
        raise SactkError(
            f"{table.source}: joined with {separator!r}, different values of {listed(headers)} "
            "give the same text. Add a column that tells them apart, and name that."
        )
    texts = pd.Series([labels[pieces] for pieces in parts], dtype="string")
    return texts.take(combination).set_axis(table.frame.index)


def check_all_found(named: Named, all_roles: Sequence[Roles]) -> None:
    """Check that every column that the user named was found, in one table or the other."""
    for role, wanted in named.items():
        used = [h for roles in all_roles for h in (roles.chosen | roles.borrowed).get(role, [])]
        if absent := [header for header in wanted if not matching(used, [header])]:
            known = [header for roles in all_roles for header in roles.table.frame]
            lost = [header for header in absent if not matching(known, [header])]
            problem = "no table has that column" if lost else "its table cannot have that role"
            raise SactkError(
                f"The option columns names {(lost or absent)[0]!r} as the {role}, but "
                f"{problem}.{suggestion(lost[0], known) if lost else ''}"
            )


def _holds_clocks(table: Table, header: str) -> bool:
    return bool(table.cells(header).texts.str.match(TIME_OF_DAY).any())
