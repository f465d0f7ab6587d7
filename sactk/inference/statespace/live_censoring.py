"""The live filter's pseudo-observations, from what is known up to their own step."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from sactk.arrays import Floats, Ints, Rows, sum_by
from sactk.inference.statespace import kalman
from sactk.inference.statespace.censoring import Limits
from sactk.inference.statespace.few_censored import Cell, Question, revised_in_turn
from sactk.inference.statespace.grid_filter import StepSums
from sactk.inference.statespace.kalman import Belief, Evidence
from sactk.inference.statespace.pseudo_observations import PseudoObservations, revised

_ROUNDS = 6
_FEW = 30  # cells, up to which plain floats are faster than arrays


@dataclass(frozen=True)
class CensoredCells(Rows):
    """Groups of identical censored forecasts, in one step of some questions."""

    owner: Ints  # the position of its question, in order
    count: Floats
    limits: Limits
    log_b: Floats
    log_s: Floats
    loadings: Floats  # (cells, 1 + factors)


@dataclass(frozen=True)
class BeforeStep:
    """Each question's predicted belief and estimate of σ², before the step's forecasts."""

    belief: Belief  # (questions, coordinates or 1)
    dimensions: Ints
    disagreement: Floats  # σ²
    count: Floats  # how many coordinates of forecasts that estimate is worth


def with_censored(
    sums: StepSums, cells: CensoredCells, before: BeforeStep, noise_floor: float
) -> StepSums:
    """Add pseudo-observations to the sums of the other forecasts, revising them and σ in turn."""
    is_few = len(cells.owner) <= _FEW and sums.signal.shape[1] == 1
    pseudo = (_one_by_one if is_few else _all_at_once)(sums, cells, before, noise_floor)
    return _added(sums, cells, pseudo, noise_floor)


def _added(
    sums: StepSums, cells: CensoredCells, pseudo: PseudoObservations, noise_floor: float
) -> StepSums:
    def add(values: Floats) -> Floats:
        return sum_by(cells.owner, values, len(sums.count))

    b, by_square = np.exp(cells.log_b), cells.count * np.exp(-2 * cells.log_s)
    weighted = (by_square * b * pseudo.weight)[:, None] * cells.loadings
    return StepSums(
        count=sums.count + add(cells.count * pseudo.count),
        squares=sums.squares + add(by_square * pseudo.squares(cells.limits, noise_floor)),
        precision=sums.precision + add(b[:, None] * weighted),
        signal=sums.signal + add(pseudo.value[..., None] * weighted[:, None]),
    )


def _all_at_once(
    sums: StepSums, cells: CensoredCells, before: BeforeStep, noise_floor: float
) -> PseudoObservations:
    sums = replace(sums, precision=sums.precision[:, :1], signal=sums.signal[..., :1])
    cells, b = replace(cells, loadings=cells.loadings[:, :1]), np.exp(cells.log_b)
    pseudo, disagreement = PseudoObservations.at_edge(cells.limits), before.disagreement
    for _ in range(_ROUNDS):
        step = _added(sums, cells, pseudo, noise_floor)
        precision, signal, scale = step.precision, step.signal[..., 0], disagreement[:, None]
        x = kalman.condition(before.belief, Evidence(precision / scale, signal / scale))
        expected = Belief(b[:, None] * x.mean[cells.owner], b**2 * x.variance[cells.owner, 0])
        noise_variance = disagreement[cells.owner] * np.exp(2 * cells.log_s)
        pseudo = revised(pseudo, cells.limits, expected, noise_variance)
        errors = step.squares + np.vecdot(x.mean, precision * x.mean - 2 * signal)
        errors += before.dimensions * (precision * x.variance)[:, 0]
        count = before.count + before.dimensions * step.count
        disagreement = (before.count * before.disagreement + errors) / count
    return pseudo


def _one_by_one(
    sums: StepSums, cells: CensoredCells, before: BeforeStep, noise_floor: float
) -> PseudoObservations:
    belief, limits = before.belief, cells.limits
    known = np.array([
        sums.count, sums.squares, sums.precision[:, 0], sums.signal[:, 0, 0],
        belief.mean[:, 0], belief.variance[:, 0], before.disagreement, before.count,
    ]).T  # fmt: skip
    columns = (
        cells.count,
        np.exp(cells.log_b),
        np.exp(2 * cells.log_s),
        limits.edge[:, 0],
        limits.side,
    )
    plain_cells = map(Cell._make, np.array(columns).T.tolist())
    pseudo = []
    for owner, run in itertools.groupby(cells.owner.tolist()):
        question = Question._make(known[owner].tolist())
        pseudo += revised_in_turn(question, [next(plain_cells) for _ in run], noise_floor, _ROUNDS)
    value, weight, count = np.array(pseudo).T
    return PseudoObservations(value[:, None], weight, count, scatter=np.zeros(len(pseudo)))
