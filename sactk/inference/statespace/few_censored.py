"""The revisions of live_censoring.py in plain floats, for one question with two options.

A step has few forecasts at a bound, and on so few numbers numpy's calls cost far more than their
arithmetic. The tests hold the two to the same results.
"""

import math
from typing import NamedTuple

from sactk.inference.statespace.pseudo_observations import FURTHEST, LEAST_KEPT, LEAST_WEIGHT

Pseudo = tuple[float, float, float]  # a value, a weight and a count


class Question(NamedTuple):
    """One question's sums over the step's uncensored forecasts, and its prior for the step."""

    forecasts: float
    squares: float
    precision: float
    signal: float
    mean: float
    variance: float
    disagreement: float
    worth: float  # of that estimate of σ², in forecasts


class Cell(NamedTuple):
    forecasts: float
    b: float
    s_squared: float
    edge: float
    side: float


def revised_in_turn(
    known: Question, cells: list[Cell], noise_floor: float, rounds: int
) -> list[Pseudo]:
    pseudo, disagreement = [(cell.edge, 1.0, 1.0) for cell in cells], known.disagreement
    for _ in range(rounds):
        count, squares, precision, signal = known[:4]
        for (size, b, s_squared, _, _), (value, weight, n_noise) in zip(cells, pseudo, strict=True):
            count += size * n_noise
            squares += size * (weight * value * value + n_noise * noise_floor**2) / s_squared
            precision += size * weight * b * b / s_squared
            signal += size * weight * b * value / s_squared
        inflation = 1 + known.variance * precision / disagreement
        mean = (known.mean + known.variance * signal / disagreement) / inflation
        variance = known.variance / inflation
        pseudo = [
            _revised(cell, old, mean, variance, disagreement)
            for cell, old in zip(cells, pseudo, strict=True)
        ]
        errors = squares + mean * (precision * mean - 2 * signal) + precision * variance
        disagreement = (known.worth * known.disagreement + errors) / (known.worth + count)
    return pseudo


def _revised(cell: Cell, old: Pseudo, mean: float, variance: float, disagreement: float) -> Pseudo:
    _, b, s_squared, edge, side = cell
    noise_variance, variance = disagreement * s_squared, b * b * variance
    leverage = variance * old[1] / noise_variance
    kept = max(1 - leverage, LEAST_KEPT)
    mean, variance = (b * mean - leverage * old[0]) / kept, variance / kept
    total = variance + noise_variance
    outward, noise_share = side * math.sqrt(total), noise_variance / total
    beyond = min(max((mean - edge) / outward, -FURTHEST), FURTHEST)
    mills = (2 / math.pi) ** 0.5 * math.exp(-beyond * beyond / 2) / math.erfc(-beyond / 2**0.5)
    excess = mills + beyond
    of_noise = 1 - mills * excess * variance / total
    return (
        edge + outward * (beyond + 1 / excess),
        max(mills * excess * noise_share / of_noise, LEAST_WEIGHT),
        max(1 + beyond * (mills * noise_share - of_noise / excess), 0),
    )
