"""Checking one streamed forecast and turning it into the sums that the filter takes."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sactk.arrays import Floats
from sactk.data import limits
from sactk.data.clipping import clipped
from sactk.data.features import MISSING_LEVEL
from sactk.data.options import to_coordinates
from sactk.data.outcomes import SUM_TOLERANCE
from sactk.data.parsing.dates import parse_date
from sactk.data.parsing.labels import level_key
from sactk.data.parsing.table import as_text
from sactk.errors import SactkError, listed, warn
from sactk.formulas.basis import coordinates
from sactk.formulas.design import Design
from sactk.model.live.predictor import Predictor

_CACHED_ROWS = 10_000


class Dropped(Exception):
    """A value is missing, and the model's rule for that is to leave the forecast out."""


@dataclass(frozen=True)
class Profile:
    """What is known of a question: the steps of its opening and deadline, and its features."""

    opened: int | None
    deadline: int | None
    features: dict[str, Any]


def identifier(value: Any, required: str = "") -> str:
    text = as_text(value).strip()
    if required and not text:
        raise SactkError(f"The {required} is missing. Give its identifier.")
    return text


class Intake:
    def __init__(self, predictor: Predictor, unseen: str) -> None:
        self._predictor, self._unseen = predictor, unseen
        self._columns = {design.text: design.columns for design in predictor.designs}
        used = [name for columns in self._columns.values() for name in columns]
        self._spellings = {level_key(name): name for name in [*used, "opened", "deadline"]}
        self._rows: dict[tuple[Any, ...], Floats] = {}

    def respelt(self, features: Mapping[str, Any]) -> dict[str, Any]:
        """Features under the formulas' names too, where only case or spaces differ."""
        renamed = {self._spellings.get(level_key(name), name): v for name, v in features.items()}
        return renamed | dict(features)

    def when(self, date: Any, name: str = "date") -> tuple[int, int]:
        """A number that orders forecasts in time, and the step."""
        calendar = self._predictor.calendar
        parsed = parse_date(date, name, calendar)
        if calendar.numbered:
            return parsed, parsed
        if name == "deadline":
            parsed = calendar.end_of(parsed)
        moment = parsed.to_datetime64().astype("datetime64[us]")
        return int(moment.astype(np.int64)), int(calendar.steps(moment))

    def profile(self, given: Mapping[str, Any]) -> Profile:
        opened, deadline = (
            self.when(given[name], name)[1] if as_text(given.get(name)) else None
            for name in ("opened", "deadline")
        )
        used = {name for columns in self._columns.values() for name in columns}
        return Profile(opened, deadline, {name: _plain(given[name]) for name in used & set(given)})

    def first(self, announced: Profile | None, features: Mapping[str, Any], step: int) -> Profile:
        """The profile of a question at its first forecast."""
        announced, own = announced or Profile(None, None, {}), self.profile(features)
        opened = next(each for each in (announced.opened, own.opened, step) if each is not None)
        deadline = own.deadline if announced.deadline is None else announced.deadline
        designs = self._predictor.calibration.terms.design, self._predictor.sampled.volatility
        lasting = [name for design in designs for name in design.columns]
        kept = {name: value for name, value in own.features.items() if name in lasting}
        return Profile(opened, deadline, kept | announced.features)

    def within(self, question: str, profile: Profile, step: int) -> int:
        """A forecast from before the question opened counts in its first step."""
        opened = profile.opened or 0
        if step - opened >= limits.MAX_STEPS_PER_QUESTION:
            raise SactkError(
                f"This date is over {limits.MAX_STEPS_PER_QUESTION:,} steps, the limit, after "
                f"question {question!r} opened. Look for a mistyped date."
            )
        return max(step, opened)

    def probabilities(
        self, question: str, given: Any, options: list[str] | None
    ) -> tuple[list[str], Floats]:
        """The option labels (none for yes/no) and the clipped probabilities."""
        named = isinstance(given, Mapping)
        by_label = (
            {identifier(key): value for key, value in given.items()} if named else {"": given}
        )
        labels = sorted(by_label) if named else []
        if sorted(map(level_key, labels)) in (["no", "yes"], ["false", "true"]):
            raise SactkError(f"Question {question!r} is a yes/no one. Give the probability of yes.")
        values = [by_label[label] for label in sorted(by_label)]
        where = f"The forecast {given!r} on question {question!r}"
        if not all(isinstance(value, numbers.Real) and 0 <= float(value) <= 1 for value in values):
            raise SactkError(f"{where} is not a probability. Give a number from 0 to 1.")
        if options is not None and labels != options:
            expected = f"the options {listed(options)}" if options else "a single probability"
            raise SactkError(f"{where} does not match its earlier ones. Give {expected}.")
        if named:
            excess = abs(sum(values) - 1)
            if excess > SUM_TOLERANCE + 1e-9 or not 2 <= len(values) <= limits.MAX_OPTIONS:
                raise SactkError(f"{where} needs 2 to {limits.MAX_OPTIONS} options that sum to 1.")
            if excess > 1e-9:
                warn(
                    f"Scaled a forecast on question {question!r} whose options summed to nearly 1."
                )
        stated = np.array(values) / sum(values) if named else np.array([given, 0], dtype=float)
        (probabilities,) = clipped(
            stated[None],
            self._predictor.clip,
            n_options=np.array([len(stated)]),
            binary=np.array([not named]),
        )
        if not probabilities.all():
            raise SactkError(f"{where} has no log-odds, and the model was fitted without clipping.")
        return labels, probabilities

    def evidence(
        self, question: str, profile: Profile, features: Mapping[str, Any], step: int,
        forecaster: str, probabilities: Floats,
    ) -> Floats:  # fmt: skip
        """The forecast's count and square, then its share of each sum in `Evidence.of`."""
        predictor = self._predictor
        values = {"forecaster": forecaster} | self._values(profile, features, step)
        (b,), (weight,), (loadings,) = predictor.filter.weigh(
            self._row(question, predictor.sampled.bias, values),
            self._row(question, predictor.sampled.noise, values),
            np.array([predictor.sampled.position_of(forecaster)]),
        )
        log_odds = to_coordinates(probabilities[None], np.array([len(probabilities)]))[0]
        squares = log_odds @ log_odds + len(log_odds) * predictor.priors.noise_floor**2
        sums = np.outer(weight * b * np.append(b, log_odds), np.append(1, loadings))
        return np.concatenate([[1, weight * squares], sums.ravel()])

    def question_terms(
        self, question: str, profile: Profile, features: Mapping[str, Any], step: int
    ) -> tuple[Floats, Floats]:
        """u² when idle and active, and the bias coordinates that the calibration handles."""
        sampled, values = self._predictor.sampled, self._values(profile, features, step)
        self.calibration_row(question, profile, step)  # refuse now what would fail later
        rows = [self._row(question, sampled.volatility, values | {"active": on}) for on in (0, 1)]
        shared: Floats = np.zeros((1, 0))
        if sampled.shared_bias_basis.size:
            shared = coordinates(
                self._row(question, sampled.bias, values), sampled.shared_bias_basis
            )
        return self._predictor.filter.volatility(np.vstack(rows)), shared

    def calibration_row(self, question: str, profile: Profile, step: int) -> Floats:
        values = self._values(profile, {}, step) | {"belief": 1}
        return self._row(question, self._predictor.calibration.terms.design, values)

    def _values(self, profile: Profile, features: Mapping[str, Any], step: int) -> dict[str, Any]:
        left = None if profile.deadline is None else max(profile.deadline - step, 0)
        return {
            "age": step - (profile.opened or 0),
            "time_left": left,
            **profile.features,
            **features,
        }

    def _row(self, question: str, design: Design, values: Mapping[str, Any]) -> Floats:
        names = self._columns[design.text]
        key = (design.text, *(self._value(question, name, values) for name in names))
        if key not in self._rows:
            if len(self._rows) >= _CACHED_ROWS:
                self._rows.clear()
            columns = {
                name: np.array([value], dtype=object if isinstance(value, str) else float)
                for name, value in zip(names, key[1:], strict=True)
            }
            self._rows[key] = design.rows(
                columns, 1, lambda name, _: f"Question {question!r}, {name!r}", self._unseen
            )
        return self._rows[key]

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


def _plain(value: Any) -> str | float | None:
    text = as_text(value).strip()
    if not text:
        return None
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if is_number else text
