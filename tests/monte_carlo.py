"""Tolerances that follow from the Monte Carlo error of independent draws."""

import numpy as np
from scipy import stats

Z = 3.5  # standard errors, which right code exceeds in one comparison of 2,000


def level_tolerance(level, draws):
    """Of the true probability below a sample's quantile."""
    return Z * np.sqrt(level * (1 - level) / draws)


def half_width_tolerance(draws):
    """Relative, for a normal's 95% interval. Its two ends err independently."""
    end = stats.norm.ppf(0.975)
    return level_tolerance(0.025, draws) / stats.norm.pdf(end) / np.sqrt(2) / end
