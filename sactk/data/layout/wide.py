"""Wide tables, in which each column of probabilities is one question or one forecaster."""

import fnmatch
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sactk.data.layout.names import LIKELY, USUAL, matching, quoted
from sactk.data.layout.roles import Roles
from sactk.data.parsing.files import ROW_NAMES
from sactk.data.parsing.labels import Lookup
from sactk.data.parsing.numbers import stated_numbers
from sactk.data.parsing.table import Table
from sactk.errors import SactkError, counted, listed, suggestion
from sactk.text import shortened

ACROSS = ("question", "forecaster")
# Their numbers may lie from 0 to 100, but are no probabilities.
_OTHER_NUMBERS = ("id", "age", "number", "no", "rank", "score", "total", "progress", ROW_NAMES)


def selected(table: Table, values: Any, but: Sequence[str]) -> list[str]:
    """The columns that the user's names or patterns, such as Q*, pick, less those in `but`."""
    patterns = [values] if isinstance(values, str) else values
    if not isinstance(patterns, Collection) or not len(patterns):
        raise SactkError(f"values must be a pattern such as 'Q*' or a list, not {values!r}.")
    headers, found = list(table.frame), set()
    position_of = Lookup(headers)
    for pattern in map(str, patterns):
        if (position := position_of(pattern)) >= 0:
            found.add(headers[position])
        elif own := [h for h in headers if fnmatch.fnmatchcase(h.lower(), pattern.lower())]:
            found.update(own)
        else:
            raise SactkError(
                f"{table.source} has no column that matches {pattern!r} in the option values; its "
                f"columns are {listed(headers, 20)}.{suggestion(pattern, headers)}"
            )
    found -= set(matching(headers, [*but, "question", "forecaster", "date"]))
    return [header for header in headers if header in found]


def named_in(table: Table, questions: Sequence[str] | None) -> list[str]:
    """The columns that are named after a question of the questions table."""
    position_of = Lookup(questions or [])
    return [header for header in table.frame if position_of(header) >= 0]


def name_by_wording(table: Table, wording: dict[str, str], questions: Sequence[str] | None) -> None:
    """A survey's column takes its wording as its name, if that is what the questions table has."""
    position_of, uses = Lookup(questions or []), Counter(wording.values())
    names = {
        header: text
        for header, text in wording.items()
        if position_of(header) < 0 <= position_of(text) and uses[text] == 1
    }
    table.frame = table.frame.rename(columns=names)


def probability_columns(table: Table, headers: Sequence[str]) -> list[str]:
    """Those whose filled cells are mostly probabilities, on the scale that most of them have."""
    others = matching(headers, _OTHER_NUMBERS)
    fractions: list[str] = []
    percentages: list[str] = []
    either = []
    for header in (header for header in headers if header not in others):
        cells = table.cells(header)
        numbers = stated_numbers(cells)[cells.filled]
        # A negative number is a code for no answer.
        if len(numbers) and ((numbers <= 100).mean() >= 0.5):
            marked = cells.texts.str.endswith("%").any()
            if marked or not (numbers[numbers > 0] != 1).any():
                either.append(header)
            else:
                large = (numbers > 1).sum() > ((numbers > 0) & (numbers < 1)).sum()
                (percentages if large else fractions).append(header)
    # Ages and ratings pass for percentages, but little passes for a fraction.
    chosen = {*either, *(fractions if 2 * len(fractions) >= len(percentages) else percentages)}
    return [header for header in headers if header in chosen]


def choose_values(
    roles: Roles, named: list[str], candidates: Sequence[str], across: str
) -> list[str]:
    """The columns of probabilities where the user has picked none. The choice is announced."""
    table = roles.table
    values = named or probability_columns(table, candidates)
    if not values:
        raise SactkError(
            f"{table.source} has no column that holds only probabilities and blanks; its columns "
            f"are {listed(table.frame, 20)}. Name those that do with the option values."
        )
    if empty := [h for h in candidates if h not in values and roles.evidence.is_empty(h)]:
        table.frame = table.frame.drop(columns=empty)
        table.notes.append(f"{table.source}: left out the empty columns {listed(empty)}.")
    passed_over = [h for h in candidates if h not in values and roles.evidence.has_numbers(h)]
    certain = [h for h in values if not named and roles.evidence.words(h) <= {"0", "1"}]
    table.notes.announce(
        f"{table.source}: read {counted(len(values), 'column')} as the probabilities, one per "
        f"{across} ({listed((shortened(name, 40) for name in values), 30, width=1300)})"
        + (f", and not the numbers in {listed(passed_over)}" if passed_over else "")
        + (f". {listed(certain)} holds only 0 and 1, as an outcome would" if certain else "")
        + ". To choose others, set the option values."
    )
    return values


def take_rows_as_people(roles: Roles) -> None:
    """Where no column says whose a row is, each row is one person."""
    table = roles.table
    if "forecaster" in roles.chosen:
        return
    names = [] if "forecaster" in roles.named else matching(roles.free, [ROW_NAMES, "id"])
    if not names:
        names = ["row number"]
        table.frame = table.frame.assign(**{names[0]: "row " + table.frame.index.astype(str)})
        table.notes.append(f"{table.source}: no column names the forecaster, so each row is one.")
    roles.take("forecaster", names[0])


def take_first_as_question(roles: Roles) -> None:
    """Where no column is named for the question, a first one that tells the rows apart is it."""
    first, evidence = roles.table.frame.columns[0], roles.evidence
    if "question" in roles.chosen or "question" in roles.named or evidence.repeated_share(first):
        return
    if first in (ROW_NAMES, "id") or not evidence.holds_numbers(first):
        if "date" not in roles.named and evidence.holds_dates(first):
            roles.named = roles.named | {"date": [first]}
        roles.take_guess("question", first, sure=first == ROW_NAMES)


def lengthen(table: Table, values: Sequence[str], across: str) -> None:
    """A row for each filled cell of these columns, in the order of the rows."""
    cells = [table.cells(header) for header in values]
    rows = [np.flatnonzero(each.filled) for each in cells]
    texts = [each.texts.take(each.codes[own]) for each, own in zip(cells, rows, strict=True)]
    row, column = np.concatenate(rows), np.repeat(np.arange(len(values)), [*map(len, rows)])
    if not len(row):
        raise SactkError(f"{table.source}: the columns {listed(values)} hold no probability.")
    if blanks := len(values) * len(table.frame) - len(row):
        table.notes.announce(f"{table.source}: left out {counted(blanks, 'blank')} as no answer.")
    order = np.argsort(row, kind="stable")
    table.origin = pd.Categorical.from_codes(column[order], pd.Index(values))
    table.frame = (
        table.frame.drop(columns=list(values))
        .iloc[row[order]]
        .assign(**{across: table.origin, "probability": pd.concat(texts).array[order]})
    )
    table.headers |= {across: "the headers", "probability": "the cells"}


def hint(roles: Roles) -> str:
    """If the table looks wide, a sentence with the flags that read it."""
    table, evidence = roles.table, roles.evidence
    headers = [*roles.free, *roles.chosen.get("probability", [])]
    named = named_in(table, roles.listing)
    values = named or probability_columns(table, headers)
    if len(values) < 2 or ("probability" in roles.chosen and not named and len(values) < 4):
        return ""
    days = [h for h in table.frame if evidence.holds_dates(h) and not evidence.has_times(h)]
    people = matching(table.frame, f"forecaster {USUAL['forecaster']} {LIKELY['forecaster']}")
    by_day = days and not people and not evidence.repeated_share(days[0])
    outcomes = matching(table.frame, f"outcome {USUAL['outcome']}")
    by_row = "question" in roles.chosen or by_day or outcomes
    across = "forecaster" if by_row and not named else "question"
    values = [header for header in values if header not in outcomes]
    columns = {}
    if across == "forecaster" and "question" not in roles.chosen:
        columns = (
            {"question": days[0], "date": days[0]}
            if by_day
            else {"question": table.frame.columns[0]}
        )
    if across == "forecaster" and not outcomes and evidence.words(values[-1]) <= {"0", "1"}:
        columns["outcome"] = values.pop()
    flags = [f"--across {across}", *(f"--column {r}={quoted(h)}" for r, h in columns.items())]
    options = [f"across={across!r}", *([f"columns={columns!r}"] if columns else [])]
    cells = [table.cells(header) for header in values]
    if any((each.filled & ~(stated_numbers(each) >= 0)).any() for each in cells):
        flags.append("--bad-rows skip")
        options.append("bad_rows='skip'")
    return (
        f" It looks wide, with a column per {across} ({listed(values, 3)}). If so, read it with "
        f"{' '.join(flags)} (in Python, {', '.join(options)}). For a column per "
        f"{ACROSS[across == 'question']}, set across to that."
    )
