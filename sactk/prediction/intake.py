"""The dates and features of a streamed forecast, checked and turned into rows of the designs."""

import contextlib
import numbers
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.data import limits
from sactk.data.features import MISSING_LEVEL
from sactk.data.ordering import is_order
from sactk.data.quantities import AXIS_ROLES
from sactk.errors import SactkError, warn
from sactk.forms.kinds.mixture import Kinds
from sactk.formulas.basis import coordinates
from sactk.formulas.design import Design, Grouping, level_of
from sactk.formulas.features import Features, PositionOf
from sactk.formulas.sides import SIDES
from sactk.formulas.syntax import PEOPLE
from sactk.io.parsing.dates import parse_date
from sactk.io.parsing.labels import level_key
from sactk.io.parsing.table import as_text
from sactk.memo import Memo
from sactk.methods.interface import Predictor
from sactk.storage.common import Profile

_OF_KINDS = ("order", *AXIS_ROLES)


class Dropped(Exception):
    """A value is missing, and the model's rule for that is to leave the forecast out."""


def identifier(value: Any, required: str = "") -> str:
    text = as_text(value).strip()
    if required and not text:
        raise SactkError(f"The {required} is missing. Give its identifier.")
    return text


class Intake:
    def __init__(self, predictor: Predictor, unseen: str) -> None:
        self._predictor, self._unseen, designs = predictor, unseen, predictor.inputs
        self._columns = {design.text: design.columns for design in designs}
        self._used = {name for design in designs for name in design.columns}
        self._of_questions = {*_OF_KINDS}.union(
            *(design.columns for design in designs if SIDES[design.side].varies_by != "forecast")
        )
        names = [*(name for design in designs for name in design.columns), "opened", "deadline"]
        self._spellings = {level_key(name): name for name in [*names, *_OF_KINDS]}
        self._memo = Memo()

    def respelt(self, features: Mapping[str, Any]) -> dict[str, Any]:
        """Features under the formulas' names too, where only case or spaces differ."""
        renamed = {
            self._spellings.get(self._memo(name, partial(level_key, name)), name): value
            for name, value in features.items()
        }
        return renamed | dict(features)

    def when(self, date: Any, name: str = "date") -> tuple[int, int]:
        """A number that orders forecasts in time, and the step."""
        calendar = self._predictor.calendar
        if date is None and calendar.numbered and not self._predictor.longest_gap:
            date = 1  # the step of a single round
        parsed = parse_date(date, name, calendar)
        if calendar.numbered:
            return parsed, parsed
        if name == "deadline":
            parsed = calendar.end_of(parsed)
        moment = parsed.to_datetime64().astype("datetime64[us]")
        return int(moment.astype(np.int64)), int(calendar.steps(moment))

    def end(self, features: Mapping[str, Any], date: Any) -> int | None:
        """The step in which a forecast expires. As in a table, `ended` may be a mere feature."""
        given = features.get("ended")
        if not as_text(given) or "ended" in self._used:
            return None
        with contextlib.suppress(SactkError):
            if (step := self.when(given, "ended")[1]) >= self.when(date)[1]:
                return step
        warn(f"ended={given!r} is not a date from the forecast's on, so it was not used.")
        return None

    def profile(self, given: Mapping[str, Any]) -> Profile:
        opened, deadline = (
            self.when(given[name], name)[1] if as_text(given.get(name)) else None
            for name in ("opened", "deadline")
        )
        kept = {*self._used, *AXIS_ROLES, *["order"] * is_order(given.get("order"))}
        return Profile(opened, deadline, {name: _plain(given[name]) for name in kept & set(given)})

    def first(self, announced: Profile | None, features: Mapping[str, Any], step: int) -> Profile:
        """The profile of a question at its first forecast."""
        announced, given = announced or Profile(None, None, {}), self.profile(features)
        opened = next(each for each in (announced.opened, given.opened, step) if each is not None)
        deadline = given.deadline if announced.deadline is None else announced.deadline
        kept = {name: value for name, value in given.features.items() if name in self._of_questions}
        return Profile(opened, deadline, kept | announced.features)

    def within(self, question: str, profile: Profile, step: int) -> int:
        """The step in which a forecast counts. One from before the opening counts in the first."""
        opened = profile.opened or 0
        if step - opened >= limits.MAX_STEPS_PER_QUESTION:
            raise SactkError(
                f"This date is over {limits.MAX_STEPS_PER_QUESTION:,} steps, the limit, after "
                f"question {question!r} opened. Look for a mistyped date."
            )
        return max(step, opened)

    def cell(
        self, question: str, values: Mapping[str, Any], design: Design | Grouping
    ) -> tuple[Any, ...]:
        """The values of a design's columns."""
        return tuple([self._value(question, name, values) for name in self._columns[design.text]])

    def row(
        self, question: str, values: Mapping[str, Any], design: Design, basis: Floats | None = None
    ) -> Floats:
        """(1, design columns), or their coordinates in a basis."""
        cell = self.cell(question, values, design)

        def find() -> Floats:
            columns = {
                name: np.array([value], dtype=object if isinstance(value, str) else float)
                for name, value in zip(design.columns, cell, strict=True)
            }
            row = design.rows(
                columns, 1, lambda name, _: f"Question {question!r}, {name!r}", self._unseen
            )
            return row if basis is None else coordinates(row, basis)

        # The predictor's designs and bases last as long as this does.
        return self._memo((id(design), id(basis), cell), find)

    def _value(self, question: str, name: str, values: Mapping[str, Any]) -> str | float:
        value, rule = _plain(values.get(name)), self._predictor.missing
        if value is not None:
            return value
        wanted = "deadline" if name == "time_left" else name
        if name in values and rule == "drop":
            raise Dropped(wanted)
        if name in values and rule == "level" and wanted == name:
            return MISSING_LEVEL
        raise SactkError(
            f"The model needs {wanted!r} for question {question!r}. Pass it to update, or to open "
            "if it belongs to the question."
        )


@dataclass(frozen=True)
class StreamFeatures:
    """The `Features` of one streamed forecast."""

    intake: Intake
    question: str
    profile: Profile
    step: int
    forecaster: str
    given: Mapping[str, Any]

    def __len__(self) -> int:
        return 1

    @cached_property
    def _values(self) -> dict[str, Any]:
        return {"forecaster": self.forecaster, **_at_step(self.profile, self.step), **self.given}

    def rows(self, design: Design, basis: Floats | None = None, **given: Floats) -> Floats:
        values = self._values | {name: value.item() for name, value in given.items()}
        return self.intake.row(self.question, values, design, basis)

    def question_rows(self, design: Design) -> Floats:
        features, row = self.profile.features, self.intake.row
        return np.array([row(self.question, features | {"active": on}, design) for on in (0, 1)])

    def cells(self, design: Design) -> Ints:
        cell = self.intake.cell(self.question, self._values, design)
        return np.array([zlib.crc32(repr([level_key(as_text(value)) for value in cell]).encode())])

    def levels(self, grouping: Grouping) -> Ints:
        if grouping.columns == PEOPLE:
            return self.forecasters(grouping.position_of)
        cell = self.intake.cell(self.question, self._values, grouping)
        return np.array([grouping.position_of(level_of(cell))])

    def questions(self, position_of: PositionOf) -> Ints:
        return np.array([position_of(self.question)])

    def forecasters(self, position_of: PositionOf) -> Ints:
        return np.array([position_of(self.forecaster)])


@dataclass(frozen=True)
class StreamStep:
    """The `StepFeatures` of one step of a streamed question."""

    intake: Intake
    question: str
    profile: Profile
    step: int
    kinds: Kinds
    latest: list[float] = field(default_factory=list)  # the covariates, as the stream kept them

    def rows(self, design: Design) -> Floats:
        values = _at_step(self.profile, self.step) | {"belief": 1}
        return self.intake.row(self.question, values, design)

    def of_latest(self, covariates: Callable[[Features], Floats]) -> Floats:
        return np.array([self.latest])


def _at_step(profile: Profile, step: int) -> dict[str, Any]:
    """The clock's columns, and the question's features."""
    time_left = None if profile.deadline is None else max(profile.deadline - step, 0)
    return {"age": step - (profile.opened or 0), "time_left": time_left, **profile.features}


def _plain(value: Any) -> str | float | None:
    text = as_text(value).strip()
    if not text:
        return None
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if is_number else text
