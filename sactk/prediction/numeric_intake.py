"""Checking one streamed forecast of a quantity, by the rules that hold for a table's rows."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from sactk.arrays import Floats
from sactk.data.quantities import AXIS_ROLES, Axes, Stated
from sactk.data.tidying import SUM_TOLERANCE
from sactk.errors import SactkError, warn
from sactk.forms.kinds.distributions import Distributions
from sactk.io.assembly.forms import AXIS_WORDS
from sactk.io.parsing.labels import level_key
from sactk.io.parsing.quantities import LARGEST
from sactk.storage.common import Profile

_FORMS = (
    "Give a number, a mapping of levels to values such as {0.1: 3, 0.5: 4, 0.9: 7}, or one of bins "
    "to probabilities such as {(0, 5): 0.8, (5, None): 0.2}."
)


def axis_of(question: str, profile: Profile) -> Axes:
    axis, low, high = map(profile.features.get, AXIS_ROLES)
    word = AXIS_WORDS.get(level_key(str(axis or "linear")))
    if word and all(end is None or isinstance(end, float) for end in (low, high)):
        axes = Axes.of(np.array([word == "log"]), *np.array([[low], [high], [None]], float))
        if axes.low[0] < axes.high[0]:
            return axes
    raise SactkError(
        f"Question {question!r} needs an axis of linear or log, and numbers for any range_min and "
        f"range_max, in that order. It has {axis!r}, {low!r} and {high!r}."
    )


def distribution_of(question: str, given: Any, axes: Axes) -> Distributions:
    where = f"The forecast on question {question!r}"
    pairs = list(given.items()) if isinstance(given, Mapping) else [(0.5, given)]
    are_bins = all(isinstance(key, tuple) and len(key) == 2 for key, _ in pairs)
    if not (pairs and all(_is_number(value) for _, value in pairs)):
        raise SactkError(f"{where} is {given!r}. {_FORMS}")
    lower, upper, level, probability = (_bins if are_bins else _quantiles)(where, pairs)
    if axes.is_log[0] and ((upper <= 0).any() or (np.isfinite(lower) & (lower < 0)).any()):
        raise SactkError(f"{where} has a value of 0 or less, which its log axis cannot hold.")
    forecast = np.zeros(len(pairs), int)
    own = axes[forecast]
    lower, upper = own.on_axis(lower), own.on_axis(upper)
    if not np.isfinite(upper - lower).any():
        raise SactkError(f"{where} has only open-ended bins. Give it one with two edges.")
    return Stated(forecast, axes, lower, upper, level, probability).distributions


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and abs(float(value)) <= LARGEST


def _quantiles(where: str, pairs: list[tuple[Any, Any]]) -> list[Floats]:
    if not all(_is_number(level) and 0 <= level <= 1 for level, _ in pairs):
        raise SactkError(f"{where} has a level that is not from 0 to 1. {_FORMS}")
    level, value = np.array(sorted(pairs), float).T
    if len(level) == 1 and level[0] != 0.5:
        raise SactkError(f"{where} has only one level, and that is not the median. {_FORMS}")
    if (np.diff(value) < 0).any():
        warn(f"{where} had its quantiles out of order, and they were sorted.")
    return [np.sort(value), np.sort(value), level, np.nan * level]


def _bins(where: str, pairs: list[tuple[Any, Any]]) -> list[Floats]:
    edges = [edge for key, _ in pairs for edge in key]
    if not all(edge is None or isinstance(edge, Real) for edge in edges):
        raise SactkError(f"{where} has an edge that is no number. {_FORMS}")
    rows = np.array([(*key, value) for key, value in pairs], float)
    rows = np.where(np.isnan(rows), [-np.inf, np.inf, 0], rows)
    lower, upper, probability = rows[rows[:, 0].argsort()].T
    overlaps = (lower[1:] < upper[:-1]) & ~np.isclose(lower[1:], upper[:-1], 1e-9, 0)
    if (lower >= upper).any() or overlaps.any():
        raise SactkError(f"{where} has bins that are empty or overlap. Correct their edges.")
    excess = abs(probability.sum() - 1)
    if excess > SUM_TOLERANCE + 1e-9 or probability.min() < 0:
        raise SactkError(f"{where} needs probabilities that sum to 1.")
    if excess > 1e-6:
        warn(f"{where} had bins that summed to nearly 1, and was scaled.")
    return [lower, upper, np.nan * lower, probability / probability.sum()]
