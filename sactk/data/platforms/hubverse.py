"""The hubverse's model output and oracle output (docs.hubverse.io).

Every column but the standard ones is a task id, and a question is a combination of those. The
horizon is among them, since a category such as "increase" is measured from the date of origin.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from sactk.data.layout.names import Named, matching
from sactk.data.parsing.table import Table
from sactk.errors import SactkError, counted, listed

_TYPE, _OPTION, _VALUE, _ORACLE = "output_type", "output_type_id", "value", "oracle_value"
_ORIGINS = "reference_date origin_date forecast_date nowcast_date date round_id"
_MODELS = (["model_id"], ["team_abbr", "model_abbr"], ["model"], ["forecaster"])
_FILE_NAME = r"(\w+|\d{4}-\d\d-\d\d)-(\w+-\w+)\."  # the round, and the model
_SEASON = "first_option"


def adapt(tables: list[Table], named: Named) -> Named | None:
    """Reshape the tables and name their roles, or give None if they are not a hub's.

    An oracle table is taken out of the list, and its outcomes go into the forecasts table.
    """
    table = tables[0]
    if not {_TYPE, _OPTION, _VALUE} <= set(table.frame):
        return None
    has_question = "question" in named or bool(matching(table.frame, "question question_id"))
    types = _texts(table, [_TYPE])[_TYPE]
    probabilities = (types == "pmf").to_numpy(bool)
    if not probabilities.any():
        if has_question:
            return None
        raise SactkError(
            f"{table.source} is a hub's table with no probabilities of categories (the output_type "
            f"pmf). It has only {listed(types.unique())}, which cannot be read."
        )
    table.notes.append(f"{table.source} was read as a hub's model output.")
    for kind, count in types[~probabilities].value_counts().items():
        table.notes.announce(f"Left out {counted(count, 'row')} of the output_type {kind!r}.")
    table.keep(probabilities)
    table.frame = table.frame.drop(columns=_TYPE)

    found = {"option": [_OPTION], "probability": [_VALUE], "forecaster": _model(table)}
    found["date"] = matching(table.frame, _ORIGINS)[:1]
    taken = {h for headers in (found | named).values() for h in matching(table.frame, headers)}
    taken |= {"outcome", "round_id", *(header for headers in _MODELS for header in headers)}
    oracle = tables.pop() if _ORACLE in tables[-1].frame and len(tables) > 1 else None
    if not has_question:
        found["question"] = _key(
            table, [h for h in table.frame if h not in taken], found["date"], oracle
        )
    if oracle is not None:
        _add_outcomes(table, oracle, (found | named).get("question", ["question"]))
    return {role: headers for role, headers in found.items() if headers}


def _texts(table: Table, headers: list[str]) -> pd.DataFrame:
    """With R's NA as empty text, and dates of any type written alike."""
    columns = {}
    for header in headers:
        cells = table.cells(header)
        texts = cells.texts.mask(cells.texts == "NA", "").str.removesuffix(" 00:00:00")
        columns[header] = texts.array[cells.codes]
    return pd.DataFrame(columns, index=range(len(table.frame)))


def _model(table: Table) -> list[str]:
    for headers in _MODELS:
        if set(headers) <= set(table.frame):
            return headers
    if found := re.match(_FILE_NAME, Path(table.source).name):
        table.frame["model_id"] = found[2]
        return ["model_id"]
    return []


def _key(table: Table, tasks: list[str], origin: list[str], oracle: Table | None) -> list[str]:
    texts = _texts(table, [*tasks, *origin, _OPTION])
    key = [header for header in tasks if (texts[header] != "").any()]
    for header in key:
        table.frame[header] = texts[header].array
    if "horizon" in key and not matching(key, "target_end_date target_date"):
        key += origin  # only the two together say which week is meant
    elif "horizon" in key and oracle is not None and "horizon" not in oracle.frame:
        key.remove("horizon")
    if not key:
        raise SactkError(f"{table.source} has no task id, such as target, to name a question by.")
    # Targets such as the week of the peak keep their task ids from one season to the next.
    rounds = texts.groupby(list(dict.fromkeys([*key, *origin])))[_OPTION]
    first, last = rounds.transform("min"), rounds.transform("max")
    spans = texts[key].assign(_first=first, _last=last).drop_duplicates()
    if (spans["_first"] > spans.groupby(key)["_last"].transform("min")).any():
        several = first.groupby([texts[header] for header in key]).transform("nunique") > 1
        table.frame[_SEASON] = first.where(several, "").array
        key.append(_SEASON)
    return key


def _add_outcomes(table: Table, oracle: Table, key: list[str]) -> None:
    """A question's outcome is the option to which the oracle gives a probability of 1."""
    if _OPTION not in oracle.frame:
        raise SactkError(f"{oracle.source} has no column {_OPTION!r}, so it names no category.")
    shared = [header for header in oracle.frame if header in table.frame and header != "as_of"]
    known = _texts(oracle, list(oracle.frame))
    known = known.sort_values("as_of", kind="stable") if "as_of" in known else known
    ours = _texts(table, list(dict.fromkeys([*shared, *key])))
    for each in (known, ours):  # a spreadsheet or Parquet file may have made 01 the number 1
        for header in shared:
            each[f"_{header}"] = each[header].str.replace(r"^0+(\d+)$", r"\1", regex=True)
    on = [f"_{header}" for header in shared]
    known = known.drop_duplicates(on, keep="last")[[*on, _ORACLE]]
    values = pd.to_numeric(ours.merge(known, how="left", on=on)[_ORACLE], errors="coerce")
    happened = ours[_OPTION].where(np.asarray(values.astype(float) == 1))
    outcomes = happened.groupby([ours[header] for header in key]).transform("first")
    table.frame["outcome"] = happened.fillna(outcomes).array
    note = f"{oracle.source} was read as a hub's oracle output"
    if happened.isna().all():
        table.notes.announce(f"{note}, but has the outcome of none of these questions.")
    else:
        table.notes.append(f"{note}.")
