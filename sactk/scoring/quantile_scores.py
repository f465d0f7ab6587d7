"""Scores of quantiles (rows, levels) against outcomes (rows,). Lower is better."""

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.forms.kinds.distributions import SCORED_LEVELS

_LEVELS = np.array(SCORED_LEVELS)


def weighted_interval_score(quantiles: Floats, outcome: Floats, levels: Floats = _LEVELS) -> Floats:
    """Twice the mean pinball loss. The levels are symmetric, and include the median."""
    error = outcome[:, None] - quantiles
    return 2 * (error * (levels - (error < 0))).mean(axis=1)


def log_scale_score(quantiles: Floats, outcome: Floats, levels: Floats = _LEVELS) -> Floats:
    """The weighted interval score of log(1 + x), where a value below 0 counts as 0."""
    return weighted_interval_score(np.log1p(quantiles.clip(0)), np.log1p(outcome.clip(0)), levels)


def parts_of_score(
    quantiles: Floats, outcome: Floats, levels: Floats = _LEVELS
) -> dict[str, Floats]:
    """The weighted interval score's parts: overprediction, underprediction and dispersion."""
    pairs = np.sign(levels - 0.5)
    shares = np.where(pairs, 2, 1) / len(levels)
    error = quantiles - outcome[:, None]
    return {
        "too_high": error.clip(0) @ (shares * (pairs <= 0)),
        "too_low": (-error).clip(0) @ (shares * (pairs >= 0)),
        "too_wide": weighted_interval_score(quantiles, quantiles[:, len(levels) // 2], levels),
    }


def coverage(quantiles: Floats, outcome: Floats, levels: Floats = _LEVELS) -> dict[str, Floats]:
    """Whether the central 50%, 90% and 95% intervals hold the outcome, if the levels have them.

    Their ends count as inside.
    """
    lows = {size: np.flatnonzero(np.isclose(levels, (100 - size) / 200)) for size in (50, 90, 95)}
    return {
        f"coverage_{size}": 1.0
        * ((quantiles[:, low] <= outcome) & (outcome <= quantiles[:, -1 - low]))
        for size, found in lows.items()
        for low in found
    }


def scaled_score(quantiles: Floats, outcome: Floats, centre: Floats, unit: Floats) -> Floats:
    """The weighted interval score of asinh((x − centre)/unit), which has no unit."""
    scaled = np.arcsinh((np.column_stack([quantiles, outcome]) - centre[:, None]) / unit[:, None])
    return weighted_interval_score(scaled[:, :-1], scaled[:, -1])


def held_to_range(quantiles: Floats, outcome: Floats, beyond: Ints) -> Floats:
    """Clip quantiles at a censored outcome, which is only known to lie `beyond` its value."""
    is_beyond = (quantiles - outcome[:, None]) * beyond[:, None] > 0
    return np.where(is_beyond, outcome[:, None], quantiles)
