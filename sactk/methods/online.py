"""One question of a stream: the forecasts that stand, and whatever else its method keeps."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from sactk.arrays import Bools, Floats
from sactk.data.panel import NEVER
from sactk.data.standing_forecasts import Pools, Standing
from sactk.forms.form import Query, Question
from sactk.forms.kinds.distributions import Distributions
from sactk.forms.kinds.mixture import Kinds
from sactk.forms.quantities import distributions_of
from sactk.formulas.features import Features
from sactk.storage.common import Profile

S = TypeVar("S")


@dataclass
class StandingForecast:
    """This and the next have the fields under which they are saved (storage/version4.py)."""

    moment: int
    step: int
    ended: int | None
    values: list[float | None]
    covariates: list[float]
    updates: int = 0
    evidence: dict[str, list[float]] = field(default_factory=dict)

    def packed(self) -> bytes:
        """Thousands of these join into an array far faster than lists do."""
        times = [self.step, self.moment, self.updates, NEVER if self.ended is None else self.ended]
        return np.array([*times, *self.values, *self.covariates], float).tobytes()


@dataclass
class QuestionState:
    form: str
    profile: Profile
    options: list[str]
    current: int
    of_latest: list[float] = field(default_factory=list)
    standing: dict[str, StandingForecast] = field(default_factory=dict)
    arrays: dict[str, Floats] = field(default_factory=dict)
    unnamed: int = 0
    withdrawn: int | None = None


class Online(ABC, Generic[S]):
    """A pooler at work on one question. All that must outlast it goes into its `state`."""

    keeps_past = True  # whether forecasts from before the current step still count one by one

    def __init__(self, question: Question, state: QuestionState) -> None:
        self.question, self.state = question, state
        self._packed = {person: each.packed() for person, each in state.standing.items()}

    @abstractmethod
    def at(self, step: int, query: Query) -> S:
        """At the current step, or at a later one."""

    def evidence(self, forecast: StandingForecast, features: Features) -> dict[str, list[float]]:
        """What a recursive filter takes from a forecast. It must change nothing."""
        return {}

    def add(self, person: str, forecast: StandingForecast) -> bool:
        """Returns whether the forecast stands, which it does unless the person has a later one."""
        state = self.state
        if forecast.step > state.current:
            self.close_step()
            state.current = forecast.step
            if not self.keeps_past:
                state.standing.clear()
                self._packed.clear()
        if not person:  # a new person each time, under a key that no identifier can be
            state.unnamed += 1
            person = f" {state.unnamed}"
        if old := state.standing.get(person):
            if old.moment > forecast.moment:
                return False
            forecast.updates = old.updates + (old.step < forecast.step)
            del state.standing[person], self._packed[person]
        state.standing[person], self._packed[person] = forecast, forecast.packed()
        self.replaced(person, old, forecast)
        return True

    def close_step(self) -> None:
        """Called before the first forecast of a later step."""

    def replaced(self, person: str, old: StandingForecast | None, new: StandingForecast) -> None:
        """Called once a forecast stands."""

    def withdraw(self, person: str, moment: int, step: int) -> bool:
        """Returns False if the person is known to have no forecast."""
        state, forecast = self.state, self.state.standing.get(person)
        if forecast is None and self.keeps_past:
            return False
        if forecast is not None and forecast.moment <= moment:
            forecast.ended = step if forecast.ended is None else min(step, forecast.ended)
            self._packed[person] = forecast.packed()
        state.withdrawn = step if state.withdrawn is None else max(step, state.withdrawn)
        return True

    @property
    def latest(self) -> StandingForecast:
        return next(reversed(self.state.standing.values()))

    def pool(self, step: int) -> "StreamPool":
        table = np.frombuffer(b"".join(self._packed.values())).reshape(len(self._packed), -1)
        end = 4 + len(self.latest.values)
        return StreamPool(self.question, step, table[:, :4], table[:, 4:end], table[:, end:])


class StreamPool(Pools):
    """One question's standing forecasts at one step, as the `Pools` that a table would give."""

    def __init__(
        self, question: Question, step: int, times: Floats, values: Floats, covariates: Floats
    ) -> None:
        self.forecasts: _StreamForecasts = _StreamForecasts(question, times, values)
        self.covariates = covariates
        self.step, self.kinds, self.place = np.array([step]), question.kinds, np.zeros(1, int)

    def blocks(self) -> Iterator[Standing]:
        # A late forecast counts in a later step than its moment's, by which a filter must go.
        made, ended = self.forecasts.step, self.forecasts.ended
        members = np.lexsort([self.forecasts.moment, made])
        yield Standing.of(self.step, 0 * members, members, made=made, ended=ended)


class _StreamForecasts:
    def __init__(self, question: Question, times: Floats, values: Floats) -> None:
        self._question, self.probabilities = question, values
        self.step, self.moment, self.updates, self.ended = times.T.astype(np.int64)

    @cached_property
    def forecast_kinds(self) -> Kinds:
        return self._question.kinds[np.zeros(len(self.step), int)]

    @cached_property
    def log_odds(self) -> Floats:
        return self._question.kinds.to_coordinates(self.probabilities)

    @cached_property
    def distributions(self) -> Distributions:
        return distributions_of(self.probabilities)

    @property
    def is_log(self) -> Bools:
        return self._question.axes.is_log.repeat(len(self.step))

    @property
    def is_count(self) -> Bools:
        return self._question.axes.is_count.repeat(len(self.step))
