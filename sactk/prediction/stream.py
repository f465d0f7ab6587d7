"""The live filter, fed one forecast at a time."""

import contextlib
import copy
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from sactk.arrays import Floats
from sactk.data.quantities import Axes
from sactk.data.standing_forecasts import normalised
from sactk.errors import SactkError, listed, require_choice, suggestion, warn
from sactk.forms.kinds.distributions import NORMAL_SCORES, SCORED_LEVELS, at_levels
from sactk.forms.kinds.mixture import Kinds
from sactk.forms.kinds.numeric import NUMERIC
from sactk.formulas.design import UNSEEN_RULES
from sactk.inference.calibration.blend import MEDIAN, BlendTerms, weighted
from sactk.inference.calibration.terms import MapDesigns
from sactk.inference.spec.linear import QuestionTerms
from sactk.inference.statespace.censoring import Limits
from sactk.inference.statespace.grid_filter import FINE, GridState, NodePosterior
from sactk.inference.statespace.kalman import Belief
from sactk.inference.statespace.resistant_filter import ResistantPools
from sactk.io.parsing.labels import look_key
from sactk.methods.pools import pooled_log_odds
from sactk.prediction.intake import Dropped, Incoming, Intake, identifier
from sactk.prediction.memo import Memo
from sactk.prediction.numeric_intake import axis_of, distribution_of
from sactk.prediction.numeric_tables import (
    chance_above,
    checked_levels,
    checked_threshold,
    warn_of_no_spread,
)
from sactk.prediction.predictor import Predictor
from sactk.prediction.state import (
    LiveQuantity,
    LiveQuestion,
    StandingForecast,
    StandingQuantiles,
    StreamState,
    group_terms,
    key_of,
    pool_of,
)
from sactk.storage.container import fingerprint
from sactk.storage.formats import STREAM

Probability = float | Mapping[str, float]
Quantity = float | Mapping[float, float] | Mapping[tuple[float | None, float | None], float]


Call = TypeVar("Call", bound=Callable[..., Any])


def _atomic(method: Call) -> Call:
    @wraps(method)
    def locked(self: "Stream", /, *arguments: Any, **options: Any) -> Any:
        with self._lock:
            return method(self, *arguments, **options)

    return cast(Call, locked)


class Stream:
    """A live aggregator, from `Fit.stream`. It agrees with `Fit.predict` on the same forecasts.

    Threads may share it: each call takes effect whole, one after the other.
    """

    def __init__(
        self, predictor: Predictor, resume: str | os.PathLike[str] | None, unseen: str, late: str
    ) -> None:
        require_choice("unseen", unseen, UNSEEN_RULES)
        require_choice("late", late, ("current", "error"))
        # Saved streams hold this, so it must never change for a saved model.
        model = fingerprint([predictor.draws.location, predictor.calibration.draws.slope])
        state = StreamState(model, FINE) if resume is None else STREAM.read(resume, StreamState)
        if state.model != model:
            raise SactkError(f"{resume} was saved from another model. Resume it with that one.")
        self._predictor, self._late, self._intake = predictor, late, Intake(predictor, unseen)
        self._filter = predictor.filter_on(state.grid)
        self._state, self._announced, self._questions = state, state.announced, state.questions
        self._numeric = state.numeric
        self._advanced: dict[str, tuple[GridState, NodePosterior]] = {}
        self._settled: dict[str, NodePosterior] = {}  # at the last step in each bank
        self._memo, self._lock = Memo(), threading.RLock()
        self._spellings = {look_key(name): name for name in [*state.announced, *self.questions]}

    @property
    @_atomic
    def questions(self) -> list[str]:
        """The questions that have forecasts."""
        return [*self._questions, *self._numeric]

    @_atomic
    def open(
        self, question: Any, opened: Any = None, deadline: Any = None, **features: Any
    ) -> None:
        """Describe a question before its first forecast: its row of the questions table."""
        name = self._name(question)
        if self._find(name):
            raise SactkError(f"Question {name!r} already has forecasts. Open it before the first.")
        given = self._intake.respelt(features) | {"opened": opened, "deadline": deadline}
        self._announced[name] = self._intake.profile(given)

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
        name, intake = self._name(question), self._intake
        forecast, moment, ended = self._incoming(name, date, forecaster, features, numeric=False)
        known = self._questions.get(name)
        options, probabilities = intake.probabilities(
            name, probability, known.options if known else None, forecast.profile
        )
        with self._accepting(forecast):
            kinds = intake.kinds(options, forecast.profile)
            sums, censored = intake.contribution(forecast, probabilities, kinds)
            shared_bias, weight_row = intake.shared_bias(forecast), intake.weight_row(forecast)
            own = self._questions[name] = known or self._start(forecast, options, n_sums=len(sums))
            if forecast.step > own.current:
                self._begin_step(name, own, forecast.step)
            standing = StandingForecast(
                moment, probabilities.tolist(), sums.tolist(), ended, forecast.step, weight_row
            )
            if self._add(own, forecast.forecaster, standing, censored):
                own.shared_bias = shared_bias
            self._advanced.pop(name, None)

    @_atomic
    def update_numeric(
        self, question: Any, date: Any, forecast: Quantity, forecaster: Any = None, **features: Any
    ) -> None:
        """As `update`, for a numeric question. Its first forecast may bring its axis and range.

        `forecast` is a point estimate, a mapping of quantile levels to values, or a mapping of bins
        `(lower, upper)` to probabilities, with `None` for an open end.
        """
        name, intake = self._name(question), self._intake
        incoming, moment, ended = self._incoming(name, date, forecaster, features, numeric=True)
        found = distribution_of(name, forecast, axis_of(name, incoming.profile))
        floor, ceiling = (
            float(x) if np.isfinite(x) else None for (x,) in (found.floor, found.ceiling)
        )
        with self._accepting(incoming):
            shared_bias, step = intake.shared_bias(incoming), incoming.step
            new = StandingQuantiles(
                moment, step, ended, found.quantiles[0].tolist(), bool(found.is_point[0]), floor,
                ceiling, intake.weight_row(incoming, numeric=True),
            )  # fmt: skip
            own = self._numeric[name] = self._numeric.get(name) or LiveQuantity(
                incoming.profile, vars(intake.question_terms(incoming)), shared_bias, step
            )
            own.current, person = step, key_of(own, incoming.forecaster)
            if own.standing.get(person, new).moment <= moment:
                own.standing.pop(person, None)
                own.standing[person], own.shared_bias = new, shared_bias

    @_atomic
    def withdraw(self, question: Any, date: Any, forecaster: Any) -> None:
        """From this date on, the forecaster's latest forecast no longer stands in a pool.

        To the paper's model it remains evidence of its own day, so this moves only the
        probabilities of `auto` and of a `weight` formula. A later forecast stands again.
        """
        name, own = self._known(question)
        person, (moment, step) = identifier(forecaster, "forecaster"), self._intake.when(date)
        step = self._intake.within(name, own.profile, step)
        forecast = own.standing.get(person)
        if forecast is None and (self._predictor.uses_pools or name in self._numeric):
            warn(f"{person!r} has no forecast on question {name!r} to withdraw.")
            return
        if forecast is not None and forecast.moment <= moment:
            forecast.ended = step if forecast.ended is None else min(step, forecast.ended)
        own.withdrawn = step if own.withdrawn is None else max(step, own.withdrawn)

    @_atomic
    def probability(self, question: Any, date: Any = None) -> Probability:
        """The calibrated probability at the latest forecast or withdrawal, or on a later date.

        A question with named options gives a mapping of each to its probability.
        """
        name, step, kinds = self._asked(question, date)
        own, predictor = self._questions[name], self._predictor
        if predictor.resistant:
            pools = ResistantPools(predictor.resistant, *own.pool(step, kinds))
            mean, terms = pools.mean(predictor.theta), None
        else:
            mean, terms = self._advance(name, own)[1].mean, self._blend_terms(own, step, kinds)
            if step > own.current:
                mean = mean * predictor.extrapolation.drift(np.array([step - own.current]))
        row = self._intake.calibration_row(Incoming(name, own.profile, step))
        mapping = self._memo(
            (row.tobytes(), own.shared_bias.tobytes(), kinds.present[0].name),
            lambda: predictor.calibration.mean_map(self._designs(name, own, step, kinds)),
        )
        return _labelled(mapping.probability(mean, kinds, terms), own.options)

    @_atomic
    def interval(self, question: Any, date: Any = None) -> tuple[Probability, Probability]:
        """The 95% interval around `probability`."""
        name, step, kinds = self._asked(question, date)
        own, predictor = self._questions[name], self._predictor
        belief, terms = self._belief(name, step, kinds)
        designs = self._designs(name, own, step, kinds)
        found = predictor.calibration.apply(
            predictor.widened(belief), designs, kinds=kinds, terms=terms
        )
        return _labelled(found["lower"], own.options), _labelled(found["upper"], own.options)

    @_atomic
    def quantiles(
        self, question: Any, levels: Sequence[float] = SCORED_LEVELS, date: Any = None
    ) -> dict[float, float]:
        """A numeric question's value at each level. The date is as in `probability`."""
        wanted = checked_levels(levels)
        found, axes = self._distribution(question, date)
        values = axes.in_units(at_levels(found, np.array(wanted)))[0]
        return dict(zip(wanted, values.tolist(), strict=True))

    @_atomic
    def exceedance(self, question: Any, threshold: float, date: Any = None) -> float:
        """The chance that a numeric question ends above a threshold."""
        wanted = np.array([checked_threshold(threshold)])
        return float(chance_above(*self._distribution(question, date), wanted)[0])

    @_atomic
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to a file, for `Fit.stream(resume=path)`."""
        STREAM.write(self._state, path)

    def _incoming(
        self, name: str, date: Any, forecaster: Any, features: dict[str, Any], *, numeric: bool
    ) -> tuple[Incoming, int, int | None]:
        """With its moment, and the step in which it expires."""
        intake, known = self._intake, self._find(name)
        if known and numeric != (name in self._numeric):
            kind, call = ("has options", "update") if numeric else ("is numeric", "update_numeric")
            raise SactkError(f"Question {name!r} {kind}. Give its forecasts to {call}.")
        features, (moment, step) = intake.respelt(features), intake.when(date)
        profile = (
            known.profile if known else intake.first(self._announced.get(name), features, step)
        )
        step = intake.within(name, profile, step)
        is_late = known is not None and step < known.current
        if is_late and self._late == "error":
            raise SactkError(
                f"The forecast of {date} on question {name!r} is late: a later step has begun. "
                "Use predict on the whole table, or stream with late='current'."
            )
        step = known.current if known and is_late else step
        forecast = Incoming(name, profile, step, features, identifier(forecaster), is_late)
        return forecast, moment, intake.end(features, date)

    @staticmethod
    @contextlib.contextmanager
    def _accepting(forecast: Incoming) -> Iterator[None]:
        """Around the taking of a forecast, which changes nothing until it has all that it needs."""
        try:
            yield
        except Dropped as dropped:
            warn(f"Left out a forecast on question {forecast.question!r} with no {dropped}.")
        else:
            if forecast.is_late:
                warn(
                    f"A late forecast on question {forecast.question!r} counts in its current step."
                )

    def _start(self, forecast: Incoming, options: list[str], n_sums: int) -> LiveQuestion:
        state, _ = self._filter.grid_filter.start(
            questions=1, coordinates=max(len(options) - 1, 1), factors=self._filter.n_factors
        )
        return LiveQuestion(
            profile=forecast.profile,
            options=options,
            terms=vars(self._intake.question_terms(forecast)),
            shared_bias=self._intake.shared_bias(forecast),
            bank=state,
            settled=(forecast.profile.opened or 0) - 1,
            current=forecast.step,
            sums=np.zeros(n_sums),
        )

    def _add(
        self, own: LiveQuestion, person: str, new: StandingForecast, censored: list[float]
    ) -> bool:
        """Returns whether it stands, which it does unless the person has a later one."""
        person = key_of(own, person)
        old = own.standing.get(person)
        if old and old.moment > new.moment:
            return False
        if old and old.sums:
            own.sums -= old.sums
        else:
            own.in_step.append(person)
        own.standing.pop(person, None)
        own.standing[person] = new
        own.sums += new.sums
        own.censored.pop(person, None)
        if censored:
            own.censored[person] = censored
        return True

    def _begin_step(self, name: str, own: LiveQuestion, step: int) -> None:
        if not self._predictor.resistant:
            own.bank, self._settled[name] = self._advance(name, own)
        own.settled, own.current, own.sums = own.current, step, np.zeros_like(own.sums)
        for person in own.in_step:
            if self._predictor.uses_pools:
                own.standing[person].sums = []
            else:
                del own.standing[person]  # only the pools look past the current step
        own.in_step, own.censored = [], {}

    def _advance(self, name: str, own: LiveQuestion) -> tuple[GridState, NodePosterior]:
        """The grid filter's state with the current step taken in."""
        if name not in self._advanced:
            step = own.step(self._limits, self._filter.n_factors)
            grid, width = self._filter.grid_filter, own.bank.mean.shape[1]
            if name not in self._settled:
                self._settled[name] = (
                    grid.posterior(own.bank, step.dimensions)
                    if own.bank.count.any()
                    else grid.start(questions=1, coordinates=width, factors=0)[1]
                )
            self._advanced[name] = self._filter.advance(own.bank, self._settled[name], step)
        return self._advanced[name]

    def _limits(self, stated: Floats) -> Limits:
        """Remembered forecast by forecast, since a step's set of them keeps growing."""
        size, censoring = stated.shape[1], self._predictor.censoring
        return Limits.joined(
            self._memo(
                (part.tobytes(), size), partial(censoring.limits, part, np.full(len(part), size))
            )
            for part in (stated[:, None] if len(stated) else [stated])
        )

    def _name(self, question: Any) -> str:
        """As the stream first had it, if it differs only in spaces or unseen characters."""
        name = identifier(question, "question")
        if self._find(name) or name in self._announced:
            return name
        return self._spellings.setdefault(look_key(name), name)

    def _find(self, name: str) -> LiveQuestion | LiveQuantity | None:
        return self._questions.get(name) or self._numeric.get(name)

    def _known(self, question: Any) -> tuple[str, LiveQuestion | LiveQuantity]:
        name = self._name(question)
        if (own := self._find(name)) is None:
            raise SactkError(
                f"The stream has no forecast on question {name!r}, only on "
                f"{listed(self.questions) or 'none'}.{suggestion(name, self.questions)}"
            )
        return name, own

    def _belief(self, name: str, step: int, kinds: Kinds) -> tuple[Belief, BlendTerms | None]:
        own, predictor = self._questions[name], self._predictor
        if predictor.resistant:
            found = ResistantPools(predictor.resistant, *own.pool(step, kinds)).estimate(
                predictor.theta
            )
            return found.at(np.array([step]), predictor.extrapolation), BlendTerms.of_slopes(
                found.slopes
            )
        belief = self._filter.carry(
            self._advance(name, own)[1],
            ahead=np.array([step - own.current]),
            terms=QuestionTerms(**own.terms),
            dimensions=kinds.n_options - 1,
        )
        return belief, self._blend_terms(own, step, kinds)

    def _blend_terms(self, own: LiveQuestion, step: int, kinds: Kinds) -> BlendTerms | None:
        blend = self._predictor.calibration.blend
        if not blend.uses_pools:
            return None
        standing, everyone = pool_of(own.standing, step)
        stated, median, pooled = np.array([each.probabilities for each in everyone]), None, None
        if MEDIAN in blend.targets:
            middle = blend.median(standing, stated, np.array([each.moment for each in everyone]))
            median = pooled_log_odds(normalised(middle, kinds.n_options), kinds)
        if blend.weighting:
            rows = np.array([each.weight_row for each in everyone])
            pooled = weighted(blend.weighting, standing, kinds.to_coordinates(stated), rows)
        return blend.joined(median, pooled)

    def _step(self, name: str, own: LiveQuestion | LiveQuantity, date: Any) -> int:
        latest = own.current if own.withdrawn is None else max(own.current, own.withdrawn)
        step = latest if date is None else self._intake.when(date)[1]
        if step < own.current:
            raise SactkError(
                f"Question {name!r} has forecasts after {date}. Use predict for the past."
            )
        return step

    def _designs(
        self, name: str, own: LiveQuestion | LiveQuantity, step: int, kinds: Kinds
    ) -> MapDesigns:
        row = self._intake.calibration_row(Incoming(name, own.profile, step))
        return self._predictor.calibration.terms.designs(
            row, shared_bias=own.shared_bias, kinds=kinds
        )

    def _distribution(self, question: Any, date: Any) -> tuple[Floats, Axes]:
        (name, own), numeric = self._known(question), self._predictor.numeric
        if not isinstance(own, LiveQuantity):
            raise SactkError(f"Question {name!r} has options. Ask for its probability.")
        step, axes = self._step(name, own, date), axis_of(name, own.profile)
        standing, everyone = pool_of(own.standing, step, by_step=True)
        corrected = own.corrected(
            everyone, numeric.against_average(group_terms(everyone)), axes.is_log[0]
        )
        design = self._designs(name, own, step, Kinds.of([NUMERIC], [[]])).slope
        quantiles = numeric.calibration.apply(
            numeric.pooled(standing, corrected), NORMAL_SCORES, design
        )
        warn_of_no_spread(quantiles, [name])
        return quantiles, axes

    def _asked(self, question: Any, date: Any) -> tuple[str, int, Kinds]:
        name, own = self._known(question)
        if not isinstance(own, LiveQuestion):
            raise SactkError(f"Question {name!r} is numeric. Ask for its quantiles.")
        step = self._step(name, own, date)
        if step - own.current > self._predictor.longest_gap:
            self._predictor.warn_of_extrapolation([name])
        return name, step, self._intake.kinds(own.options, own.profile)

    @_atomic
    def __getstate__(self) -> dict[str, Any]:
        """A lock cannot be copied. The rest is, here, so that no update comes in between."""
        shared = {id(self._predictor): self._predictor, id(self._lock): None}
        return copy.deepcopy(vars(self), shared)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def __repr__(self) -> str:
        return f"Stream of {len(self.questions):,} questions"


def _labelled(found: Floats, options: list[str]) -> Probability:
    return dict(zip(options, found[0].tolist(), strict=True)) if options else float(found[0, 0])
