"""The leaderboard's loss on a numeric question: the scaled score, on a scale set by the others.

Each entrant is scored on the axis asinh((x − c)/u), where c and u come from the first forecasts of
the other entrants. Their peers are scored on the same axis for the comparison. Nothing that an
entrant says moves their own axis, so the loss and the lead are as proper, and as monotone in each
quantile, as the pinball loss is.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sactk.arrays import (
    Bools,
    Floats,
    Ints,
    Rows,
    distinct,
    first_positive,
    median_of_others,
    order_statistic_of_others,
    run_starts,
)
from sactk.forms.kinds.distributions import NORMAL_SCORES, SCORED, at_levels
from sactk.scoring.quantile_scores import weighted_interval_score

# A forecast is charged at most this much beyond what c itself would be, as one that lies 10 units
# off is. Divided by it, a loss weighs about as much as a Brier score.
MOST_EXCESS = 3.0
_OUTCOMES = 15  # that stand for those which the crowd expects


@dataclass(frozen=True)
class Scale(Rows):
    """The centre c and the unit u of the scaled score."""

    centre: Floats
    unit: Floats  # 0 if every other entrant gave the outcome exactly, or there is none

    @classmethod
    def of_others(cls, question: Ints, quantiles: Floats, outcome: Floats) -> "Scale":
        """Each entrant's scale, from the other entrants' quantiles (entrants, scored levels)."""
        others = np.bincount(question)[question] - 1
        low, first, median, third, high = quantiles.T

        def span(lower: Floats, upper: Floats, inward: Ints) -> Floats:
            top = order_statistic_of_others(question, upper, others - 1 - inward)
            return top - order_statistic_of_others(question, lower, inward)

        centre = np.where(others > 0, median_of_others(question, median), outcome)
        between = span(median, median, (others - 1) // 4)
        quartiles = np.hypot(between, median_of_others(question, third - first))
        extremes = span(low, high, 0 * others)
        return cls(centre, first_positive(quartiles, extremes, abs(outcome - centre), 0))

    def loss(self, quantiles: Floats, outcome: Floats) -> Floats:
        """The capped scaled score of a row of quantiles against an outcome, on each scale."""
        offsets = np.column_stack([quantiles, outcome]) - self.centre[:, None]
        has_unit = self.unit[:, None] > 0
        scaled = np.arcsinh(offsets / np.where(has_unit, self.unit[:, None], 1))
        scaled = np.where(has_unit, scaled, np.sign(offsets))
        score = weighted_interval_score(scaled[:, :-1], scaled[:, -1])
        return np.minimum(score, abs(scaled[:, -1]) + MOST_EXCESS) / MOST_EXCESS


class NumericLosses:
    """The losses of numeric forecasts, given in order of question and time.

    Every array has a row for each forecast.
    """

    def __init__(
        self, question: Ints, forecaster: Ints, quantiles: Floats, outcome: Floats
    ) -> None:
        self._question, self._quantiles, self._outcome = question, quantiles, outcome
        self._first, self._entrant = distinct(question, forecaster)
        first = self._first
        self._scales = Scale.of_others(question[first], quantiles[first], outcome[first])

    def loss(self, outcome: Floats | None = None) -> Floats:
        """Each forecast's loss on its author's scale, for the real outcome or for another."""
        scale = self._scales[self._entrant]
        return scale.loss(self._quantiles, self._outcome if outcome is None else outcome)

    def on_each_scale(self) -> Iterator[tuple[Bools, Floats]]:
        """The forecasts whose authors share a scale, and the loss of all forecasts on it.

        Leaving one entrant out moves an order statistic by one place at most, so a question has
        few scales however many entrants it has.
        """
        owner = self._question[self._first]
        codes = (np.unique(each, return_inverse=True)[1] for each in vars(self._scales).values())
        example, scale = distinct(owner, *codes)
        counts = np.bincount(owner[example])
        start, last = run_starts(counts)[self._question], counts[self._question] - 1
        for number in range(counts.max()):
            shared = start + np.minimum(number, last)
            losses = self._scales[example[shared]].loss(self._quantiles, self._outcome)
            yield scale[self._entrant] == shared, losses

    def likely_outcomes(self) -> Floats:
        """Equally likely outcomes (forecasts, outcomes), as the crowd expects them.

        They are quantiles of the mixture of each entrant's first forecast on the question.
        """
        levels = (np.arange(_OUTCOMES) + 0.5) / _OUTCOMES
        values = at_levels(self._quantiles[self._first], levels, NORMAL_SCORES[SCORED]).ravel()
        owner = self._question[self._first].repeat(_OUTCOMES)
        ordered, sizes = values[np.lexsort([values, owner])], np.bincount(owner)
        places = run_starts(sizes)[:, None] + (sizes[:, None] * levels).astype(int)
        return ordered[places[self._question]]
