"""The standard measures of single forecasts against their outcomes, by group, without a model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sactk.arrays import Bools, Floats, Ints, distinct, logistic
from sactk.data.columns import side_by_side
from sactk.data.features import complete, spelt_as
from sactk.data.panel import Panel, role_column
from sactk.data.tidying import forecaster_numbers
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, counted, listed, require_level, require_type, suggestion, warn
from sactk.io.parsing.labels import level_order
from sactk.io.parsing.table import as_text
from sactk.scoring.scores import brier_score
from sactk.scoring.two_way import TwoWay

MEASURES = "brier", "relative_brier", "overconfidence", "calibration_slope"
_MOST_CONTRASTED = 200  # groups
_NEWTON_STEPS, _CONVERGED = 25, 1e-6


def performance(
    data: Tournament,
    by: str | Sequence[str] | None = None,
    *,
    contrasts: bool = False,
    cluster: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each group's Brier score, overconfidence and calibration slope, with intervals.

    Every forecast of a resolved question with options counts once, as it was given. The intervals
    are clustered by person and by question, or by cluster of questions. The measures are:

    - `brier`: the mean Brier score. Lower is better.
    - `relative_brier`: the same, less the mean of all forecasts on the same question.
    - `overconfidence`: the mean probability of the favoured option, less how often that option
      happened. Options that tie for first share the hit.
    - `calibration_slope`: of a logistic regression of yes/no outcomes on the clipped log-odds.
      Below 1 the forecasts are too extreme. It is blank where no finite slope fits best.

    Args:
        data: From `sactk.read`.
        by: A column, or several, whose values make the groups. By default all are one group.
        contrasts: Give each pair's difference, `group` less `versus`, in place of each group.
        cluster: A column such as `team`, by which to cluster in place of the person.
        level: Of the intervals.

    Returns:
        A row for each group and `measure`: the columns of `by`, and `mean`, `lower` and `upper`.

    Examples:
        >>> import sactk
        >>> data = sactk.simulate(12, crowd=0.03, seed=1).data
        >>> sactk.performance(data, by="education")["measure"].unique().tolist()
        ['brier', 'relative_brier', 'overconfidence', 'calibration_slope']
    """
    require_type("data", data, Tournament, "sactk.performance(data)")
    require_level(level)
    columns = [by] if isinstance(by, str) else list(by or [])
    wanted = [*columns, *filter(None, [cluster])]
    data = spelt_as(data, wanted)
    known = [
        *data.features,
        *(name for name in ("forecaster", "question") if name in data.forecasts),
    ]
    for name in wanted:
        if name not in known:
            raise SactkError(
                f"The data has no column {name!r} to group by.{suggestion(name, known)} It has "
                f"{listed(known, 20)}."
            )
    if contrasts and not columns:
        raise SactkError("Contrasts need groups. Name a column, as in by='education'.")
    panel = panel_of(complete(data, wanted, "level"))
    if not (panel.winner >= 0).any():
        raise SactkError(
            "These measures need questions with options that have outcomes, and the data has none. "
            "For numeric questions, use sactk.leaderboard."
        )
    if numeric := int((panel.kinds.is_numeric & panel.is_resolved).sum()):
        warn(f"Left out {counted(numeric, 'numeric question')}, which these measures do not fit.")
    if panel.forecaster.max() < 0 and not cluster:
        warn(
            "The data has no forecasters, so the intervals take each forecast as another person's."
        )
    judged = JudgedForecasts.of(panel, columns, cluster)
    names = np.array(judged.names, object)
    if not contrasts:
        taken = {"measure", "mean", "lower", "upper"} & set(columns)
        return long_table(judged.by_group(level), {"group": names} if taken else judged.values)
    if len(names) > _MOST_CONTRASTED:
        raise SactkError(
            f"There are {len(names):,} groups, and contrasts are for at most {_MOST_CONTRASTED}. "
            "Merge levels."
        )
    other, one = np.triu_indices(len(names), 1)
    return long_table(
        judged.differences(one, other, level), {"group": names[one], "versus": names[other]}
    )


def long_table(measures: Mapping[str, Floats], labels: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each of the labelled groups and each of the MEASURES."""
    values = np.stack([measures[name] for name in MEASURES], axis=1).reshape(-1, 3)
    columns = {name: np.repeat(each, len(MEASURES)) for name, each in labels.items()}
    columns["measure"] = np.resize(MEASURES, len(values))
    return pd.DataFrame(columns | dict(zip(("mean", "lower", "upper"), values.T, strict=True)))


class _Estimate(NamedTuple):
    value: Floats  # (groups,)
    influence: Floats  # (forecasts,): on the value of the forecast's own group
    clustered: TwoWay


@dataclass(frozen=True)
class JudgedForecasts:
    """All the forecasts of resolved questions with options, in groups."""

    panel: Panel
    names: list[str]  # of the groups
    values: dict[str, list[str]]  # theirs, by column
    group: Ints
    question: Ints
    person: Ints
    probabilities: Floats  # (forecasts, options), not clipped

    @classmethod
    def of(cls, panel: Panel, by: Sequence[str], cluster: str | None) -> "JudgedForecasts":
        orders = role_column(panel.questions, panel.origin, "order")
        _, row, stated = side_by_side(panel.arranged, orders)
        question = panel.forecasts["question"].cat.codes.to_numpy(np.int64)[row]
        stated[:, 1] += panel.binary[question] * (1 - stated[:, 0])
        judged = panel.winner[question] >= 0
        row, question, stated = row[judged], question[judged], stated[judged]

        def levels(name: str) -> tuple[Ints, list[str]]:
            table = panel.forecasts if name in panel.forecasts else panel.questions
            codes, values = pd.factorize(
                table[name].iloc[row if name in panel.forecasts else question]
            )
            labels = [as_text(value) for value in values]
            order = level_order(labels, table[name])
            return pd.Index(order).get_indexer(labels)[codes], order

        each = [*map(levels, by)]
        first, group = distinct(np.zeros(len(row), int), *(codes for codes, _ in each))
        parts = [[labels[codes[example]] for codes, labels in each] for example in first]
        names = [
            ", ".join(part if len(by) == 1 else map("{}={}".format, by, part)) or "all"
            for part in parts
        ]
        person = levels(cluster)[0] if cluster else forecaster_numbers(panel.forecasts, row)
        values = {name: [part[place] for part in parts] for place, name in enumerate(by)}
        return cls(panel, names, values, group, question, distinct(person)[1], stated)

    def by_group(self, level: float = 0.95) -> dict[str, Floats]:
        """By measure: (groups; mean, lower and upper). The mean `confidence` is among them."""
        found = {
            name: each.clustered.intervals(*each[:2], level) for name, each in self._estimates()
        }
        return found | {"brier": found["brier"].clip(0, 1)}

    def differences(self, one: Ints, other: Ints, level: float) -> dict[str, Floats]:
        """The same for the groups `one` less the groups `other`."""
        return {
            name: clustered.of_differences(value, influence, one, other, level)
            for name, (value, influence, clustered) in self._estimates()
        }

    def _estimates(self) -> Iterator[tuple[str, _Estimate]]:
        stated, question = self.probabilities, self.question
        winner = self.panel.winner[question]
        brier = brier_score(stated, winner)
        yield "brier", self._mean(brier)
        of_question = np.bincount(question, brier)[question] / np.bincount(question)[question]
        yield "relative_brier", self._mean(brier - of_question)
        confidence = np.maximum.reduce([*stated.T])
        is_favoured = [column >= confidence - 1e-12 for column in stated.T]
        hit = (stated[np.arange(len(winner)), winner] >= confidence - 1e-12) / sum(is_favoured)
        yield "confidence", self._mean(confidence)
        yield "overconfidence", self._mean(confidence - hit)
        yield "calibration_slope", self._slope(self.panel.binary[question])

    def _clustered(self, some: Bools | slice) -> TwoWay:
        related = self.panel.cluster[self.question[some]]
        return TwoWay(self.group[some], len(self.names), self.person[some], related)

    @cached_property
    def _of_all(self) -> TwoWay:
        return self._clustered(slice(None))

    def _mean(self, values: Floats) -> _Estimate:
        counts = np.bincount(self.group)
        mean = np.bincount(self.group, values) / counts
        return _Estimate(mean, (values - mean[self.group]) / counts[self.group], self._of_all)

    @np.errstate(all="ignore")
    def _slope(self, is_binary: Bools) -> _Estimate:
        """By Newton's method, for every group at once, on the distinct forecasts of each."""
        group, size = self.group[is_binary], len(self.names)
        happened = 1 - self.panel.winner[self.question[is_binary]]
        stated = self.probabilities[is_binary, 0].clip(*self.panel.clip.pair)
        first, alike = distinct(group, pd.factorize(stated)[0])
        counts, hits = np.bincount(alike), np.bincount(alike, happened)
        x, owner = special.logit(stated[first]), group[first]
        intercept, slope = np.zeros((2, size))
        for _ in range(_NEWTON_STEPS):
            chance = logistic(intercept[owner] + slope[owner] * x)
            weight, error = counts * chance * (1 - chance), hits - counts * chance
            total = np.bincount(owner, weight, size)
            centre = np.bincount(owner, weight * x, size) / total
            centred = x - centre[owner]
            spread = np.bincount(owner, weight * centred**2, size)
            step = np.bincount(owner, error * centred, size) / np.where(spread > 1e-9, spread, 0)
            slope += step
            intercept += np.bincount(owner, error, size) / total - step * centre
            if not (abs(step) > _CONVERGED).any():
                break
        slope[~(abs(step) <= _CONVERGED)] = np.nan
        influence = (happened - chance[alike]) * (centred / spread[owner])[alike]
        clustered = self._of_all if is_binary.all() else self._clustered(is_binary)
        return _Estimate(slope, np.where(np.isnan(slope[group]), 0, influence), clustered)
