"""Censoring: which forecasts are at a clipping bound, and the limits that they imply."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sactk.arrays import Bools, Floats, Ints, Rows
from sactk.data.clipping import Bounds, options_at_bounds
from sactk.data.panel import Panel
from sactk.forms.kinds.mixture import Kinds
from sactk.forms.kinds.named import NAMED
from sactk.inference.spec.linear import less_lean

_RESOLUTIONS = (0.1, 0.05, 0.01, 0.001)
_ROUNDED_SHARE, _ENOUGH_TO_TELL = 0.95, 30


@dataclass(frozen=True)
class Limits(Rows):
    """Censored forecasts. Each option that is `below` has at most its probability at the `edge`."""

    edge: Floats  # (forecasts, coordinates)
    below: Bools  # (forecasts, options)
    n_options: Ints

    @property
    def dimensions(self) -> Ints:
        return self.n_options - 1

    @property
    def side(self) -> Floats:
        """With two options: the direction in which the log-odds lie beyond the edge."""
        return 1.0 - 2.0 * self.below[:, 0]

    def less_lean(self, lean: Floats) -> "Limits":
        """The limits on y − a."""
        return replace(self, edge=less_lean(self.edge, lean))


@dataclass(frozen=True)
class Censoring:
    bounds: Bounds
    resolution: float  # to which the forecasts are rounded, or 0

    @classmethod
    def learnt(cls, panel: Panel) -> Self:
        n_options = panel.n_options[panel.question]
        inside = ~options_at_bounds(panel.probabilities, panel.clip, n_options).any(axis=1)
        stated = panel.probabilities[inside & ~panel.kinds.is_numeric[panel.question], 0]
        for size in _RESOLUTIONS if len(stated) >= _ENOUGH_TO_TELL else ():
            if np.isclose(stated / size, np.round(stated / size)).mean() >= _ROUNDED_SHARE:
                return cls(panel.clip, size)
        return cls(panel.clip, 0.0)

    def margins(self, n_options: Ints, width: int) -> Floats:
        """The upper limit (forecasts, options) on the probability of an option at its bound.

        Where people answer in whole percent, a 1% stands for anything below 1.5%.
        """
        margins = np.repeat(self.bounds.floor(n_options)[:, None], width, axis=1)
        margins[n_options == 2, 1] = round(1 - self.bounds.high, 12)
        if self.resolution:
            rounded = (np.floor(margins / self.resolution + 1e-6) + 0.5) * self.resolution
            margins = rounded * (margins > 0)
        return margins * (np.arange(width) < n_options[:, None])

    def below(self, probabilities: Floats, kinds: Kinds) -> Bools:
        at_bounds = options_at_bounds(probabilities, self.bounds, kinds.n_options)
        return at_bounds & kinds.is_censored[:, None]

    def limits(self, probabilities: Floats, n_options: Ints) -> Limits:
        """The censoring limits of clipped forecasts (forecasts, options) that are at a bound.

        A yes/no question has the coordinate of one with two named options.
        """
        below, two = options_at_bounds(probabilities, self.bounds, n_options), n_options == 2
        margins = self.margins(n_options, probabilities.shape[1])
        floor = self.bounds.floor(n_options)[:, None]
        at_edge = np.where(
            below, probabilities * margins / np.where(floor, floor, 1), probabilities
        )
        low, high = margins[two, :1], margins[two, 1:2]
        at_edge[two, :2] = np.where(
            below[two, :1], np.hstack([low, 1 - low]), np.hstack([1 - high, high])
        )
        return Limits(NAMED.to_coordinates(at_edge, n_options), below, n_options)


NO_CENSORING = Censoring(Bounds(0.0, 1.0), resolution=0.0)
