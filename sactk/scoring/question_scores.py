"""Each forecaster's scores on each question, against the forecasts standing at the same time.

Among n standing forecasts whose values sum to S, the value v is above the others' mean by
(n·v − S)/(n − 1). That is integrated over time, and divided by the question's planned life.
Dividing by its real life would reward overstating whichever outcome ends a question early.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sactk.arrays import Bools, Floats, Ints, Rows, distinct, sum_by
from sactk.data.panel import Panel
from sactk.data.timeline import Timeline
from sactk.forms.kinds.kind import widened
from sactk.scoring.numeric_losses import MOST_EXCESS, NumericLosses
from sactk.scoring.scores import brier_score

LOG_FLOOR = 1e-4  # the log score takes a smaller probability as this
BUCKET_FLOOR = 1e-5  # the same for a numeric question, below the least that Metaculus allows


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
        line = Timeline.of(panel).at_close() if spot else Timeline.of(panel)
        is_numeric = panel.kinds.is_numeric[line.question]
        first, pair = distinct(line.question, line.forecaster)
        question, peers = line.question[first], _Peers(line)

        def total(values: Floats) -> Floats:
            return sum_by(pair, values, len(first))

        scores = _of_options(panel, line, peers)
        if is_numeric.any():
            scores = _with_quantities(scores, panel, line, peers)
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
        self._size = len(first)
        n = self._standing(np.ones(len(line.start)))
        length = np.diff(moment[first], append=0) / line.planned_life[question[first]]
        self._per_other = np.where(n > 1, length, 0) / (n - 1).clip(1)
        self._self_weight = self._while_standing(n * self._per_other)
        self.company = self._while_standing(1.0 * (n > 1))  # stretches shared with someone

    def excess(self, values: Floats) -> Floats:
        """For each forecast, the integral of its value less the mean of the others'."""
        of_all = self._while_standing(self._standing(values) * self._per_other)
        return values * self._self_weight - of_all

    def _standing(self, values: Floats) -> Floats:
        arriving, leaving = (sum_by(at, values, self._size) for at in (self._start, self._stop))
        return np.cumsum(arriving - leaving)

    def _while_standing(self, per_stretch: Floats) -> Floats:
        running = np.append(0, np.cumsum(per_stretch))
        return running[self._stop] - running[self._start]


class _ForecastScores(NamedTuple):
    """Each forecast's scores. The lead and the peer score are integrated over its time."""

    loss: Floats
    lead: Floats
    peer: Floats
    # Each (forecasts, possible outcomes).
    chances: Floats
    errors: Floats


def _of_options(panel: Panel, line: Timeline, peers: _Peers) -> _ForecastScores:
    kinds, stated = panel.kinds[line.question], line.given.probabilities
    winner = panel.winner[line.question]
    errors = kinds.squared_errors(stated) / kinds.worst_error[:, None]
    return _ForecastScores(
        loss=brier_score(stated, winner),
        lead=peers.excess(-errors[np.arange(len(winner)), winner]),
        peer=peers.excess(np.log(np.fmax(line.given.chance, LOG_FLOOR))),
        chances=stated,
        errors=errors,
    )


def _with_quantities(
    scores: _ForecastScores, panel: Panel, line: Timeline, peers: _Peers
) -> _ForecastScores:
    """The scores, with the rows of numeric forecasts filled in by their own scoring rules."""
    (rows,) = np.nonzero(panel.kinds.is_numeric[line.question])
    question, chance = line.question[rows], line.given.chance[rows]
    axes = panel.axes[question]
    quantiles = line.given.quantiles[rows].T.clip(*axes.scoring_limits).T
    losses = NumericLosses(question, line.forecaster[rows], quantiles, axes.scored_outcome)

    def excess(values: Floats) -> Floats:
        return peers.excess(sum_by(rows, values, len(line.question)))[rows]

    scores.loss[rows] = losses.loss()
    for shares_it, on_scale in losses.on_each_scale():
        scores.lead[rows[shares_it]] = excess(-on_scale)[shares_it]
    of_bucket = excess(np.log(np.fmax(chance, BUCKET_FLOOR))) / 2  # halved, as Metaculus does
    scores.peer[rows] = np.where(np.isnan(chance), MOST_EXCESS * scores.lead[rows], of_bucket)

    outcomes = losses.likely_outcomes()
    count, width = outcomes.shape[1], scores.chances.shape[1]
    chances, errors = (
        widened(each, max(count - width, 0)) for each in (scores.chances, scores.errors)
    )
    chances[rows] = np.arange(chances.shape[1]) < count
    errors[rows, :count] = np.column_stack([losses.loss(outcome) for outcome in outcomes.T])
    return scores._replace(chances=chances, errors=errors)
