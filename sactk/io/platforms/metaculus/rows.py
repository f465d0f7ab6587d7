"""The lists in the cells of an export, and leaving out whole questions."""

import ast
import contextlib
import json
from typing import Any

import numpy as np

from sactk.arrays import Bools
from sactk.errors import SactkError, counted
from sactk.io.layout.names import matching
from sactk.io.parsing.table import Table


def leave_out(tables: list[Table], question: str, rows: Bools, which: str) -> None:
    table = tables[0]
    if rows.all():
        raise SactkError(f"{table.source} has only forecasts {which}, which cannot be read.")
    if rows.any():
        cells = table.cells(question)
        names = set(cells.spread(cells.texts)[rows])
        table.notes.announce(
            f"Left out {counted(int(rows.sum()), 'forecast')} {which} "
            f"({counted(len(names), 'question')})."
        )
        table.keep(~rows)
        for questions in tables[1:]:
            for header in matching(questions.frame, "question_id"):
                cells = questions.cells(header)
                questions.keep(~cells.spread(cells.texts.isin(names).to_numpy(bool)))


def lists_in(table: Table, header: str) -> list[list[Any]]:
    """Each row's list, which is empty for an empty cell."""
    as_lists = table.frame[header].map(lambda c: c.tolist() if isinstance(c, np.ndarray) else c)
    cells = Table(as_lists.to_frame(), "").cells(header)
    parsed = [
        [] if empty else parse_list(text)
        for text, empty in zip(cells.texts, cells.missing, strict=True)
    ]
    unreadable = cells.spread([each is None for each in parsed])
    table.refuse(header, unreadable, "{value} is not a list. Export the file again.")
    return [parsed[code] or [] for code in cells.codes]


def parse_list(text: str) -> list[Any] | None:
    for parse in (json.loads, ast.literal_eval):  # the download writes lists as Python does
        with contextlib.suppress(ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
            if isinstance(parsed := parse(text), list):
                return parsed
    return None
