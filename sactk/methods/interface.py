"""The one interface of every method, for both forms of answer and for tables and streams.

A `Method` is trained into a `Predictor`, which has a `Head` for each form that it can answer in. A
head's `Pooler` turns forecasts into some summary S, such as a belief, and its `Calibration` turns
that into the answer. For a stream, the pooler starts an `Online` for each question.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np

from sactk.arrays import Floats
from sactk.data.calendar import Calendar
from sactk.data.clipping import Bounds
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import Forecasts, Pools, Standing, StandingAt
from sactk.forms.form import Answer, Form, Query, Question
from sactk.formulas.design import Design, Grouping
from sactk.formulas.features import Features, StepFeatures, Steps, TableFeatures
from sactk.formulas.syntax import Formula
from sactk.methods.online import Online, QuestionState

if TYPE_CHECKING:  # a pool must not load the sampler
    from sactk.inference.settings import Settings

S = TypeVar("S")
Shared = dict[str, list[float]]  # what a method keeps for a whole stream


class Pooler(ABC, Generic[S]):
    uses_log_odds = True  # which an unclipped forecast of 0 or 1 does not have
    is_recursive = False  # whether each step builds on the last, and not on the standing forecasts
    resistance = ""  # the bound on what one person can do to the answer, in words, if it has one

    def covariates(self, features: Features) -> Floats:
        """(forecasts, any): all that it needs of their features and their authors."""
        return np.zeros((len(features), 0))

    @abstractmethod
    def shares_in_table(self, features: TableFeatures, standing: Standing) -> Floats:
        """Each member's share of its pool. A recursive pooler is given whole histories as pools."""

    @abstractmethod
    def filter(self, at: Steps, query: Query) -> S:
        """At some steps of a table, each from the forecasts up to that step."""

    @abstractmethod
    def start(self, question: Question, state: QuestionState, shared: Shared) -> Online[S]:
        """For one question of a stream, whose state is new or was saved."""


class StandingPooler(Pooler[S]):
    """A function of each person's latest forecast, which serves tables and streams alike."""

    @abstractmethod
    def pool(self, at: Pools, covariates: Floats, query: Query) -> S: ...

    def shares(self, forecasts: Forecasts, standing: Standing, covariates: Floats) -> Floats:
        """Each member's share of its pool."""
        return standing.shares()

    def shares_in_table(self, features: TableFeatures, standing: Standing) -> Floats:
        return self.shares(features.panel, standing, self.covariates(features))

    def filter(self, at: Steps, query: Query) -> S:
        pools = StandingAt(at.panel, at.question, at.step)
        return self.pool(pools, self.covariates(at.features), query)

    def start(self, question: Question, state: QuestionState, shared: Shared) -> Online[S]:
        return _StandingOnline(self, question, state)


class _StandingOnline(Online[S]):
    def __init__(self, pooler: StandingPooler[S], question: Question, state: QuestionState) -> None:
        super().__init__(question, state)
        self._pooler = pooler
        # Streams of format 3 hold a grid filter even where it is never read.
        state.arrays.clear()
        for forecast in state.standing.values():
            forecast.evidence.clear()

    def at(self, step: int, query: Query) -> S:
        pool = self.pool(step)
        return self._pooler.pool(pool, pool.covariates, query)


class Calibration(Generic[S]):
    """From a pooler's summary to the answer. This base is for a summary that is the answer."""

    designs: Sequence[Design] = ()  # of steps

    def covariates(self, features: Features) -> Floats:
        """What it will ask `StepFeatures.of_latest` for."""
        return np.zeros((len(features), 0))

    def apply(self, pooled: Any, at: StepFeatures, query: Query) -> Answer:
        return pooled


@dataclass(frozen=True)
class Head(Generic[S]):
    pooler: Pooler[S]
    calibration: Calibration[S] = field(default_factory=Calibration)
    caution: str = ""  # for whoever asks it

    def answer(self, at: Steps, query: Query) -> Answer:
        return self.calibration.apply(self.pooler.filter(at, query), at, query)


@dataclass(frozen=True)
class Predictor(ABC):
    """A trained method: how it reads new forecasts, and its heads. It needs no Stan."""

    calendar: Calendar
    clip: Bounds
    probability_scale: str  # of the training data, as it was written
    missing: str
    longest_gap: int  # in steps, between two forecasts on a training question
    uses_order: bool  # which a model of format 1 or 2 does not
    why_not_saved: ClassVar[str] = ""  # if neither it nor its streams can be

    @property
    @abstractmethod
    def heads(self) -> Mapping[Form, Head[Any]]: ...

    @property
    @abstractmethod
    def designs(self) -> list[Design]:
        """Of every formula that it reads new forecasts by."""

    @property
    def inputs(self) -> Sequence[Design | Grouping]:
        """All that needs some columns of new forecasts."""
        return self.designs


def reading_settings(panel: Panel, settings: "Settings") -> dict[str, Any]:
    """The fields that every `Predictor` has."""
    return {
        "calendar": panel.calendar,
        "clip": panel.clip,
        "probability_scale": panel.origin.scale,
        "missing": settings.missing,
        "longest_gap": panel.longest_gap,
        "uses_order": True,
    }


@dataclass(frozen=True)
class Context:
    """What the methods share on one set of training questions."""

    formulas: Mapping[str, Formula]
    settings: "Settings"
    stan_runs: dict[tuple[Any, ...], Any] = field(default_factory=dict)  # so each runs only once


class Training(Protocol):
    @property
    def predictor(self) -> Predictor: ...

    def cautions(self) -> list[str]:
        """What casts doubt on its predictions."""


class Method(Protocol):
    @property
    def forms(self) -> Sequence[Form]:
        """Those that it can be trained and scored on."""

    @property
    def sides(self) -> Sequence[str]:
        """The left sides of the formulas that it uses."""

    @property
    def learns(self) -> bool:
        """Whether training takes any work."""

    def check(self, panel: Panel, formulas: Mapping[str, Formula]) -> None:
        """Refuse, on all the data, formulas that a fold would let pass."""

    def train(self, panel: Panel, context: Context) -> Training: ...
