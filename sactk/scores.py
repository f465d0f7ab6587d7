"""Proper scores, and their means with errors clustered by question."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sactk.arrays import Floats, Ints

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
    totals, weights = np.bincount(index, values), np.bincount(index).astype(float)
    if by == "question":
        values = totals = totals / weights
        weights = np.ones(len(totals))
    size, mean = len(totals), totals.sum() / weights.sum()
    if size < 2 or not np.isfinite(mean):
        return Mean(mean, np.nan, np.nan, size)
    error = np.sqrt(((totals - mean * weights) ** 2).sum() * size / (size - 1)) / weights.sum()
    return Mean(mean, error, float(values.std(ddof=1)), size)
