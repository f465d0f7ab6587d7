"""Proper scores on plain arrays, with one score for each row. Lower is better.

A list of probabilities is of yes, and its outcomes are 1 or 0. A matrix has a column for each
option, and its outcomes count the columns from 0. A single forecast gives a single number.

Examples:
    >>> import sactk
    >>> sactk.metrics.brier([0.1, 0.9, 0.8, 0.2], [0, 1, 1, 0]).round(2).tolist()
    [0.01, 0.01, 0.04, 0.04]
    >>> round(sactk.metrics.rps([0.8, 0.1, 0.1], 2), 2)
    1.45
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.errors import SactkError
from sactk.forms.kinds.ordered import ORDERED
from sactk.parts.inputs import numbers, one_each, probabilities_in, require
from sactk.scoring.quantile_scores import weighted_interval_score
from sactk.scoring.scores import brier_score, log_score

__all__ = ["brier", "log", "rps", "wis"]


def brier(p: Any, outcome: Any) -> Any:
    """The Brier score: (p − outcome)², or half the sum of that over the options.

    Args:
        p: Probabilities of yes, or a matrix with a column for each option.
        outcome: 1 or 0, or the column that happened.
    """
    return _scored(brier_score, p, outcome)


def log(p: Any, outcome: Any) -> Any:
    """The log score: minus the natural logarithm of the probability given to what happened.

    Args:
        p: Probabilities of yes, or a matrix with a column for each option.
        outcome: 1 or 0, or the column that happened.
    """
    return _scored(log_score, p, outcome)


def rps(p: Any, outcome: Any) -> Any:
    """The ranked probability score: the sum of the cumulative probabilities' squared errors.

    Args:
        p: A matrix whose columns are the options from low to high. One list with one outcome is a
            single row. For probabilities of yes, this is the Brier score.
        outcome: The column that happened, or 1 or 0 for yes or no.
    """

    def ranked(probabilities: Floats, winner: Ints) -> Floats:
        sizes = np.full(len(winner), probabilities.shape[1])
        return ORDERED.squared_errors(probabilities, sizes)[np.arange(len(winner)), winner]

    if np.ndim(p) == 1 and np.size(p) > 1 and np.ndim(outcome) == 0:
        return float(_scored(ranked, [numbers("p", p, 1)], outcome)[0])
    return _scored(ranked, p, outcome)


def wis(quantiles: Any, levels: Any, outcome: Any) -> Any:
    """The weighted interval score, which is twice the mean pinball loss.

    Args:
        quantiles: A matrix with a column for each level, or a list for a single forecast.
        levels: Between 0 and 1. The usual definition has the median and pairs around it.
        outcome: The number that each row turned out to be.
    """
    given, levels = numbers("quantiles", quantiles, 1, 2), numbers("levels", levels, 1)
    require(abs(levels - 0.5) < 0.5, "levels", levels, "Give levels between 0 and 1.")
    require(np.isfinite(given), "quantiles", given, "Give a number, or leave that row out.")
    if given.shape[-1] != len(levels):
        raise SactkError(
            f"quantiles has {given.shape[-1]} columns for {len(levels)} levels. Give one for each."
        )
    rows = np.atleast_2d(given)
    scores = weighted_interval_score(rows, one_each("outcome", outcome, len(rows)), levels)
    return scores if given.ndim == 2 else float(scores[0])


def _scored(score: Callable[[Floats, Ints], Floats], p: Any, outcome: Any) -> Any:
    given = probabilities_in("p", p, 0, 1, 2)
    rows = len(given) if given.ndim else np.size(outcome)
    happened = one_each("outcome", outcome, rows)
    if given.ndim == 2:
        totals, remedy = given.sum(axis=1), f"Give a column from 0 to {given.shape[1] - 1}."
        require(abs(totals - 1) < 1e-6, "The sum of p", totals, "Each row's options must sum to 1.")
        require(np.isin(happened, range(given.shape[1])), "outcome", happened, remedy)
        return score(given, happened.astype(int))
    require(np.isin(happened, [0, 1]), "outcome", happened, "Give 1 for yes and 0 for no.")
    yes = np.broadcast_to(given, rows)
    scores = score(np.column_stack([yes, 1 - yes]), 1 - happened.astype(int))
    return scores if given.ndim or np.ndim(outcome) else float(scores[0])
