"""Forecasts that are given as samples."""

import numpy as np

from sactk.arrays import Floats, Ints, run_starts
from sactk.errors import counted
from sactk.forms.kinds.distributions import LEVELS
from sactk.io.parsing.table import Notes

_LEVELS = LEVELS[1:-1]  # a few hundred samples say little of the outermost levels


def as_quantiles(forecast: Ints, samples: Floats, notes: Notes) -> tuple[Ints, Floats, Floats]:
    """For each quantile of each forecast: one of that forecast's rows, the level and the value."""
    order, sizes = np.lexsort([samples, forecast]), np.bincount(forecast)
    first, last = run_starts(sizes)[:, None], sizes[:, None] - 1
    place = (_LEVELS * (last + 1) - 0.5).clip(0, last)
    low, high = (samples[order[first + way(place).astype(int)]] for way in (np.floor, np.ceil))
    values = np.maximum.accumulate(low + place % 1 * (high - low), axis=1)
    notes.append(f"Turned the samples of {counted(len(sizes), 'forecast')} into quantiles.")
    return order[first.repeat(len(_LEVELS))], np.tile(_LEVELS, len(sizes)), values.ravel()
