"""A user's table before its cells are typed, which knows where each cell came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Ints, run_starts
from sactk.data.hub import Hub
from sactk.errors import SactkError, counted, warn
from sactk.io.parsing.doubts import Doubt

# What spreadsheets and SPSS write where there is no value, in several languages.
ERROR_WORDS = (
    "#n/a", "#null!", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#spill!", "#calc!",
    "#error!", "#nv", "#wert!", "#bezug!", "#zahl!", "#n/d", "#nul!", "#valeur!", "#nom?",
    "#nombre!", "#¡div/0!", "#¡valor!", "#¡ref!", "#¡nulo!", "#valore!", "#rif!", "#n/b",
)  # fmt: skip
# What other programs write for an empty cell. Identifiers are never read this way.
MISSING_WORDS = ("", ".", "na", "n/a", "nan", "nat", "null", "none", "<na>", *ERROR_WORDS)


class FileNames(str):
    """The name of a table made of several files, whose rows are numbered on through them all."""

    names: Sequence[str]
    starts: Ints  # what is added to the row numbers of each

    @classmethod
    def of(cls, label: str, names: Sequence[str], last_rows: Sequence[int]) -> "FileNames":
        made = cls(label)
        made.names, made.starts = names, run_starts(np.array(last_rows) + 1)
        return made

    def file_of(self, rows: Any) -> Any:
        return np.searchsorted(self.starts, rows, "right") - 1


def at_row(source: str, row: int) -> str:
    if isinstance(source, FileNames):
        file = source.file_of(row)
        source, row = source.names[file], row - source.starts[file]
    return f"{source}, row {row}"


def at_rows(source: str, rows: pd.Index, most: int = 5) -> str:
    """The location of some rows for a message: the first few, which are all in one file."""
    rows = shown = rows.unique().sort_values()
    if isinstance(source, FileNames):
        file = source.file_of(rows[0])
        shown = rows[source.file_of(rows) == file] - source.starts[file]
        source = source.names[file]
    words = [*map(str, shown[:most])]
    words += [f"{len(rows) - len(words):,} more"] * (len(rows) > len(words))
    if len(words) == 1:
        return f"{source}, row {words[0]}"
    return f"{source}, rows {', '.join(words[:-1])} and {words[-1]}"


class Notes(list[str]):
    """A log of what reading did to the data. Anything unexpected is a warning too."""

    def __init__(self) -> None:
        super().__init__()
        self.doubts: dict[str, Doubt] = {}  # by their text

    def announce(self, message: str | Doubt) -> None:
        self.append(str(message))
        warn(str(message))
        if isinstance(message, Doubt):
            self.doubts[str(message)] = message


@dataclass(frozen=True)
class Cells:
    """A column as its distinct texts, so that each is parsed once however long the table is."""

    texts: pd.Series
    codes: Ints

    def spread(self, parsed: Any) -> np.ndarray:
        return np.asarray(parsed)[self.codes]

    @cached_property
    def missing(self) -> pd.Series:
        return self.texts.str.lower().isin(MISSING_WORDS)

    @property
    def filled(self) -> Bools:
        """Which rows have a value."""
        return ~self.spread(self.missing.to_numpy(bool))

    @property
    def errors(self) -> Bools:
        """Which rows have one of the ERROR_WORDS."""
        return self.spread(self.texts.str.lower().isin(ERROR_WORDS).to_numpy(bool))

    def among_blanks(self) -> str:
        """A clause on the error cells, to end a message that counts blanks. Empty if none."""
        if not (errors := self.errors).any():
            return ""
        first = self.texts.iloc[self.codes[errors][0]]
        return f", counting {counted(int(errors.sum()), 'error cell')} such as {first!r}"


class UnreadableRows(SactkError):
    """A fault of single rows, which the reader may leave out and carry on."""

    table: "Table"
    rows: Bools
    rests_on_guess = False  # in which case the guess is the likelier fault


@dataclass
class Table:
    """A user's table, with its source and what reading has learnt about its columns.

    `frame` is indexed by row number, as a spreadsheet counts or a DataFrame's position.
    """

    frame: pd.DataFrame
    source: str
    notes: Notes = field(default_factory=Notes)
    headers: dict[str, str] = field(default_factory=dict)  # by role: the user's name for it
    key: list[str] = field(default_factory=list)  # the columns that name the question
    from_text: bool = False
    # Headers that cannot be used, each with the error to give to whoever tries.
    unusable: dict[str, str] = field(default_factory=dict)
    # By role: a column that fills it and also stays what it was, or None if the user named none.
    borrowed: dict[str, str | None] = field(default_factory=dict)
    demanded: set[str] = field(default_factory=set)  # of those roles, the ones that the user named
    exact_times: bool = False  # whether midnight in a zone is a moment, and not a bare date
    guessed: set[str] = field(default_factory=set)  # roles that the user did not name
    clock: str | None = None  # the column with the date's time of day
    zoned: set[str] = field(default_factory=set)  # columns whose times were moved to our zone
    origin: pd.Categorical | None = None  # of a wide table: the column of each row's probability
    decimal_mark: str | None = None  # of its quantities, once some column has shown it
    rivals: dict[str, pd.DataFrame] = field(default_factory=dict)  # as those of an `Origin`
    format: str = ""  # the name of the platform whose own it is, where that matters later
    hub: Hub | None = None
    bundled: "Table | None" = None  # the questions table that came in the same download

    def cells(self, column: str) -> Cells:
        return _cells(self.frame[column])

    def block(self, columns: Sequence[str]) -> Cells:
        """The cells of many columns at once, with codes of shape (rows, columns)."""
        frame = self.frame[list(columns)]
        if (frame.dtypes == np.float32).any():  # as objects they would gain false digits
            frame = frame.apply(
                lambda column: column.astype("string") if column.dtype == np.float32 else column
            )
        types = set(frame.dtypes)
        if len(types) == 1 and not isinstance(frame.dtypes.iloc[0], np.dtype):
            stacked = _cells(pd.concat([column for _, column in frame.items()], ignore_index=True))
        else:
            values = frame.to_numpy(None if len(types) == 1 else object).ravel("F")
            stacked = _cells(pd.Series(values, dtype=values.dtype))
        return Cells(stacked.texts, stacked.codes.reshape(len(columns), -1).T)

    def filled(self, column: str) -> Bools:
        values = self.frame[column]
        return values.notna().to_numpy() if values.dtype.kind == "f" else self.cells(column).filled

    def keep(self, rows: Bools) -> None:
        self.frame = self.frame[rows]
        self.origin = None if self.origin is None else self.origin[rows]

    def where(self, column: str) -> str:
        if column == "probability" and self.origin is not None:
            return f"{self.source}, each column of probabilities"
        return f"{self.source}, column {self.headers.get(column, column)!r}"

    def locate(self, column: str, position: int) -> str:
        header = self.headers.get(column, column)
        if self.origin is not None and column == "probability":
            header = self.origin[position]
        return f"{at_row(self.source, self.frame.index[position])}, column {header!r}"

    def refuse(self, column: str, bad: Any, problem: str) -> None:
        """Raise if any row is bad. In `problem`, {value} stands for the first such cell."""
        rows = np.flatnonzero(bad)
        if len(rows):
            self.fail(column, int(rows[0]), problem, len(rows) - 1)

    def reject(self, column: str, bad: Any, problem: str, lost: Bools | None = None) -> None:
        """Raise `UnreadableRows` if any row is bad, so that the reader may skip those rows.

        As `refuse`, for a fault that spoils only these rows, or those that are `lost`.
        """
        try:
            self.refuse(column, bad, problem)
        except SactkError as refusal:
            error = UnreadableRows(str(refusal))
            error.table, error.rows = self, np.asarray(bad if lost is None else lost, dtype=bool)
            raise error from None

    def fail(self, column: str, position: int, problem: str, others: int = 0) -> NoReturn:
        text = as_text(self.frame[column].iloc[position]).strip()
        shown = repr(text if len(text) <= 60 else text[:60] + "...") if text else "an empty cell"
        unit = "more cell" if self.origin is not None and column == "probability" else "more row"
        more = f" ({counted(others, unit)} like it.)" if others else ""
        raise SactkError(
            f"{self.locate(column, position)}: {problem.replace('{value}', shown, 1)}{more}"
        )


def _cells(values: pd.Series) -> Cells:
    if values.dtype == object:  # 1, 1.0 and True hash alike, and lists not at all
        values = values.map(as_text)
    codes, uniques = pd.factorize(values)
    if isinstance(uniques, pd.CategoricalIndex):
        uniques = uniques.categories.take(uniques.codes)
    if pd.api.types.is_string_dtype(uniques):
        texts = pd.Series(uniques).astype("string")
    else:
        # numpy's scalars, unlike Python's, print a float32 without false digits
        scalars = np.asarray(uniques) if uniques.dtype.kind == "f" else uniques
        texts = pd.Series([as_text(value) for value in scalars], dtype="string")
    if (codes < 0).any():
        texts = pd.concat([texts, pd.Series([""], dtype="string")], ignore_index=True)
    return Cells(texts.str.strip(), codes)


def as_text(value: Any) -> str:
    """A cell as text, the same however it was stored: 7, 7.0 and "7" all give "7"."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value)) if value.is_integer() else str(value)
    if isinstance(value, pd.Period):
        return str(value.start_time)
    return str(value)
