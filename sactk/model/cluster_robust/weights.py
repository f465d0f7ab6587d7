"""The variance of the `weight` formula's effects that comes from who happened to take part.

Resampling clusters shows whether these people's group deserves more say. Whether others like them
would is a question about people. Counting one of them a little more moves the score's gradient, and
with it the best coefficients: that is their influence. The variance is the sum of the squared
influences of people, less that of each person on each cluster, which resampling has counted.
"""

import numpy as np

from sactk.arrays import Floats, distinct, sum_by
from sactk.data.tournament.options import contrasts, to_probabilities
from sactk.model.calibration.mapping import Coefficients
from sactk.model.calibration.optimiser import log_odds_and_jacobian
from sactk.model.calibration.weight_estimation import LearntWeights
from sactk.scoring.sandwich import cluster_robust_variance


def weight_shifts(weights: LearntWeights, rng: np.random.Generator) -> Floats:
    """(draws, design columns), to add to the effects."""
    weighting, panel = weights.weighting, weights.task.panel
    influence = _influence(weights)[:, _of_theta(weights)]
    by_person = cluster_robust_variance(influence, distinct(panel.forecaster)[1])
    excess = by_person - cluster_robust_variance(influence, panel.cluster_view)
    variances, directions = np.linalg.eigh(excess)
    normals = rng.standard_normal((len(weights.draws), len(variances)))
    return normals * np.sqrt(variances.clip(0)) @ (weighting.basis @ directions).T


def _of_theta(weights: LearntWeights) -> slice:
    start = len(weights.best) - len(weights.weighting.point)
    return slice(start, start + weights.weighting.size)


def _influence(weights: LearntWeights) -> Floats:
    """(forecasts, coefficients): the change in those per unit of a forecast's log weight."""
    examples, at = weights.task.examples, weights.pools
    values, panel = weights.best[None], weights.task.panel
    (log_odds,), (jacobian,) = log_odds_and_jacobian(examples, values, examples.mean_belief[None])
    slope = Coefficients.split(values, examples.designs).at(examples.designs).slope[0, :, None]

    # The log score's gradient in the log-odds, and its Hessian times the Jacobian.
    p = to_probabilities(log_odds, examples.n_options)
    to_options = contrasts(p.shape[1]) / np.sqrt(2)
    real = (np.arange(1, p.shape[1]) < examples.n_options[:, None]) * examples.weight[:, None]
    gradient = (p - (np.arange(p.shape[1]) == examples.winner[:, None])) @ to_options.T * real
    moves = jacobian @ to_options
    curved = (p * (moves - (p * moves).sum(axis=2, keepdims=True))) @ to_options.T * real
    hessian = np.einsum("isc,jsc->ij", curved, jacobian) + np.diag(weights.task.prior.sd**-2)

    size = at.place.max() + 1  # several steps may have one pool
    gradient = sum_by(at.place, slope * gradient, size)
    curved = sum_by(at.place, (slope * curved).swapaxes(0, 1), size)
    total, start = np.zeros((len(panel.question), len(hessian))), 0
    for standing, rows, shares, deviation in weights.leverage():
        pool = standing.pool
        x = rows - standing.mean(shares, rows)[pool]
        change = np.einsum("mic,mc->mi", curved[start + pool], deviation)
        direct = x * (deviation * gradient[start + pool]).sum(axis=1, keepdims=True)
        change[:, _of_theta(weights)] += direct - shares[:, None] * standing.total(direct)[pool]
        total += sum_by(standing.forecast, change, len(total))
        start += len(standing.step)
    return -np.linalg.solve(hessian, total.T).T
