"""The steps on which a map from forecasts to outcomes is trained, and their weights."""

import numpy as np

from sactk.arrays import Bools, Floats, Ints, sum_by, unroll
from sactk.data.panel import Panel
from sactk.scoring.scores import effective_number

_STEPS_PER_QUESTION = 16  # neighbouring steps say nearly the same, so a few stand for all


def training_steps(panel: Panel, among: Bools | bool = True) -> tuple[Ints, Ints, Floats]:
    """Evenly spaced steps of the resolved questions, weighted as the scores by day weight them."""
    start, lengths = panel.scored_runs()
    taken = np.minimum(lengths, _STEPS_PER_QUESTION) * among
    question, place = unroll(taken)
    stride = lengths[question] / taken[question]
    step = start[question] + ((place + 0.5) * stride).astype(int)
    return question, step, as_outcomes(panel.cluster[question], stride)


def as_outcomes(cluster: Ints, steps: np.ndarray) -> Floats:
    """Scale counts of steps to sum to the effective number of clusters (Kish's)."""
    totals = sum_by(cluster, steps, 0)
    return steps * effective_number(totals) / totals.sum()
