"""Skill: a forecaster's leads, shrunk toward 0, with an interval (see docs/derivations.md).

With leads L on questions of weights w, skill = Σ w·L / (Σ w + K). The constant K is the same for
everyone, so equal records tie. A record is what one forecaster scored on one cluster.
"""

from functools import cached_property

import numpy as np
from scipy import special

from sactk.arrays import Floats, distinct, sum_by
from sactk.data.panel import Panel
from sactk.scoring.question_scores import QuestionScores
from sactk.scoring.scores import effective_number
from sactk.scoring.track_records import TrackRecords

# A few records cannot show σ²/τ², and a K that followed them would let the leader gain by shading
# a forecast. So the ratio starts at a usual value, which counts as this many records.
_LEAST_RATIO, _PRIOR_RECORDS = 10, 2000
_USUAL_NOISE = 0.1**2  # counts as one record, so that identical answers are not taken as certain
_REDRAWN_SCORES = 4_000_000  # over all redraws, which bounds their time


class Skill:
    """Shrinkage estimates of skill, with intervals. Results have an entry for each forecaster."""

    def __init__(self, panel: Panel, scores: QuestionScores) -> None:
        self._panel = panel
        scores = scores[scores.has_peers & (panel.question_weight[scores.question] > 0)]
        self._scores, self._weight = scores, panel.question_weight[scores.question]
        self._cluster = panel.cluster[scores.question]
        self._first, self._record = distinct(self._cluster, scores.forecaster)
        scored = np.unique(scores.question)
        weights = sum_by(panel.cluster[scored], panel.question_weight[scored], 0)
        self.clusters = int((weights > 0).sum())
        self._effective = effective_number(weights) if self.clusters else 1
        self._unit = weights.sum() / self._effective or 1  # the weight of a typical cluster

    @property
    def shrinkage(self) -> float:
        """The shrinkage constant K: σ²/τ² times the weight of a typical cluster."""
        return self._ratio * self._unit

    @cached_property
    def mean(self) -> Floats:
        return self._shrunk(self._scores.lead)

    @cached_property
    def interval(self) -> tuple[Floats, Floats]:
        """The 95% interval of each skill, stretched to hold `mean`.

        It is (Σ w·L ± t · √(own noise + k²τ²)) / (Σ w + k).
        """
        k, reach = self._uncertainty
        total, divisor = self.mean * self._divisor, self._divisor - self.shrinkage + k
        lower, upper = (total - reach) / divisor, (total + reach) / divisor
        return np.minimum(lower.clip(-1), self.mean), np.maximum(upper.clip(max=1), self.mean)

    @property
    def threshold(self) -> Floats:
        """The `mean` above which the interval leaves out 0."""
        return self._uncertainty[1] / self._divisor

    @cached_property
    def _uncertainty(self) -> tuple[float, Floats]:
        """The interval's shrinkage constant k, and its term after the ±.

        k is below K where people differ by more than K supposes.
        """
        scores, people = self._scores, len(self._panel.forecasters)

        def squares(values: Floats) -> Floats:
            return sum_by(scores.forecaster[self._first], self._by_record(values) ** 2, people)

        # Until an upset comes, a bold record looks steadier than it is.
        noise_squares = np.maximum(
            squares(scores.lead - self.mean[scores.forecaster]), squares(scores.luck_sd)
        )
        records, unit = squares(np.ones(len(scores.lead))).sum(), self._unit**2
        noise = (noise_squares.sum() + _USUAL_NOISE * unit) / (records + unit)
        spread = max(noise / self._ratio, self._variances[1])
        k, t = self._unit * noise / spread, special.stdtrit(max(self._effective - 1, 1), 0.975)
        return k, t * np.sqrt(noise_squares + k**2 * spread)

    def by_luck(self) -> Floats:
        """The null distribution (redraws, forecasters) of `mean`, with the outcomes drawn again.

        They are drawn at the crowd's chances, and one random number decides a whole cluster.
        """
        scores, rng = self._scores, np.random.default_rng(0)
        below, rows = scores.chances.cumsum(axis=1)[:, :-1], np.arange(len(scores.lead))
        redraws = np.clip(_REDRAWN_SCORES // max(scores.luck.size, 1), 20, 400)
        return np.array([
            self._shrunk(scores.luck[rows, (below < number[self._cluster, None]).sum(axis=1)])
            for number in rng.random((redraws, len(self._panel.names)))
        ])  # fmt: skip

    @cached_property
    def _variances(self) -> tuple[float, float]:
        panel, scores = self._panel, self._scores
        return TrackRecords(
            forecasters=panel.forecasters,
            questions=panel.names,
            cluster=panel.cluster,
            question=self._cluster[self._first],
            forecaster=scores.forecaster[self._first],
            score=self._by_record(scores.lead) / self._by_record(np.ones(len(scores.lead))),
        ).variances()

    @property
    def _ratio(self) -> float:
        (noise, spread), records = self._variances, len(self._first)
        multiple = max(noise / spread / _LEAST_RATIO, 1)
        return _LEAST_RATIO * multiple ** (records / (records + _PRIOR_RECORDS))

    @cached_property
    def _divisor(self) -> Floats:
        people = len(self._panel.forecasters)
        return sum_by(self._scores.forecaster, self._weight, people) + self.shrinkage

    def _shrunk(self, leads: Floats) -> Floats:
        totals = sum_by(self._scores.forecaster, self._weight * leads, len(self._divisor))
        return totals / self._divisor

    def _by_record(self, values: Floats) -> Floats:
        return sum_by(self._record, self._weight * values, 0)
