"""A table that lacks a required column: the layouts that it may have, and what to ask the user."""

from sactk.errors import counted, listed
from sactk.io.layout import shapes, wide
from sactk.io.layout.names import PEOPLE, USUAL, Named, matching
from sactk.io.layout.unfilled import MissingColumn
from sactk.io.parsing.doubts import Doubt, Reading
from sactk.text import shortened

_MOST_SHOWN = 20  # columns
_QUESTION = (
    "Which is which? Rename one, or name it with the option columns (--column ROLE=NAME on the "
    "command line). Name several as the question if together they are its key. If several columns "
    "hold forecasts, say with the option across whether each is a question, a forecaster, an "
    "option or a quantile."
)


class UnknownLayout:
    def __init__(self, error: MissingColumn, across: str | None) -> None:
        self._problem, self._roles, self._across = error.problem, error.roles, across
        table, roles = error.roles.table, error.roles
        self._people = matching(table.frame, [*PEOPLE.split(), *roles.named.get("forecaster", [])])
        self._outcomes = matching(
            table.frame, [*f"outcome {USUAL['outcome']}".split(), *roles.named.get("outcome", [])]
        )
        free = {*(table.frame if across else roles.free), *roles.chosen.get("probability", [])}
        free -= {*self._people, *self._outcomes, *roles.parts}
        self._free = [header for header in table.frame if header in free]
        self._chances = shapes.probability_columns(table, self._free)
        self._parts = self._quantiles() or self._options()
        self._is_long = "probability" in roles.chosen
        others = [h for h in self._free if h not in self._chances][: 3 * _MOST_SHOWN]
        self._fractions = [
            h for h in [*self._chances[:_MOST_SHOWN], *others] if roles.evidence.holds_fractions(h)
        ]

    @property
    def like_forecasts(self) -> list[str]:
        """Whole numbers beside a table's quantiles, options or fractions are rather features."""
        if self._roles.named.keys() & {"probability", "value"}:
            return []
        is_percent = not (self._parts or self._fractions or self._roles.has_distributions)
        return self._chances if is_percent else self._fractions

    def doubt(self) -> Doubt:
        headers = list(self._roles.table.frame)
        lines = "".join(f"\n  {self._described(header)}" for header in headers[:_MOST_SHOWN])
        if len(headers) > _MOST_SHOWN:
            lines += f"\n  and {counted(len(headers) - _MOST_SHOWN, 'more column')}"
        question = f"This is what each column could be:{lines}\n{_QUESTION}"
        return Doubt(f"{self._problem}.", question, [self._readings()])

    def _readings(self) -> dict[str, Reading]:
        roles, given = self._roles, self._across
        if named := [] if given else wide.named_in(roles.table, roles.listing):
            return self._wide("question", named)
        if self._parts and given in (None, self._parts[0]):
            return self._wide(*self._parts)
        if given:
            return self._wide(given, self._chances)
        readings = self._long()
        if len(self._chances) > 1 and not (self._is_long or roles.has_distributions):
            if self._rows_are_people():
                readings |= self._wide("question", self._chances)
            elif self._rows_are_questions():
                readings |= self._wide("forecaster", self._chances)
        return readings

    def _rows_are_people(self) -> bool:
        if "question" in self._roles.chosen:
            return False
        if self._people:
            return self._roles.evidence.repeated_share(self._people[0]) < 0.5
        return any(header.endswith("?") for header in self._chances)

    def _rows_are_questions(self) -> bool:
        """A column that tops the others in every row is rather a bound, such as a day's high."""
        has_outcomes, table = self._outcomes or self._roles.listing, self._roles.table
        return bool(has_outcomes and not self._people) and not shapes.one_tops_all(
            table, self._chances
        )

    def _wide(self, across: str, values: list[str]) -> dict[str, Reading]:
        what = f"it is wide, with a column per {across} ({listed(map(shortened, values), 3)})"
        keys = {"": {}} if across == "question" else self._keys(values)
        return {
            f"{what}{f', and {words}' * bool(words)}": Reading(across, key)
            for words, key in keys.items()
        }

    def _long(self) -> dict[str, Reading]:
        roles = self._roles
        role = "value" if roles.borrowed.get("quantile_level") else "probability"
        # A bare 41 could as well be a quantity, so it is left to the user.
        numbers = (
            [h for h in self._free if roles.evidence.holds_numbers(h)]
            if role == "value"
            else self._fractions
        )
        stated = (
            {"": {}}
            if self._is_long
            else {f"{h!r} is the {role}": {role: [h]} for h in numbers[:_MOST_SHOWN]}
        )
        return {
            " and ".join(filter(None, (one, other))): Reading(None, key | column)
            for other, column in stated.items()
            for one, key in self._keys(column.get(role) or roles.chosen["probability"]).items()
        }

    def _keys(self, but: list[str]) -> dict[str, Named]:
        """Each column that could name the question."""
        if "question" in self._roles.chosen:
            return {"": {}}
        evidence, taken, keys = self._roles.evidence, set(but), {}
        for header in [each for each in self._free if each not in taken][: 3 * _MOST_SHOWN]:
            if evidence.holds_dates(header):
                if not evidence.has_times(header):
                    keys[f"each date in {header!r} is a question"] = {
                        "question": [header],
                        "date": [header],
                    }
            elif evidence.holds_whole_numbers(header) or not evidence.has_numbers(header):
                keys[f"{header!r} is the question"] = {"question": [header]}
        return keys

    def _quantiles(self) -> tuple[str, list[str]] | None:
        levels = shapes.quantile_levels(self._free)
        headers = sorted(levels, key=levels.__getitem__)
        fits = len(headers) > 1 and levels[headers[0]] < 0.5 <= levels[headers[-1]]
        return (
            ("quantile", headers)
            if fits and shapes.rising_share(self._roles.table, headers) > 0.5
            else None
        )

    def _options(self) -> tuple[str, list[str]] | None:
        headers = shapes.option_columns(self._roles.table, self._free)
        rows = len(self._roles.table.frame)
        # In a few rows, some of many columns will sum to 1 by chance.
        is_clear = rows > 4 or (rows > 1 and 2 * len(headers) > len(self._chances))
        return ("option", headers) if headers and is_clear else None

    def _described(self, header: str) -> str:
        cells = self._roles.table.cells(header)
        sample = ", ".join(shortened(text, 24) for text in cells.texts[~cells.missing][:3])
        return f"{header!r} ({sample or 'empty'}): {self._could_be(header)}"

    def _could_be(self, header: str) -> str:
        roles, evidence = self._roles, self._roles.evidence
        known = (
            roles.borrowed
            | roles.chosen
            | {"forecaster": self._people[:1], "outcome": self._outcomes}
        )
        if role := next((name for name, headers in known.items() if header in headers), None):
            return f"the {role}"
        if self._parts and header in self._parts[1]:
            return f"one {self._parts[0]} of a wide table"
        if evidence.is_empty(header):
            return "nothing"
        if evidence.holds_dates(header):
            return "the date, a question's dates, or a part of the question"
        if not evidence.holds_numbers(header):
            return "the question, the forecaster, the option or a feature"
        if evidence.words(header) <= {"0", "1"}:
            return "the outcome or a feature"
        chances = "probabilities, " * (header in self._chances or header in self._fractions)
        names = "the question, the forecaster, " * evidence.holds_whole_numbers(header)
        return f"{chances}values of a quantity, {names}the outcome or a feature"
