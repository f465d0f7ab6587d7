"""What a stream remembers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from sactk.arrays import Floats
from sactk.data.panel import NEVER
from sactk.data.standing_forecasts import Standing
from sactk.forms.kinds.distributions import Distributions
from sactk.forms.kinds.mixture import Kinds
from sactk.inference.spec.linear import ForecastTerms, QuestionTerms
from sactk.inference.statespace.censoring import Limits
from sactk.inference.statespace.corrected_forecasts import CorrectedForecasts
from sactk.inference.statespace.grid_filter import Grid, GridState, StepSums
from sactk.inference.statespace.live_censoring import CensoredCells
from sactk.inference.statespace.live_filter import Step
from sactk.inference.statespace.quantile_filter import CorrectedQuantiles
from sactk.storage.common import Profile


@dataclass
class StandingForecast:
    moment: int
    probabilities: list[float]
    sums: list[float]  # its share of `LiveQuestion.sums`, while its step is the current one
    ended: int | None = None  # the first step in which it no longer stands in a pool
    step: int = 0
    weight_row: list[float] = field(default_factory=list)  # as `Intake.weight_row` gives it

    @cached_property
    def packed(self) -> bytes:
        """Thousands of these join into an array far faster than lists do."""
        return np.array([self.step, self.moment, *self.probabilities, *self.weight_row]).tobytes()


@dataclass
class LiveQuestion:
    """Past steps are folded into the grid filter; the current one can still change.

    The fields have the names under which they are saved.
    """

    profile: Profile
    options: list[str]
    terms: dict[str, Floats]  # the fields of its QuestionTerms
    shared_bias: Floats  # (1, directions), of the latest forecast
    bank: GridState
    settled: int  # the last step that it has taken in
    current: int
    sums: Floats  # the current step's StepSums, flattened
    standing: dict[str, StandingForecast] = field(default_factory=dict)  # by person, oldest first
    # By person, for the current step's forecasts at a bound: log b, log s, loadings.
    censored: dict[str, list[float]] = field(default_factory=dict)
    in_step: list[str] = field(default_factory=list)
    unnamed: int = 0
    withdrawn: int | None = None  # the step of the latest withdrawal

    def pool(self, step: int, kinds: Kinds) -> tuple[Standing, CorrectedForecasts]:
        """For the resistant filter, in the order of `pool_of` by step."""
        everyone, size = self.standing.values(), int(kinds.n_options[0])
        table = np.frombuffer(b"".join([each.packed for each in everyone]))
        table = table.reshape(len(everyone), -1)
        ended = np.array([NEVER if each.ended is None else each.ended for each in everyone])
        made, first = table[:, 0].astype(int), np.zeros(len(table), int)
        members = np.lexsort([table[:, 1], made])
        return Standing.of(
            np.array([step]), first, members, made=made, ended=ended
        ), CorrectedForecasts.of(
            kinds.to_coordinates(table[:, 2 : 2 + size]),
            kinds=kinds[first],
            step=made,
            terms=ForecastTerms(table[:, -2], table[:, -1]),
            question=QuestionTerms(**self.terms)[first],
            x=table[:, 2 + size : -2],
        )

    def step(self, limits_of: Callable[[Floats], Limits], factors: int) -> Step:
        """The current one, as the filter takes it."""
        by_factor = self.sums[2:].reshape(1, -1, 1 + factors)
        entries = np.array(list(self.censored.values())).reshape(-1, 3 + factors)
        size = by_factor.shape[1]  # options
        stated = np.array([self.standing[person].probabilities for person in self.censored])
        return Step(
            sums=StepSums(
                count=self.sums[:1],
                squares=self.sums[1:2],
                precision=by_factor[:, 0],
                signal=by_factor[:, 1:],
            ),
            censored=CensoredCells(
                owner=np.zeros(len(entries), int),
                count=np.ones(len(entries)),
                limits=limits_of(stated.reshape(-1, size)),
                log_b=entries[:, 0],
                log_s=entries[:, 1],
                loadings=entries[:, 2:],
            ),
            gap=np.array([self.current - self.settled]),
            terms=QuestionTerms(**self.terms),
            dimensions=np.array([size - 1]),
        )


@dataclass
class StandingQuantiles:
    """The fields of this and the next have the names under which they are saved."""

    moment: int
    step: int
    ended: int | None
    quantiles: list[float]
    is_point: bool
    floor: float | None
    ceiling: float | None
    weight_row: list[float]


@dataclass
class LiveQuantity:
    """A numeric question, whose filter needs only the forecasts that stand."""

    profile: Profile
    terms: dict[str, Floats]
    shared_bias: Floats
    current: int
    standing: dict[str, StandingQuantiles] = field(default_factory=dict)
    unnamed: int = 0
    withdrawn: int | None = None

    def corrected(
        self, everyone: list[StandingQuantiles], terms: ForecastTerms, is_log: bool
    ) -> CorrectedQuantiles:
        limits = np.array([(each.floor, each.ceiling) for each in everyone], float)
        forecasts = Distributions(
            np.array([each.quantiles for each in everyone]),
            np.array([each.is_point for each in everyone]),
            *np.where(np.isnan(limits), [-np.inf, np.inf], limits).T,
        )
        return CorrectedQuantiles.of(
            forecasts,
            is_log=np.full(len(everyone), is_log),
            step=np.array([each.step for each in everyone]),
            terms=terms,
            question=QuestionTerms(**self.terms)[np.zeros(len(everyone), int)],
            x=np.array([each.weight_row[:-2] for each in everyone]),
        )


Member = TypeVar("Member", StandingForecast, StandingQuantiles)


def pool_of(
    standing: dict[str, Member], step: int, *, by_step: bool = False
) -> tuple[Standing, list[Member]]:
    """Those who stand at a step, as positions in the list of everyone."""
    # A late forecast counts in a later step than its moment's, by which a filter must go.
    everyone = sorted(standing.values(), key=lambda each: (each.step * by_step, each.moment))
    members = np.arange(len(everyone))
    made = np.array([each.step for each in everyone])
    ended = np.array([NEVER if each.ended is None else each.ended for each in everyone])
    return Standing.of(np.array([step]), 0 * members, members, made=made, ended=ended), everyone


def group_terms(everyone: list[Member]) -> ForecastTerms:
    return ForecastTerms(*np.array([each.weight_row[-2:] for each in everyone]).T)


def key_of(question: LiveQuestion | LiveQuantity, person: str) -> str:
    """An unnamed forecaster is a new person each time. No identifier starts with a space."""
    question.unnamed += not person
    return person or f" {question.unnamed}"


@dataclass(frozen=True)
class StreamState:
    model: str  # its fingerprint
    grid: Grid  # that the questions' filters are on
    announced: dict[str, Profile] = field(default_factory=dict)
    questions: dict[str, LiveQuestion] = field(default_factory=dict)
    numeric: dict[str, LiveQuantity] = field(default_factory=dict)
