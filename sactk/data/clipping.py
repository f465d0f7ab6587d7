"""Clipping: holding probabilities away from 0 and 1, where log-odds are infinite."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sactk.arrays import Bools, Floats, Ints
from sactk.errors import SactkError


@dataclass(frozen=True)
class Bounds:
    low: float
    high: float
    # Whether a question's options share the lower margin. In models of format version 1, each
    # option has the whole of it.
    shared: bool = True

    def floor(self, n_options: Ints) -> Floats:
        """The least probability of an option: all but one together are held at `low`."""
        return self.low / (n_options - 1.0) ** self.shared

    @property
    def pair(self) -> tuple[float, float]:
        return self.low, self.high


Clip = float | tuple[float, float] | None  # as the user gives it


def clip_bounds(clip: Any) -> Bounds:
    if clip is None:
        return Bounds(0.0, 1.0)
    try:
        low, high = (clip, 1 - clip) if isinstance(clip, int | float) else clip
        if 0 <= low < 0.5 < high <= 1:
            return Bounds(float(low), float(high))
    except (TypeError, ValueError):
        pass
    raise SactkError(f"clip must be from 0 to below 0.5, or a (low, high) pair, not {clip!r}.")


def clipped(probabilities: Floats, bounds: Bounds, *, n_options: Ints, binary: Bools) -> Floats:
    """(forecasts, options). Named options are scaled to sum to 1; no follows from yes."""
    if binary.all() and probabilities.shape[1] == 2:
        yes = probabilities[:, 0].clip(bounds.low, bounds.high)
        return np.column_stack([yes, 1 - yes])
    real = np.arange(probabilities.shape[1]) < n_options[:, None]
    held = np.where(real, probabilities.clip(bounds.floor(n_options)[:, None], bounds.high), 0)
    held[binary, 1] = 1 - held[binary, 0]
    held[~binary] /= held[~binary].sum(axis=1, keepdims=True)
    return held


def options_at_bounds(probabilities: Floats, bounds: Bounds, n_options: Ints) -> Bools:
    """Of clipped forecasts (forecasts, options): the options whose chance may be less than shown.

    With two options, the upper bound on the first is a lower bound on the second.
    """
    of_two = np.array([bounds.low, 1 - bounds.high])
    if probabilities.shape[1] == 2:
        return (of_two > 0) & (probabilities <= of_two * (1 + 1e-9))
    real = np.arange(probabilities.shape[1]) < n_options[:, None]
    # Scaling to a sum of 1 leaves clipped options below the bound, perhaps with others just above.
    least = np.where(real, probabilities, 1).min(axis=1, keepdims=True)
    limit = np.tile(np.minimum(least, bounds.floor(n_options)[:, None]), probabilities.shape[1])
    limit[n_options == 2, :2] = of_two
    return real & (limit > 0) & (probabilities <= limit * (1 + 1e-9))
