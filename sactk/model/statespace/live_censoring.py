"""The live filter's pseudo-observations, from what is known up to their own step."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Ints, Rows, sum_by
from sactk.model.spec.linear import ForecastTerms
from sactk.model.statespace import kalman
from sactk.model.statespace.censoring import Limits
from sactk.model.statespace.grid_filter import StepSums
from sactk.model.statespace.kalman import Belief, Evidence
from sactk.model.statespace.pseudo_observations import PseudoObservations, revised

_ROUNDS = 6


@dataclass(frozen=True)
class CensoredCells(Rows):
    """Like forecasts at a bound, in one step of some questions."""

    owner: Ints  # the position of its question
    count: Floats
    limits: Limits
    log_b: Floats
    log_s: Floats
    loadings: Floats  # (cells, 1 + factors)


@dataclass(frozen=True)
class BeforeStep:
    """What was known of each question before the step."""

    belief: Belief  # (questions, coordinates or 1)
    dimensions: Ints
    disagreement: Floats  # σ²
    count: Floats  # how many coordinates of forecasts that estimate is worth


def with_censored(
    sums: StepSums, cells: CensoredCells, before: BeforeStep, noise_floor: float
) -> StepSums:
    """Add pseudo-observations to the sums of the other forecasts, revising them and σ in turn."""
    terms, size = ForecastTerms(cells.log_b, cells.log_s), len(sums.count)
    b, limits = np.exp(cells.log_b), cells.limits
    by_precision, by_signal, by_square = (
        cells.count * weight
        for weight in (terms.precision_weight, terms.signal_weight, terms.square_weight)
    )

    def add(values: Floats) -> Floats:
        return sum_by(cells.owner, values, size)

    def totals(pseudo: PseudoObservations) -> tuple[Floats, Floats]:
        return (
            sums.count + add(cells.count * pseudo.count),
            sums.squares + add(by_square * pseudo.squares(limits, noise_floor)),
        )

    pseudo, disagreement = PseudoObservations.at_edge(limits), before.disagreement
    b_squared, s_squared, b = b**2, np.exp(2 * cells.log_s), b[:, None]
    prior_squares = before.count * before.disagreement
    for _ in range(_ROUNDS):
        count, squares = totals(pseudo)
        precision = (sums.precision[:, 0] + add(by_precision * pseudo.weight))[:, None]
        signal = sums.signal[..., 0] + add((by_signal * pseudo.weight)[:, None] * pseudo.value)
        scale = disagreement[:, None]
        x = kalman.condition(before.belief, Evidence(precision / scale, signal / scale))
        expected = Belief(b * x.mean[cells.owner], b_squared * x.variance[:, 0][cells.owner])
        pseudo = revised(pseudo, limits, expected, disagreement[cells.owner] * s_squared)
        errors = squares + np.vecdot(x.mean, precision * x.mean - 2 * signal)
        errors += before.dimensions * (precision * x.variance)[:, 0]
        disagreement = (prior_squares + errors) / (before.count + before.dimensions * count)
    weighted = pseudo.weight[:, None] * cells.loadings
    signal = (by_signal[:, None] * pseudo.value)[..., None] * weighted[:, None]
    return StepSums(
        *totals(pseudo),
        precision=sums.precision + add(by_precision[:, None] * weighted),
        signal=sums.signal + add(signal),
    )
