"""Trials of other readings of a table. One is suggested only if it alone accounts for the table."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, collecting_warnings
from sactk.io.layout.names import quoted
from sactk.io.parsing.dates import EITHER_ORDER
from sactk.io.parsing.doubts import Doubt, Reading
from sactk.io.parsing.labels import KEY_SEPARATOR
from sactk.io.parsing.numbers import ABOVE_ONE, MIXED_SCALES

_MOST_TRIED = 24  # readings; with more, the user is asked
_HIGHEST_RATING = 10  # whole percentages that all lie below it are rather ratings or counts
_BY_CHANCE = 0.01
_WITHIN = ("option", "quantile_level", "bin_lower")  # which tell apart the rows of a forecast


@dataclass(frozen=True)
class Trials:
    attempt: Callable[[Reading, str | None], Tournament]  # with a date format, and skipping nothing
    key: Sequence[str] = ()  # the columns that now name the question
    like_forecasts: Collection[str] = ()  # columns, of which none may be left over
    is_read: bool = False  # whether the table can be read as it is

    def settled(self, doubt: Doubt) -> str:
        """The doubt's text, with a hint in place of its question if there is one."""
        for readings in doubt.readings:
            if len(readings) > _MOST_TRIED:
                break
            if not (fitting := self._fitting(readings)):
                continue
            if not (clear := self._clear_one(fitting)):
                break
            return f"{doubt.problem} If {clear}, read it with {as_options(fitting[clear][0])}."
        return str(doubt)

    def _clear_one(self, fitting: Mapping[str, tuple[Reading, Tournament]]) -> str | None:
        """An id and a name are one reading, since they make the same questions."""
        (name, (reading, data)), *others = fitting.items()
        if any(
            "question" not in other.columns
            or _but_question(other) != _but_question(reading)
            or _partition(theirs) != _partition(data)
            for _, (other, theirs) in others
        ):
            return None
        return name if not self._splits_questions(reading) or _parts_differ(data) else None

    def _fitting(self, readings: Mapping[str, Reading]) -> dict[str, tuple[Reading, Tournament]]:
        tried = {name: self._tried(reading) for name, reading in readings.items()}
        as_it_is = self._tried(Reading()) if self.is_read and any(tried.values()) else None
        least = len(as_it_is[1].forecasts) if as_it_is else 0
        return {
            name: found
            for name, found in tried.items()
            if found and self._accounts_for(*found) and len(found[1].forecasts) >= least
        }

    def _tried(
        self, reading: Reading, dates: str | None = None
    ) -> tuple[Reading, Tournament] | None:
        try:
            with collecting_warnings():
                return reading, self.attempt(reading, dates)
        except SactkError as error:
            if EITHER_ORDER in str(error) and not dates:  # which the reader will ask next
                return self._tried(reading, "day-first")
            if ABOVE_ONE in str(error) and not reading.probability_scale:
                return self._tried(replace(reading, probability_scale="percent"), dates)
            return None

    def _accounts_for(self, reading: Reading, data: Tournament) -> bool:
        panel, sets_question = panel_of(data), "question" in reading.columns
        if any(MIXED_SCALES in note for note in data.notes):
            return False
        # Without a forecaster any key would do, unless all rows are taken as one person's.
        if ("forecaster" in data.forecasts or sets_question) and _has_clashes(data):
            return False
        if "outcome" in reading.columns and not _outcomes_agree(data):
            return False
        # A column that nearly numbers the rows would pass all else, and a count ties by chance.
        fewest = 2 if all(map(str.isdigit, panel.names)) else 1.5
        is_scattered = sets_question and np.median(np.bincount(panel.question)) < fewest
        if is_scattered and (len(panel.forecasters) > 1 or data.features):
            return False
        return self.is_read or self._uses_all(data)

    def _uses_all(self, data: Tournament) -> bool:
        percent = (100 * data.forecasts["probability"]).round(9)
        like_ratings = (percent % 1 == 0).all() and percent.max() <= _HIGHEST_RATING
        if panel_of(data).origin.scale == "percent" and like_ratings:
            return False
        return not set(self.like_forecasts) & set(data.features)

    def _splits_questions(self, reading: Reading) -> bool:
        return len(reading.columns.get("question", [])) > len(self.key) > 0


def _partition(data: Tournament) -> bytes:
    return pd.factorize(data.forecasts["question"].sort_index(kind="stable"))[0].tobytes()


def _but_question(reading: Reading) -> Reading:
    return replace(reading, columns={r: h for r, h in reading.columns.items() if r != "question"})


def _has_clashes(data: Tournament) -> bool:
    rows = data.forecasts
    rows = rows.dropna(subset="forecaster") if "forecaster" in rows else rows
    keys = [name for name in ("question", "forecaster", "date", *_WITHIN) if name in rows]
    return bool(rows.duplicated(keys).any())


def _outcomes_agree(data: Tournament) -> bool:
    """Whether yes had the higher chances, and most quantities lie near their forecasts."""
    panel, rows = panel_of(data), data.forecasts
    winner, chance = panel.winner[panel.question], panel.probabilities[:, 0]
    if (winner == 0).any() and (winner == 1).any():
        return bool(chance[winner == 0].mean() > chance[winner == 1].mean())
    if "value" not in rows:
        return False
    low, high = rows.groupby("question", observed=True)["value"].agg(["min", "max"]).to_numpy().T
    gaps = abs(panel.scored_outcome - (low + high) / 2)
    return bool(2 * (gaps <= 2 * (high - low)).sum() > panel.is_resolved.sum())


def _parts_differ(data: Tournament) -> bool:
    """Whether forecasts differ between a question's parts by more than within one, in an F test.

    A column that numbers a model's runs would split the rows as neatly, but fail this.
    """
    rows = data.forecasts
    stated = (
        rows["probability"].fillna(np.arcsinh(rows["value"]))
        if "value" in rows
        else rows["probability"]
    )
    part = rows["question"].astype(str)
    within = [rows[name] for name in _WITHIN if name in rows]
    whole = part.str.rsplit(KEY_SEPARATOR, n=1).str[0]

    def residual(question: pd.Series) -> tuple[float, int]:
        groups = stated.groupby([question, *within], dropna=False, observed=True)
        return float(((stated - groups.transform("mean")) ** 2).sum()), len(rows) - groups.ngroups

    (inner, left), (outer, freedom) = residual(part), residual(whole)
    if not 0 < left < freedom:
        return False
    ratio = (outer - inner) / (freedom - left) / max(inner / left, 1e-300)
    return bool(special.fdtrc(freedom - left, left, ratio) < _BY_CHANCE)


def as_options(reading: Reading) -> str:
    """As they are given on the command line, and in Python."""
    columns = {role: each if len(each) > 1 else each[0] for role, each in reading.columns.items()}
    given: dict[str, Any] = vars(reading) | {"columns": columns}
    flags = [f"--across {reading.across}"] * bool(reading.across)
    flags += [
        f"--column {role}={quoted(h)}" for role, each in reading.columns.items() for h in each
    ]
    flags += [f"--probability-scale {reading.probability_scale}"] * bool(reading.probability_scale)
    python = ", ".join(f"{name}={value!r}" for name, value in given.items() if value)
    return f"{' '.join(flags)} (in Python, {python})"
