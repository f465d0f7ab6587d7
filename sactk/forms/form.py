"""The interface of a form of answer: all that differs between probabilities and quantiles."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints
from sactk.data.clipping import Bounds
from sactk.data.panel import Panel
from sactk.data.quantities import Axes
from sactk.data.standing_forecasts import Pools
from sactk.data.timeline import Timeline
from sactk.forms.kinds.distributions import SCORED_LEVELS
from sactk.forms.kinds.mixture import Kinds

# By column: `probability`, and if asked for `lower` and `upper`, each (steps, options). Or else
# `value`, which is (steps, levels) on the questions' axes.
Answer = dict[str, Floats]


@dataclass(frozen=True)
class Query:
    """What is wanted of an answer. Each form heeds its own field."""

    intervals: bool = False
    levels: Floats = field(default_factory=lambda: np.array(SCORED_LEVELS))


@dataclass(frozen=True)
class Question:
    """The possible outcomes of one streamed question."""

    name: str
    options: list[str]  # none for yes/no, or for a quantity
    kinds: Kinds  # of one row, as is the next
    axes: Axes


class ContestScores(NamedTuple):
    """Each forecast's scores on a leaderboard. The lead and the peer score are summed over time."""

    loss: Floats
    lead: Floats
    peer: Floats
    # Each (forecasts, possible outcomes): the options, or some likely values of a quantity.
    chances: Floats
    errors: Floats


class Outliers(NamedTuple):
    """Members of a pool who are far from the others' median, all on the same side of it."""

    forecast: Ints
    position: Floats  # of each forecast on the question, higher toward that side
    midway: Floats  # for each outlier: the position between theirs and the others' median
    words: list[tuple[str, str]]  # for each outlier: what they said, and that median


class Form(ABC):
    name: str  # under which it is saved
    noun: str
    plural: str
    description: str  # what a question of this form is or has
    hardest: str  # the heading over its hardest questions
    # The calls that answer a table, that give a stream a forecast, and that ask it.
    call: str
    update: str
    ask: str

    @abstractmethod
    def takes(self, kinds: Kinds) -> Bools:
        """Which rows are answered in this form."""

    # Answers for a table.

    @abstractmethod
    def steps(self, panel: Panel) -> tuple[Ints, Ints]:
        """The question and the step of each answer in a whole history."""

    @abstractmethod
    def table(
        self, answer: Answer, panel: Panel, question: Ints, step: Ints, query: Query
    ) -> pd.DataFrame:
        """An answer as users get it."""

    @abstractmethod
    def scored(self, answer: Answer, panel: Panel, question: Ints) -> Floats:
        """An answer as the array that is scored."""

    # Judging the forecasts.

    @abstractmethod
    def contest_scores(
        self, panel: Panel, line: Timeline, excess: Callable[[Floats], Floats]
    ) -> ContestScores:
        """`excess` integrates each forecast's value less the mean of those that stand beside it."""

    @abstractmethod
    def hardness(self, panel: Panel, chances: Callable[[], Floats]) -> Floats:
        """The score that a typical forecaster can expect on each question, without its outcome.

        `chances` gives the model's probabilities at every step, for a form that needs them.
        """

    @abstractmethod
    def outliers(self, panel: Panel, members: Ints, history: Ints) -> Iterator[Outliers]:
        """Among the forecasts that stand on a question, of which `history` has all."""

    # Forecasts for a stream.

    @abstractmethod
    def question(self, name: str, features: dict[str, Any], labels: list[str]) -> Question:
        """A streamed question, from its features and the labels in its first forecast."""

    def labels(self, name: str, given: Any, features: dict[str, Any]) -> list[str]:
        """The options that a question's first streamed forecast names, in their order."""
        return []

    @abstractmethod
    def values(self, given: Any, question: Question, clip: Bounds) -> list[float | None]:
        """A streamed forecast, checked by the rules for a table's, as a stream keeps it."""

    @abstractmethod
    def rows(self, values: list[float | None], question: Question) -> list[dict[str, Any]]:
        """Those `values` as the rows of a forecasts table."""

    @abstractmethod
    def answer_from(self, values: list[list[float | None]], at: Pools, query: Query) -> Answer:
        """The answer at some steps, where such `values` are the result of each pool."""

    def __reduce__(self) -> str:
        """There is one of each, also in another process."""
        return self.name.upper()
