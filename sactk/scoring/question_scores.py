"""Each forecaster's scores on each question, against those who stand at the same moment.

Among n standing forecasts whose values sum to S, the value v is above the others' mean by
(n·v − S)/(n − 1). That is integrated over time, and divided by the question's planned life.
Dividing by its real life would reward overstating whichever outcome ends a question early.
"""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Bools, Floats, Ints, Rows, distinct, sum_by
from sactk.data.tournament.panel import Panel
from sactk.data.tournament.timeline import Timeline
from sactk.scoring.scores import brier_score

LOG_FLOOR = 1e-4  # the log score takes a smaller probability as this
BUCKET_FLOOR = 1e-5  # the same for a numeric question, below the least that Metaculus allows


@dataclass(frozen=True)
class QuestionScores(Rows):
    """A row for each resolved question and named forecaster who answered it, in that order."""

    question: Ints
    forecaster: Ints
    brier: Floats
    peer: Floats
    lead: Floats  # the others' squared error less their own, as a share of the worst one
    coverage: Floats
    has_peers: Bools
    # Each (rows, options).
    chances: Floats  # the crowd's mean probability
    luck: Floats  # the lead had that option happened, less its mean at those chances

    @classmethod
    def of(cls, panel: Panel, *, spot: bool) -> "QuestionScores":
        line = Timeline.of(panel).at_close() if spot else Timeline.of(panel)
        kinds, winner, stated = line.given.kinds, line.given.winner, line.given.probabilities
        first, view = distinct(line.question, line.forecaster)
        question, peers = line.question[first], _Peers(line)

        def total(values: Floats) -> Floats:
            return sum_by(view, values, len(first))

        errors, numeric = (
            kinds.squared_errors(stated) / kinds.worst_error[:, None],
            kinds.is_numeric,
        )
        loss = np.where(
            numeric, errors[np.arange(len(winner)), winner], brier_score(stated, winner)
        )
        log_score = np.log(line.given.chance.clip(np.where(numeric, BUCKET_FLOOR, LOG_FLOOR)))
        log_score[numeric] /= 2  # as Metaculus does
        share = (line.stop - line.start) / line.life[line.question]
        coverage, last = total(share), np.zeros(len(first), int)
        np.maximum.at(last, view, np.arange(len(view)))
        # A forecast that stood for no time counts if it is all there is.
        share[last[coverage == 0]] = 1

        leads = np.column_stack([total(peers.excess(-column)) for column in errors.T])
        crowd = sum_by(line.question, share[:, None] * stated, len(panel.names))[question]
        crowd /= crowd.sum(axis=1, keepdims=True)
        return cls(
            question=question,
            forecaster=line.forecaster[first],
            brier=total(share * loss) / total(share),
            peer=100 * total(peers.excess(log_score)),
            lead=leads[np.arange(len(first)), winner[first]],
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
        self._of_own = self._while_standing(n * self._per_other)
        self.company = self._while_standing(1.0 * (n > 1))  # stretches shared with someone

    def excess(self, values: Floats) -> Floats:
        """For each forecast, the integral of its value less the mean of the others'."""
        of_all = self._while_standing(self._standing(values) * self._per_other)
        return values * self._of_own - of_all

    def _standing(self, values: Floats) -> Floats:
        arriving, leaving = (sum_by(at, values, self._size) for at in (self._start, self._stop))
        return np.cumsum(arriving - leaving)

    def _while_standing(self, per_stretch: Floats) -> Floats:
        running = np.append(0, np.cumsum(per_stretch))
        return running[self._stop] - running[self._start]
