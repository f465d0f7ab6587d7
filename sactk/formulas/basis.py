"""Coordinates for a design's coefficients that do not depend on how it was coded.

Priors are set, and Stan samples, in these coordinates. That is why neither the reference level
nor the names of the groups nor the units of a slope can change a result.
"""

import numpy as np

from sactk.arrays import Floats, Ints, sum_by

_DIGITS = 9  # rounding makes equal designs equal to the last bit, and with that the draws


def contrast_basis(rows: Floats, weights: Floats) -> Floats:
    """The matrix that maps coordinates to coefficients, for a design with a constant first column.

    Standard normal coordinates give the groups of a factor independent standard normal effects,
    less their weighted mean. `rows` are the design's distinct rows.
    """
    centred = rows - rows.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    sizes = np.where(sizes > 1e-12 * np.linalg.norm(rows, axis=0), sizes, np.inf)
    _, singular, directions = np.linalg.svd(centred / sizes, full_matrices=False)
    rank = int((singular > 1e-9).sum())
    basis = (directions[:rank] / sizes).T / singular[:rank] * np.sqrt(len(rows) / (rank + 1))
    basis[0] -= weights @ rows @ basis / weights.sum()
    return _aligned(basis, rows, weights)


def split_shared(
    basis: Floats, rows: Floats, weights: Floats, occasion: Ints, row: Ints
) -> tuple[Floats, Floats]:
    """Split a basis into directions that vary within some occasion, and those that never do.

    Forecasts cannot tell a bias that all of a question's or a step's share from a more extreme
    belief. Only outcomes can, so the second part is left to the calibration. `occasion` and `row`
    list the pairs that occur.
    """
    values = (rows @ basis)[row]
    means = sum_by(occasion, values, occasion.max() + 1) / np.bincount(occasion)[:, None]
    deviations = values - means[occasion]
    variation, directions = np.linalg.eigh(deviations.T @ deviations)
    shared = variation < 1e-9
    between = _aligned(basis @ directions[:, shared], rows, weights)
    within = basis @ directions[:, ~shared]
    root = np.sqrt(weights)[:, None]
    overlap = np.linalg.lstsq(root * (rows @ between), root * (rows @ within), rcond=None)[0]
    return _aligned(within - between @ overlap, rows, weights), between


def coordinates(rows: Floats, basis: Floats) -> Floats:
    return (rows @ basis).round(_DIGITS) + 0.0


def _aligned(basis: Floats, rows: Floats, weights: Floats) -> Floats:
    """Rotate to axes that the data determine independently, which suits a diagonal metric."""
    if not basis.shape[1]:
        return basis
    # A fixed probe first removes whatever rotation the coding left.
    probe = np.random.default_rng(0).standard_normal((len(rows), basis.shape[1]))
    rotation, triangle = np.linalg.qr((rows @ basis).T @ probe)
    basis = basis @ (rotation * np.sign(np.diag(triangle)))
    values = coordinates(rows, basis)
    return basis @ np.linalg.eigh(values.T @ (values * weights[:, None]))[1]
