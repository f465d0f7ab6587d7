"""The variance of the `weight` formula's effects that comes from sampling forecasters.

Resampling clusters shows whether these people's group deserves more say. Whether others like them
would is a question about people. Counting one of them a little more moves the score's gradient, and
with it the best coefficients: that is their influence. The variance is the sum of the squared
influences of people, less that of each person on each cluster, which resampling has counted.
"""

import numpy as np

from sactk.arrays import Floats, distinct, sum_by
from sactk.inference.calibration.mapping import Coefficients
from sactk.inference.calibration.optimiser import log_odds_and_jacobian
from sactk.inference.calibration.weight_estimation import LearntWeights
from sactk.scoring.sandwich import cluster_robust_variance


def weight_shifts(weights: LearntWeights, rng: np.random.Generator) -> Floats:
    """Random shifts (draws, design columns) that add this variance to the effects' draws."""
    weighting, panel = weights.weighting, weights.task.panel
    influence = _influence(weights)[:, _of_theta(weights)]
    by_person = cluster_robust_variance(influence, distinct(panel.forecaster)[1])
    excess = by_person - cluster_robust_variance(influence, panel.cluster_pair)
    variances, directions = np.linalg.eigh(excess)
    normals = rng.standard_normal((len(weights.draws), len(variances)))
    return normals * np.sqrt(variances.clip(0)) @ (weighting.basis @ directions).T


def _of_theta(weights: LearntWeights) -> slice:
    start = len(weights.best) - len(weights.weighting.point)
    return slice(start, start + weights.weighting.size)


def _influence(weights: LearntWeights) -> Floats:
    """The coefficients' derivatives in each forecast's log weight: (forecasts, coefficients)."""
    examples, at = weights.task.examples, weights.pools
    values, panel = weights.best[None], weights.task.panel
    (log_odds,), (jacobian,) = log_odds_and_jacobian(examples, values, examples.mean_belief[None])
    slope = Coefficients.split(values, examples.designs).at(examples.designs).slope[0, :, None]

    # The log score's gradient in the log-odds, and its Hessian times the Jacobian.
    p = examples.kinds.to_probabilities(log_odds)
    directions = np.broadcast_to(np.eye(p.shape[1] - 1)[:, None], (p.shape[1] - 1, *log_odds.shape))
    by_coordinate = examples.kinds.log_probability_moves(directions, p) * examples.weight[:, None]
    error = p - (np.arange(p.shape[1]) == examples.winner[:, None])
    gradient = np.einsum("cso,so->sc", by_coordinate, error)
    moves = examples.kinds.log_probability_moves(jacobian, p)
    curved = np.einsum("cso,iso->isc", by_coordinate, p * moves)
    hessian = np.einsum("isc,jsc->ij", curved, jacobian) + np.diag(weights.task.prior.sd**-2)

    size = at.place.max() + 1  # several steps may have one pool
    gradient = sum_by(at.place, slope * gradient, size)
    curved = sum_by(at.place, (slope * curved).swapaxes(0, 1), size)
    total, start = np.zeros((len(panel.question), len(hessian))), 0
    for standing, rows, shares, deviation in weights.leverage():
        pool = standing.pool
        x = rows - standing.to_members(standing.mean(shares, rows))
        change = np.einsum("mic,mc->mi", curved.take(start + pool, 0), deviation)
        direct = x * (deviation * gradient.take(start + pool, 0)).sum(axis=1, keepdims=True)
        change[:, _of_theta(weights)] += direct - shares[:, None] * standing.to_members(
            standing.total(direct)
        )
        low, high = standing.forecast.min(), standing.forecast.max() + 1
        total[low:high] += sum_by(standing.forecast - low, change, high - low)
        start += len(standing.step)
    return -np.linalg.solve(hessian, total.T).T
