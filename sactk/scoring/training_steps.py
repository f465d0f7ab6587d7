"""The steps on which a map from forecasts to outcomes is trained, and what each counts for."""

import numpy as np

from sactk.arrays import Floats, Ints, unroll
from sactk.data.tournament.panel import Panel

_STEPS_PER_QUESTION = 16  # neighbouring steps say nearly the same, so a few stand for all


def training_steps(panel: Panel) -> tuple[Ints, Ints, Floats]:
    """Evenly spaced steps of the resolved questions, weighted as the scores by day weight them."""
    start, lengths = panel.scored_runs()
    taken = np.minimum(lengths, _STEPS_PER_QUESTION)
    question, place = unroll(taken)
    stride = lengths[question] / taken[question]
    step = start[question] + ((place + 0.5) * stride).astype(int)
    return question, step, as_outcomes(panel.cluster[question], stride)


def as_outcomes(cluster: Ints, steps: np.ndarray) -> Floats:
    """Scale counts of steps to sum to the effective number of clusters (Kish's)."""
    totals = np.bincount(cluster, steps)
    return steps * totals.sum() / (totals**2).sum()
