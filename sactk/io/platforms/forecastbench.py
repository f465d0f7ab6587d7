"""ForecastBench's forecast sets, and its resolution sets as their questions table.

A series is asked about at several dates, and a pair of questions in several directions. Each of
those is a question, and together they are a cluster.
"""

import numpy as np
import pandas as pd

from sactk.io.layout.names import matching
from sactk.io.layout.renaming import joined
from sactk.io.parsing.labels import KEY_SEPARATOR, YES_WORDS
from sactk.io.parsing.table import Table
from sactk.io.platforms.platform import Platform, Preset, Request

_SIGNATURE = {"question_set", "id", "forecast"}
_OF_RESOLUTIONS = {"id", "resolved", "resolved_to"}


def adapt(tables: list[Table], request: Request) -> Preset | None:
    table = tables[0]
    if request.across or "question" in request.named or not set(table.frame) >= _SIGNATURE:
        return None
    table.notes.append(f"{table.source} was read as a forecast set of ForecastBench.")
    ids = ["id", *matching(table.frame, "direction")]
    if (
        "source" in table.frame
        and joined(table, ["source", "id"]).nunique() > joined(table, ["id"]).nunique()
    ):
        ids.insert(0, "source")
    stem, date = _texts(table, ids), _texts(table, ["resolution_date"])
    table.frame = table.frame.assign(question=_names(stem, date))
    people = [
        each for each in ("user_id", "model") if each in table.frame and table.filled(each).all()
    ]
    named = {
        "question": ["question"],
        "probability": ["forecast"],
        "forecaster": people[:1],
        "date": matching(table.frame, "forecast_due_date"),
        "cluster": ["id"],
    }
    if not (resolutions := [each for each in tables[1:] if set(each.frame) >= _OF_RESOLUTIONS]):
        return Preset(named)
    (answers,) = resolutions
    # A market is forecast without a date, and has its latest price until it resolves.
    theirs, is_final = (
        _texts(answers, ids),
        _texts(answers, ["resolved"]).str.lower().isin(YES_WORDS),
    )
    names = _names(
        theirs, _texts(answers, ["resolution_date"]).mask(theirs.isin(stem[date == ""]), "")
    )
    frame = pd.DataFrame(
        {"question": names, "outcome": _texts(answers, ["resolved_to"]).where(is_final)}
    )
    if (is_asked := names.isin(table.frame["question"])).any():
        answers.frame = frame[is_asked]
    else:
        table.notes.announce(f"{answers.source} has none of these questions, so all are open.")
        tables.pop()
    return Preset(named, lists_some=True)


def _texts(table: Table, headers: list[str]) -> pd.Series:
    """Some columns joined, of which one that is absent or blank adds nothing."""
    texts = pd.Series("", table.frame.index, "string")
    for cells in map(table.cells, matching(table.frame, headers)):
        part = np.where(cells.filled, cells.spread(cells.texts.str.removesuffix(" 00:00:00")), "")
        texts = _names(texts, pd.Series(part, texts.index, "string"))
    return texts


def _names(first: pd.Series, second: pd.Series) -> pd.Series:
    return (first + KEY_SEPARATOR + second).where((first != "") & (second != ""), first + second)


PLATFORM = Platform(adapt)
