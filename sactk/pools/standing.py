"""Each forecaster's latest forecast at every step, and its recency-weighted median."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import pandas as pd

from sactk.arrays import Floats, Ints
from sactk.data.options import to_coordinates
from sactk.data.panel import Panel

_LEAST = 1e-4  # keeps the log-odds of an unclipped median finite


def standing_forecasts(panel: Panel) -> Iterator[tuple[int, Ints]]:
    """Per step with forecasts: its last forecast, and each forecaster's latest, oldest first."""
    position = np.arange(len(panel.question))
    following = pd.Series(position).groupby([panel.question, panel.forecaster]).shift(-1)
    replaced_at = following.fillna(len(position)).to_numpy(int)
    for last in np.flatnonzero(panel.ends_step).tolist():
        first = panel.first_forecast[panel.question[last]]
        yield last, first + np.flatnonzero(replaced_at[first : last + 1] > last)


def pool(panel: Panel, combine: Callable[[Ints], Floats], question: Ints, step: Ints) -> Floats:
    """Probabilities from `combine`, which is given the standing forecasts. Even odds before any."""
    pooled = np.zeros((len(panel.question) + 1, panel.probabilities.shape[1]))
    pooled[-1] = 1
    for last, standing in standing_forecasts(panel):
        pooled[last] = combine(standing)
    return normalised(pooled[panel.latest_forecast(question, step)], panel.n_options[question])


def normalised(pooled: Floats, n_options: Ints) -> Floats:
    real = np.arange(pooled.shape[1]) < n_options[:, None]
    pooled = np.where(pooled.any(axis=1, keepdims=True), pooled, 1) * real
    return pooled / pooled.sum(axis=1, keepdims=True)


def recency_median(values: Floats) -> Floats:
    """Metaculus's median of each column, for rows given oldest first."""
    order = values.argsort(axis=0)
    running = _recency_weights(len(values))[order].cumsum(axis=0)
    # Where the running weight lands on one half, the two neighbours are averaged.
    middle = np.array([(running < 0.5 - 1e-12).sum(axis=0), (running <= 0.5 + 1e-12).sum(axis=0)])
    columns = np.arange(values.shape[1])
    return values[order[middle, columns], columns].mean(axis=0)


def median_log_odds(panel: Panel, question: Ints, step: Ints) -> Floats:
    medians = pool(panel, lambda rows: recency_median(panel.probabilities[rows]), question, step)
    return pooled_log_odds(medians, panel.n_options[question])


def pooled_log_odds(probabilities: Floats, n_options: Ints) -> Floats:
    return to_coordinates(probabilities.clip(_LEAST), n_options)


@lru_cache(maxsize=2048)
def _recency_weights(size: int) -> Floats:
    weights = np.exp(np.sqrt(np.arange(1, size + 1)) - np.sqrt(size)) if size > 2 else np.ones(size)
    return weights / weights.sum()
