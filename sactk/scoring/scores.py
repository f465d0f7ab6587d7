"""Proper scores, and their means with errors clustered by question."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sactk.arrays import Floats, Ints
from sactk.scoring.sandwich import cluster_robust_variance

SCORES = ("brier", "log")
WEIGHTINGS = ("day", "question")


def brier_score(probabilities: Floats, winner: Ints) -> Floats:
    """Half the squared error over all options, which for yes/no is the usual 0 to 1 score."""
    happened = np.arange(probabilities.shape[1]) == winner[:, None]
    return ((probabilities - happened) ** 2).sum(axis=1) / 2


def log_score(probabilities: Floats, winner: Ints) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log(probabilities[np.arange(len(winner)), winner])


@dataclass(frozen=True)
class Mean:
    value: float
    error: float
    sd: float  # what the paper's Table 4 calls the standard error
    questions: int

    @property
    def interval(self) -> tuple[float, float]:
        reach = special.stdtrit(self.questions - 1, 0.975) * self.error
        return self.value - reach, self.value + reach


def clustered_mean(values: Floats, question: Ints, by: str) -> Mean:
    """By `day` each step counts alike; by `question` each question does."""
    index = np.unique(question, return_inverse=True)[1]
    if by == "question":
        values = np.bincount(index, values) / np.bincount(index)
        index = np.arange(len(values))
    size, mean = int(index.max()) + 1, float(values.mean())
    if size < 2 or not np.isfinite(mean):
        return Mean(mean, np.nan, np.nan, size)
    influence = (values - mean)[:, None] / len(values)
    variance = cluster_robust_variance(influence, index, lambda _: np.full(size, 1 / size))
    return Mean(mean, np.sqrt(variance.item()), float(values.std(ddof=1)), size)
