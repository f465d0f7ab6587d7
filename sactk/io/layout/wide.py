"""Wide tables, in which each column of numbers is one question, forecaster, option or quantile."""

import fnmatch
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sactk.data.limits import check_shape
from sactk.data.tidying import OCCASION, SUM_TOLERANCE
from sactk.errors import SactkError, counted, listed, suggestion
from sactk.io.layout import shapes
from sactk.io.layout.names import PEOPLE, matching
from sactk.io.layout.roles import Roles
from sactk.io.parsing.files import ROW_NAMES
from sactk.io.parsing.labels import KEY_SEPARATOR, Lookup
from sactk.io.parsing.numbers import stated_numbers
from sactk.io.parsing.table import Table
from sactk.text import shortened

PARTS = ("option", "quantile")  # under these, a row is one forecast
ACROSS = ("question", "forecaster", *PARTS)
_LEVELS = "p05, q0.5 or 95%"
_MOST = 40  # columns, to be looked at as options
_IF_NUMERIC = " If one asks for a quantity, give it an axis in a questions table."


def selected(
    table: Table, values: Any, but: Sequence[str], not_answers: Sequence[str]
) -> list[str]:
    """The columns that the user's names or patterns, such as Q*, pick, less those in `but`."""
    patterns = [values] if isinstance(values, str) else values
    if not isinstance(patterns, Collection) or not len(patterns):
        raise SactkError(f"values must be a pattern such as 'Q*' or a list, not {values!r}.")
    headers, picked = list(table.frame), set()
    position_of = Lookup(headers)
    for pattern in map(str, patterns):
        if (position := position_of(pattern)) >= 0:
            picked.add(headers[position])
        elif matches := [h for h in headers if fnmatch.fnmatchcase(h.lower(), pattern.lower())]:
            picked.update(set(matches) - set(not_answers))
        else:
            raise SactkError(
                f"{table.source} has no column that matches {pattern!r} in the option values; its "
                f"columns are {listed(headers, 20)}.{suggestion(pattern, headers)}"
            )
    picked -= set(matching(headers, [*but, "question", "forecaster", "date"]))
    return [header for header in headers if header in picked]


def named_in(table: Table, questions: Sequence[str] | None) -> list[str]:
    """The columns that are named after a question of the questions table."""
    position_of = Lookup(questions or [])
    return [header for header in table.frame if position_of(header) >= 0]


def name_by_wording(table: Table, wording: dict[str, str], questions: Sequence[str] | None) -> None:
    """Rename a survey's columns to their wording, where that is what the questions table has."""
    position_of, uses = Lookup(questions or []), Counter(wording.values())
    names = {
        header: text
        for header, text in wording.items()
        if position_of(header) < 0 <= position_of(text) and uses[text] == 1
    }
    table.frame = table.frame.rename(columns=names)


def choose_values(
    roles: Roles, named: list[str], candidates: Sequence[str], across: str
) -> list[str]:
    """The columns of probabilities where the user has picked none. The choice is announced."""
    table = roles.table
    values = named or shapes.probability_columns(table, candidates)
    could_be_chances = bool(values) and not named
    values = values or shapes.quantity_columns(table, candidates)
    if not values:
        raise SactkError(
            f"{table.source} has no column that holds only probabilities and blanks; its columns "
            f"are {listed(table.frame, 20)}. Name those that do with the option values."
        )
    chosen = set(values)
    others = [header for header in candidates if header not in chosen]
    if empty := list(filter(roles.evidence.is_empty, others)):
        table.frame = table.frame.drop(columns=empty)
        table.notes.append(f"{table.source}: left out the empty columns {listed(empty)}.")
    passed_over = list(filter(roles.evidence.has_numbers, others))
    certain = [] if named else shapes.only_certain(table, values)
    could_be_features = could_be_chances and any(
        not header.endswith("?") and roles.evidence.texts(header).str.isdigit().all()
        for header in values[:_MOST]
    )
    are_options = len(table.frame) > 2 and shapes.option_columns(table, values[:_MOST]) == values
    table.notes.announce(
        f"{table.source}: read {counted(len(values), 'column')} as the forecasts, one per "
        f"{across} ({listed((shortened(name, 40) for name in values), 30, width=1300)})"
        + (f", and not the numbers in {listed(passed_over)}" if passed_over else "")
        + (f". {listed(certain)} holds only 0 and 1, as an outcome would" if certain else "")
        + (". They sum to 1, as the options of one question would" if are_options else "")
        + (". Are those with whole numbers all forecasts?" if could_be_features else ".")
        + " To choose others, set the option values."
        + (_IF_NUMERIC if across == "question" and could_be_chances else "")
    )
    return values


def choose_parts(table: Table, candidates: Sequence[str], across: str) -> list[str]:
    """The columns of options or of quantiles where the user has picked none."""
    if across == "option":
        # With a slip in some rows, the error should name those.
        runs = (shapes.option_columns(table, candidates, share) for share in (0.9, 0.5))
        values, lack = next(filter(None, runs), []), "neighbouring columns that sum to 1"
    else:
        values, lack = [*shapes.quantile_levels(candidates)], f"columns named like {_LEVELS}"
    if len(values) < 2:
        raise SactkError(
            f"{table.source} has no {lack}; its columns are {listed(table.frame, 20)}. Name those "
            f"of the {across}s with the option values."
        )
    note = f"{table.source}: read {listed(values, 12)} as the {across}s."
    rest = [header for header in candidates if header not in values]
    if across == "option" and (more := shapes.option_columns(table, rest)):
        table.notes.announce(f"{note} {listed(more)} sum to 1 too. Choose with the option values.")
    else:
        table.notes.append(note)
    return values


def levels_of(table: Table, values: Sequence[str]) -> list[float]:
    levels = shapes.quantile_levels(values)
    unclear = [header for header in values if header not in levels]
    numbers = list(levels.values())
    if unclear or len(set(numbers)) < len(numbers) or not min(numbers) <= 0.5 <= max(numbers):
        problem = "a level of its own" if unclear else "levels of their own about the median"
        raise SactkError(
            f"{table.source}: {listed(unclear or values)} cannot be read as {problem}. Name each "
            f"column of quantiles like {_LEVELS}."
        )
    return numbers


def take_rows_as_people(roles: Roles) -> None:
    """Treat each row as one person, where no column names the forecaster."""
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
    """Take the first column as the question, if none is named so and it tells the rows apart."""
    first, evidence = roles.table.frame.columns[0], roles.evidence
    if "question" in roles.chosen or "question" in roles.named or evidence.repeated_share(first):
        return
    if (roles.has_options or roles.has_distributions) and matching([first], PEOPLE):
        return
    if first in (ROW_NAMES, "id") or not evidence.holds_numbers(first):
        if "date" not in roles.named and evidence.holds_dates(first):
            roles.named = roles.named | {"date": [first]}
        roles.take_guess("question", first, sure=first == ROW_NAMES)


def lengthen(table: Table, values: Sequence[str], across: str, labels: Sequence[Any]) -> None:
    """Reshape a wide table to long: a row for each filled cell of `values`, in row order."""
    if across not in PARTS and shapes.quantity_columns(table, values) == list(values):
        table.demanded.add("value")
    if across == "option":
        _zero_spare_options(table, values)
    cells = table.block(values)
    check_shape(f"{table.source}, with a row for each cell,", int(cells.filled.sum()))
    row, column = np.nonzero(cells.filled)
    if not len(row):
        raise SactkError(f"{table.source}: the columns {listed(values)} hold no probability.")
    if blanks := cells.codes.size - len(row):
        count = counted(blanks, "blank")
        table.notes.announce(
            f"{table.source}: left out {count} as no answer{cells.among_blanks()}."
        )
    table.origin = pd.Categorical.from_codes(column, pd.Index(values))
    added: dict[str, Any] = {"probability": cells.texts.array[cells.codes[row, column]]}
    if across == "quantile":
        added["quantile_level"] = np.array(labels)[column]
        table.borrowed["quantile_level"] = "quantile_level"
    elif across == "question" and "question" in table.headers:
        stem = table.cells("question")
        names = stem.spread(stem.texts)[row] + KEY_SEPARATOR + np.array(labels, object)[column]
        added[across] = pd.array(names, dtype="string")
        table.headers[across] += " + the headers"
    else:
        added[across] = pd.Categorical.from_codes(column, pd.Index(labels))
        table.headers[across] = "the headers"
    if across in PARTS:
        added[OCCASION] = row
    table.frame = table.frame.drop(columns=list(values)).iloc[row].assign(**added)
    table.headers["probability"], table.borrowed["value"] = "the cells", "probability"


def _zero_spare_options(table: Table, values: Sequence[str]) -> None:
    """A blank is 0 where the rest of its row sums to 1, and its question has that option."""
    cells, question = table.block(values), table.cells("question").codes
    total = np.nansum(stated_numbers(cells), axis=1)
    is_whole = (abs(total - 1) <= SUM_TOLERANCE) | (abs(total / 100 - 1) <= SUM_TOLERANCE)
    has_option = pd.DataFrame(cells.filled).groupby(question).transform("any").to_numpy(bool)
    if (spare := ~cells.filled & ~cells.errors & has_option & is_whole[:, None]).any():
        table.notes.announce(
            f"{table.source}: read {counted(int(spare.sum()), 'blank')} as 0, where the other "
            f"options already sum to 1 (first in row {table.frame.index[spare.any(axis=1)][0]})."
        )
        texts = np.where(spare, "0", cells.spread(cells.texts))
        table.frame[list(values)] = pd.DataFrame(texts, table.frame.index, values, "string")
