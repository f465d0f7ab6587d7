"""Which rows are forecasts of a quantity, and in which form.

A question is numeric if it has quantiles or bins, an axis, or a number other than 0 and 1 for its
outcome. One with options never is.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Ints, distinct
from sactk.errors import counted, listed
from sactk.io.parsing.labels import NO_WORDS, YES_WORDS, Lookup, level_key, look_key
from sactk.io.parsing.numbers import stated_numbers
from sactk.io.parsing.quantities import readings
from sactk.io.parsing.table import Table

FORM = "_form"  # the column that has it, until the rows are arranged
AS_CHANCES = "as chances of yes, beside others that are numeric"  # by which the report finds a note
AXIS_WORDS = (
    dict.fromkeys(("linear", "lin"), "linear")
    | dict.fromkeys(("log", "logarithmic", "log10", "ln"), "log")
    | {"count": "count"}
)


class Form(IntEnum):
    PROBABILITY, POINT, QUANTILE, BIN = range(4)


def forms_of(tables: Sequence[Table]) -> Ints | None:
    """The `Form` of each row of the forecasts table, or None if no question is numeric."""
    table, size = tables[0], len(tables[0].frame)
    if not any(map(table.borrowed.get, ("value", "bin_lower", "bin_upper"))):
        return None
    questions = _Questions(tables)

    def filled(column: str | None) -> Bools:
        return table.filled(column) if column else np.zeros(size, bool)

    value, has_probability = table.borrowed.get("value"), filled("probability")
    has_value = filled(value) & (~has_probability | (value == "probability"))
    could_be = ~questions.any(filled("option" if "option" in table.headers else None))
    is_quantile = could_be & has_value & filled(table.borrowed.get("quantile_level"))
    by_axis = questions.having("axis", lambda texts: texts.map(level_key).isin(AXIS_WORDS))
    by_outcome = questions.having("outcome", _is_quantity)

    edges = [column for role in ("bin_lower", "bin_upper") if (column := table.borrowed.get(role))]
    is_bin = could_be & has_probability & ~is_quantile & (len(edges) == 2)
    if is_bin.any():
        is_bin &= filled(edges[0]) | filled(edges[1])
        # A yes/no question may well be about one bin.
        is_bin &= by_axis | by_outcome | questions.varies(edges, is_bin)
    is_stated = questions.any(is_quantile | is_bin) | by_axis | ("value" in table.demanded)
    is_point = could_be & has_value & (is_stated | by_outcome)
    form = np.select([is_quantile, is_bin, is_point], [Form.QUANTILE, Form.BIN, Form.POINT])
    if value == "probability" and is_point.any() and not (is_stated & form.astype(bool)).all():
        _point_out_doubts(table, questions, form, by_outcome & ~is_stated & is_point, could_be)
    return form.astype(np.int8) if form.any() else None


class _Questions:
    """The questions of the forecasts' rows, before their names are typed and matched."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self._tables, cells = tables, tables[0].cells("question")
        codes, self._names = pd.factorize(cells.texts.map(look_key))
        self.number = cells.spread(codes)

    def any(self, rows: Bools) -> Bools:
        """A mask of the rows whose question has any of `rows`."""
        return np.bincount(self.number, rows)[self.number] > 0

    def varies(self, columns: list[str], rows: Bools) -> Bools:
        codes = (self._tables[0].cells(column).codes[rows] for column in columns)
        owner = self.number[rows][distinct(self.number[rows], *codes)[0]]
        return np.bincount(owner, minlength=len(self._names))[self.number] > 1

    def having(self, role: str, fits: Callable[[pd.Series], pd.Series | Bools]) -> Bools:
        """A mask of the rows whose question has, in some table, a text that `fits` in this role."""
        has_text = np.zeros(len(self._names), bool)
        for table in self._tables:
            if column := role if role in table.headers else table.borrowed.get(role):
                cells, names = table.cells(column), table.cells("question")
                name_codes = np.unique(names.codes[cells.spread(fits(cells.texts)).astype(bool)])
                fitting = set(names.texts.iloc[name_codes].map(look_key))
                known = list(dict.fromkeys(names.texts.map(look_key)))
                places = map(Lookup(known), self._names)
                has_text |= [place >= 0 and known[place] in fitting for place in places]
        return has_text[self.number]

    def named(self, rows: Bools) -> str:
        names = self._names[pd.unique(self.number[rows])]
        return f"{counted(len(names), 'question')} ({listed(names, 3)})"


def _is_quantity(texts: pd.Series) -> Bools:
    number = np.fmax(*readings(texts))
    return ~np.isnan(number) & ~texts.map(level_key).isin(("0", "1")).to_numpy(bool)


def _point_out_doubts(
    table: Table, questions: _Questions, form: Ints, by_outcome: Bools, could_be: Bools
) -> None:
    """Warn of questions that could be read as either numeric or yes/no.

    Where one column holds both chances and quantities, a question can pass for the other.
    """
    where, numbers = table.where("probability"), stated_numbers(table.cells("probability"))
    if (like_chances := by_outcome & ~questions.any(abs(numbers - 0.5) > 0.5)).any():
        table.notes.announce(
            f"{where}: read {questions.named(like_chances)} as numeric, since the outcome is a "
            "number other than 0 and 1, though every forecast lies from 0 to 1. If they are "
            "chances, correct the outcome. If not, give the question an axis."
        )
    if (by_outcome := by_outcome & ~like_chances).any():
        table.notes.append(f"Read {questions.named(by_outcome)} as numeric, by the outcome.")
    words = (*YES_WORDS[1:], *NO_WORDS[1:])
    settled = questions.having("outcome", lambda texts: texts.map(level_key).isin(words))
    marked = table.cells("probability")
    fractions = ~questions.any((numbers > 1) | marked.spread(marked.texts.str.endswith("%")))
    if (unsure := (form == Form.PROBABILITY) & could_be & ~settled & ~fractions).any():
        table.notes.announce(
            f"{where}: read {questions.named(unsure)} {AS_CHANCES}. If one asks for a quantity, "
            "give it an axis: linear or log."
        )
