"""The names of a hub's columns, and the canonical spelling of their values."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from sactk.arrays import Ints
from sactk.io.hub.config import ISO_DATE, Config
from sactk.io.layout.names import matching
from sactk.io.parsing.labels import Lookup, identifier_key

TYPE, LABEL, VALUE, MODEL, ROUND = "output_type", "output_type_id", "value", "model_id", "round_id"
ORACLE, OBSERVATION, AS_OF, HORIZON = "oracle_value", "observation", "as_of", "horizon"
NUMBERS = (VALUE, ORACLE, OBSERVATION)
SAMPLE_IDS = ("run_grouping", "stochastic_run")  # which scenario hubs use for output_type_id
FILE_NAME = re.compile(rf"(?P<round>{ISO_DATE}|\w+)-(?P<model>[\w+]+-[\w+-]+)\.")
_ORIGINS = f"reference_date origin_date forecast_date nowcast_date date {ROUND}"


def origin_in(headers: Iterable[str], config: Config) -> str | None:
    """The column that says when a forecast was made."""
    configured = [task.origin for task in config.tasks if task.origin]
    return next(iter(matching(headers, [*configured, *_ORIGINS.split()])), None)


def target_date_in(headers: Iterable[str], config: Config) -> str | None:
    """The column that says which date a forecast or an observation is about."""
    return next(iter(matching(headers, config.target_dates)), None)


def cleaned(text: str | None) -> str:
    """A cell's text, stripped, with R's NA as empty text and a date without a midnight time."""
    text = (text or "").strip()
    return "" if text == "NA" else re.sub(r"[ T]00:00:00(\.0+)?Z?$", "", text)


def respelt(texts: Sequence[str], allowed: Sequence[str]) -> list[str]:
    """The texts as tasks.json spells them, or else in their longest spelling: 06, not 6 or 6.0."""
    position_of, fullest = Lookup(allowed), {}
    for text in sorted(texts, key=lambda text: ("." not in text, len(text), text)):
        fullest[identifier_key(text)] = text
    return [
        allowed[place]
        if (place := position_of(text)) >= 0
        else fullest[identifier_key(text)]
        if re.fullmatch(r"-?[\d.]+", text)
        else text
        for text in texts
    ]


def categorical(codes: Ints, texts: Sequence[str]) -> pd.Categorical:
    """A categorical from codes into `texts`, which may hold duplicates."""
    merged, labels = pd.factorize(np.array(texts, object), sort=True)
    return pd.Categorical.from_codes(merged.astype(np.int32)[codes], pd.Index(labels.tolist()))
