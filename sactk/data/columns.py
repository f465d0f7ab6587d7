"""From a table with a row for each option to an array with a column for each."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, run_starts, unroll
from sactk.data import limits
from sactk.data.ordering import REMEDY, in_order
from sactk.data.tidying import count_rows, forecast_numbers, numeric_rows, option_labels
from sactk.errors import SactkError
from sactk.forms.kinds.numeric import NUMERIC


class Layout(NamedTuple):
    """Where each row of a forecasts table goes."""

    options: list[list[str]]  # by question
    starts: Bools  # whether the row is its forecast's first
    column: Ints  # its option's
    width: int

    @property
    def forecast(self) -> Ints:
        return np.cumsum(self.starts) - 1


def side_by_side(
    forecasts: pd.DataFrame, orders: pd.Series
) -> tuple[list[list[str]], Ints, Floats]:
    """Option labels, each forecast's first row, and its probabilities with a column per option.

    Reading has put the rows of one forecast together, in the order of their labels. The columns
    are in that order too, or in the question's own if `orders` has one. A numeric forecast's row
    is only a placeholder.
    """
    layout = layout_of(forecasts, orders)
    probabilities = np.zeros((int(layout.starts.sum()), layout.width))
    stated = np.where(numeric_rows(forecasts), 1, forecasts["probability"])
    probabilities[layout.forecast, layout.column] = stated
    return layout.options, np.flatnonzero(layout.starts), probabilities


def layout_of(forecasts: pd.DataFrame, orders: pd.Series) -> Layout:
    question = forecasts["question"].cat.codes.to_numpy(np.int64)
    by_name, numeric = option_labels(forecasts), numeric_rows(forecasts)
    labels = [by_name.get(name, []) for name in forecasts["question"].cat.categories]
    options, rows_each = [*map(_ordered, labels, orders)], count_rows(labels)
    place = unroll(np.bincount(question))[1] % rows_each[question]
    starts, width = place == 0, max(2, rows_each.max())
    if numeric.any():
        starts &= ~numeric | (np.diff(forecast_numbers(forecasts), prepend=-1) != 0)
        width = max(width, NUMERIC.size([]))
    if width > limits.MAX_OPTIONS and starts.sum() * width > limits.MAX_CELLS:
        raise SactkError(
            f"{starts.sum():,} forecasts beside a question of {width} options are over the limit "
            f"of {limits.MAX_CELLS:,} for their product. Merge options, or read those apart."
        )
    if options != labels:
        column = np.concatenate(
            [
                pd.Index(new or [""]).get_indexer(old or [""])
                for old, new in zip(labels, options, strict=True)
            ]
        )
        place = column[run_starts(rows_each)[question] + place]
    return Layout(options, starts, place, width)


def _ordered(labels: list[str], order: object) -> list[str]:
    if not labels or pd.isna(order):
        return labels
    if (ordered := in_order(labels, order)) is None:
        raise SactkError(f"The order {order!r} does not fit its question's options. {REMEDY}")
    return ordered
