"""The live filter, fed one forecast at a time."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sactk.arrays import Floats
from sactk.errors import SactkError, listed, require_choice, suggestion, warn
from sactk.formulas.design import UNSEEN_RULES
from sactk.model.live.intake import Dropped, Intake, Profile, identifier
from sactk.model.live.predictor import Predictor
from sactk.model.statespace.bank import Evidence, Moments, State
from sactk.pools.standing import normalised, pooled_log_odds, recency_median
from sactk.storage.container import fingerprint, read_archive, write_archive

Probability = float | Mapping[str, float]


@dataclass
class _Forecast:
    moment: int
    probabilities: list[float]
    evidence: list[float]  # kept only while its step is the current one


@dataclass
class _Question:
    """Steps before the current one are folded into `state`; the current one can still change."""

    profile: Profile
    options: list[str]
    volatility: Floats
    shared_bias: Floats
    state: State
    settled: int  # the last step in the state
    current: int
    evidence: Floats  # the current step's sums
    standing: dict[str, _Forecast] = field(default_factory=dict)  # by forecaster, oldest first
    in_step: list[str] = field(default_factory=list)
    unnamed: int = 0


@dataclass(frozen=True)
class _Saved:
    model: str
    announced: dict[str, Profile]
    questions: dict[str, _Question]


class Stream:
    """A live aggregator, from `Fit.stream`. It agrees with `Fit.predict` on the same forecasts."""

    def __init__(
        self, predictor: Predictor, resume: str | os.PathLike[str] | None, unseen: str, late: str
    ) -> None:
        require_choice("unseen", unseen, UNSEEN_RULES)
        require_choice("late", late, ("current", "error"))
        self._predictor, self._filter, self._late = predictor, predictor.filter, late
        self._intake = Intake(predictor, unseen)
        saved = _Saved("", {}, {}) if resume is None else read_archive(resume, "stream", _Saved)
        if resume is not None and saved.model != self._model:
            raise SactkError(f"{resume} was saved from another model. Resume it with that one.")
        self._announced, self._questions = saved.announced, saved.questions
        self._advanced: dict[str, tuple[State, Moments]] = {}

    @property
    def questions(self) -> list[str]:
        """The questions that have forecasts."""
        return list(self._questions)

    def open(
        self, question: Any, opened: Any = None, deadline: Any = None, **features: Any
    ) -> None:
        """Describe a question before its first forecast: its row of the questions table."""
        name = identifier(question, "question")
        if name in self._questions:
            raise SactkError(f"Question {name!r} already has forecasts. Open it before the first.")
        given = self._intake.respelt(features) | {"opened": opened, "deadline": deadline}
        self._announced[name] = self._intake.profile(given)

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
                forecast may bring `opened` and `deadline`.
        """
        name, intake = identifier(question, "question"), self._intake
        features, (moment, step) = intake.respelt(features), intake.when(date)
        known = self._questions.get(name)
        options, probabilities = intake.probabilities(
            name, probability, known.options if known else None
        )
        profile = (
            known.profile if known else intake.first(self._announced.get(name), features, step)
        )
        step = intake.within(name, profile, step)
        late = known is not None and step < known.current
        if late and self._late == "error":
            raise SactkError(
                f"The forecast of {date} on question {name!r} is late: a later step has begun. "
                "Use predict on the whole table, or stream with late='current'."
            )
        step = known.current if known and late else step
        person = identifier(forecaster)
        try:
            evidence = intake.evidence(name, profile, features, step, person, probabilities)
            own = known or self._start(name, profile, features, options, step, len(evidence))
        except Dropped as dropped:
            warn(f"Left out a forecast on question {name!r} with no {dropped}.")
            return
        if late:
            warn(f"A late forecast on question {name!r} counts in its current step.")
        self._questions[name] = own
        if step > own.current:
            self._settle(name, own, step)
        self._add(own, person, _Forecast(moment, probabilities.tolist(), evidence.tolist()))
        self._advanced.pop(name, None)

    def probability(self, question: Any, date: Any = None) -> Probability:
        """The calibrated probability at the question's latest forecast, or on a later date.

        A question with named options gives a mapping of each to its probability.
        """
        return self._estimate(question, date)["probability"]

    def interval(self, question: Any, date: Any = None) -> tuple[Probability, Probability]:
        """The 95% interval around `probability`."""
        estimate = self._estimate(question, date)
        return estimate["lower"], estimate["upper"]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to a file, for `Fit.stream(resume=path)`."""
        write_archive(path, "stream", _Saved(self._model, self._announced, self._questions))

    @property
    def _model(self) -> str:
        return fingerprint([self._predictor.draws.location, self._predictor.calibration.slope])

    def _start(
        self, name: str, profile: Profile, features: Mapping[str, Any], options: list[str],
        step: int, size: int,
    ) -> _Question:  # fmt: skip
        volatility, shared_bias = self._intake.question_terms(name, profile, features, step)
        state = self._filter.bank.start(1, max(len(options) - 1, 1), self._filter.n_factors)[0]
        settled = (profile.opened or 0) - 1
        return _Question(
            profile, options, volatility, shared_bias, state, settled, step, np.zeros(size)
        )

    def _add(self, own: _Question, person: str, new: _Forecast) -> None:
        if not person:
            own.unnamed += 1
            person = f" {own.unnamed}"  # no identifier starts with a space
        old = own.standing.get(person)
        if old and old.moment > new.moment:
            return
        if old and old.evidence:
            own.evidence -= old.evidence
        else:
            own.in_step.append(person)
        own.standing.pop(person, None)
        own.standing[person] = new
        own.evidence += new.evidence

    def _settle(self, name: str, own: _Question, step: int) -> None:
        own.state = self._advance(name, own)[0]
        own.settled, own.current, own.evidence = own.current, step, np.zeros_like(own.evidence)
        for person in own.in_step:
            if self._predictor.blends:
                own.standing[person].evidence = []
            else:
                del own.standing[person]  # only the median looks past the current step
        own.in_step = []

    def _advance(self, name: str, own: _Question) -> tuple[State, Moments]:
        if name not in self._advanced:
            count, squares = own.evidence[:2]
            # A row of b²/s² and rows of b·y/s², each followed by its change with every factor.
            sums = own.evidence[2:].reshape(1, -1, 1 + self._filter.n_factors)
            evidence = Evidence.of(np.array([count]), np.array([squares]), sums[:, 0], sums[:, 1:])
            self._advanced[name] = self._filter.bank.update(
                own.state, evidence, np.array([own.current - own.settled]),
                own.volatility[:, None], np.array([sums.shape[1] - 1]),
            )  # fmt: skip
        return self._advanced[name]

    def _estimate(self, question: Any, date: Any) -> dict[str, Probability]:
        name = identifier(question, "question")
        if name not in self._questions:
            raise SactkError(
                f"The stream has no forecast on question {name!r}, only on "
                f"{listed(self._questions) or 'none'}.{suggestion(name, self._questions)}"
            )
        own = self._questions[name]
        step = own.current if date is None else self._intake.when(date)[1]
        if step < own.current:
            raise SactkError(
                f"Question {name!r} has forecasts after {date}. Use predict for the past."
            )
        n_options = np.array([len(own.options) or 2])
        beliefs = self._filter.bank.project(
            self._advance(name, own)[1], np.array([step - own.current]), own.volatility[:1],
            n_options - 1,
        )  # fmt: skip
        calibration, median = self._predictor.calibration, None
        if self._predictor.blends:
            ordered = sorted(own.standing.values(), key=lambda forecast: forecast.moment)
            pooled = recency_median(np.array([forecast.probabilities for forecast in ordered]))
            median = pooled_log_odds(normalised(pooled[None], n_options), n_options)
        row = self._intake.calibration_row(name, own.profile, step)
        designs = calibration.terms.split(row, own.shared_bias, np.array([not own.options]))
        found = calibration.apply(beliefs, designs, n_options, median)
        return {
            key: dict(zip(own.options, row.tolist(), strict=True)) if own.options else float(row[0])
            for key, (row,) in found.items()
        }

    def __repr__(self) -> str:
        return f"Stream of {len(self._questions):,} questions"
