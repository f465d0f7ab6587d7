"""Tests of what a table's columns hold, which confirm or contradict a guess from a name."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sactk.arrays import Bools, Floats, Ints, distinct, evenly
from sactk.data.tidying import SUM_TOLERANCE
from sactk.io.parsing.dates import DateRules, roughly_as_dates
from sactk.io.parsing.labels import NO_WORDS, VOID_WORDS, YES_WORDS, level_key
from sactk.io.parsing.numbers import stated_numbers, to_numbers
from sactk.io.parsing.table import Table
from sactk.io.parsing.zones import CLOCK, TIME_OF_DAY

_ROWS = 100_000  # of a longer table, whole questions up to about this many rows are weighed
_TEXTS = 200  # distinct ones, from which a column's kind is told


@dataclass
class ColumnEvidence:
    table: Table
    rules: DateRules
    question: list[str]  # its columns; none if a row speaks of every question

    def __post_init__(self) -> None:
        frame = self.table.frame
        if len(frame) > _ROWS and self.question:
            question = self.table.cells(self.question[0]).codes
            self.table = Table(frame[question % -(-len(frame) // _ROWS) == 0], "")
        self._texts: dict[str, pd.Series] = {}

    def texts(self, header: str) -> pd.Series:
        """Some of the column's distinct values."""
        if header not in self._texts:
            cells = self.table.cells(header)
            texts = cells.texts[~cells.missing]
            self._texts[header] = texts.iloc[evenly(len(texts), _TEXTS)].reset_index(drop=True)
        return self._texts[header]

    def is_empty(self, header: str) -> bool:
        return self.texts(header).empty

    def holds_numbers(self, header: str) -> bool:
        return _mostly(self._numeric(header))

    def has_numbers(self, header: str) -> bool:
        return bool(self._numeric(header).any())

    def _numeric(self, header: str) -> Bools:
        return ~np.isnan(to_numbers(self.texts(header).str.rstrip("% ")))

    def holds_whole_numbers(self, header: str) -> bool:
        return _mostly(to_numbers(self.texts(header)) % 1 == 0)

    def holds_fractions(self, header: str) -> bool:
        """Whether it has only numbers from 0 to 1 or with a percent sign, and not just 0 and 1."""
        texts = self.texts(header)
        numbers = to_numbers(texts.str.rstrip("% ")) / np.where(texts.str.endswith("%"), 100, 1)
        numbers = numbers[~np.isnan(numbers)]
        return bool((abs(numbers - 0.5) <= 0.5).all() and (numbers % 1 > 0).any())

    def holds_dates(self, header: str) -> bool:
        """Whether a column mostly holds written dates or Unix timestamps.

        A small number is no evidence of a date.
        """
        texts = self.texts(header)
        if self.holds_numbers(header) and not self.rules.pattern:
            return _mostly(texts.str.fullmatch(r"1\d{9}(\d{3})?(\.\d+)?"))
        return _mostly(texts.str.contains(r"\d")) and _mostly(
            roughly_as_dates(texts, self.rules).notna()
        )

    def could_be_dates(self, header: str) -> bool:
        """Whether a column whose name suggests dates could hold them.

        Numbers count too, if they are whole or as large as Excel's dates.
        """
        numbers = to_numbers(self.texts(header))
        return _mostly((numbers % 1 == 0) | (numbers > 20_000)) or self.holds_dates(header)

    def middle_date(self, header: str) -> pd.Timestamp:
        texts = self.texts(header)
        if self.holds_numbers(header):  # seconds since 1970 lead milliseconds too
            return pd.Timestamp(np.nanmedian(to_numbers(texts.str[:10])), unit="s")
        return roughly_as_dates(texts, self.rules).median()

    def holds_clocks(self, header: str) -> bool:
        return _mostly(self.texts(header).str.match(TIME_OF_DAY))

    def has_times(self, header: str) -> bool:
        """Whether a column's dates have a time of day other than midnight."""
        texts = self.texts(header)
        return bool((texts.str.contains(CLOCK) & ~texts.str.endswith("00:00:00")).any())

    def words(self, header: str) -> set[str]:
        return set(map(level_key, self.texts(header)))

    def holds_outcomes(self, header: str) -> bool:
        return _mostly(
            [word in (*YES_WORDS, *NO_WORDS, *VOID_WORDS) for word in self.words(header)]
        )

    def codes(self, header: str) -> Ints:
        """A number for each row's value, and −1 for none."""
        cells = self.table.cells(header)
        return cells.spread(pd.factorize(cells.texts.mask(cells.missing))[0])

    def groups(self, *headers: str) -> Ints:
        """A number for each row's combination of its question and these columns."""
        codes = map(self.codes, [*self.question, *headers])
        return distinct(np.zeros(len(self.table.frame), int), *codes)[1]

    def questions_repeat(self, *headers: str) -> bool:
        """Whether two rows share their question and these columns."""
        return self.groups(*headers).max() + 1 < len(self.table.frame)

    def varying_share(self, header: str) -> float:
        """The share of questions within which a column varies, of those with two or more values."""
        codes = self.codes(header)
        question, codes = self.groups()[codes >= 0], codes[codes >= 0]
        rows, values = np.bincount(question), np.bincount(question[distinct(question, codes)[0]])
        return float((values > 1).sum() / max((rows > 1).sum(), 1))

    def repeated_share(self, *headers: str) -> float:
        """The share of rows that repeat an earlier row's question and values in these columns.

        Only rows with the first of the columns filled are counted.
        """
        groups = self.groups(*headers)[self.codes(headers[0]) >= 0]
        return 1 - len(np.unique(groups)) / len(groups) if len(groups) else 0

    def splits_certainty(self, header: str, probability: str, occasion: list[str]) -> bool:
        """Whether the rows of an occasion give a probability to each value, and those sum to 1."""
        label, stated = self.codes(header), stated_numbers(self.table.cells(probability))
        kept = (label >= 0) & ~np.isnan(stated)
        if not kept.any():
            return False
        group, label, stated = distinct(self.groups(*occasion)[kept])[1], label[kept], stated[kept]
        labels = np.bincount(group[distinct(group, label)[0]])
        # Several people may share an occasion, where nothing tells them apart.
        forecasts = np.bincount(group) / labels
        totals = np.bincount(group, stated) / forecasts / (100 if stated.max() > 1 else 1)
        whole = (abs(totals - 1) <= SUM_TOLERANCE) & (forecasts % 1 == 0)
        return (labels > 1).mean() >= 0.25 and whole[labels > 1].mean() >= 0.9

    def minutes_between(self, start: str, end: str) -> Floats:
        """The minutes from `start` to `end` in some rows; NaN where either is no written date."""
        rows = evenly(len(self.table.frame), _TEXTS)
        first, second = (
            roughly_as_dates(cells.texts.take(cells.codes[rows]).reset_index(drop=True), self.rules)
            for cells in map(self.table.cells, (start, end))
        )
        return ((second - first) / pd.Timedelta(minutes=1)).to_numpy(float)


def _mostly(flags: ArrayLike) -> bool:
    flags = np.asarray(flags, dtype=bool)
    return bool(flags.size and flags.mean() >= 0.5)
