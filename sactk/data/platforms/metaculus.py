"""Metaculus's exports: the site's download, and the tables of its aib-analysis repository.

Both have a row per forecast, with a list of probabilities for a question with named options and
a distribution function for a numeric one. The layouts are those of utils/csv_utils.py in
Metaculus/metaculus, and of input_data/ in Metaculus/aib-analysis.
"""

import ast
import contextlib
import json
import re
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, distinct, unroll
from sactk.data import limits
from sactk.data.layout.names import Named, matching
from sactk.data.parsing.labels import Lookup
from sactk.data.parsing.numbers import to_numbers
from sactk.data.parsing.table import Table, as_text
from sactk.errors import SactkError, counted

DOWNLOAD = ("forecast_data.csv", "question_data.csv")
_ROLES = {
    "question": "question_id",
    "forecaster": "forecaster forecaster_id forecaster_anonymized",
    "date": "forecast_timestamp start_time",
    "probability": "probability_yes",
    "option": "option",
    "ended": "end_time",
    "opened": "open_time published_at",
    "closed": "actual_close_time",
    "title": "question_title",
}
_OPTIONS = "mc_options_all mc_options options"
_RANGE = ("range_min lower_bound", "range_max upper_bound", "zero_point", "continuous_range")
_MOST_BINS = 5_000_000
# Read in another form, or worked out from the forecast or the outcome.
_UNREAD = (
    "probability_yes_per_category continuous_cdf forecaster_count probability_below_lower_bound "
    "probability_above_upper_bound 5th_percentile 25th_percentile median 75th_percentile "
    "95th_percentile probability_of_resolution pdf_at_resolution continuous_range"
)


def adapt(tables: list[Table]) -> Named | None:
    """Reshape the tables and name their roles, or give None if they are not Metaculus's."""
    table = tables[0]
    needed = "question_id probability_yes probability_yes_per_category"
    if len(found := matching(table.frame, needed)) != 3:
        return None
    question, probability, per_option = found
    table.notes.append(f"{table.source} was read as an export of Metaculus.")
    for header in matching(table.frame, "forecaster_count"):
        _set_aggregates_apart(table, table.cells(header).filled)
    cdf = next(iter(matching(table.frame, "continuous_cdf")), None)
    edges = _edges(tables, question, cdf) if cdf else {}
    lists = _lists(table, per_option)
    too_many = np.array([len(each) > limits.MAX_OPTIONS for each in lists])
    _leave_out(tables, question, too_many, f"of questions with over {limits.MAX_OPTIONS} options")
    lists = [each for each in lists if len(each) <= limits.MAX_OPTIONS]
    if any(lists):
        _row_per_option(table, probability, lists, _labels(tables, question, per_option, lists))
    named: Named = {}
    if cdf and edges:
        _row_per_bin(table, question, probability, cdf, edges)
    for each in reversed(tables):
        each.frame = each.frame.drop(columns=matching(each.frame, _UNREAD))
        each.exact_times = True
        _complete_titles(each)
        named |= {r: own[:1] for r, names in _ROLES.items() if (own := matching(each.frame, names))}
    return named


def _leave_out(tables: list[Table], question: str, rows: Bools, which: str) -> None:
    table = tables[0]
    if rows.all():
        raise SactkError(f"{table.source} has only forecasts {which}, which cannot be read.")
    if rows.any():
        cells = table.cells(question)
        names = set(cells.spread(cells.texts)[rows])
        table.notes.announce(
            f"Left out {counted(int(rows.sum()), 'forecast')} {which} "
            f"({counted(len(names), 'question')})."
        )
        table.keep(~rows)
        for questions in tables[1:]:
            for header in matching(questions.frame, "question_id"):
                cells = questions.cells(header)
                questions.keep(~cells.spread(cells.texts.isin(names).to_numpy(bool)))


def _set_aggregates_apart(table: Table, aggregate: Bools) -> None:
    """The site's own aggregates stand among the people's forecasts, or in place of them."""
    if aggregate.all():
        table.notes.announce(
            f"{table.source} holds only Metaculus's aggregates, and no person's forecast. Each "
            "method of aggregation was read as a forecaster."
        )
        names = matching(table.frame, "forecaster_id forecaster_username")
        if len(names) == 2:
            table.frame = table.frame.assign(**{names[0]: table.frame[names[1]]})
    elif aggregate.any():
        table.notes.announce(
            f"Left out {counted(int(aggregate.sum()), 'row')} of Metaculus's own aggregates."
        )
        table.keep(~aggregate)


def _lists(table: Table, header: str) -> list[list[Any]]:
    """Each row's list, which is empty for an empty cell."""
    as_lists = table.frame[header].map(lambda c: c.tolist() if isinstance(c, np.ndarray) else c)
    cells = Table(as_lists.to_frame(), "").cells(header)
    parsed = [
        [] if empty else _parse_list(text)
        for text, empty in zip(cells.texts, cells.missing, strict=True)
    ]
    unreadable = cells.spread([each is None for each in parsed])
    table.refuse(header, unreadable, "{value} is not a list. Export the file again.")
    return [parsed[code] or [] for code in cells.codes]


def _parse_list(text: str) -> list[Any] | None:
    for parse in (json.loads, ast.literal_eval):  # the download writes lists as Python does
        with contextlib.suppress(ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
            if isinstance(found := parse(text), list):
                return found
    return None


def _labels(
    tables: list[Table], question: str, per_option: str, lists: list[list[Any]]
) -> list[list[Any]]:
    """The names of each row's options."""
    table = tables[0]
    for source in tables:
        if len(found := matching(source.frame, f"question_id {_OPTIONS}")) > 1:
            names, known = source.cells(found[0]), _lists(source, found[1])
            by_question = dict(zip(names.spread(names.texts), known, strict=True))
            position_of = Lookup(by_question)
            in_order: list[list[Any]] = [*by_question.values(), []]
            own = table.cells(question)
            labels = [in_order[place] for place in own.spread([*map(position_of, own.texts)])]
            table.refuse(
                per_option,
                [
                    len(each) not in (0, len(named))
                    for each, named in zip(lists, labels, strict=True)
                ],
                f"{{value}} does not fit the question's options in {source.source}. Export both "
                "files again.",
            )
            return labels
    table.notes.announce(
        f"{table.source} does not name its options, so they were numbered. Give {DOWNLOAD[1]} as "
        "the questions table, for their names and the outcomes."
    )
    return [[*range(1, len(each) + 1)] for each in lists]


def _row_per_option(
    table: Table, probability: str, lists: list[list[Any]], labels: list[list[Any]]
) -> None:
    cells = table.cells(probability)
    stated, options = [], []
    for single, own, names in zip(cells.spread(cells.texts), lists, labels, strict=True):
        stated += [as_text(value or 0) for value in own] or [single]
        options += [*map(as_text, names)] if own else [""]
    if partial := sum(None in own for own in lists):
        table.notes.announce(
            f"Gave 0 to the options that were not on offer when {counted(partial, 'forecast')} "
            "came in."
        )
    row, _ = unroll(np.array([len(own) or 1 for own in lists]))
    columns = {probability: stated, "option": options}
    table.frame = table.frame.iloc[row].assign(
        **{name: pd.array(texts, dtype="string") for name, texts in columns.items()}
    )


def _edges(tables: list[Table], question: str, cdf: str) -> dict[str, Floats]:
    """By numeric question: where its CDF is given. Those that cannot be read are left out."""
    table, found = tables[0], {}
    names, lists = table.cells(question), _lists(table, cdf)
    own = names.spread(names.texts)
    sizes = {name: len(each) for name, each in zip(own, lists, strict=True) if len(each) > 1}
    for source in tables if sizes else []:
        ids = [source.cells(header) for header in matching(source.frame, "question_id")[:1]]
        columns = [matching(source.frame, each)[:1] for each in _RANGE]
        if not (ids and columns[0] and columns[1]):
            continue
        low, high, zero, middle = (
            _numbers(source, each[0]) if each else np.full(len(source.frame), np.nan)
            for each in columns
        )
        position_of, known = Lookup(sizes), list(sizes)
        for row in distinct(ids[0].codes)[0]:
            if (place := position_of(ids[0].texts.iloc[ids[0].codes[row]])) >= 0 and low[
                row
            ] < high[row]:
                found[known[place]] = _scaled(
                    low[row], high[row], zero[row], middle[row], sizes[known[place]]
                )
    unread = np.array(
        [
            len(each) > 0 and len(found.get(name, ())) != len(each)
            for name, each in zip(own, lists, strict=True)
        ]
    )
    which = "of numeric questions whose range is not given in numbers"
    if sum(map(len, lists)) > _MOST_BINS:
        found, unread = {}, np.array([len(each) > 0 for each in lists])
        which = f"of numeric questions, which have over {_MOST_BINS:,} bins in all, the limit"
    _leave_out(tables, question, unread, which)
    return found


def _numbers(table: Table, header: str) -> Floats:
    """Each row's, or the middle one of its list."""
    cells = table.cells(header)
    lists = [_parse_list(re.sub(r"np\.float64\((.*?)\)", r"\1", text)) for text in cells.texts]
    texts = [
        as_text(own[len(own) // 2]) if own else text
        for own, text in zip(lists, cells.texts, strict=True)
    ]
    return cells.spread(to_numbers(pd.Series(texts, dtype="string")))


def _scaled(low: float, high: float, zero: float, middle: float, size: int) -> Floats:
    """The point u lies (rᵘ − 1)/(r − 1) of the way along. The zero or the middle point gives r."""
    share = np.linspace(0, 1, size)
    with np.errstate(all="ignore"):
        ratio = (
            ((high - middle) / (middle - low)) ** 2
            if np.isnan(zero)
            else (high - zero) / (low - zero)
        )
    if 0 < ratio < np.inf and abs(ratio - 1) > 1e-6:
        share = (ratio**share - 1) / (ratio - 1)
    return np.append(low + (high - low) * share[:-1], high)


def _row_per_bin(
    table: Table, question: str, probability: str, cdf: str, edges: dict[str, Floats]
) -> None:
    """A bucket beyond a closed end of the range is none."""
    names, cells = table.cells(question), table.cells(probability)
    parts = []
    for name, own in zip(names.spread(names.texts), _lists(table, cdf), strict=True):
        if not own:
            parts.append(np.full((1, 5), np.nan))
            continue
        ends = np.concatenate([[np.nan], edges[name], [np.nan]])
        chances = np.diff(pd.to_numeric(own, errors="coerce"), prepend=0, append=1).round(15)
        bins = np.column_stack(np.broadcast_arrays(chances, ends[:-1], ends[1:], ends[1], ends[-2]))
        parts.append(bins[(chances != 0) | ~np.isnan(ends[:-1] + ends[1:])])
    row, (chance, *numbers) = unroll(np.array([*map(len, parts)]))[0], np.concatenate(parts).T
    stated = np.where(np.isnan(numbers[-1]), cells.spread(cells.texts)[row], chance.astype(str))
    headers = ("bin_lower", "bin_upper", "range_min", "range_max")
    table.frame = (
        table.frame.drop(columns=cdf)
        .iloc[row]
        .assign(
            **{probability: pd.array(stated, dtype="string")},
            **dict(zip(headers, numbers, strict=True)),
        )
    )


def _complete_titles(table: Table) -> None:
    """The questions of a group share a title, and differ in their label."""
    if len(found := matching(table.frame, "question_title label")) == 2:
        title, label = (
            pd.Series(c.spread(c.texts), dtype="string") for c in map(table.cells, found)
        )
        repeats = pd.Series(
            [own in text for own, text in zip(label, title, strict=True)], dtype=bool
        )
        table.frame[found[0]] = title.mask(~repeats, title + " (" + label + ")").array
