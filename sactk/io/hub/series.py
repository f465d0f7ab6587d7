"""The series that a hub's questions are about, with every version of their observations."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from sactk.data.hub import Hub
from sactk.errors import SactkError, collecting_warnings
from sactk.io.hub import columns, target_data
from sactk.io.hub.columns import AS_OF, HORIZON, OBSERVATION
from sactk.io.hub.files import read_part
from sactk.io.hub.outcomes import keys_for
from sactk.io.hub.output import texts_of
from sactk.io.hub.questions import REPORTING, Questions, as_days, joined_texts
from sactk.io.hub.target_data import TargetData
from sactk.io.parsing.labels import identifier_key
from sactk.io.parsing.table import Notes, Table

_PLACE, _PLACE_NAME = "location", "location_name"


def hub_of(questions: Questions, outcomes: pd.Series | None, data: TargetData) -> Hub:
    tasks, first = questions.output.tasks, questions.first_task
    when = {HORIZON, questions.origin, columns.target_date_in(tasks, questions.config)}
    ids = tasks[[name for name in questions.key if name not in when]]
    every = pd.DataFrame({"series": joined_texts(ids), "date": as_days(questions.observed_on)})
    is_series = (every["date"].notna() & ~questions.has_options).to_numpy()[first]
    listed = every.iloc[first[is_series]].set_axis(questions.names[is_series])
    values = np.nan if outcomes is None else outcomes.to_numpy()[is_series].astype(float)
    observed = listed.assign(value=values, as_of=listed["date"] + REPORTING).dropna()
    is_versioned = False
    # A fault in the time series is an error only where the outcomes need it.
    with suppress(SactkError), collecting_warnings():
        if is_series.any() and data.series and OBSERVATION in data.series.frame:
            found = _observed(data.series, questions, every["series"])
            if is_versioned := found[AS_OF].nunique() > 1:
                listed_there = listed["series"].isin(found["series"])
                is_versioned = bool(listed_there.all())
            if not is_versioned:
                found = found.assign(as_of=found["date"] + REPORTING)
            others = observed[~observed["series"].isin(found["series"])]
            # Before pandas 3, an empty table among those to join gives a warning.
            observed = pd.concat([part for part in (found, others) if len(part)] or [found])
    named = ids.assign(**{_PLACE: _place_names(ids[_PLACE], data)}) if _PLACE in ids else ids
    shown = named.loc[:, named.nunique() > 1] if (named.nunique() > 1).any() else named
    titles = dict(zip(every["series"], joined_texts(shown), strict=True))
    places = dict(zip(ids[_PLACE], named[_PLACE], strict=True)) if _PLACE in ids else {}
    return Hub(listed, observed.reset_index(drop=True), is_versioned, titles, places)


def _observed(table: Table, questions: Questions, series: pd.Series) -> pd.DataFrame:
    """The rows of the time series that belong to these series, unless several share a version."""
    date = target_data.date_column(table, questions.config)
    keys = keys_for(replace(table, notes=Notes()), questions, "time-series")
    if date is None or keys.empty:
        raise SactkError("It has no dates.")
    shared = [name for name in keys if name not in (date, HORIZON, questions.origin)]

    def column(name: str) -> pd.Series:
        texts = texts_of(table, name, [])
        distinct = pd.Series(texts.categories, dtype=object)
        typed = as_days(distinct) if name in (date, AS_OF) else distinct.map(identifier_key)
        return typed.take(texts.codes).reset_index(drop=True)

    theirs = pd.DataFrame({name: column(name) for name in shared} | {"_date": column(date)})
    theirs[AS_OF] = column(AS_OF) if AS_OF in table.frame else theirs["_date"]
    theirs["_value"] = table.frame[OBSERVATION].to_numpy(float)
    ours = keys[shared].map(identifier_key).assign(_series=series).drop_duplicates()
    rows = ours.merge(theirs, on=shared) if shared else ours.merge(theirs, how="cross")
    rows = rows[["_series", "_date", "_value", AS_OF]].set_axis(
        ["series", "date", "value", AS_OF], axis=1
    )
    rows = rows.dropna().drop_duplicates()
    rows = rows[~rows.duplicated(["series", "date", AS_OF], keep=False)]
    return rows if AS_OF in table.frame else rows.assign(as_of=rows["date"].max())


def _place_names(places: pd.Series, data: TargetData) -> pd.Series:
    """From a table of places in one of the hub's folders, if it has one."""
    names: dict[str, str] = {}
    for path in sorted(data.config.root.glob("*/locations*.csv")) if data.config.root else []:
        with suppress(SactkError, KeyError), collecting_warnings():
            texts = read_part(path, data.loader).texts
            codes, labels = (
                np.array(each)[rows] for rows, each in (texts[_PLACE], texts[_PLACE_NAME])
            )
            names |= dict(zip(map(identifier_key, codes), labels.tolist(), strict=True))
    return places.map(lambda place: names.get(identifier_key(place)) or place)
