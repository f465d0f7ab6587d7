"""Questions whose options run from low to high, on which a near miss is nearly right.

With many options, coordinate j is the log-odds that the outcome is option j or a lower one, so a
bias above 1 narrows the distribution about its median. A few grades have the coordinates of named
options, since people spread some chance over all of them and the answer is often at an end.
"""

import numpy as np

from sactk.arrays import Floats, Ints, logistic
from sactk.forms.kinds.kind import Kind, is_unpadded, widened
from sactk.forms.kinds.named import Named

MOST_GRADES = 7
_LEAST = 1e-12  # of an option's probability, where one is divided by it


class _HasOrder(Kind):
    is_ordered, is_censored, score = True, False, "rps"

    def squared_errors(self, probabilities: Floats, size: Ints) -> Floats:
        """The ranked probability score: the squared errors of the cumulative probabilities."""
        below, above = _tails(probabilities)
        is_threshold = is_unpadded(below.shape[-1], size - 1)
        if_lowest = (above**2).sum(axis=-1, keepdims=True)
        passed = np.cumsum((below**2 - above**2) * is_threshold, axis=-1)
        return np.concatenate([if_lowest, if_lowest + passed], axis=-1).clip(0)

    def worst_error(self, size: Ints) -> Floats:
        return size - 1.0

    def listed(self, options: list[int]) -> list[int]:
        return sorted(options)


class Graded(_HasOrder, Named):
    name, noun = "graded", "a few ordered options"


class Ordered(_HasOrder):
    name, noun = "ordered", "many ordered options"

    def to_coordinates(self, probabilities: Floats, size: Ints) -> Floats:
        is_threshold = is_unpadded(probabilities.shape[-1] - 1, size - 1)
        below, above = _tails(probabilities * is_unpadded(probabilities.shape[-1], size))
        return np.log(np.where(is_threshold, below, 1)) - np.log(np.where(is_threshold, above, 1))

    def to_probabilities(self, coordinates: Floats, size: Ints) -> Floats:
        """Invert the cumulative logits, sorting any that have crossed, as a random draw's may."""
        cuts = np.sort(np.where(is_unpadded(coordinates.shape[-1], size - 1), coordinates, np.inf))
        end = np.full((*cuts.shape[:-1], 1), np.inf)
        cuts = np.concatenate([-end, cuts, end], axis=-1)
        below, above = logistic(cuts), logistic(-cuts)
        # F(b) − F(a) in a form that keeps its digits in either tail.
        return below[..., 1:] * above[..., :-1] - below[..., :-1] * above[..., 1:]

    def log_probability_moves(self, moves: Floats, probabilities: Floats, size: Ints) -> Floats:
        below, above = _tails(probabilities)
        of_cdf = widened(below * above * moves)
        return np.diff(of_cdf, prepend=0) / probabilities.clip(_LEAST)


def _tails(probabilities: Floats) -> tuple[Floats, Floats]:
    """At each threshold, the probability below it and that above it."""
    above = probabilities[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    return probabilities[..., :-1].cumsum(axis=-1), above


GRADED, ORDERED = Graded(), Ordered()
