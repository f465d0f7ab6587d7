"""An export's numeric questions, whose forecasts are distribution functions on a range."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, distinct, unroll
from sactk.errors import counted
from sactk.io.layout.names import matching
from sactk.io.parsing.labels import Lookup
from sactk.io.parsing.numbers import stated_numbers, to_numbers
from sactk.io.parsing.table import Table, as_text
from sactk.io.platforms.metaculus.rows import leave_out, lists_in, parse_list

_RANGE = ("range_min lower_bound", "range_max upper_bound", "zero_point", "continuous_range")
_MOST_BINS = 5_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY, _FEW_DAYS = 1 / 365, 0.01  # in years


def bucket_edges(tables: list[Table], question: str, cdf: str) -> dict[str, Floats]:
    """The points at which each numeric question's CDF is given.

    Questions that cannot be read are left out of the tables.
    """
    table = tables[0]
    edges: dict[str, Floats] = {}
    names, lists = table.cells(question), lists_in(table, cdf)
    row_names = names.spread(names.texts)
    sizes = {name: len(each) for name, each in zip(row_names, lists, strict=True) if len(each) > 1}
    buckets = _winning_buckets(table, row_names, lists)
    for source in tables if sizes else []:
        edges |= _edges_in(source, sizes, buckets)
    unread = [
        len(each) not in (0, len(edges.get(n, ())))
        for n, each in zip(row_names, lists, strict=True)
    ]
    which = "of numeric questions whose range is not given"
    if sum(map(len, lists)) > _MOST_BINS:
        edges, unread = {}, [len(each) > 0 for each in lists]
        which = f"of numeric questions, which have over {_MOST_BINS:,} bins in all, the limit"
    leave_out(tables, question, np.array(unread), which)
    return edges


def _winning_buckets(table: Table, names: np.ndarray, cdfs: list[list[Any]]) -> dict[str, Bools]:
    """By question: the buckets to which all its forecasts gave the outcome's stated chance."""
    buckets: dict[str, Bools] = {}
    for header in matching(table.frame, "probability_of_resolution"):
        for name, cumulative, stated in zip(
            names, cdfs, stated_numbers(table.cells(header)), strict=True
        ):
            if len(cumulative) > 1 and stated >= 0:
                chances = np.diff(pd.to_numeric(cumulative, errors="coerce"), prepend=0, append=1)
                fits = np.isclose(chances, stated, rtol=1e-4, atol=1e-9)
                known = buckets.get(name, fits)
                buckets[name] = fits & known if len(fits) == len(known) else known
    return buckets


def _moved_to(edges: Floats, outcome: float, could_win: Bools) -> Floats:
    """The edges of a range of dates, which the export cuts to the day, moved to fit the outcome.

    It then lies in the nearest bucket that could have won, if a move of under a day will do.
    """
    bucket = int(np.searchsorted(edges, outcome))
    if len(could_win) != len(edges) + 1 or could_win[bucket] or not could_win.any():
        return edges
    gaps = np.diff(edges)
    middles = np.concatenate(
        [edges[:1] - gaps[0] / 2, edges[1:] - gaps / 2, edges[-1:] + gaps[-1] / 2]
    )
    moves = (outcome - middles)[could_win]
    move = moves[abs(moves).argmin()]
    return edges + move if abs(move) <= _DAY + gaps.max() else edges


def _edges_in(source: Table, sizes: dict[str, int], buckets: dict[str, Bools]) -> dict[str, Floats]:
    """The CDF's points for each question whose range this table has.

    It also turns the table's outcomes that are dates into years.
    """
    headers = [
        next(iter(matching(source.frame, names)), None) for names in ("question_id", *_RANGE)
    ]
    if not all(headers[:3]):
        return {}
    ids, is_date = source.cells(str(headers[0])), np.zeros(len(source.frame), bool)
    for header in matching(source.frame, "question_type type")[:1]:
        kinds = source.cells(header)
        is_date = kinds.spread(kinds.texts.str.lower() == "date").astype(bool)
    low, high, zero, middle = (_numbers(source, header, is_date) for header in headers[1:])
    # The dates of a range are cut to the day, which must not pass for a logarithmic scale.
    middle[is_date & (abs(middle - (low + high) / 2) < _FEW_DAYS)] = np.nan
    edges, position_of, known = {}, Lookup(sizes), list(sizes)
    outcome = _numbers(source, next(iter(matching(source.frame, "resolution")), None), is_date)
    for row in distinct(ids.codes)[0]:
        if (place := position_of(ids.texts.iloc[ids.codes[row]])) >= 0 and low[row] < high[row]:
            name = known[place]
            edges[name] = _scaled(low[row], high[row], zero[row], middle[row], sizes[name])
            if is_date[row] and name in buckets and not np.isnan(outcome[row]):
                edges[name] = _moved_to(edges[name], outcome[row], buckets[name])
    for header in matching(source.frame, "resolution"):
        cells = source.cells(header)
        texts = np.where(
            is_date & ~np.isnan(outcome), outcome.astype(str), cells.spread(cells.texts)
        )
        texts = np.where((outcome <= 0) & (low > 0), "below_lower_bound", texts)
        source.frame = source.frame.assign(**{header: pd.array(texts, dtype="string")})
    if count := len(set(ids.codes[is_date])):
        source.notes.append(
            f"Read {counted(count, 'question')} about a date in years, so 2030.5 is 2 July 2030."
        )
    return edges


def _numbers(table: Table, header: str | None, is_date: Bools) -> Floats:
    """Each row's number, or the middle one of its list.

    A date, or its seconds since 1970, is given in years.
    """
    if header is None:
        return np.full(len(is_date), np.nan)
    cells = table.cells(header)
    lists = [parse_list(re.sub(r"np\.float64\((.*?)\)", r"\1", text)) for text in cells.texts]
    pairs = zip(lists, cells.texts, strict=True)
    texts = pd.Series(
        [as_text(points[len(points) // 2]) if points else text for points, text in pairs],
        dtype="string",
    )
    numbers = to_numbers(texts)
    years = [*map(_in_years, texts, numbers)] if is_date.any() else numbers
    return np.where(is_date, cells.spread(years), cells.spread(numbers))


def _in_years(text: str, seconds: float) -> float:
    try:
        moment = (
            datetime.fromisoformat(text)
            if np.isnan(seconds)
            else _EPOCH + timedelta(seconds=seconds)
        )
        moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        start, end = (datetime(moment.year + k, 1, 1, tzinfo=UTC) for k in (0, 1))
    except (ValueError, OverflowError):
        return np.nan
    return moment.year + (moment - start) / (end - start)


def _scaled(low: float, high: float, zero: float, middle: float, size: int) -> Floats:
    """The `size` points from `low` to `high` on Metaculus's linear or logarithmic scale.

    The point u lies (rᵘ − 1)/(r − 1) of the way along. The zero or the middle point gives r.
    """
    share = np.linspace(0, 1, size)
    with np.errstate(all="ignore"):
        by_middle = ((high - middle) / (middle - low)) ** 2
        ratio = by_middle if np.isnan(zero) else (high - zero) / (low - zero)
    if 0 < ratio < np.inf and abs(ratio - 1) > 1e-6:
        share = (ratio**share - 1) / (ratio - 1)
    return np.append(low + (high - low) * share[:-1], high)


def row_per_bin(
    table: Table, question: str, probability: str, cdf: str, edges: dict[str, Floats]
) -> None:
    """Expand each forecast's CDF to a row per bin, with none beyond a closed end of the range."""
    names, cells = table.cells(question), table.cells(probability)
    parts = []
    for name, cumulative in zip(names.spread(names.texts), lists_in(table, cdf), strict=True):
        if not cumulative:
            parts.append(np.full((1, 5), np.nan))
            continue
        ends = np.concatenate([[np.nan], edges[name], [np.nan]])
        chances = np.diff(pd.to_numeric(cumulative, errors="coerce"), prepend=0, append=1).round(15)
        bins = np.column_stack(np.broadcast_arrays(chances, ends[:-1], ends[1:], ends[1], ends[-2]))
        parts.append(bins[(chances != 0) | ~np.isnan(ends[:-1] + ends[1:])])
    row, (chance, *numbers) = unroll(np.array([*map(len, parts)]))[0], np.concatenate(parts).T
    stated = np.where(np.isnan(numbers[-1]), cells.spread(cells.texts)[row], chance.astype(str))
    headers = ("bin_lower", "bin_upper", "range_min", "range_max")
    axes = [_axis(edges[name]) if name in edges else "" for name in names.texts]
    table.frame = (
        table.frame.drop(columns=cdf)
        .iloc[row]
        .assign(
            **{probability: pd.array(stated, dtype="string")},
            **dict(zip(headers, numbers, strict=True)),
            axis=pd.Categorical(axes)[names.codes[row]],
        )
    )


def _axis(edges: Floats) -> str:
    """The axis: "log" if the bins widen about as a geometric series would, else "linear"."""
    middle, low, high = edges[len(edges) // 2], edges[0], edges[-1]
    widens = low > 0 and abs(middle - np.sqrt(low * high)) < abs(middle - (low + high) / 2) / 2
    return "log" if widens and high > 2 * low else "linear"
