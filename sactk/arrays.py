"""Array types, and index helpers for data stored as consecutive runs."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]


def logistic(log_odds: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-log_odds))


def normal_scores(count: int) -> Floats:
    """Evenly spaced quantiles of a standard normal, scaled so that their variance is 1."""
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    return scores / scores.std()


def first_positive(*candidates: Floats | float) -> Floats:
    """Entry by entry, the first candidate that is above 0, or else the last."""
    return np.select(
        [np.greater(each, 0) for each in candidates[:-1]], candidates[:-1], candidates[-1]
    )


def run_starts(lengths: Ints) -> Ints:
    return np.cumsum(lengths) - lengths


def unroll(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: each element's run, and its place in it."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - run_starts(lengths)[run]


def sum_by(index: Ints, values: Floats, size: int) -> Floats:
    """Sum the rows of `values` that share an index."""
    if values.ndim == 1:
        return np.bincount(index, values, size).astype(float, copy=False)
    total = np.zeros((size, math.prod(values.shape[1:])))
    for position, column in enumerate(values.reshape(len(index), total.shape[1]).T):
        total[:, position] = np.bincount(index, column, size)
    return total.reshape(size, *values.shape[1:])


def distinct(*keys: Ints) -> tuple[Ints, Ints]:
    """Number the combinations of keys in sorted order: first row of each, and each row's number."""
    number: Ints = np.zeros(len(keys[0]), dtype=np.int64)
    size = 1
    for key in keys:
        low = key.min(initial=0)
        span = int(key.max(initial=0) - low) + 1
        if size * span > 4 * len(number):
            first, number = _numbered(number, size)
            size = len(first)
        number, size = number * span + (key - low), size * span
    return _numbered(number, size)


def _numbered(values: Ints, size: int) -> tuple[Ints, Ints]:
    """`distinct` for values from 0 to below `size`. A table of all those spares sorting."""
    if size > 4 * len(values):
        return np.unique(values, return_index=True, return_inverse=True)[1:]
    first = np.full(size, len(values))
    np.minimum.at(first, values, np.arange(len(values)))
    occurs = first < len(values)
    return first[occurs], (occurs.cumsum() - 1)[values]


def order_within(group: Ints, values: Floats) -> Ints:
    """The order by group and then value. Ties come in any order."""
    size, by_value = len(group), np.argsort(values)
    # Two plain sorts are several times as fast as a lexsort.
    keys = np.sort(group[by_value].astype(np.int64, copy=False) * size + np.arange(size))
    return by_value[keys % max(size, 1)]


def median_by(group: Ints, values: Floats, size: int, *, lower: bool = False) -> Floats:
    """Of the values that are not NaN, if any. With `lower`, two middle ones are not averaged."""
    known = ~np.isnan(values)
    group, values = group[known], values[known]
    counts = np.bincount(group, minlength=size)
    ordered = np.append(values[order_within(group, values)], np.nan)
    first = run_starts(counts)
    middle = ordered[first + (counts - 1) // 2] / 2 + ordered[first + (counts - lower) // 2] / 2
    return np.where(counts > 0, middle, np.nan)


def order_statistic_of_others(group: Ints, values: Floats, rank: Ints) -> Floats:
    """For each entry, the value of that `rank` from 0 among the other entries of its group.

    It is NaN for an entry that is alone.
    """
    counts, order = np.bincount(group), np.lexsort([values, group])
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    wanted = run_starts(counts)[group] + rank
    wanted = (wanted + (wanted >= place)).clip(0, len(order) - 1)
    return np.where(counts[group] > 1, values[order[wanted]], np.nan)


def median_of_others(group: Ints, values: Floats) -> Floats:
    """For each entry, the median of the other entries of its group."""
    others = np.bincount(group)[group] - 1
    low, high = (order_statistic_of_others(group, values, (others - k) // 2) for k in (1, 0))
    return low / 2 + high / 2


def chunks(total: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def evenly(size: int, count: int) -> Ints:
    """Up to `count` positions, spread evenly over `size`."""
    count = min(count, size)
    return ((np.arange(count) + 0.5) * size / max(count, 1)).astype(int)


def rows_of(array: Any, rows: Any) -> Any:
    """`array[rows]`, which numpy's `take` gives several times as fast."""
    if type(rows) is np.ndarray and rows.dtype.kind == "i" and type(array) is np.ndarray:
        return array.take(rows, axis=0) if array.flags.c_contiguous else array[rows]
    return array[rows]


@dataclass(frozen=True)
class Rows:
    """A base for records of arrays that share their first axis, and are indexed together."""

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*[rows_of(array, rows) for array in vars(self).values()])

    def __setitem__(self, rows: Any, values: Self) -> None:
        for array, part in zip(vars(self).values(), vars(values).values(), strict=True):
            array[rows] = part

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
