"""A trained method, fed one forecast at a time."""

import copy
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from sactk.arrays import Floats
from sactk.errors import SactkError, listed, require_choice, suggestion, warn
from sactk.forms.form import Answer, Form, Query, Question
from sactk.forms.kinds.distributions import LEVELS, SCORED_LEVELS
from sactk.forms.options import OPTIONS
from sactk.forms.quantities import (
    QUANTITIES,
    chance_above,
    checked_levels,
    checked_threshold,
    quantiles_from,
)
from sactk.forms.registry import FORMS
from sactk.formulas.design import UNSEEN_RULES
from sactk.io.parsing.labels import look_key
from sactk.methods.interface import Predictor
from sactk.methods.online import Online, QuestionState, StandingForecast
from sactk.prediction.intake import Dropped, Intake, StreamFeatures, StreamStep, identifier
from sactk.prediction.reading import head_for
from sactk.prediction.tables import warn_of_extrapolation
from sactk.storage.common import Profile
from sactk.storage.conversion import recast
from sactk.storage.formats import STREAM

Probability = float | Mapping[str, float]
Quantity = float | Mapping[float, float] | Mapping[tuple[float | None, float | None], float]


Call = TypeVar("Call", bound=Callable[..., Any])


_PLAIN, _WITH_INTERVAL = Query(), Query(intervals=True)


@dataclass(frozen=True)
class StreamState:
    """All that a stream saves, under the names in storage/version4.py."""

    model: str
    shared: dict[str, list[float]] = field(default_factory=dict)
    announced: dict[str, Profile] = field(default_factory=dict)
    questions: dict[str, QuestionState] = field(default_factory=dict)


def _atomic(method: Call) -> Call:
    @wraps(method)
    def locked(self: "Stream", /, *arguments: Any, **options: Any) -> Any:
        with self._lock:
            return method(self, *arguments, **options)

    return cast(Call, locked)


class Stream:
    """A live aggregator, from `Fit.stream`. It agrees with `Fit.predict` on the same forecasts.

    Threads may share it: each call takes effect whole, one after the other.

    Examples:
        >>> import sactk
        >>> data = sactk.simulate(5, crowd=0.02, seed=1).data
        >>> stream = sactk.fit([], data, method="mean").stream()
        >>> stream.update("rain", "2025-03-01", 0.2, "first")
        >>> stream.update("rain", "2025-03-02", 0.6, "second")
        >>> round(stream.probability("rain"), 3)
        0.4
    """

    def __init__(
        self,
        predictor: Predictor,
        model: str,
        resume: str | os.PathLike[str] | None,
        unseen: str,
        late: str,
    ) -> None:
        require_choice("unseen", unseen, UNSEEN_RULES)
        require_choice("late", late, ("current", "error"))
        state = StreamState(model)
        if resume is not None:
            state = STREAM.read(resume, partial(recast, target=StreamState))
        if state.model != model:
            raise SactkError(f"{resume} was saved from another model. Resume it with that one.")
        self.__setstate__((predictor, state, unseen, late))

    def __setstate__(self, parts: tuple[Predictor, StreamState, str, str]) -> None:
        self._predictor, self._state, self._unseen, self._late = predictor, state, unseen, _ = parts
        self._intake, self._lock = Intake(predictor, unseen), threading.RLock()
        self._spellings = {look_key(name): name for name in [*state.announced, *state.questions]}
        self._online = {name: self._start(name, saved) for name, saved in state.questions.items()}

    @_atomic
    def __getstate__(self) -> tuple[Predictor, StreamState, str, str]:
        """The state is copied here, so that no update comes in between."""
        return self._predictor, copy.deepcopy(self._state), self._unseen, self._late

    @property
    @_atomic
    def questions(self) -> list[str]:
        """The questions that have forecasts, with the numeric ones last."""
        states = self._state.questions
        return [name for form in FORMS for name, state in states.items() if state.form == form]

    @_atomic
    def open(
        self, question: Any, opened: Any = None, deadline: Any = None, **features: Any
    ) -> None:
        """Describe a question before its first forecast: its row of the questions table.

        Args:
            question: Its identifier.
            opened: Its first date. The default is that of its first forecast.
            deadline: Its planned end, which `time_left` needs.
            **features: Its other columns.
        """
        name = self._name(question)
        if name in self._online:
            raise SactkError(f"Question {name!r} already has forecasts. Open it before the first.")
        given = self._intake.respelt(features) | {"opened": opened, "deadline": deadline}
        self._state.announced[name] = self._intake.profile(given)

    @_atomic
    def update(
        self,
        question: Any,
        date: Any,
        probability: Probability,
        forecaster: Any = None,
        **features: Any,
    ) -> None:
        """Take one forecast, at a cost that does not depend on how many came before.

        It replaces the same forecaster's earlier forecast in the same step. If it is refused, the
        stream stays as it was.

        Args:
            question: Its identifier. A new one starts a question.
            date: When the forecast was made.
            probability: From 0 to 1, or a mapping of every option to its probability.
            forecaster: Who made it. Without one, it counts as a new person's.
            **features: The columns that the formulas use, unless `open` gave them. The first
                forecast may bring `opened`, `deadline` and `order`, and any may bring `ended`, the
                date on which it expires.
        """
        self._update(OPTIONS, question, date, probability, forecaster, features)

    @_atomic
    def update_numeric(
        self, question: Any, date: Any, forecast: Quantity, forecaster: Any = None, **features: Any
    ) -> None:
        """As `update`, for a numeric question. Its first forecast may bring its axis and range.

        Args:
            question: Its identifier.
            date: When the forecast was made.
            forecast: A point estimate, a mapping of quantile levels to values, or a mapping of bins
                `(lower, upper)` to probabilities, with `None` for an open end.
            forecaster: As in `update`.
            **features: As in `update`.
        """
        self._update(QUANTITIES, question, date, forecast, forecaster, features)

    @_atomic
    def withdraw(self, question: Any, date: Any, forecaster: Any) -> None:
        """From this date on, the forecaster's latest forecast is left out of the pools.

        To the paper's model and the moving averages it remains evidence of its own day, so this
        does not move their probabilities, except through a `weight` formula. A later forecast
        counts again.

        Args:
            question: Its identifier.
            date: When it was withdrawn.
            forecaster: Whose forecast it is.
        """
        online, person = self._known(question), identifier(forecaster, "forecaster")
        name, (moment, step) = online.question.name, self._intake.when(date)
        if not online.withdraw(
            person, moment, self._intake.within(name, online.state.profile, step)
        ):
            warn(f"{person!r} has no forecast on question {name!r} to withdraw.")

    @_atomic
    def probability(self, question: Any, date: Any = None) -> Probability:
        """The calibrated probability at the latest forecast or withdrawal, or on a later date.

        Args:
            question: Its identifier.
            date: The default is that of the latest forecast or withdrawal.

        Returns:
            A number, or with named options a mapping of each to its probability.
        """
        return self._probabilities(question, date, _PLAIN)["probability"]

    @_atomic
    def interval(self, question: Any, date: Any = None) -> tuple[Probability, Probability]:
        """The 95% interval around `probability`. A method without a model has none.

        Args:
            question: Its identifier.
            date: The default is that of the latest forecast or withdrawal.

        Returns:
            The lower end and the upper end, each as `probability` gives it.
        """
        answer = self._probabilities(question, date, _WITH_INTERVAL)
        if "lower" not in answer:
            raise SactkError(
                "This method has no model of its error, and so no interval. Fit one such as auto."
            )
        return answer["lower"], answer["upper"]

    @_atomic
    def quantiles(
        self, question: Any, levels: Sequence[float] = SCORED_LEVELS, date: Any = None
    ) -> dict[float, float]:
        """A numeric question's value at each level.

        Args:
            question: Its identifier.
            levels: From 0.001 to 0.999.
            date: The default is that of the latest forecast or withdrawal.
        """
        wanted = checked_levels(levels)
        values, asked = self._quantiles(question, date, wanted)
        return dict(zip(wanted.tolist(), asked.axes.in_units(values)[0].tolist(), strict=True))

    @_atomic
    def exceedance(self, question: Any, threshold: float, date: Any = None) -> float:
        """The chance that a numeric question ends above a threshold.

        Args:
            question: Its identifier.
            threshold: In the question's own unit.
            date: The default is that of the latest forecast or withdrawal.
        """
        wanted = np.array([checked_threshold(threshold)])
        values, asked = self._quantiles(question, date, LEVELS)
        return float(chance_above(values, asked.axes, wanted)[0])

    @_atomic
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to a file, for `Fit.stream(resume=path)`.

        Args:
            path: The file, which is written whole or not at all.
        """
        if self._predictor.why_not_saved:
            raise SactkError(self._predictor.why_not_saved)
        STREAM.write(self._state, path)

    def _update(
        self, form: Form, question: Any, date: Any, given: Any, forecaster: Any, features: Any
    ) -> None:
        """Nothing is changed until all that the forecast needs has been found."""
        name, intake, head = self._name(question), self._intake, head_for(self._predictor, form)
        online = self._online.get(name)
        if online and (its_form := FORMS[online.state.form]) is not form:
            raise SactkError(
                f"Question {name!r} {its_form.description}. Give its forecasts to "
                f"{its_form.update}."
            )
        features, (moment, step) = intake.respelt(features), intake.when(date)
        announced = self._state.announced.get(name)
        profile = online.state.profile if online else intake.first(announced, features, step)
        step = intake.within(name, profile, step)
        if online is None:
            labels = form.labels(name, given, self._features_of(profile))
            online = self._start(name, QuestionState(form.name, profile, labels, current=step))
        is_late, step = step < online.state.current, max(step, online.state.current)
        if is_late and self._late == "error":
            raise SactkError(
                f"The forecast of {date} on question {name!r} is late: a later step has begun. "
                "Use predict on the whole table, or stream with late='current'."
            )
        ended, values = (
            intake.end(features, date),
            form.values(given, online.question, self._predictor.clip),
        )
        if head.pooler.uses_log_odds and not all(values):
            raise SactkError(
                f"The forecast {given!r} on question {name!r} has no log-odds, and the model was "
                "fitted without clipping."
            )
        of_forecast = StreamFeatures(intake, name, profile, step, identifier(forecaster), features)
        try:
            covariates = head.pooler.covariates(of_forecast)[0].tolist()
            forecast = StandingForecast(moment, step, ended, values, covariates)
            forecast.evidence = online.evidence(forecast, of_forecast)
            of_latest = head.calibration.covariates(of_forecast)[0].tolist()
            for design in () if name in self._online else head.calibration.designs:
                self._step_of(online, step).rows(design)  # refuse now what would fail later
        except Dropped as dropped:
            warn(f"Left out a forecast on question {name!r} with no {dropped}.")
            return
        self._online[name], self._state.questions[name] = online, online.state
        if online.add(of_forecast.forecaster, forecast):
            online.state.of_latest = of_latest
        if is_late:
            warn(f"A late forecast on question {name!r} counts in its current step.")

    def _start(self, name: str, state: QuestionState) -> Online[Any]:
        form = FORMS[state.form]
        question = form.question(name, self._features_of(state.profile), state.options)
        return self._predictor.heads[form].pooler.start(question, state, self._state.shared)

    def _features_of(self, profile: Profile) -> dict[str, Any]:
        return (
            profile.features if self._predictor.uses_order else profile.features | {"order": None}
        )

    def _name(self, question: Any) -> str:
        """Its identifier as the stream first had it, if they differ only in unseen characters."""
        name = identifier(question, "question")
        if name in self._online or name in self._state.announced:
            return name
        return self._spellings.setdefault(look_key(name), name)

    def _known(self, question: Any) -> Online[Any]:
        if (name := self._name(question)) not in self._online:
            raise SactkError(
                f"The stream has no forecast on question {name!r}, only on "
                f"{listed(self.questions) or 'none'}.{suggestion(name, self.questions)}"
            )
        return self._online[name]

    def _asked(self, form: Form, question: Any, date: Any) -> tuple[Online[Any], int]:
        """A question of this form, and the step at which it is asked."""
        online = self._known(question)
        name, state = online.question.name, online.state
        if (its_form := FORMS[state.form]) is not form:
            raise SactkError(
                f"Question {name!r} {its_form.description}. Ask for its {its_form.ask}."
            )
        latest = state.current if state.withdrawn is None else max(state.current, state.withdrawn)
        step = latest if date is None else self._intake.when(date)[1]
        if step < state.current:
            raise SactkError(
                f"Question {name!r} has forecasts after {date}. Use predict for the past."
            )
        return online, step

    def _step_of(self, online: Online[Any], step: int) -> StreamStep:
        question, state = online.question, online.state
        return StreamStep(
            self._intake, question.name, state.profile, step, question.kinds, state.of_latest
        )

    def _answer(self, online: Online[Any], step: int, query: Query) -> Answer:
        calibration = self._predictor.heads[FORMS[online.state.form]].calibration
        return calibration.apply(online.at(step, query), self._step_of(online, step), query)

    def _probabilities(self, question: Any, date: Any, query: Query) -> dict[str, Probability]:
        online, step = self._asked(OPTIONS, question, date)
        if step - online.state.current > self._predictor.longest_gap:
            warn_of_extrapolation(self._predictor, [online.question.name])
        options = online.question.options
        return {
            column: dict(zip(options, row.tolist(), strict=True)) if options else float(row[0])
            for column, (row,) in self._answer(online, step, query).items()
        }

    def _quantiles(self, question: Any, date: Any, levels: Floats) -> tuple[Floats, Question]:
        online, step = self._asked(QUANTITIES, question, date)
        answer, asked = partial(self._answer, online, step), online.question
        return quantiles_from(answer, levels, [asked.name]), asked

    def __repr__(self) -> str:
        return f"Stream of {len(self.questions):,} questions"
