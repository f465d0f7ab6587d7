"""Proper scores, and their means with standard errors clustered by related questions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sactk.arrays import Floats, Ints, distinct
from sactk.scoring.sandwich import cluster_robust_variance


class ScoreName(NamedTuple):
    short: str
    long: str


SCORE_NAMES = {
    "brier": ScoreName("Brier", "Brier score"),
    "log": ScoreName("Log", "log score"),
    "rps": ScoreName("RPS", "ranked probability score"),
    "scaled": ScoreName("Scaled", "scaled score"),
    "wis": ScoreName("WIS", "weighted interval score"),
    "log_wis": ScoreName("Log WIS", "weighted interval score of log(1 + x)"),
}
WEIGHTINGS = ("day", "question")
TIE = 1e-9  # a smaller difference is rounding error


def brier_score(probabilities: Floats, winner: Ints) -> Floats:
    """Half the squared error over all options, which for yes/no is the usual 0 to 1 score."""
    happened = np.arange(probabilities.shape[1]) == winner[:, None]
    return ((probabilities - happened) ** 2).sum(axis=1) / 2


def log_score(probabilities: Floats, winner: Ints) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log(probabilities[np.arange(len(winner)), winner])


def effective_number(weights: Floats) -> float:
    """Kish's effective sample size: how many equal weights would give a mean as precise."""
    return float(weights.sum() ** 2 / (weights**2).sum())


@dataclass(frozen=True)
class Mean:
    value: float
    error: float
    sd: float  # what the paper's Table 4 calls the standard error
    freedom: float

    @property
    def interval(self) -> tuple[float, float]:
        return self.between(0.95)

    def between(self, level: float) -> tuple[float, float]:
        reach = special.stdtrit(self.freedom, (1 + level) / 2) * self.error
        return self.value - reach, self.value + reach


def clustered_mean(
    values: Floats, question: Ints, by: str, *, cluster: Ints, weight: Floats
) -> Mean:
    """A weighted mean with its cluster-robust standard error.

    By `day` each step counts as its question's weight; by `question` each question does. `cluster`
    and `weight` have an entry for each question.
    """
    counts = weight[question] > 0
    if not counts.any():
        return Mean(np.nan, np.nan, np.nan, 0)
    values, (scored, index) = values[counts], np.unique(question[counts], return_inverse=True)
    if by == "question":
        values, index = np.bincount(index, values) / np.bincount(index), np.arange(len(scored))
    cluster, weight = distinct(cluster[scored])[1], weight[scored]
    shares = weight[index] / weight[index].sum()
    mean = float(shares @ values)
    if cluster.max() == 0 or not np.isfinite(mean):
        return Mean(mean, np.nan, np.nan, 0)
    leverage = np.bincount(cluster, weight) / weight.sum()
    influence = (shares * (values - mean))[:, None]
    variance = cluster_robust_variance(influence, cluster[index], lambda _: leverage)
    sd = np.sqrt(shares @ (values - mean) ** 2 / (1 - shares @ shares))
    return Mean(mean, np.sqrt(variance.item()), float(sd), max(effective_number(leverage) - 1, 1))


def ranks(worse: Floats) -> Ints:
    """Competition ranks, from 1 for the smallest. Those who tie share the best of their places."""
    worse = np.nan_to_num(worse, nan=np.finfo(float).max)
    order = np.argsort(worse)
    leads_a_tie = np.diff(worse[order], prepend=-np.inf) > TIE
    places = np.empty(len(order), int)
    places[order] = np.maximum.accumulate(np.arange(1, len(order) + 1) * leads_a_tie)
    return places
