"""Calibration and sharpness of probabilities: the reliability table and the CORP decomposition."""

import numpy as np
import pandas as pd
import scipy  # which loads optimize, a slow import, only once an evaluation needs it

from sactk.arrays import Floats, Ints, chunks, distinct
from sactk.errors import require_count

_RESAMPLES = 2000


def reliability_table(
    probability: Floats, outcome: Floats, question: Ints, cluster: Ints, bins: int, bonferroni: bool
) -> pd.DataFrame:
    """How often things happened in each bin, and the band that a calibrated method stays in.

    The band is Bröcker and Smith's consistency resampling, over whole clusters. One uniform number
    decides all of a cluster's outcomes, since its steps and questions do not resolve one by one.
    `cluster` has an entry for each question.
    """
    require_count("bins", bins, 1, 100)
    place = np.minimum((probability * bins).astype(int), bins - 1)
    cluster = distinct(cluster[question])[1]
    size = cluster.max() + 1
    cell = cluster * bins + place
    counts = np.bincount(cell, minlength=size * bins).reshape(size, bins)
    sums = np.bincount(cell, probability, size * bins).reshape(size, bins)
    ends, keys = counts.cumsum().reshape(size, bins), np.sort(2 * cell + probability)

    rng, gaps = np.random.default_rng(0), []
    for some in chunks(_RESAMPLES, 1_000_000 // (size * bins)):
        picked = rng.integers(size, size=(some.stop - some.start, size))
        cells = picked[..., None] * bins + np.arange(bins)
        below = np.searchsorted(keys, 2 * cells + rng.random(picked.shape)[..., None], "right")
        with np.errstate(invalid="ignore"):
            gaps.append(
                (ends[picked] - below - sums[picked]).sum(axis=1) / counts[picked].sum(axis=1)
            )

    steps = counts.sum(axis=0)
    filled = steps > 0
    tail = 0.025 / (filled.sum() if bonferroni else 1)
    mean = sums.sum(axis=0)[filled] / steps[filled]
    lower, upper = mean + np.nanquantile(np.concatenate(gaps)[:, filled], [tail, 1 - tail], axis=0)
    return pd.DataFrame({
        "from": np.flatnonzero(filled) / bins,
        "to": (np.flatnonzero(filled) + 1) / bins,
        "steps": steps[filled],
        "questions": np.bincount(place[distinct(question, place)[0]], minlength=bins)[filled],
        "probability": mean,
        "frequency": np.bincount(place, outcome, bins)[filled] / steps[filled],
        "lower": lower.clip(0, 1),
        "upper": upper.clip(0, 1),
    })  # fmt: skip


def decompose(probability: Floats, outcome: Floats, weight: Floats) -> dict[str, float]:
    """CORP: brier = miscalibration − discrimination + uncertainty, by isotonic regression.

    Sharpness is the mean squared distance from even odds, from 0 to 1/4.
    """
    # Equal forecasts are pooled first, or their order would decide the fit.
    probability, outcome, weight = (each[weight > 0] for each in (probability, outcome, weight))
    tie, weight = np.unique(probability, return_inverse=True)[1], weight / weight.sum()
    shares = np.bincount(tie, weight)
    frequency = np.bincount(tie, weight * outcome) / shares
    recalibrated = scipy.optimize.isotonic_regression(frequency, weights=shares).x[tie]
    brier, best, uncertainty = (
        float(weight @ (forecast - outcome) ** 2)
        for forecast in (probability, recalibrated, weight @ outcome)
    )
    return {
        "brier": brier,
        "miscalibration": brier - best,
        "discrimination": uncertainty - best,
        "uncertainty": uncertainty,
        "sharpness": float(weight @ (probability - 0.5) ** 2),
    }
