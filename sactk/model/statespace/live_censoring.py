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

    def total(pseudo: PseudoObservations, loadings: Floats) -> StepSums:
        width, weighted = loadings.shape[1], pseudo.weight[:, None] * loadings
        signal = (by_signal[:, None] * pseudo.value)[..., None] * weighted[:, None]
        return StepSums(
            count=sums.count + add(cells.count * pseudo.count),
            squares=sums.squares + add(by_square * pseudo.squares(limits, noise_floor)),
            precision=sums.precision[:, :width] + add(by_precision[:, None] * weighted),
            signal=sums.signal[..., :width] + add(signal),
        )

    def add(values: Floats) -> Floats:
        return sum_by(cells.owner, values, size)

    pseudo, disagreement = PseudoObservations.at_edge(limits), before.disagreement
    for _ in range(_ROUNDS):
        step = total(pseudo, cells.loadings[:, :1])
        precision, signal, scale = step.precision, step.signal[..., 0], disagreement[:, None]
        x = kalman.condition(before.belief, Evidence(precision / scale, signal / scale))
        expected = Belief(b[:, None] * x.mean[cells.owner], b**2 * x.variance[cells.owner, 0])
        pseudo = revised(pseudo, limits, expected, disagreement[cells.owner] / terms.square_weight)
        errors = step.squares + (x.mean * (precision * x.mean - 2 * signal)).sum(axis=1)
        errors += before.dimensions * (precision * x.variance)[:, 0]
        count = before.count + before.dimensions * step.count
        disagreement = (before.count * before.disagreement + errors) / count
    return total(pseudo, cells.loadings)
