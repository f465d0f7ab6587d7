"""Between the probabilities of a question's options and coordinates that the model can add.

A question with M options has M − 1 coordinates: orthonormal contrasts of its log probabilities,
scaled so that a yes/no question's only coordinate is its logit. Reordering the options rotates
the coordinates, and the model treats all directions alike, so no option is a base case.
Questions with fewer options than the widest are padded with zeros.
"""

from functools import cache

import numpy as np

from sactk.arrays import Floats, Ints

SUM_TOLERANCE = 0.05  # room for probabilities rounded to whole percent
_LARGEST_SCORE = 690  # whose exponential is still finite


@cache
def contrasts(options: int) -> Floats:
    """Helmert's contrasts; the first m − 1 rows involve only the first m options."""
    size = np.arange(1, options)[:, None]
    option = np.arange(options)
    return ((option < size) - size * (option == size)) / np.sqrt(size * (size + 1))


def to_coordinates(probabilities: Floats, n_options: Ints) -> Floats:
    width = probabilities.shape[-1]
    real = np.arange(width) < n_options[:, None]
    coordinates = np.log(np.where(real, probabilities, 1)) @ contrasts(width).T * np.sqrt(2)
    return np.where(real[:, 1:], coordinates, 0)


def to_probabilities(coordinates: Floats, n_options: Ints) -> Floats:
    """Coordinates (..., rows, width − 1) to probabilities (..., rows, width)."""
    width = coordinates.shape[-1] + 1
    if width == 2:
        return np.concatenate([logistic(coordinates), logistic(-coordinates)], axis=-1)
    real = np.arange(width) < n_options[:, None]
    scores = np.where(real[:, 1:], coordinates, 0) @ (contrasts(width) / np.sqrt(2))
    # The scores sum to 0, so the largest weight is at least 1.
    weights = np.exp(np.minimum(scores, _LARGEST_SCORE)) * real
    return weights / (weights @ np.ones(width))[..., None]


def logistic(log_odds: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-log_odds))
