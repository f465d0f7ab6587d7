"""The methods' answers at the scored steps, with the scores that suit each form."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, first_positive
from sactk.data.panel import Panel
from sactk.data.tidying import events, quantile_table
from sactk.evaluation import alignment
from sactk.forms.form import Form, Query
from sactk.forms.kinds.distributions import SCORED_LEVELS
from sactk.forms.options import OPTIONS
from sactk.forms.quantities import QUANTITIES
from sactk.formulas.features import Steps
from sactk.methods.quantile_pools import LinearPool
from sactk.scoring import quantile_scores
from sactk.scoring.scores import Mean, brier_score, clustered_mean, log_score


@dataclass(frozen=True)
class Answers(ABC):
    """The methods' answers at the scored steps of the questions that take this form."""

    panel: Panel
    question: Ints
    step: Ints
    by_method: Mapping[str, Floats]
    own_losses: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)  # as `losses`
    sent: Mapping[str, Bools] = field(default_factory=dict)  # by rival: the steps that it answered
    levels: Floats = field(default_factory=lambda: Query().levels)  # of any quantiles

    form: ClassVar[Form]
    noun: ClassVar[str]  # for one of its questions
    default: ClassVar[str]  # of the scores
    column: ClassVar[str]  # that holds the answers in a table
    arguments: ClassVar[tuple[str, ...]]  # of a score in sactk.metrics

    @staticmethod
    @abstractmethod
    def aligned(name: str, table: Any, at: Steps) -> Floats: ...

    @abstractmethod
    def as_arguments(self, values: Floats) -> Iterator[tuple[Bools, tuple[np.ndarray, ...]]]:
        """Each set of rows that one call of such a score can take, with its `arguments`."""

    @abstractmethod
    def score(self, values: Floats) -> dict[str, Floats]: ...

    @abstractmethod
    def frame(self, values: Floats, rows: Bools) -> pd.DataFrame: ...

    @property
    def main(self) -> str:
        """The score by which the methods are ranked."""
        return self.default

    @cached_property
    def losses(self) -> dict[str, dict[str, Floats]]:
        """By method, best first, and then by score."""
        scores = {
            name: {**self.score(values), **self.own_losses.get(name, {})}
            for name, values in self.by_method.items()
        }
        main = {name: each[self.main] for name, each in scores.items()}
        return {name: scores[name] for name in self.ranked(main)}

    def answered(self, *methods: str) -> Bools:
        """The steps at which all of these methods are scored."""
        everywhere = np.ones(len(self.step), bool)
        return np.all([everywhere, *(self.sent.get(name, everywhere) for name in methods)], axis=0)

    def ranked(self, losses: Mapping[str, Floats], by: str = "day") -> list[str]:
        """The methods, best first. A rival is placed by its gap to the best on the same steps."""
        whole = [name for name in losses if self.answered(name).all()]
        means = {name: self.mean(losses[name], by, self.answered(name)).value for name in losses}
        if whole:
            best = min(whole, key=means.__getitem__)
            for name in losses.keys() - whole:
                means[name] += means[best] - self.mean(losses[best], by, self.sent[name]).value
        return sorted(means, key=means.__getitem__)

    def mean(
        self, losses: Floats, by: str = "day", kept: Bools | Ints | slice = slice(None)
    ) -> Mean:
        panel = self.panel
        return clustered_mean(
            losses[kept],
            self.question[kept],
            by,
            cluster=panel.cluster,
            weight=panel.question_weight,
        )

    def table(self) -> pd.DataFrame:
        tables = {n: self.frame(each, self.answered(n)) for n, each in self.by_method.items()}
        return pd.concat(tables, names=["method"]).reset_index(level=0).reset_index(drop=True)


class Probabilities(Answers):
    form, noun, default = OPTIONS, "question", "brier"
    aligned = staticmethod(alignment.probabilities_at)
    column, arguments = "probability", ("p", "outcome")

    def as_arguments(self, values: Floats) -> Iterator[tuple[Bools, tuple[np.ndarray, ...]]]:
        winner = self.panel.winner[self.question]
        width = np.where(self.panel.binary, 1, self.panel.n_options)[self.question]
        for size in np.unique(width):
            rows = width == size
            yield (
                rows,
                (values[rows, 0], 1 - winner[rows])
                if size == 1
                else (values[rows, :size], winner[rows]),
            )

    @cached_property
    def main(self) -> str:
        """The Brier score, unless some kind has its own."""
        of_kinds = [kind.score for kind in self.panel.kinds[self.question].present]
        return next((name for name in of_kinds if name != self.default), self.default)

    def score(self, values: Floats) -> dict[str, Floats]:
        winner = self.panel.winner[self.question]
        scores = {"brier": brier_score(values, winner), "log": log_score(values, winner)}
        return {
            **scores,
            self.main: self.panel.kinds[self.question].squared_error(values, winner),
        } | scores

    def frame(self, values: Floats, rows: Bools) -> pd.DataFrame:
        question = self.question[rows]
        happened = np.arange(values.shape[1]) == self.panel.winner[question, None]
        return self.panel.frame(
            question, self.step[rows], probability=values[rows], outcome=happened.astype(int)
        )

    def events(self, method: str) -> tuple[Floats, Floats, Ints]:
        """Probability, outcome and question, with each named option as an event of its own."""
        (rows,) = np.nonzero(self.answered(method))
        row, option = events(self.panel.options, self.question[rows])
        question = self.question[rows[row]]
        happened = (option == self.panel.winner[question]).astype(float)
        return self.by_method[method][rows[row], option], happened, question


class Quantiles(Answers):
    form, noun, default = QUANTITIES, QUANTITIES.noun, "scaled"
    aligned = staticmethod(alignment.quantiles_at)
    column, arguments = "value", ("quantiles", "levels", "outcome")

    def as_arguments(self, values: Floats) -> Iterator[tuple[Bools, tuple[np.ndarray, ...]]]:
        outcome = self.panel.scored_outcome[self.question]
        values = quantile_scores.held_to_range(
            values, outcome, self.panel.axes.beyond[self.question]
        )
        yield np.ones(len(values), bool), (values, self.levels, outcome)

    def score(self, values: Floats) -> dict[str, Floats]:
        axes, outcome = self.panel.axes[self.question], self.panel.scored_outcome[self.question]
        values = quantile_scores.held_to_range(values, outcome, axes.beyond)
        levels, usual = self.levels, values[:, np.searchsorted(self.levels, SCORED_LEVELS)]
        scores = {
            "scaled": quantile_scores.scaled_score(
                axes.on_axis(usual), axes.scored_outcome, *self._scale
            ),
            "wis": quantile_scores.weighted_interval_score(values, outcome, levels),
            **quantile_scores.parts_of_score(values, outcome, levels),
            **quantile_scores.coverage(values, outcome, levels),
        }
        if axes.is_count.all():
            scores["log_wis"] = quantile_scores.log_scale_score(values, outcome, levels)
        return scores

    def frame(self, values: Floats, rows: Bools) -> pd.DataFrame:
        question, dates = self.question[rows], self.panel.calendar.dates(self.step[rows])
        names = np.array(self.panel.names, object)[question]
        table = quantile_table(names, dates, self.levels.tolist(), values[rows])
        outcome = self.panel.questions["outcome"].to_numpy(float)[question]
        return table.assign(outcome=outcome.repeat(len(self.levels)))

    @cached_property
    def _scale(self) -> tuple[Floats, Floats]:
        """The scaled score's centre and unit: the linear pool's median and interquartile range.

        Where ties leave that range empty, the 98% one stands in, and then the median's error.
        """
        query = Query(levels=np.array([0.01, 0.25, 0.5, 0.75, 0.99]))
        pooled = LinearPool().filter(Steps(self.panel, self.question, self.step), query)
        least, low, centre, high, most = pooled["value"].T
        error = abs(self.panel.axes.scored_outcome[self.question] - centre)
        return centre, first_positive(high - low, most - least, error, 1)


ANSWERS: dict[Form, type[Answers]] = {OPTIONS: Probabilities, QUANTITIES: Quantiles}
