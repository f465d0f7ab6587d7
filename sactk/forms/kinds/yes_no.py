"""Yes/no questions. Their options are (yes, no), and their one coordinate is the logit of yes."""

from collections.abc import Sequence

import numpy as np

from sactk.arrays import Floats, Ints, logistic
from sactk.forms.kinds.kind import Kind, widened


class YesNo(Kind):
    name, noun = "yes/no", "yes or no"
    has_intercept = True

    def to_coordinates(self, probabilities: Floats, size: Ints) -> Floats:
        logit = np.log(probabilities[..., :1]) - np.log(probabilities[..., 1:2])
        return widened(logit, probabilities.shape[-1] - 2)

    def to_probabilities(self, coordinates: Floats, size: Ints) -> Floats:
        logit = coordinates[..., :1]
        return _pair(logistic(logit), logistic(-logit), coordinates.shape[-1] + 1)

    def log_probability_moves(self, moves: Floats, probabilities: Floats, size: Ints) -> Floats:
        yes, no, move = probabilities[..., :1], probabilities[..., 1:2], moves[..., :1]
        return _pair(no * move, -yes * move, probabilities.shape[-1])

    def squared_errors(self, probabilities: Floats, size: Ints) -> Floats:
        """The Brier score."""
        yes, no = probabilities[..., :1], probabilities[..., 1:2]
        return _pair(no**2, yes**2, probabilities.shape[-1])

    def outcome(self, labels: Sequence[str], winner: int) -> str:
        return ("Yes", "No")[winner]


def _pair(yes: Floats, no: Floats, width: int) -> Floats:
    return np.concatenate([yes, no, np.zeros((*yes.shape[:-1], width - 2))], axis=-1)


YES_NO = YesNo()
