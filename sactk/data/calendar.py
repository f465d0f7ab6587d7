"""Between dates and the numbered steps that the model moves by."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Ints

DATE_TYPE = "datetime64[us]"

# numpy unit, units per step, and the shift that starts weeks on Monday (day 0 is a Thursday).
_STEPS = {
    "hour": ("h", 1, 0),
    "day": ("D", 1, 0),
    "week": ("D", 7, 3),
    "month": ("M", 1, 0),
    "quarter": ("M", 3, 0),
}
STEPS = tuple(_STEPS)
_WHOLE_DAY = pd.Timedelta(days=1) - pd.Timedelta(microseconds=1)


@dataclass(frozen=True)
class Calendar:
    """The length of a step. `numbered` data has whole numbers for dates, which are the steps."""

    step: str = "day"
    numbered: bool = False
    timezone: str = "UTC"

    @property
    def unit(self) -> str:
        return "step" if self.numbered else self.step

    @property
    def steps_in_a_week(self) -> int:
        """Or one, if a step is longer or has no length."""
        return {"day": 7, "hour": 168}.get(self.unit, 1)

    def steps(self, dates: Any) -> Ints:
        if self.numbered:
            return np.asarray(dates, dtype=np.int64)
        unit, size, shift = _STEPS[self.step]
        units = np.asarray(dates, dtype=DATE_TYPE).astype(f"datetime64[{unit}]")
        return (units.astype(np.int64) + shift) // size

    def dates(self, steps: Ints) -> np.ndarray:
        """The moment at which each step starts."""
        if self.numbered:
            return steps
        unit, size, shift = _STEPS[self.step]
        return (steps * size - shift).astype(f"datetime64[{unit}]").astype(DATE_TYPE)

    def name_of(self, step: int) -> str:
        """A step as a person would write it."""
        if self.numbered:
            return f"step {step}"
        start = pd.Timestamp(self.dates(np.array([step]))[0])
        if self.step == "quarter":
            return f"{start.year} Q{start.quarter}"
        return start.strftime(
            {"hour": "%Y-%m-%d %H:00", "month": "%Y-%m"}.get(self.step, "%Y-%m-%d")
        )

    def last_moment(self, dates: pd.Series) -> pd.Series:
        """An end given as a bare date includes the whole of that day."""
        if self.numbered:
            return dates
        return dates.mask(dates == dates.dt.normalize(), dates + _WHOLE_DAY)

    def moments(self, dates: Any) -> Ints:
        """In microseconds, or in the numbers of numbered data."""
        return np.asarray(dates, dtype=np.int64 if self.numbered else DATE_TYPE).astype(np.int64)

    def ends(self, dates: pd.Series, default: Ints) -> Ints:
        """The moments at which time runs out: after a bare date or a number, and else at it."""
        known, ends = dates.notna().to_numpy(), default.copy()
        given = dates[known]
        if known.any():
            whole = True if self.numbered else (given == given.dt.normalize()).to_numpy()
            ends[known] = self.moments(self.last_moment(given)) + whole
        return ends

    def end_of(self, date: Any) -> Any:
        """`last_moment` for a single date."""
        return date if self.numbered or date != date.normalize() else date + _WHOLE_DAY
