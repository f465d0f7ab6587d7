"""What the columns of a wide table hold: probabilities, a question's options, or quantiles."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sactk.arrays import Floats, evenly
from sactk.data.tidying import SUM_TOLERANCE
from sactk.io.layout.names import CLOCKS, LIKELY, USUAL, matching
from sactk.io.parsing.files import ROW_NAMES
from sactk.io.parsing.labels import level_key
from sactk.io.parsing.numbers import stated_numbers
from sactk.io.parsing.quantities import readings
from sactk.io.parsing.table import Table

# Their numbers may lie from 0 to 100, but are no probabilities.
_OTHER_NUMBERS = ("id", "age", "number", "no", "rank", "score", "total", "progress", ROW_NAMES)
_ROLE_NAMES = " ".join([*USUAL, *USUAL.values(), *LIKELY.values(), CLOCKS, "year id"]).split()
_ROWS = 200  # from which a shape is told
_MOST_OPTIONS = 200
_LEVEL = re.compile(
    r"(?P<before>p|q|pc|pct|perc|percentile|quantile|quant)?[ _.=-]*(?P<number>\d*[.,]?\d+)"
    r"(?:st|nd|rd|th)? ?(?P<sign>%)?[ _-]*(?:ile|pc|pct|perc|percentile|quantile)?"
)
_NAMED_LEVELS = {"median": 0.5, "lower quartile": 0.25, "upper quartile": 0.75}
_QUARTILES = {"q1": 0.25, "q2": 0.5, "q3": 0.75}
_CHANCE = r"(?:p|pr|prob|probability|chance|pct|percent|%)"
_OF_CHANCE = rf"(?i)^{_CHANCE}(?: of |[ _.:(-]+)|[ _(]+{_CHANCE}\)?$"


def plain_numbers(table: Table, but: Collection[str], most: float) -> list[str]:
    """Columns of numbers up to `most` that have no role's name, and so cannot have a role."""
    named = set(matching(table.frame, [*_ROLE_NAMES, ROW_NAMES, *but]))
    if not (headers := [header for header in table.frame if header not in named]):
        return []
    cells = _some(table).block(headers)
    small = (abs(cells.spread(readings(cells.texts)[0])) <= most) | (stated_numbers(cells) <= most)
    return _where(headers, small.sum(axis=0) > cells.filled.sum(axis=0) / 2)


def probability_columns(table: Table, headers: Sequence[str]) -> list[str]:
    """The columns whose filled cells are mostly probabilities, on the scale that most share."""
    others = matching(headers, _OTHER_NUMBERS)
    if not (headers := [header for header in headers if header not in others]):
        return []
    cells = table.block(headers)
    numbers, count = stated_numbers(cells), cells.filled.sum(axis=0)
    # A negative number is a code for no answer.
    fits = (count > 0) & ((numbers <= 100).sum(axis=0) >= count / 2)
    marked = cells.spread(cells.texts.str.endswith("%").to_numpy(bool)).any(axis=0)
    either = marked | ~((numbers > 0) & (numbers != 1)).any(axis=0)
    large = (numbers > 1).sum(axis=0) > ((numbers > 0) & (numbers < 1)).sum(axis=0)
    # A column with several values on either side of 1 shows that small percentages occur.
    small = (numbers > 0) & (numbers < 1)
    straddles = fits & ((numbers > 1).sum(axis=0) > 2) & (small.sum(axis=0) > 2)
    if 4 * straddles.sum() >= fits.sum() and not (numbers[:, straddles] > 100).any():
        return _where(headers, fits)
    # Ages and ratings pass for percentages, but little passes for a fraction.
    are_percent = 2 * (fits & ~either & ~large).sum() < (fits & ~either & large).sum()
    return _where(headers, fits & (either | (large == are_percent)))


def only_certain(table: Table, headers: Sequence[str]) -> list[str]:
    """The columns that hold nothing but 0 and 1."""
    cells = table.block(headers)
    return _where(headers, (np.isin(stated_numbers(cells), (0, 1)) | ~cells.filled).all(axis=0))


def option_columns(table: Table, headers: Sequence[str], share: float = 0.9) -> list[str]:
    """Adjacent columns among these that sum to 1, or to 100, in this share of the rows."""
    headers, numbers = _numbers(table, headers)
    margin = SUM_TOLERANCE + 1e-9
    for scale in (1, 100):
        if run := _run(numbers / scale, 1 - margin, 1 + margin, share):
            return headers[run]
    return []


def one_tops_all(table: Table, headers: Sequence[str]) -> bool:
    """Whether one of these columns is the highest in every row."""
    numbers = np.nan_to_num(_numbers(table, headers)[1], nan=-np.inf)
    return bool((numbers == numbers.max(axis=1, keepdims=True)).all(axis=0).any())


def quantity_columns(table: Table, headers: Sequence[str]) -> list[str]:
    """The columns whose cells are mostly numbers that can be no probabilities."""
    if not (headers := [h for h in headers if not matching([h], [*_OTHER_NUMBERS, "year"])]):
        return []
    cells = _some(table).block(headers)
    beyond = abs(cells.spread(np.fmax(*readings(cells.texts))) - 50) > 50
    return _where(headers, beyond.sum(axis=0) > cells.filled.sum(axis=0) / 2)


def _run(numbers: Floats, low: float, high: float, share: float) -> slice | None:
    """The first run of columns whose sum lies from `low` to `high` in this share of the rows.

    The run is taken as far as it fits best.
    """
    numbers = numbers[~np.isnan(numbers).all(axis=1)]
    through = np.pad(np.nan_to_num(numbers).cumsum(axis=1), [(0, 0), (1, 0)])
    for start in range(numbers.shape[1] - 1 if len(numbers) else 0):
        sums = through[:, start + 2 : start + _MOST_OPTIONS] - through[:, start, None]
        fits = ((low <= sums) & (sums <= high)).mean(axis=0)
        if fits.max() >= share:
            stop = start + 2 + np.flatnonzero(fits == fits.max())[-1]
            if (numbers[:, start:stop] > 0).any(axis=0).sum() > 1:
                return slice(start, stop)
    return None


def option_labels(headers: Sequence[str], outcomes: Collection[str]) -> list[str]:
    """Option names from headers, less a word for probability or a prefix that the outcomes lack."""
    bare = [re.sub(_OF_CHANCE, "", header) for header in headers]
    bare = [text.removesuffix(")") if "(" not in text else text for text in bare]
    start = re.match(r".*[\W_]", headers[0])
    shared = start[0] if start and all(h.startswith(start[0]) for h in headers) else ""
    spellings = bare, list(headers), [header.removeprefix(shared) for header in headers]
    known = set(map(level_key, outcomes))
    return max(
        (
            labels
            for labels in spellings
            if all(labels) and len(set(map(level_key, labels))) == len(labels)
        ),
        key=lambda labels: len(known & set(map(level_key, labels))),
        default=list(headers),
    )


def quantile_levels(headers: Sequence[str]) -> dict[str, float]:
    """The quantile level of each header that names one, such as p05, q0.5 and 95%."""
    keys = {header: header.casefold() for header in headers}
    levels = {header: _NAMED_LEVELS[key] for header, key in keys.items() if key in _NAMED_LEVELS}
    matches = {h: match for h, key in keys.items() if (match := _LEVEL.fullmatch(key))}
    if {"q1", "q3"} <= {keys[header] for header in matches} <= set(_QUARTILES):
        return levels | {header: _QUARTILES[keys[header]] for header in matches}
    numbers = {
        header: float(match["number"].replace(",", ".")) for header, match in matches.items()
    }
    # q025 and q975 are thousandths, and a larger number is a year.
    numbers = {header: number for header, number in numbers.items() if number < 1000}
    most = max((n for header, n in numbers.items() if not matches[header]["sign"]), default=0)
    for header, number in numbers.items():
        in_thousandths = most > 100 and len(matches[header]["number"]) == 3
        scale = 1000 if in_thousandths else 100 if most > 1 or matches[header]["sign"] else 1
        levels[header] = round(number / scale, 12)
    return {header: levels[header] for header in headers if levels.get(header, 2) <= 1}


def rising_share(table: Table, headers: Sequence[str]) -> float:
    """The share of rows that rise across these columns, of those with several numbers in them."""
    cells = _some(table).block(headers)
    point, comma = readings(cells.texts)
    numbers = cells.spread(np.where(np.isnan(point), comma, point))
    numbers = numbers[(~np.isnan(numbers)).sum(axis=1) > 1]
    highest = np.fmax.accumulate(numbers, axis=1)
    rises = ~(numbers < highest).any(axis=1) & (numbers < highest[:, -1:]).any(axis=1)
    return float(rises.mean()) if len(rises) else 0


def _numbers(table: Table, headers: Sequence[str]) -> tuple[list[str], Floats]:
    """The columns that have numbers or are empty, and their numbers in a sample of the rows."""
    if not headers:
        return [], np.empty((0, 0))
    numbers = stated_numbers(_some(table).block(headers))
    kept = ~np.isnan(numbers).all(axis=0) | ~table.block(headers).filled.any(axis=0)
    return _where(headers, kept), numbers[:, kept]


def _some(table: Table) -> Table:
    return Table(table.frame.iloc[evenly(len(table.frame), _ROWS)], table.source)


def _where(headers: Sequence[str], kept: ArrayLike) -> list[str]:
    return [headers[position] for position in np.flatnonzero(kept).tolist()]
