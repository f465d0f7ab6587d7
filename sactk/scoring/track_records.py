"""Track records: how each forecaster has scored against the crowd, shrunk by how little is known.

A record is one forecaster's mean score s on one cluster of questions. It is modelled as their
skill, N(0, τ²) across forecasters, plus noise, N(0, σ²). With n records that sum to T, the skill
has the posterior mean T/(n + σ²/τ²). docs/derivations.md says how s, σ² and τ² are found.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sactk.arrays import Bools, Floats, Ints, distinct, first_positive, sum_by
from sactk.data.contest_rules import is_form
from sactk.data.panel import Panel
from sactk.forms.kinds.distributions import SCORED
from sactk.forms.kinds.numeric import Typical
from sactk.io.parsing.labels import Lookup
from sactk.scoring.quantile_scores import scaled_score
from sactk.scoring.question_scores import QuestionScores

_LEAN = 0.5  # the share that a forecast is given in its peers' mean, to see what it adds
_LEAST_SCORE = 0.05  # so that a lucky hit earns a bounded reward


class Variances(NamedTuple):
    noise: Floats  # σ²
    skill: Floats  # τ²


@dataclass(frozen=True)
class TrackRecords:
    forecasters: list[str]
    questions: list[str]
    cluster: Ints  # of each question
    # One entry per record, by cluster and then forecaster.
    question: Ints  # its cluster, under the name by which that is saved
    forecaster: Ints
    score: Floats

    @classmethod
    def of(cls, panel: Panel, *, in_pool: bool = False) -> "TrackRecords":
        """Records of the leaderboard's lead, or of what a forecast adds `in_pool` with peers."""
        question, person, score = _contributions(panel) if in_pool else _leads(panel)
        return cls._from_scores(panel, question, person, score)

    @classmethod
    def of_quantities(cls, panel: Panel) -> "TrackRecords":
        """Records on numeric questions alone: how far the log scaled score is below the peers'.

        The logarithm keeps one typo, or one surprise, from deciding a record.
        """
        crowd, axes = (
            Typical.by_step(panel.question, panel.step, panel.distributions),
            panel.axes[panel.question],
        )
        stated = panel.distributions.quantiles[:, SCORED].T.clip(*axes.scoring_limits).T
        unit = first_positive(crowd.unit, 1)  # where all give one number, all score alike
        score = scaled_score(stated, np.nan_to_num(axes.scored_outcome), crowd.median, unit)
        loss = np.log(score + _LEAST_SCORE)[:, None]
        peers, scored = _of_peers(panel, loss)
        return cls._from_scores(panel, *_by_pair(panel, (peers - loss)[scored, 0], scored))

    @classmethod
    def _from_scores(
        cls, panel: Panel, question: Ints, person: Ints, score: Floats
    ) -> "TrackRecords":
        first, record = distinct(panel.cluster[question], person)
        return cls(
            forecasters=panel.forecasters,
            questions=panel.names,
            cluster=panel.cluster,
            question=panel.cluster[question[first]].astype(np.int32),
            forecaster=person[first].astype(np.int32),
            score=(sum_by(record, score, 0) / np.bincount(record)).astype(np.float32),
        )

    def variances(self) -> tuple[float, float]:
        """σ² and τ², from all records."""
        noise, skill = self._variances
        return float(noise[-1]), float(skill[-1])

    def skill(self, question: Ints, forecaster: Ints) -> Floats:
        """The posterior mean skill in units of τ, leaving out the question's own cluster.

        −1 is a new question, or a newcomer.
        """
        cluster = np.where(question < 0, -1, self.cluster[question])
        keys, wanted = self._keys, cluster.astype(np.int64) * len(self.forecasters) + forecaster
        place = np.searchsorted(keys[:-1], wanted)
        has_record = (keys[place] == wanted) & (cluster >= 0) & (forecaster >= 0)
        total = self._totals[forecaster] - self._scores[place] * has_record
        noise, skill = (values[cluster] for values in self._variances)
        return total / (self._counts[forecaster] - has_record + noise / skill) / np.sqrt(skill)

    @cached_property
    def question_number(self) -> Lookup:
        return Lookup(self.questions)

    @cached_property
    def forecaster_number(self) -> Lookup:
        return Lookup(self.forecasters)

    @cached_property
    def _keys(self) -> Ints:
        return np.append(
            self.question.astype(np.int64) * len(self.forecasters) + self.forecaster, -1
        )

    @cached_property
    def _scores(self) -> Floats:
        return np.append(self.score, 0)

    @cached_property
    def _counts(self) -> Ints:
        """The number of records by forecaster, and last for a newcomer, as in `_totals`."""
        return np.bincount(self.forecaster, minlength=len(self.forecasters) + 1)

    @cached_property
    def _totals(self) -> Floats:
        return sum_by(self.forecaster, self.score, len(self.forecasters) + 1)

    @cached_property
    def _variances(self) -> Variances:
        """Moment estimates of σ² and τ²: without each cluster in turn, and lastly with them all."""
        counts, totals = self._counts, self._totals
        n, total, score = counts[self.forecaster], totals[self.forecaster], self.score.astype(float)

        def without(whole: float, parts: np.ndarray) -> Floats:
            return whole - np.bincount(self.question, parts, len(self.cluster) + 1)

        records = without(len(score), np.ones(len(score)))
        people = without((counts > 0).sum(), n == 1)
        between = without(
            (totals**2 / counts.clip(1)).sum(),
            total**2 / n - (total - score) ** 2 / (n - 1).clip(1),
        )
        squares = without(score @ score, score**2)
        # With one record each, noise cannot be told from skill, and is taken to explain everything.
        repeats = records - people
        noise = np.where(
            repeats > 0, (squares - between) / repeats.clip(1), squares / records.clip(1)
        )
        noise = noise.clip(1e-12)
        size = (records - without((counts**2).sum(), 2 * n - 1) / records.clip(1)).clip(1)
        error = np.sqrt(2 * people.clip(1)) * noise / size
        return Variances(noise, _positive_mean((between - people * noise) / size, error))


def _positive_mean(estimate: Floats, error: Floats) -> Floats:
    """The mean of a normal truncated below at 0, so that τ² is never exactly 0."""
    z = (estimate / error).clip(-30)
    return error * (z + np.exp(-(z**2) / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi))


def _leads(panel: Panel) -> tuple[Ints, Ints, Floats]:
    """The question, forecaster and lead, for each named person who had peers there."""
    scores = QuestionScores.of(panel, spot=is_form(panel))
    scores = scores[scores.has_peers]
    return scores.question, scores.forecaster, scores.lead


def _contributions(panel: Panel) -> tuple[Ints, Ints, Floats]:
    """As `_leads`, but scoring the fall in the peers' squared error as their mean leans to one."""
    winner, (peers, scored) = panel.winner[panel.question], _of_peers(panel, panel.probabilities)
    leaning = peers + _LEAN * (panel.probabilities - peers)
    kinds = panel.kinds[panel.question]
    gain = kinds.squared_error(peers, winner) - kinds.squared_error(leaning, winner)
    scored &= winner >= 0
    return _by_pair(panel, (gain / kinds.worst_error)[scored] / _LEAN, scored)


def _by_pair(panel: Panel, gain: Floats, scored: Bools) -> tuple[Ints, Ints, Floats]:
    """Each named person's mean gain on each question, less the mean of everyone's there."""
    first, pair = distinct(panel.question[scored], panel.forecaster[scored])
    question, person = panel.question[scored][first], panel.forecaster[scored][first]
    score = sum_by(pair, gain, 0) / np.bincount(pair)
    score -= sum_by(question, score, 0)[question] / np.bincount(question)[question]
    return question[person >= 0], person[person >= 0], score[person >= 0]


def _of_peers(panel: Panel, values: Floats) -> tuple[Floats, Bools]:
    """The mean of values (forecasts, columns) over each one's peers, and whether it is scored.

    Its peers are the others of its step, or failing any, those of the steps with forecasts on
    either side. Forecasts that merely still stand would flatter whoever answers late.
    """
    node = distinct(panel.question, panel.step)[1]
    counts = np.bincount(node)
    totals, question = sum_by(node, values, len(counts)), panel.question[panel.ends_step]
    count, total = counts[node] - 1, totals[node] - values
    alone = np.flatnonzero(count == 0)
    keys = panel.pair * (len(counts) + 2) + node  # a forecaster has one forecast in a step
    order = np.argsort(keys)
    for side in (-1, 1):
        beside = (node[alone] + side).clip(0, len(counts) - 1)
        there = (beside != node[alone]) & (question[beside] == panel.question[alone])
        neighbour = order[np.searchsorted(keys[order], keys[alone] + side).clip(max=len(keys) - 1)]
        is_self = keys[neighbour] == keys[alone] + side
        count[alone] += there * (counts[beside] - is_self)
        total[alone] += there[:, None] * (totals[beside] - is_self[:, None] * values[neighbour])
    return total / count.clip(1)[:, None], (count > 0) & panel.is_resolved[panel.question]
