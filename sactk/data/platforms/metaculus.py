"""Metaculus's exports: the site's download, and the tables of its aib-analysis repository.

Both have a row per forecast, with a list of probabilities for a question with named options and
a distribution function for a numeric one. The layouts are those of utils/csv_utils.py in
Metaculus/metaculus, and of input_data/ in Metaculus/aib-analysis.
"""

import ast
import contextlib
import json
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Bools, unroll
from sactk.data import limits
from sactk.data.layout.names import Named, matching
from sactk.data.parsing.labels import Lookup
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
# Of numeric questions, or worked out from the outcome.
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
    for header in matching(table.frame, "continuous_cdf"):
        _leave_out(tables, question, table.cells(header).filled, "of numeric questions")
    for header in matching(table.frame, "forecaster_count"):
        _set_aggregates_apart(table, table.cells(header).filled)
    lists = _lists(table, per_option)
    too_many = np.array([len(each) > limits.MAX_OPTIONS for each in lists])
    _leave_out(tables, question, too_many, f"of questions with over {limits.MAX_OPTIONS} options")
    lists = [each for each in lists if len(each) <= limits.MAX_OPTIONS]
    if any(lists):
        _row_per_option(table, probability, lists, _labels(tables, question, per_option, lists))
    named: Named = {}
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
