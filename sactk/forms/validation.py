"""The rules that a forecast must keep, whether it is a table's rows or is streamed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sactk.arrays import Bools, Floats, Ints
from sactk.data import limits
from sactk.data.tidying import SUM_TOLERANCE
from sactk.errors import SactkError

_TOUCHING = 1e-9  # an overlap of this share of an edge's size is a rounding error


class Reject(Protocol):
    def __call__(self, role: str, bad: Bools, problem: str, *, whole: bool = False) -> None:
        """Refuse any bad rows. In `problem`, {value} stands for the first one's cell.

        With `whole`, the other rows of their forecasts cannot do without them.
        """


def streamed_rejecter(question: str, cells: Mapping[str, Sequence[Any]]) -> Reject:
    """For one streamed forecast, whose cells are given by role."""

    def reject(role: str, bad: Bools, problem: str, *, whole: bool = False) -> None:
        if bad.any():
            shown = problem.replace("{value}", repr(cells[role][int(bad.argmax())]), 1)
            raise SactkError(f"The forecast on question {question!r}: {shown}")

    return reject


def check_option_counts(
    n_options: Ints, is_binary: Bools, is_ordered: Bools, reject: Reject
) -> None:
    """The arrays describe each row's question."""
    reject(
        "option",
        ~is_binary & (n_options == 1),
        "{value} is this question's only option. Add rows for the others, or leave the option "
        "empty for a yes/no question.",
    )
    reject(
        "option",
        n_options > limits.MAX_ORDERED_OPTIONS,
        f"this question has over {limits.MAX_ORDERED_OPTIONS:,} options, the limit even for "
        "ordered ones. Merge neighbouring options, or give them as the bins of a numeric question.",
    )
    reject(
        "option",
        (n_options > limits.MAX_OPTIONS) & ~is_ordered,
        f"this question has over {limits.MAX_OPTIONS} options, the limit. Merge the rare ones. If "
        "they run from low to high, list them in a column order, which allows "
        f"{limits.MAX_ORDERED_OPTIONS:,}.",
    )


def check_totals(total: Floats, parts: str, reject: Reject) -> None:
    """`total` is the sum of the probabilities in each row's forecast."""
    reject(
        "probability",
        abs(total - 1) > SUM_TOLERANCE + 1e-9,
        f"{{value}} and the other {parts} of this forecast do not sum to 1. Correct them.",
    )


@dataclass(frozen=True)
class NumericRows:
    """The rows of numeric forecasts as they were given. A blank or an open end is NaN."""

    forecast: Ints  # numbered from 0
    order: Ints  # which sorts the rows by forecast, and from low to high
    is_quantile: Bools
    is_bin: Bools
    is_log: Bools
    value: Floats
    level: Floats
    lower: Floats
    upper: Floats
    probability: Floats
    reject: Reject

    def sorted_quantiles(self) -> Floats:
        """The values, checked, with each forecast's in rising order."""
        value, level, rows = self.value, self.level, self.order[self.is_quantile[self.order]]
        self.reject(
            "value",
            self.is_log & (value <= 0),
            "{value} is impossible on a log axis. Correct it, or make the axis linear.",
        )
        self.reject(
            "quantile_level",
            abs(level - 0.5) > 0.5,
            "{value} is not a level from 0 to 1. Write the 5% quantile as 0.05.",
        )
        self.reject(
            "quantile_level",
            self.is_quantile & (np.bincount(self.forecast) == 1)[self.forecast] & (level != 0.5),
            "{value} is this forecast's only level, and not the median. Add its other quantiles, "
            "with the same forecaster and date.",
        )
        ordered, owner = value.copy(), self.forecast[rows]
        falls = (np.diff(owner) == 0) & (np.diff(value[rows]) < 0)
        rows = rows[np.isin(owner, owner[1:][falls])]
        ordered[rows] = value[rows][np.lexsort([value[rows], self.forecast[rows]])]
        return ordered

    def bin_totals(self) -> Floats:
        """The sum of the probabilities in each row's forecast, once its bins are checked."""
        is_bin, (lower, upper) = self.is_bin, self._ends
        self.reject(
            "bin_upper",
            is_bin & (lower >= upper),
            "{value} is not above the bin's lower edge. Correct one of the two.",
            whole=True,
        )
        self.reject(
            "bin_upper",
            is_bin & self.is_log & ((self.lower < 0) | (upper <= 0)),
            "the bin that ends at {value} reaches below 0, which is impossible on a log axis. "
            "Correct it, or make the axis linear.",
            whole=True,
        )
        edge = self._upper_before
        self.reject(
            "bin_lower",
            is_bin & (lower < edge) & ~np.isclose(lower, edge, _TOUCHING, 0),
            "the bin that begins at {value} overlaps another of the same forecast. Correct the "
            "edges. A bin holds its lower edge, and not its upper one.",
            whole=True,
        )
        self.reject(
            "bin_lower",
            is_bin & (np.bincount(self.forecast, np.isfinite(upper - lower))[self.forecast] == 0),
            "this forecast has only open-ended bins, which say nothing of its spread. Give it a "
            "bin with two edges, or ask a yes/no question.",
        )
        total = np.where(is_bin, np.bincount(self.forecast, self.probability)[self.forecast], 1)
        check_totals(total, "bins", self.reject)
        return total

    def edges(self) -> tuple[Floats, Floats]:
        """The bins' lower and upper edges, with overlaps from rounding taken out."""
        ends = np.fmax(self.lower, self._upper_before), self.upper
        lower, upper = (np.where(self.is_bin & np.isfinite(edge), edge, np.nan) for edge in ends)
        return lower, upper

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        return bin_ends(self.lower, self.upper, self.is_log)

    @cached_property
    def _upper_before(self) -> Floats:
        """The upper edge of the same forecast's bin below each, or −∞."""
        edge, order = np.full(len(self.order), -np.inf), self.order
        goes_on = np.diff(self.forecast[order]) == 0
        edge[order[1:][goes_on]] = self._ends[1][order[:-1][goes_on]]
        return edge


def bin_ends(lower: Floats, upper: Floats, is_log: Bools) -> tuple[Floats, Floats]:
    """The edges with an open end as infinite. On a log axis, 0 is an open end."""
    is_open = np.isnan(lower) | (is_log & (lower == 0))
    return np.where(is_open, -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
