"""The checked tables of a tournament.

Every member of `Tournament` is a promise to users, so what only the package needs of one is a
function of this module.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Bools
from sactk.data.calendar import Calendar
from sactk.data.clipping import Bounds
from sactk.data.edits import check_tables, checksum
from sactk.data.panel import (
    BORROWED_ROLES,
    EXACT_LOG_ODDS,
    LUMPED,
    NO_PEER,
    SPOT,
    Origin,
    Panel,
    tables_of,
)
from sactk.data.people import without_folders
from sactk.data.quantities import FORECAST_ROLES
from sactk.errors import SactkError, listed
from sactk.io.parsing.dates import parse_date
from sactk.io.parsing.table import as_text
from sactk.text import as_html

FORECAST_COLUMNS = ("question", "forecaster", "date", "option", "probability")
QUESTION_COLUMNS = ("question", "opened", "closed", "deadline", "outcome")
_DEFAULT_BOUNDS = Bounds(0.01, 0.99)


@dataclass(frozen=True, eq=False, repr=False)
class Tournament:
    """Forecasts and questions that have passed every check. Get one from `sactk.read`.

    An edit to either table counts in every later call. One that the tables cannot hold, such as a
    probability of 55, is refused there.

    Attributes:
        forecasts: The forecasts as given (not clipped), by question and then time.
            The index is each one's row in its source, counted on through several files.
            Quantiles that were out of order are sorted.
        questions: One row per question, in order of opening.
        notes: What reading changed or left out.

    Examples:
        >>> import sactk
        >>> data = sactk.simulate(5, crowd=0.02, seed=1).data
        >>> len(data.select(data.questions["question"][:2]).questions)
        2
    """

    forecasts: pd.DataFrame
    questions: pd.DataFrame
    notes: tuple[str, ...] = ()
    _calendar: Calendar = field(default_factory=Calendar)
    _clip: Bounds = _DEFAULT_BOUNDS
    _origin: Origin = field(default_factory=Origin)

    @property
    def step(self) -> str:
        """The length of a step: `hour`, `day`, `week`, `month` or `quarter`."""
        return self._calendar.step

    @property
    def features(self) -> list[str]:
        """The further columns of either table, which formulas may use."""
        reserved = {
            *FORECAST_COLUMNS,
            *QUESTION_COLUMNS,
            *self._origin.roles,
            EXACT_LOG_ODDS,
            LUMPED,
            NO_PEER,
            SPOT,
        }
        reserved -= set(self._origin.also_features)
        names = [*self.forecasts, *self.questions]
        return list(dict.fromkeys(name for name in names if name not in reserved))

    def select(self, questions: Any) -> "Tournament":
        """The same tournament with only this question, or these.

        Args:
            questions: One identifier, or several.
        """
        several = isinstance(questions, Iterable) and not isinstance(questions, str)
        wanted = set(map(as_text, questions if several else [questions]))
        if unknown := wanted - set(self.questions["question"]):
            raise SactkError(f"The tournament has no question {listed(sorted(unknown))}.")
        return keeping(self, self.forecasts["question"].isin(wanted))

    @property
    def _panel(self) -> Panel:
        """Kept for as long as the tables stay as they are."""
        numeric = [role for role in FORECAST_ROLES if role in self._origin.roles]
        columns = [*FORECAST_COLUMNS, "ended", *numeric], [*QUESTION_COLUMNS, *BORROWED_ROLES]
        state = [*map(checksum, (self.forecasts, self.questions), columns)]
        if vars(self).get("_kept", [None])[0] != state:
            check_tables(self.forecasts, self.questions, self._calendar, self._origin)
            panel = Panel.of(
                self.forecasts,
                self.questions,
                calendar=self._calendar,
                clip=self._clip,
                origin=self._origin,
            )
            vars(self)["_kept"] = state, panel
        return vars(self)["_kept"][1]

    def __getstate__(self) -> dict[str, Any]:
        """Workers rebuild the arrays faster than they could receive them."""
        return {name: value for name, value in vars(self).items() if name != "_kept"}

    def __repr__(self) -> str:
        lines = [f"Tournament: {self._panel.headline()}"]
        if self.features:
            lines.append("Features: " + ", ".join(self.features))
        return "\n".join([*lines, *(f"- {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        headline, *lines = repr(self).split("\n")
        first = {
            f"First {name}": [table[:5].dropna(axis=1, how="all").iloc[:, :12]]
            for name, table in (("forecasts", self.forecasts), ("questions", self.questions))
        }
        return as_html({headline: lines or [" "], **first}, shown=(headline,))


def panel_of(data: Tournament) -> Panel:
    """The tournament as arrays, with the calendar and clipping that it was read with."""
    return data._panel  # noqa: SLF001


def with_notes(data: Tournament, notes: Iterable[str]) -> Tournament:
    return renoted(data, [*data.notes, *notes])


def renoted(data: Tournament, notes: Iterable[str]) -> Tournament:
    noted = replace(data, notes=tuple(notes))
    if "_kept" in vars(data):  # spares a second pass over millions of rows
        vars(noted)["_kept"] = vars(data)["_kept"]
    return noted


def notes_to_share(data: Tournament) -> list[str]:
    """For a page or a saved model, which must not show where the user keeps their files."""
    sources = panel_of(data).origin.sources
    return [without_folders(note, sources) for note in data.notes]


def with_bounds(data: Tournament, bounds: Bounds) -> Tournament:
    return data if panel_of(data).clip == bounds else replace(data, _clip=bounds)


def without_order(data: Tournament) -> Tournament:
    """The tournament with its ordered options taken as named ones."""
    origin = panel_of(data).origin
    roles = {role: column for role, column in origin.roles.items() if role != "order"}
    return data if roles == origin.roles else replace(data, _origin=replace(origin, roles=roles))


def keeping(data: Tournament, keep: Any) -> Tournament:
    """The tournament with only some forecasts, and the questions that still have one."""
    panel_of(data)  # refuses an edit that the tables cannot hold
    forecasts, questions = tables_of(data.forecasts, data.questions, np.asarray(keep))
    return replace(data, forecasts=forecasts, questions=questions)


def only(data: Tournament, questions: Bools) -> Tournament:
    return (
        data if questions.all() else keeping(data, questions[data.forecasts["question"].cat.codes])
    )


def date_in(data: Tournament, given: Any, name: str) -> Any:
    """A user's date, or for `"latest"` that of the last forecast."""
    is_latest = isinstance(given, str) and given == "latest"
    date = data.forecasts["date"].max() if is_latest else given
    return parse_date(date, name, panel_of(data).calendar)


def open_on(data: Tournament, date: Any) -> Bools:
    """Which questions had a forecast and no outcome on a date."""
    panel, closed = panel_of(data), data.questions["closed"].notna().to_numpy()
    today = panel.calendar.steps(np.array([date]))[0]
    is_open = ~panel.is_resolved | (closed & (panel.last > today))
    return is_open & (panel.step[panel.first_forecast] <= today)


def as_it_stood(data: Tournament, date: Any) -> Tournament:
    """The tournament on a date, with the questions still open running to it."""
    calendar = panel_of(data).calendar
    if calendar.unit == "hour":  # there midnight is a step, and not the whole day
        date = max(date, date.normalize() + pd.Timedelta(microseconds=1))
    end = calendar.end_of(date)
    opened = (data.questions["opened"] <= end).to_numpy()[data.forecasts["question"].cat.codes]
    known = (data.forecasts["date"] <= end) & opened
    if not known.any():
        raise SactkError(f"No question has a forecast by {date}. Choose a later date.")
    past = data if known.all() else keeping(data, known)
    closed = calendar.last_moment(past.questions["closed"])
    ends = past.questions["closed"].where((closed <= end).fillna(False), date)
    past = replace(past, questions=past.questions.assign(closed=ends))
    panel_of(past).check_lengths()
    return past


def without_outcomes(data: Tournament) -> Tournament:
    """When an outcome came can give it away, so `resolved` goes too, unless it is a feature."""
    hidden = {"outcome", *{"resolved"} & panel_of(data).origin.roles.keys()} - set(data.features)
    return replace(data, questions=data.questions.assign(**dict.fromkeys(hidden, np.nan)))
