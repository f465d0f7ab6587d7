"""Questions with named options, of which one happens.

The coordinates are orthonormal contrasts of the log probabilities, scaled so that two options give
the logit. Reordering the options rotates them, and the model treats all directions alike, so no
option is a base case.
"""

from functools import cache

import numpy as np
from scipy import special

from sactk.arrays import Floats, Ints
from sactk.forms.kinds.kind import Kind, is_unpadded

_LARGEST_SCORE = 690  # whose exponential is still finite


@cache
def contrasts(options: int) -> Floats:
    """Helmert's contrasts; the first m − 1 rows involve only the first m options."""
    size = np.arange(1, options)[:, None]
    option = np.arange(options)
    return ((option < size) - size * (option == size)) / np.sqrt(size * (size + 1))


class Named(Kind):
    name, noun = "named", "named options"

    def to_coordinates(self, probabilities: Floats, size: Ints) -> Floats:
        logs = np.log(np.where(is_unpadded(probabilities.shape[-1], size), probabilities, 1))
        return self.from_pooled(logs, size)

    def to_probabilities(self, coordinates: Floats, size: Ints) -> Floats:
        scores = _scores(coordinates, size)
        # The scores sum to 0, so the largest weight is at least 1.
        weights = np.exp(np.minimum(scores, _LARGEST_SCORE)) * is_unpadded(scores.shape[-1], size)
        return weights / (weights @ np.ones(scores.shape[-1]))[..., None]

    def log_probability_moves(self, moves: Floats, probabilities: Floats, size: Ints) -> Floats:
        scores = _scores(moves, size)
        scores -= np.einsum("...o,...o->...", scores, probabilities)[..., None]
        return scores

    def to_pooled(self, coordinates: Floats, size: Ints) -> Floats:
        """Each option's log probability, or for two options the first one's log-odds and then 0."""
        is_option = is_unpadded(coordinates.shape[-1] + 1, size)
        scores = np.where(is_option, _scores(coordinates, size), -np.inf)
        base = np.where(size == 2, scores[:, 1], special.logsumexp(scores, axis=1))
        return np.where(is_option, scores - base[:, None], 0)

    def from_pooled(self, values: Floats, size: Ints) -> Floats:
        width = values.shape[-1]
        return np.where(
            is_unpadded(width - 1, size - 1), values @ contrasts(width).T * np.sqrt(2), 0
        )

    def squared_errors(self, probabilities: Floats, size: Ints) -> Floats:
        """The Brier score: half the squared error over all options."""
        return ((probabilities**2).sum(axis=-1, keepdims=True) + 1) / 2 - probabilities


def _scores(coordinates: Floats, size: Ints) -> Floats:
    """The centred log-ratios: the options' log probabilities, less their mean."""
    used = is_unpadded(coordinates.shape[-1], size - 1)
    coordinates = coordinates if used.all() else np.where(used, coordinates, 0)
    return coordinates @ (contrasts(coordinates.shape[-1] + 1) / np.sqrt(2))


NAMED = Named()
