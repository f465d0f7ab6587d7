"""The quantile and sample tables of the R package scoringutils.

They have `predicted`, `observed`, and `quantile_level` or `sample_id`. All their other columns
together identify a forecast.
"""

import numpy as np
import pandas as pd

from sactk.arrays import distinct
from sactk.errors import SactkError, counted
from sactk.io.assembly.skipping import without_unreadable
from sactk.io.layout.names import PEOPLE, USUAL, Named, matching
from sactk.io.parsing.labels import look_key
from sactk.io.parsing.quantities import required_quantities
from sactk.io.parsing.samples import as_quantiles
from sactk.io.parsing.table import Table, at_row
from sactk.io.platforms.platform import Platform, Preset, Request

_DATES = "forecast_date reference_date origin_date date"
_TARGET_DATES = "target_end_date target_date"


def adapt(tables: list[Table], request: Request) -> Preset | None:
    table, frame = tables[0], tables[0].frame
    pair, kinds = (matching(frame, n) for n in ("predicted observed", "quantile_level sample_id"))
    stated = [*request.named.get("value", []), *request.named.get("probability", [])]
    if request.across or len(pair) != 2 or len(kinds) != 1 or matching(stated, pair[:1]) != stated:
        return None
    predicted, observed = pair
    table.notes.append(f"{table.source} was read as a table of scoringutils.")
    unit = [header for header in frame if header not in (*pair, *kinds)]
    if not (filled := table.filled(predicted)).all():
        if not filled.any():
            raise SactkError(f"{table.where(predicted)} holds no forecast. Check the column.")
        table.notes.announce(
            f"Left out {counted(int((~filled).sum()), 'row')} with nothing predicted (first at "
            f"{at_row(table.source, frame.index[~filled][0])})."
        )
        table.keep(filled)
    if matching(kinds, "sample_id"):
        without_unreadable(
            lambda: _to_quantiles(table, predicted, kinds[0], unit),
            table.notes,
            request.skip_bad_rows,
        )
    return Preset({"value": [predicted], "outcome": [observed]} | _roles(unit, request.named))


def _roles(unit: list[str], given: Named) -> Named:
    named = {
        role: matching(unit, given[role]) if role in given else matching(unit, names)[:1]
        for role, names in (("forecaster", f"model model_id {PEOPLE}"), ("date", _DATES))
    }
    if matching(unit, f"question {USUAL['question']}"):
        return {role: headers for role, headers in named.items() if headers}
    about, horizon = matching(unit, _TARGET_DATES)[:1], matching(unit, "horizon")
    if horizon and not about:  # then only the date of a forecast says what its horizon means
        spare = named["forecaster"]
    else:  # a quantity on a date is one question, from whichever date it is forecast
        spare = [*named["forecaster"], *named["date"] * bool(about), *horizon]
    key = [header for header in unit if header not in spare]
    return (
        named | {"cluster": about, "closed": [], "option": []} | ({"question": key} if key else {})
    )


def _to_quantiles(table: Table, predicted: str, sample_id: str, unit: list[str]) -> None:
    size = len(table.frame)
    samples = required_quantities(table, predicted, np.ones(size, bool))
    keys = (
        cells.spread(pd.factorize(cells.texts.map(look_key))[0]) for cells in map(table.cells, unit)
    )
    forecast = distinct(np.zeros(size, int), *keys)[1]
    table.reject(
        sample_id,
        np.bincount(forecast)[forecast] == 1,
        "{value} is the only sample of its forecast. Check the spelling of the row's other cells.",
    )
    first, _ = distinct(forecast, table.cells(sample_id).codes)
    table.reject(
        sample_id,
        np.bincount(first, minlength=size) == 0,
        "{value} comes twice in one forecast. Add the column that tells the two apart.",
    )
    row, levels, values = as_quantiles(forecast, samples, table.notes)
    rows = table.frame.iloc[row].drop(columns=sample_id)
    table.frame = rows.assign(**{predicted: values}, quantile_level=levels)


PLATFORM = Platform(adapt)
