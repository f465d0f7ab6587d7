"""Checking one streamed forecast and turning it into the sums that the filter takes."""

import contextlib
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sactk.arrays import Floats
from sactk.data import limits
from sactk.data.clipping import clipped
from sactk.data.features import MISSING_LEVEL
from sactk.data.ordering import REMEDY, in_order, is_order
from sactk.data.quantities import AXIS_ROLES
from sactk.data.tidying import SUM_TOLERANCE
from sactk.errors import SactkError, listed, warn
from sactk.forms.kinds.mixture import Kinds, kind_of
from sactk.formulas.basis import coordinates
from sactk.formulas.design import Design
from sactk.formulas.sides import FORECAST_SIDES, QUESTION_SIDES
from sactk.inference.calibration.weighting import Weighting
from sactk.inference.spec.linear import BySide, ForecastTerms, QuestionTerms
from sactk.io.parsing.dates import parse_date
from sactk.io.parsing.labels import level_key
from sactk.io.parsing.table import as_text
from sactk.prediction.memo import Memo
from sactk.prediction.predictor import Predictor
from sactk.storage.common import Profile

_OF_KINDS = ("order", *AXIS_ROLES)


class Dropped(Exception):
    """A value is missing, and the model's rule for that is to leave the forecast out."""


@dataclass(frozen=True)
class Incoming:
    """A forecast on its way in, or just a question at a step."""

    question: str
    profile: Profile
    step: int
    features: Mapping[str, Any] = field(default_factory=dict)
    forecaster: str = ""
    is_late: bool = False  # so that it counts in a later step than its own

    @cached_property
    def values(self) -> dict[str, Any]:
        """Of every column that a formula can use."""
        opened, deadline = self.profile.opened or 0, self.profile.deadline
        return {
            "forecaster": self.forecaster,
            "age": self.step - opened,
            "time_left": None if deadline is None else max(deadline - self.step, 0),
            **self.profile.features,
            **self.features,
        }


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
        self._spellings = {
            level_key(name): name for name in [*used, "opened", "deadline", *_OF_KINDS]
        }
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
        if not as_text(given) or any("ended" in columns for columns in self._columns.values()):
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
        used = {name for columns in self._columns.values() for name in columns}
        used |= set(AXIS_ROLES)
        used |= {"order"} if is_order(given.get("order")) else set()
        return Profile(opened, deadline, {name: _plain(given[name]) for name in used & set(given)})

    def first(self, announced: Profile | None, features: Mapping[str, Any], step: int) -> Profile:
        """The profile of a question at its first forecast."""
        announced, own = announced or Profile(None, None, {}), self.profile(features)
        opened = next(each for each in (announced.opened, own.opened, step) if each is not None)
        deadline = own.deadline if announced.deadline is None else announced.deadline
        designs = (
            self._predictor.calibration.terms.design,
            *(self._predictor.structure.designs[side] for side in QUESTION_SIDES),
        )
        lasting = [*_OF_KINDS, *(name for design in designs for name in design.columns)]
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
        self, question: str, given: Any, options: list[str] | None, profile: Profile
    ) -> tuple[list[str], Floats]:
        """The option labels (none for yes/no) and the clipped probabilities."""
        named = isinstance(given, Mapping)
        by_label = (
            {identifier(key): value for key, value in given.items()} if named else {"": given}
        )
        labels = sorted(by_label) if named else []
        if sorted(map(level_key, labels)) in (["no", "yes"], ["false", "true"]):
            raise SactkError(f"Question {question!r} is a yes/no one. Give the probability of yes.")
        ordered = self._in_order(labels, profile)
        if ordered is None and options is None and self._has_order(profile):
            warn(f"The order of question {question!r} does not fit, and was not used. {REMEDY}")
        labels = ordered or labels
        values = [by_label[label] for label in labels or by_label]
        where = f"The forecast {given!r} on question {question!r}"
        if not all(isinstance(value, numbers.Real) and 0 <= float(value) <= 1 for value in values):
            raise SactkError(f"{where} is not a probability. Give a number from 0 to 1.")
        if options is not None and labels != options:
            expected = f"the options {listed(options)}" if options else "a single probability"
            raise SactkError(f"{where} does not match its earlier ones. Give {expected}.")
        if named:
            excess = abs(sum(values) - 1)
            most = limits.MAX_ORDERED_OPTIONS if ordered else limits.MAX_OPTIONS
            if excess > SUM_TOLERANCE + 1e-9 or not 2 <= len(values) <= most:
                raise SactkError(f"{where} needs 2 to {most} options that sum to 1.")
            if excess > 1e-9:
                warn(
                    f"Scaled a forecast on question {question!r} whose options summed to nearly 1."
                )
        stated = np.array(values) / sum(values) if named else np.array([given, 0], dtype=float)
        (probabilities,) = self._memo(
            ("clipped", stated.tobytes(), named),
            lambda: clipped(
                stated[None],
                self._predictor.clip,
                n_options=np.array([len(stated)]),
                binary=np.array([not named]),
            ),
        )
        if not probabilities.all():
            raise SactkError(f"{where} has no log-odds, and the model was fitted without clipping.")
        return labels, probabilities

    def kinds(self, options: list[str], profile: Profile) -> Kinds:
        """Of one question."""
        kind = kind_of(len(options), ordered=bool(self._in_order(options, profile)))
        return self._memo((kind.name, len(options)), lambda: Kinds.of([kind], [options]))

    def _has_order(self, profile: Profile) -> bool:
        return self._predictor.uses_order and is_order(profile.features.get("order"))

    def _in_order(self, labels: list[str], profile: Profile) -> list[str] | None:
        return in_order(labels, profile.features["order"]) if self._has_order(profile) else None

    def contribution(
        self, forecast: Incoming, probabilities: Floats, kinds: Kinds
    ) -> tuple[Floats, list[float]]:
        """Its share of its step's StepSums, flattened, and its entry in `LiveQuestion.censored`.

        A censored forecast has only the second, and any other only the first.
        """
        predictor, structure = self._predictor, self._predictor.structure
        rows = {side: self._row(forecast, structure.designs[side]) for side in FORECAST_SIDES}
        terms, loadings = self._terms(rows, structure.position_of(forecast.forecaster))
        log_odds, is_censored = self._memo(
            (probabilities.tobytes(), kinds.present[0].name),
            lambda: (
                kinds.to_coordinates(probabilities[None])[0],
                predictor.censoring.below(probabilities[None], kinds).any(),
            ),
        )
        squares = log_odds @ log_odds + len(log_odds) * predictor.priors.noise_floor**2
        evidence = np.concatenate([terms.precision_weight, terms.signal_weight * log_odds])
        by_factor = evidence[:, None] * loadings
        sums = np.concatenate([[1], terms.square_weight * squares, by_factor.ravel()])
        if is_censored:
            return 0 * sums, np.concatenate([terms.log_b, terms.log_s, loadings]).tolist()
        return sums, []

    def question_terms(self, forecast: Incoming) -> QuestionTerms:
        self.calibration_row(forecast)  # refuse now what would fail later
        designs = self._predictor.structure.designs
        rows = {
            side: np.stack([self._row(forecast, designs[side], active=on) for on in (0, 1)])
            for side in QUESTION_SIDES
        }
        return self._predictor.filter.question_terms(rows)

    def shared_bias(self, forecast: Incoming) -> Floats:
        """The bias coordinates that are left to the calibration."""
        structure = self._predictor.structure
        return coordinates(self._row(forecast, structure.bias), structure.shared_bias_basis)

    def weight_row(self, forecast: Incoming, *, numeric: bool = False) -> list[float]:
        """Its x, and for a resistant filter then its group's log b and log s."""
        predictor = self._predictor
        weighted = predictor.numeric.calibration if numeric else predictor.calibration.blend
        x = self._x(forecast, weighted.weighting)
        if not (numeric or predictor.resistant):
            return x
        rows = {s: self._row(forecast, predictor.structure.designs[s]) for s in FORECAST_SIDES}
        terms, _ = self._terms(rows, forecaster=-1)
        return [*x, *terms.log_b.tolist(), *terms.log_s.tolist()]

    def _terms(self, rows: BySide, forecaster: int) -> tuple[ForecastTerms, Floats]:
        """With the forecast's loadings."""

        def find() -> tuple[ForecastTerms, Floats]:
            live, person = self._predictor.filter, np.array([forecaster])
            return live.forecast_terms(rows, person), live.loadings(rows, person)[0]

        return self._memo((forecaster, *(row.tobytes() for row in rows.values())), find)

    def _x(self, forecast: Incoming, weighting: Weighting | None) -> list[float]:
        own = {}
        if weighting is None:
            return []
        if records := weighting.records:
            question = np.array([records.question_number(forecast.question)])
            person = np.array([records.forecaster_number(forecast.forecaster)])
            own["skill"] = float(records.skill(question, person)[0])
        return coordinates(self._row(forecast, weighting.design, **own), weighting.basis)[
            0
        ].tolist()

    def calibration_row(self, at: Incoming) -> Floats:
        design = self._predictor.calibration.terms.design
        return self._row(replace(at, features={}), design, belief=1)

    def _row(self, forecast: Incoming, design: Design, **own: float) -> Floats:
        """(1, design columns). `own` gives the value of `active`, `belief` or `skill`."""
        question, values, names = (
            forecast.question,
            forecast.values | own,
            self._columns[design.text],
        )
        key = (design.text, *(self._value(question, name, values) for name in names))

        def find() -> Floats:
            columns = {
                name: np.array([value], dtype=object if isinstance(value, str) else float)
                for name, value in zip(names, key[1:], strict=True)
            }
            return design.rows(
                columns, 1, lambda name, _: f"Question {question!r}, {name!r}", self._unseen
            )

        return self._memo(key, find)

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
