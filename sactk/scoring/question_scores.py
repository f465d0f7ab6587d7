"""Each forecaster's scores on each question, against the forecasts standing at the same time.

Among n standing forecasts whose values sum to S, the value v is above the others' mean by
(n·v − S)/(n − 1). That is integrated over time, and divided by the question's planned life.
Dividing by its real life would reward overstating whichever outcome ends a question early.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sactk.arrays import Bools, Floats, Ints, Rows, distinct, sum_by
from sactk.data.panel import Panel
from sactk.data.timeline import Timeline
from sactk.forms.form import ContestScores
from sactk.forms.registry import by_form


@dataclass(frozen=True)
class QuestionScores(Rows):
    """Scores with a row for each resolved question and named forecaster on it, in that order."""

    question: Ints
    forecaster: Ints
    brier: Floats
    peer: Floats
    lead: Floats  # the others' squared error less their own, as a share of the worst one
    coverage: Floats
    has_peers: Bools
    # Each (rows, possible outcomes): the options, or some likely values of a quantity.
    chances: Floats  # the crowd's mean probability
    luck: Floats  # the lead had that happened, less its mean at those chances

    @classmethod
    def of(cls, panel: Panel, *, spot: bool) -> "QuestionScores":
        line = Timeline.of(panel).at_spot() if spot else Timeline.of(panel)
        first, pair = distinct(line.question, line.forecaster)
        question, peers = line.question[first], _Peers(line)

        def total(values: Floats) -> Floats:
            return sum_by(pair, values, len(first))

        scores = _contest_scores(panel, line, peers)
        share = (line.stop - line.start) / line.life[line.question]
        coverage, last = total(share), np.zeros(len(first), int)
        np.maximum.at(last, pair, np.arange(len(pair)))
        # A forecast that stood for no time counts if it is all there is.
        share[last[coverage == 0]] = 1

        leads = np.column_stack([total(peers.excess(-column)) for column in scores.errors.T])
        crowd = sum_by(line.question, share[:, None] * scores.chances, len(panel.names))[question]
        crowd /= crowd.sum(axis=1, keepdims=True)
        return cls(
            question=question,
            forecaster=line.forecaster[first],
            brier=total(share * scores.loss) / total(share),
            peer=100 * total(scores.peer),
            lead=total(scores.lead),
            coverage=coverage,
            has_peers=total(peers.company) > 0,
            chances=crowd,
            luck=leads - (crowd * leads).sum(axis=1, keepdims=True),
        )[line.forecaster[first] >= 0]

    @property
    def luck_sd(self) -> Floats:
        return np.sqrt((self.chances * self.luck**2).sum(axis=1))


class _Peers:
    """Sums over the stretches of time in which the same forecasts stand."""

    def __init__(self, line: Timeline) -> None:
        question, moment = np.tile(line.question, 2), np.append(line.start, line.stop)
        first, stretch = distinct(question, np.unique(moment, return_inverse=True)[1])
        self._start, self._stop = np.split(stretch, 2)
        self._size, self._is_peer = len(first), line.is_peer
        n = self._standing(np.ones(len(line.start)))
        length = np.diff(moment[first], append=0) / line.planned_life[question[first]]
        self._per_other = np.where(n > 1, length, 0) / (n - 1).clip(1)
        self._self_weight = self._while_standing(n * self._per_other)
        self.company = self._while_standing(1.0 * (n > 1))  # stretches shared with someone

    def excess(self, values: Floats) -> Floats:
        """For each forecast, the integral of its value less the mean of the others'."""
        of_all = self._while_standing(self._standing(values) * self._per_other)
        return values * self._self_weight - of_all

    def excess_among(self, rows: Bools, values: Floats) -> Floats:
        """`excess` for the forecasts of some questions alone."""
        of_all = np.zeros(len(rows))
        of_all[rows] = values
        return self.excess(of_all)[rows]

    def _standing(self, values: Floats) -> Floats:
        values = values * self._is_peer
        arriving, leaving = (sum_by(at, values, self._size) for at in (self._start, self._stop))
        return np.cumsum(arriving - leaving)

    def _while_standing(self, per_stretch: Floats) -> Floats:
        running = np.append(0, np.cumsum(per_stretch))
        return running[self._stop] - running[self._start]


def _contest_scores(panel: Panel, line: Timeline, peers: _Peers) -> ContestScores:
    """Each form's scores, put together in the order of the timeline."""
    parts = [
        (rows, form.contest_scores(panel, line.only(rows), partial(peers.excess_among, rows)))
        for form, rows in by_form(panel.kinds[line.question]).items()
    ]
    size, width = len(line.start), max((part.chances.shape[1] for _, part in parts), default=1)
    scores = ContestScores(*np.zeros((3, size)), *np.zeros((2, size, width)))
    for rows, part in parts:
        for whole, values in zip(scores, part, strict=True):
            whole[(rows, slice(values.shape[-1]))[: values.ndim]] = values
    return scores
