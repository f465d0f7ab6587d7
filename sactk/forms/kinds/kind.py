"""The interface of a kind of question: its coordinates, its score and its labels.

Arrays have a row for each forecast or step, in their last axis but one. They are as wide as the
tournament's widest question needs, and `size` says how many options each row really has. A question
with M options has M − 1 coordinates. Columns beyond those hold zeros.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from sactk.arrays import Bools, Floats, Ints


class Kind(ABC):
    name: str  # under which it is saved
    noun: str  # for a count of its questions
    has_intercept = False  # whether a crowd can lean one way on all such questions
    is_censored = True  # whether the model takes a forecast at a bound as lying there or beyond
    is_ordered = False
    score = "brier"  # the name of its quadratic score

    def size(self, labels: Sequence[str]) -> int:
        """How many options a question with these labels has."""
        return len(labels) or 2

    # From a forecast to the coordinates that the model filters, and back.

    @abstractmethod
    def to_coordinates(self, probabilities: Floats, size: Ints) -> Floats: ...

    @abstractmethod
    def to_probabilities(self, coordinates: Floats, size: Ints) -> Floats: ...

    @abstractmethod
    def log_probability_moves(self, moves: Floats, probabilities: Floats, size: Ints) -> Floats:
        """The derivative of each option's log probability along `moves` of the coordinates."""

    def to_pooled(self, coordinates: Floats, size: Ints) -> Floats:
        """Convert coordinates to a column per option, in which a resistant pool is monotone."""
        return widened(coordinates)

    def from_pooled(self, values: Floats, size: Ints) -> Floats:
        """Invert `to_pooled`. The map is linear, so it also serves for derivatives."""
        return values[..., :-1]

    # Against an outcome.

    @abstractmethod
    def squared_errors(self, probabilities: Floats, size: Ints) -> Floats:
        """The kind's quadratic score, had each option happened."""

    def worst_error(self, size: Ints) -> Floats:
        return np.ones(len(size))

    # In words and tables.

    def outcome(self, labels: Sequence[str], winner: int) -> str:
        return labels[winner]

    def listed(self, options: list[int]) -> list[int]:
        """The order in which to show some options, which come with the likeliest first."""
        return options


def is_unpadded(width: int, count: Ints) -> Bools:
    """A mask (rows, width) of the first `count` columns of each row."""
    return np.arange(width) < count[:, None]


def widened(values: Floats, columns: int = 1) -> Floats:
    return np.concatenate([values, np.zeros((*values.shape[:-1], columns))], axis=-1)
