"""Columns of text: identifiers, outcomes and features."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from sactk.errors import listed
from sactk.io.parsing.numbers import to_numbers
from sactk.io.parsing.table import MISSING_WORDS, Cells, Table, as_text

YES_WORDS = ("1", "yes", "y", "true", "t")
NO_WORDS = ("0", "no", "n", "false", "f")
OPEN_WORDS = (*MISSING_WORDS, "open", "unresolved", "pending")
VOID_WORDS = ("void", "voided", "annulled", "ambiguous", "cancelled", "canceled", "invalid")

# A spreadsheet runs a cell that starts like this, so we write it behind an apostrophe.
FORMULA_START = r"'*[=+\-@\t\r]"


KEY_SEPARATOR = " / "  # between the parts of a key of several columns
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))


def look_key(label: str) -> str:
    """A key shared by labels that look the same on a screen."""
    return " ".join(unicodedata.normalize("NFC", label).translate(_INVISIBLE).split())


def level_key(label: str) -> str:
    """A key shared by labels that differ only in case, spaces or a needless decimal."""
    return re.sub(r"^(-?\d+)(?:[.,]0+)?(?:e\+?0+)?$", r"\1", look_key(label).casefold())


def identifier_key(label: str) -> str:
    """A key shared by identifiers that differ as a spreadsheet's numbers do, as 06 and 6.

    This also holds for each part of a key of several columns.
    """
    parts = (re.sub(r"^0+(?=\d+$)", "", level_key(part)) for part in label.split(KEY_SEPARATOR))
    return KEY_SEPARATOR.join(parts)


class Lookup:
    """The positions of labels, found by a looser spelling too if that fits just one."""

    def __init__(self, labels: Iterable[str]) -> None:
        self._tiers: list[tuple[Callable[[str], str], dict[str, int]]] = []
        labels = list(labels)
        for key in (str, level_key, identifier_key):
            positions: dict[str, int] = {}
            for position, label in enumerate(labels):
                positions[key(label)] = -1 if key(label) in positions else position
            self._tiers.append((key, positions))

    def __call__(self, label: str) -> int:
        """The label's position, or −1 if there is none."""
        tiers = self._tiers if self._tiers[0][1] else ()
        return next(
            (positions[key(label)] for key, positions in tiers if key(label) in positions), -1
        )


def natural_order(labels: Iterable[str]) -> list[str]:
    """The labels in natural sort order, with 2 before 10."""

    def key(label: str) -> tuple[float, list[str | int], str]:
        if re.fullmatch(r"-?\d+(\.\d+)?", label):
            return float(label), [], label
        parts = re.split(r"(\d{1,18})", label.casefold())
        return np.inf, [int(part) if i % 2 else part for i, part in enumerate(parts)], label

    return sorted(labels, key=key)


def level_order(labels: Iterable[str], column: pd.Series) -> list[str]:
    """Some of a column's labels in its own order if it is an ordered factor, or else naturally."""
    stated = column.cat.categories if _is_ordered(column) else []
    place = {level_key(as_text(level)): number for number, level in enumerate(stated)}
    return sorted(natural_order(labels), key=lambda label: place.get(level_key(label), len(place)))


def _is_ordered(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def parse_identifiers(table: Table, column: str) -> pd.Categorical:
    """A column as categorical identifiers, with look-alike spellings merged.

    The text otherwise stays as it is, and only an empty cell is missing.
    """
    cells = table.cells(column)
    texts, merged = _merge_spellings(cells, _texts(table, cells), look_key)
    if merged:
        table.notes.announce(
            f"{table.where(column)}: spellings that differ only in spaces or unseen characters "
            f"were merged into {listed(merged, 3)}."
        )
    labels = texts.drop_duplicates()
    alike = labels[labels.str.lower().duplicated(keep=False)]
    if len(alike) and column in ("question", "forecaster"):
        table.notes.announce(
            f"{table.where(column)}: {listed(sorted(alike, key=str.lower), 2)} differ only in "
            "letter case, and were kept apart. Spell them alike if they are the same."
        )
    return _categorical(cells, texts)


def parse_levels(table: Table, column: str) -> pd.Categorical:
    """A column as categorical levels, with the spellings of a label merged into the commonest."""
    cells = table.cells(column)
    given = _texts(table, cells)
    texts, merged = _merge_spellings(cells, given, level_key)
    if merged:
        table.notes.announce(
            f"{table.where(column)}: spellings that differ only in case or spaces were merged "
            f"into {listed(merged)}."
        )
    elif given[given != ""].duplicated().any():
        table.notes.announce(
            f"{table.where(column)}: spellings that differ only in outer spaces were merged."
        )
    levels, given = _categorical(cells, texts), table.frame[column]
    if _is_ordered(given):
        return levels.reorder_categories(level_order(levels.categories, given), ordered=True)
    return levels


def _merge_spellings(
    cells: Cells, texts: pd.Series, key: Callable[[str], str]
) -> tuple[pd.Series, list[str]]:
    """Each text as the commonest of those with its key, and the texts that took in others."""
    keys = [key(text) for text in texts.tolist()]
    if len(set(keys)) == len(keys):
        return texts, []
    rows = np.bincount(cells.codes % len(texts), minlength=len(texts))
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for shared, text, count in zip(keys, texts, rows, strict=True):
        spellings[shared][text] += count
    chosen = {
        shared: max(sorted(counts), key=counts.__getitem__) for shared, counts in spellings.items()
    }
    merged = [chosen[shared] for shared, counts in spellings.items() if len(counts) > 1]
    return pd.Series([chosen[shared] for shared in keys], dtype="string"), merged


def parse_feature(table: Table, column: str) -> pd.Categorical | np.ndarray:
    """A feature column as numbers if every filled cell is one, else as levels."""
    values = table.frame[column]
    if values.dtype.kind in "iu" or values.dtype == np.float64:
        return _whole_if_possible(values.to_numpy(float, na_value=np.nan))
    cells = table.cells(column)
    numbers = to_numbers(cells.texts)
    # 007 is a code, and 1,200 is a thousand to some and one to others.
    doubtful = cells.texts.str.fullmatch(r"0\d+|[1-9]\d{0,2},\d{3}").any()
    has_fraction = cells.texts.str.fullmatch(r"-?(\d+,(\d\d?|\d{4,})|0,\d+)").any()
    if (has_fraction or not doubtful) and not np.isnan(numbers[~cells.missing]).any():
        labels = cells.texts[~cells.missing]
        # An ordered factor whose numbers do not rise would lose its order as numbers.
        if not _is_ordered(values) or level_order(labels, values) == natural_order(labels):
            return _whole_if_possible(cells.spread(numbers))
    return parse_levels(table, column)


def _whole_if_possible(numbers: np.ndarray) -> np.ndarray:
    whole = (abs(numbers) < 2**53).all() and (numbers % 1 == 0).all()
    return numbers.astype(np.int64) if whole else numbers


def _texts(table: Table, cells: Cells) -> pd.Series:
    if not table.from_text:
        return cells.texts
    return cells.texts.mask(cells.texts.str.match("'" + FORMULA_START), cells.texts.str[1:])


def _categorical(cells: Cells, texts: pd.Series) -> pd.Categorical:
    codes, labels = pd.factorize(texts.mask(texts == ""), sort=True)
    return pd.Categorical.from_codes(cells.spread(codes), pd.Index(labels.tolist()))
