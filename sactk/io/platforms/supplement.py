"""Merging of a user's questions table with a platform's. The user's cells take precedence."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sactk.errors import counted, listed
from sactk.io.layout.names import LIKELY, USUAL, Named, matching
from sactk.io.layout.renaming import joined
from sactk.io.parsing.labels import Lookup
from sactk.io.parsing.table import Table, as_text


def key_of(table: Table, named: Named) -> list[str]:
    """The columns that name the questions of a user's table, if they can be told."""
    given = matching(table.frame, named.get("question", []))
    return given or matching(table.frame, f"question {USUAL['question']} id")[:1]


def header_for(table: Table, role: str, named: Named) -> str | None:
    usual = f"{role} {USUAL.get(role, '')} {LIKELY.get(role, '')}"
    return next(iter(matching(table.frame, named.get(role) or usual)), None)


def supplement(
    table: Table, key: Sequence[str], platforms: pd.DataFrame, headers: Mapping[str, str | None]
) -> None:
    """Add the questions, columns and cells that the user's table lacks.

    `platforms` is indexed by question, and `headers` has the user's name for any of its columns.
    """
    position_of, frame = Lookup(platforms.index), table.frame
    position = np.array([*map(position_of, joined(table, key))], int)
    unlisted = np.setdiff1d(np.arange(len(platforms)), position) if len(key) == 1 else position[:0]
    if len(unlisted):
        rows = frame.index.max() + 1 + np.arange(len(unlisted))
        names = pd.DataFrame({key[0]: platforms.index[unlisted]}, rows)
        frame = pd.concat([frame.astype(object), names.astype(object)])
        position = np.append(position, unlisted)
    theirs = platforms.reset_index(drop=True).reindex(position).set_axis(frame.index)

    table.frame, filled = frame.copy(), []
    for column, values in theirs.items():
        if (header := headers.get(column)) is None:
            table.frame[column] = values
        elif (gaps := ~table.filled(header) & (values.map(as_text) != "").to_numpy()).any():
            table.frame[header] = frame[header].astype(object).mask(gaps, values.astype(object))
            filled.append(header)
    words = [f"{counted(len(unlisted), 'question')} that it does not list"] * bool(len(unlisted))
    words += [f"its blanks in {listed(filled)}"] * bool(filled)
    table.notes.append(
        f"{table.source} was added to what the platform says of the questions"
        + (f", which gave {' and '.join(words)}." if words else ".")
    )
