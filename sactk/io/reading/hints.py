"""Suggestions of options that read a table that lacks a column. Each is tried on it first."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, collecting_warnings, listed
from sactk.io.assembly.review import TIES
from sactk.io.assembly.skipping import Skippable
from sactk.io.layout import shapes, wide
from sactk.io.layout.names import PEOPLE, USUAL, Named, matching, quoted
from sactk.io.layout.roles import Roles
from sactk.io.parsing.dates import EITHER_ORDER
from sactk.io.platforms.platform import Request

Attempt = Callable[[Request], Tournament]

_MOST_TRIED = 6  # columns, for one role
_HIGHEST_RATING = 0.12  # percentages that all lie below it are rather ratings, counts or odds
_BEYOND_CHANCE = 100  # to 1


@dataclass(frozen=True)
class _Options:
    across: str | None
    columns: Named = field(default_factory=dict)
    values: list[str] = field(default_factory=list)  # to show
    bad_rows: str | None = None
    date_format: str | None = None

    def added_to(self, request: Request) -> Request:
        return replace(
            request,
            across=self.across,
            named=self.columns | request.named,
            skip_bad_rows=request.skip_bad_rows or bool(self.bad_rows),
            dates=replace(request.dates, format=request.dates.format or self.date_format),
        )

    def __str__(self) -> str:
        columns = {
            role: names if len(names) > 1 else names[0] for role, names in self.columns.items()
        }
        given: dict[str, Any] = vars(self) | {"columns": columns, "values": None}
        flags = []
        for name, value in ((name, value) for name, value in given.items() if value):
            flags += (
                [
                    f"--column {role}={quoted(h)}"
                    for role, names in self.columns.items()
                    for h in names
                ]
                if name == "columns"
                else [f"--{name.replace('_', '-')} {value}"]
            )
        python = ", ".join(f"{name}={value!r}" for name, value in given.items() if value)
        order = " If the month comes first, say month-first." * bool(self.date_format)
        return f"{' '.join(flags)} (in Python, {python}).{order}"


def hint(roles: Roles, request: Request, attempt: Attempt) -> str:
    """A sentence or two on how the table can be read, or "" if no options are found that fit."""
    sheet = _Sheet(roles, request)
    if not request.across and (remark := sheet.needs_editing()):
        return remark
    for candidates in sheet.layouts():
        if options := next(_working(candidates, request, attempt), None):
            if request.across:
                return f" It can be read with {options}"
            return (
                f" It looks wide, with a column per {options.across} "
                f"({listed(options.values, 3)}). If so, read it with {options}"
            )
    long_options = [] if request.across else [*_working(sheet.long_layouts(), request, attempt)]
    return f" It can be read with {long_options[0]}" if len(long_options) == 1 else ""


def _working(candidates: list[_Options], request: Request, attempt: Attempt) -> Iterator[_Options]:
    for options in candidates:
        while True:
            try:
                with collecting_warnings():
                    data = attempt(options.added_to(request))
            except SactkError as error:
                if isinstance(error, Skippable):
                    options = replace(options, bad_rows="skip")
                elif EITHER_ORDER in str(error) and not options.date_format:
                    options = replace(options, date_format="day-first")
                else:
                    break
            else:
                yield from [options] if _makes_sense(data) else []
                break


def _makes_sense(data: Tournament) -> bool:
    is_percent = panel_of(data).origin.scale == "percent"
    like_ratings = is_percent and data.forecasts["probability"].max() < _HIGHEST_RATING
    return not like_ratings and not any(TIES in note for note in data.notes)


class _Sheet:
    """What a table's columns hold, and the layouts that this allows."""

    def __init__(self, roles: Roles, request: Request) -> None:
        self._roles, self._request = roles, request
        table, evidence = roles.table, roles.evidence
        self._people = matching(table.frame, [*PEOPLE.split(), *roles.named.get("forecaster", [])])
        self._outcomes = matching(table.frame, f"outcome {USUAL['outcome']}")
        plain = set(shapes.plain_numbers(table, [], 1e8))
        free = {
            *(table.frame if request.across else roles.free),
            *roles.chosen.get("probability", []),
        }
        free -= {*self._people, *self._outcomes}
        self._free = [header for header in table.frame if header in free]
        self._numeric = [header for header in self._free if header in plain]
        others = [h for h in self._free if h not in plain][: 10 * _MOST_TRIED]
        dated = list(filter(evidence.holds_dates, others))
        self._days = [header for header in dated if not evidence.has_times(header)]
        self._texts = [
            header
            for header in others
            if not (header in dated or evidence.is_empty(header) or evidence.holds_numbers(header))
        ]
        self._has_question = "question" in roles.chosen
        self._chances = shapes.probability_columns(table, self._free)

    def needs_editing(self) -> str:
        """Advice on editing a table that no options can read rightly, or ""."""
        table, numeric = self._roles.table, self._numeric
        if self._quantiles() or self._options():
            return ""
        if len(table.frame) > 2 and (odds := shapes.odds_columns(table, numeric)):
            return (
                f" {listed(odds)} look like decimal odds. Turn each into a probability, as its "
                "inverse over the sum of the inverses, and set the option across to option."
            )
        by_chance = math.factorial(min(len(numeric), 10)) ** min(len(table.frame), 10)
        if (
            self._has_question
            and by_chance > _BEYOND_CHANCE
            and shapes.rising_share(table, numeric) >= 0.8
        ):
            return (
                f" {listed(numeric)} rise in each row, as quantiles do. If they are, name them by "
                "their levels, such as p05, p50 and p95, and set the option across to quantile."
            )
        return ""

    def layouts(self) -> Iterator[list[_Options]]:
        """Lists of options to try for each wide layout, the likeliest first."""
        roles, given = self._roles, self._request.across
        named = wide.named_in(roles.table, roles.listing)
        for across, values in (("quantile", self._quantiles()), ("option", self._options())):
            if given == across or (values and not given and not named):
                yield [_Options(across, columns, values) for columns in self._questions()]
                return
        values = named or self._chances
        if not given and (len(values) < 2 or (self._is_long and not named and len(values) < 4)):
            return
        is_daily = self._days and not roles.evidence.repeated_share(self._days[0])
        is_worded = self._texts and roles.evidence.texts(self._texts[0]).str.endswith("?").any()
        by_row = given or self._has_question or self._outcomes
        likely_by_row = (is_daily or is_worded) and not self._people
        if named or not (by_row or likely_by_row):
            yield [_Options("question", values=values)]
        if given or not self._people:
            outcome = {}
            if not self._outcomes and values and roles.evidence.words(values[-1]) <= {"0", "1"}:
                outcome, values = {"outcome": values[-1:]}, values[:-1]
            yield [_Options("forecaster", key | outcome, values) for key in self._questions()]

    def long_layouts(self) -> list[_Options]:
        """Options to try for a table with a row per forecast, but other names for its columns."""
        roles = self._roles
        questions = [{}] if self._has_question else [{"question": [h]} for h in self._texts]
        chances = [{}] if self._is_long else [{"probability": [h]} for h in self._chances]
        pairs = [one | other for one in questions for other in chances]
        return [
            _Options(None, pair) for pair in pairs[:_MOST_TRIED] if not pair.keys() & roles.named
        ]

    @property
    def _is_long(self) -> bool:
        return "probability" in self._roles.chosen

    def _quantiles(self) -> list[str]:
        levels = shapes.quantile_levels(self._free)
        headers = sorted(levels, key=levels.__getitem__)
        fits = len(headers) > 1 and levels[headers[0]] < 0.5 <= levels[headers[-1]]
        return headers if fits and shapes.rising_share(self._roles.table, headers) > 0.5 else []

    def _options(self) -> list[str]:
        headers = shapes.option_columns(self._roles.table, self._free)
        rows = len(self._roles.table.frame)
        # In a few rows, some of many columns will sum to 1 by chance.
        is_clear = rows > 4 or (rows > 1 and 2 * len(headers) > len(self._chances))
        return headers if is_clear else []

    def _questions(self) -> list[Named]:
        """Candidate sets of columns that may together name the question."""
        if self._has_question:
            return [{}]
        words, texts = self._roles.evidence.words, self._texts[:_MOST_TRIED]
        # Columns that draw on one set of names, such as two teams, belong together.
        sides = [header for header in texts if words(header) & words(texts[0])]
        day = self._days[:1]
        keys = [sides, *([header] for header in texts), texts, day, day + sides]
        if not keys[-1]:
            keys = [self._roles.table.frame.columns[:1].tolist()]
        return [
            {"question": list(key)} | ({"date": day} if set(day) & set(key) else {})
            for key in dict.fromkeys(map(tuple, keys))
            if key
        ]
