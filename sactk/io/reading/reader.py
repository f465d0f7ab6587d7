"""One reading of the user's tables, in which each doubt ends as a tried hint or as a question."""

import copy
import sys
from dataclasses import replace

import numpy as np

from sactk.data.tournament import Tournament, renoted
from sactk.errors import SactkError, collecting_warnings, warn
from sactk.io.assembly.conversion import CellRules, to_tournament
from sactk.io.layout.unfilled import MissingColumn, Unsettled
from sactk.io.parsing.doubts import Doubt, Reading
from sactk.io.parsing.table import Notes, Table
from sactk.io.platforms.platform import Request
from sactk.io.reading.arranging import arrange
from sactk.io.reading.hints import Trials
from sactk.io.reading.loading import Inputs
from sactk.io.reading.unknown_layout import UnknownLayout

_MOST_TRIED = 100_000  # cells; of a larger table, hints are tried on the first rows


class Reader:
    def __init__(self, inputs: Inputs, rules: CellRules, request: Request) -> None:
        self._inputs, self._request = inputs, request
        self._rules = replace(rules, skip_bad_rows=request.skip_bad_rows)
        self._samples: list[Table] = []

    def read(self) -> Tournament:
        settled: dict[str, str] = {}
        try:
            with collecting_warnings() as warnings:
                data, doubts, key = self._read()
            trials = Trials(self._attempt, key, is_read=True)
            settled = {text: trials.settled(doubt) for text, doubt in doubts.items()}
        finally:
            for message in warnings:
                warn(settled.get(message, message))
        if arrow := sys.modules.get("pyarrow"):  # which would keep its spare memory from a fit
            arrow.default_memory_pool().release_unused()
        return renoted(data, [settled.get(note, note) for note in data.notes])

    def _read(self) -> tuple[Tournament, dict[str, Doubt], list[str]]:
        tables = self._inputs.load(self._request)
        rows = max(_MOST_TRIED // tables[0].frame.shape[1], 20)
        self._samples = _copied([_first_rows(tables[0], rows), *tables[1:]])
        try:
            data = to_tournament(arrange(tables, self._request), self._rules)
        except MissingColumn as error:
            if error.is_misspelt:
                raise SactkError(str(error)) from None
            layout = UnknownLayout(error, self._request.across)
            doubt, trials = layout.doubt(), Trials(self._attempt, (), layout.like_forecasts)
            is_forecasts = error.roles.table is tables[0]
            raise SactkError(trials.settled(doubt) if is_forecasts else str(error)) from None
        except Unsettled as error:
            raise SactkError(Trials(self._attempt, error.key).settled(error.doubt)) from None
        return data, tables[0].notes.doubts, tables[0].key

    def _attempt(self, reading: Reading, date_format: str | None) -> Tournament:
        request = self._request
        request = replace(
            request,
            across=reading.across or request.across,
            named=request.named | dict(reading.columns),
            skip_bad_rows=False,
            dates=replace(request.dates, format=request.dates.format or date_format),
        )
        scale = reading.probability_scale or self._rules.scale
        rules = replace(self._rules, dates=request.dates, scale=scale, skip_bad_rows=False)
        return to_tournament(arrange(_copied(self._samples), request), rules)


def _first_rows(table: Table, rows: int) -> Table:
    if len(table.frame) <= rows:
        return table
    return replace(table, frame=table.frame.take(np.arange(rows)))  # a slice would hold on to all


def _copied(tables: list[Table]) -> list[Table]:
    """Tables that have not been arranged yet, which arranging would change."""
    notes, made = Notes(), dict[int, Table]()
    for table in [*filter(None, [tables[0].bundled]), *tables]:
        fields = {
            name: copy.copy(value)
            for name, value in vars(table).items()
            if type(value) in (dict, set, list)
        }
        fields |= {
            "frame": table.frame.copy(),
            "notes": notes,
            "bundled": made.get(id(table.bundled)),
        }
        made.setdefault(id(table), replace(table, **fields))
    return [made[id(table)] for table in tables]
