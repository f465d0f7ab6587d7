"""The two forms in which a method answers: probabilities of options, and quantiles."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints
from sactk.data.panel import Panel
from sactk.data.tidying import events, quantile_table
from sactk.evaluation import alignment
from sactk.forms.kinds.distributions import SCORED_LEVELS
from sactk.methods.quantile_pools import scale_of_scores
from sactk.scoring import quantile_scores
from sactk.scoring.scores import Mean, brier_score, clustered_mean, log_score


@dataclass(frozen=True)
class Answers(ABC):
    """The methods' answers at the scored steps of the questions that take this form."""

    panel: Panel
    question: Ints
    step: Ints
    by_method: Mapping[str, Floats]

    call: ClassVar[str]  # by which a trained method gives them
    noun: ClassVar[str]
    is_numeric: ClassVar[bool]
    default: ClassVar[str]  # of the scores

    @classmethod
    def taken_by(cls, panel: Panel) -> Bools:
        return panel.kinds.is_numeric == cls.is_numeric

    @staticmethod
    @abstractmethod
    def aligned(name: str, table: Any, panel: Panel) -> Floats: ...

    @abstractmethod
    def score(self, values: Floats) -> dict[str, Floats]: ...

    @abstractmethod
    def frame(self, values: Floats) -> pd.DataFrame: ...

    @property
    def main(self) -> str:
        """The score by which the methods are ranked."""
        return self.default

    @cached_property
    def losses(self) -> dict[str, dict[str, Floats]]:
        """By method, best first, and then by score."""
        found = {name: self.score(values) for name, values in self.by_method.items()}
        return dict(sorted(found.items(), key=lambda each: self.mean(each[1][self.main]).value))

    def mean(self, losses: Floats, by: str = "day", kept: Bools | slice = slice(None)) -> Mean:
        panel = self.panel
        return clustered_mean(
            losses[kept],
            self.question[kept],
            by,
            cluster=panel.cluster,
            weight=panel.question_weight,
        )

    def table(self) -> pd.DataFrame:
        tables = {name: self.frame(values) for name, values in self.by_method.items()}
        return pd.concat(tables, names=["method"]).reset_index(level=0).reset_index(drop=True)


class Probabilities(Answers):
    call, noun, is_numeric, default = "predict", "questions with options", False, "brier"
    aligned = staticmethod(alignment.probabilities_at_scored_steps)

    @cached_property
    def main(self) -> str:
        """The Brier score, unless some kind has its own."""
        own = [kind.score for kind in self.panel.kinds[self.question].present]
        return next((name for name in own if name != self.default), self.default)

    def score(self, values: Floats) -> dict[str, Floats]:
        winner = self.panel.winner[self.question]
        found = {"brier": brier_score(values, winner), "log": log_score(values, winner)}
        return {
            **found,
            self.main: self.panel.kinds[self.question].squared_error(values, winner),
        } | found

    def frame(self, values: Floats) -> pd.DataFrame:
        happened = np.arange(values.shape[1]) == self.panel.winner[self.question, None]
        return self.panel.frame(
            self.question, self.step, probability=values, outcome=happened.astype(int)
        )

    def events(self, method: str) -> tuple[Floats, Floats, Ints]:
        """Probability, outcome and question, with each named option as an event of its own."""
        row, option = events(self.panel.options, self.question)
        question = self.question[row]
        happened = (option == self.panel.winner[question]).astype(float)
        return self.by_method[method][row, option], happened, question


class Quantiles(Answers):
    call, noun, is_numeric, default = "quantiles", "numeric questions", True, "scaled"
    aligned = staticmethod(alignment.quantiles_at_scored_steps)

    def score(self, values: Floats) -> dict[str, Floats]:
        axes, outcome = self.panel.axes[self.question], self.panel.scored_outcome[self.question]
        values = quantile_scores.held_to_range(values, outcome, axes.beyond)
        return {
            "scaled": quantile_scores.scaled_score(
                axes.on_axis(values), axes.scored_outcome, *self._scale
            ),
            "wis": quantile_scores.weighted_interval_score(values, outcome),
            **quantile_scores.parts_of_score(values, outcome),
            **quantile_scores.coverage(values, outcome),
        }

    def frame(self, values: Floats) -> pd.DataFrame:
        names, dates = np.array(self.panel.names, object), self.panel.calendar.dates(self.step)
        table = quantile_table(names[self.question], dates, SCORED_LEVELS, values)
        outcome = self.panel.questions["outcome"].to_numpy(float)[self.question]
        return table.assign(outcome=outcome.repeat(len(SCORED_LEVELS)))

    @cached_property
    def _scale(self) -> tuple[Floats, Floats]:
        return scale_of_scores(self.panel, self.question, self.step)


FORMS: tuple[type[Answers], ...] = (Probabilities, Quantiles)
