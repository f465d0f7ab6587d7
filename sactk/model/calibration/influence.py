"""The doubt about the `weight` formula's effects that comes from who happened to take part.

Resampling questions shows whether these people's group deserves more say. Whether others like them
would is a question about people. Counting one of them a little more moves the score's gradient, and
with it the best coefficients: that is their influence. The variance is the sum of the squared
influences of people, less that of single views, which resampling questions has counted already.
"""

import numpy as np

from sactk.arrays import Floats, sum_by
from sactk.data.options import contrasts, to_probabilities
from sactk.model.calibration.blending import Blended
from sactk.model.calibration.mapping import Coefficients
from sactk.model.calibration.optimiser import log_odds_and_jacobian


def weight_shifts(blended: Blended, rng: np.random.Generator) -> Floats:
    """(draws, design columns), to add to the effects."""
    weighting, panel = blended.blend.weighting, blended.task.panel
    assert weighting is not None
    influence = _influence(blended)[:, -len(weighting.point) : -1]
    by_view = sum_by(panel.view, influence, panel.view.max() + 1)
    people = np.unique(panel.forecaster, return_inverse=True)[1]
    by_person = sum_by(people, influence, people.max() + 1)
    variances, directions = np.linalg.eigh(by_person.T @ by_person - by_view.T @ by_view)
    normals = rng.standard_normal((len(blended.draws), len(variances)))
    return normals * np.sqrt(variances.clip(0)) @ (weighting.basis @ directions).T


def _influence(blended: Blended) -> Floats:
    """(forecasts, coefficients): the change in those per unit of a forecast's log weight."""
    cases, weighting, at = blended.task.cases, blended.blend.weighting, blended.crowds
    assert weighting is not None
    values, panel = blended.best[None], blended.task.panel
    (log_odds,), (jacobian,) = log_odds_and_jacobian(cases, values, cases.mean_belief[None])
    slope = Coefficients.split(values, cases.designs).at(cases.designs).slope[0, :, None]

    # The log score's gradient in the log-odds, and its Hessian times the Jacobian.
    p = to_probabilities(log_odds, cases.n_options)
    to_options = contrasts(p.shape[1]) / np.sqrt(2)
    real = (np.arange(1, p.shape[1]) < cases.n_options[:, None]) * cases.weight[:, None]
    gradient = (p - (np.arange(p.shape[1]) == cases.winner[:, None])) @ to_options.T * real
    moves = jacobian @ to_options
    curved = (p * (moves - (p * moves).sum(axis=2, keepdims=True))) @ to_options.T * real
    hessian = np.einsum("isc,jsc->ij", curved, jacobian) + np.diag(blended.task.prior.sd**-2)

    size = at.place.max() + 1  # several steps may have one crowd
    gradient = sum_by(at.place, slope * gradient, size)
    curved = sum_by(at.place, (slope * curved).swapaxes(0, 1), size)
    rows, stated = weighting.rows(panel), panel.log_odds()
    total, start = np.zeros((len(rows), len(hessian))), 0
    for crowds in at.blocks():
        x, y, crowd = rows[crowds.forecast], stated[crowds.forecast], crowds.crowd
        shares = weighting.shares(crowds, x)
        x, pull = x - crowds.mean(shares, x)[crowd], y - crowds.mean(shares, y)[crowd]
        pull *= shares[:, None]
        change = np.einsum("mic,mc->mi", curved[start + crowd], pull)
        direct = x * (pull * gradient[start + crowd]).sum(axis=1, keepdims=True)
        change[:, -len(weighting.point) : -1] += (
            direct - shares[:, None] * crowds.total(direct)[crowd]
        )
        total += sum_by(crowds.forecast, change, len(rows))
        start += crowds.size
    return -np.linalg.solve(hessian, total.T).T
