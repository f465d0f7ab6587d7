"""Which forecasts are at a clipping bound, and what they still say."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sactk.arrays import Bools, Floats, Ints, Rows
from sactk.data.clipping import Bounds, options_at_bounds
from sactk.data.options import to_coordinates
from sactk.data.panel import Panel

_RESOLUTIONS = (0.1, 0.05, 0.01, 0.001)
_ROUNDED_SHARE, _ENOUGH_TO_TELL = 0.95, 30


@dataclass(frozen=True)
class Limits(Rows):
    """Censored forecasts. Each option that is `below` has at most its probability at the `edge`."""

    edge: Floats  # (forecasts, coordinates)
    below: Bools  # (forecasts, options)
    n_options: Ints


@dataclass(frozen=True)
class Censoring:
    bounds: Bounds
    margins: tuple[float, float]  # how near to 0, and to 1, a forecast at each bound is known to be

    @classmethod
    def learnt(cls, panel: Panel) -> Self:
        """Where people answer in whole percent, a 1% stands for anything below 1.5%."""
        n_options = panel.n_options[panel.question]
        inside = ~options_at_bounds(panel.probabilities, panel.clip, n_options).any(axis=1)
        stated = panel.probabilities[inside, 0]
        margins = np.array([panel.clip[0], 1 - panel.clip[1]]).round(12)
        for size in _RESOLUTIONS if len(stated) >= _ENOUGH_TO_TELL else ():
            if np.isclose(stated / size, np.round(stated / size)).mean() >= _ROUNDED_SHARE:
                margins = (np.floor(margins / size + 1e-6) + 0.5) * size * (margins > 0)
                break
        return cls(panel.clip, (float(margins[0]), float(margins[1])))

    def below(self, probabilities: Floats, n_options: Ints) -> Bools:
        return options_at_bounds(probabilities, self.bounds, n_options)

    def limits(self, probabilities: Floats, n_options: Ints) -> Limits:
        """Of clipped forecasts (forecasts, options) that are at a bound."""
        below, two = self.below(probabilities, n_options), n_options == 2
        low, high = self.margins
        at_edge = np.where(below, probabilities * low / (self.bounds[0] or 1), probabilities)
        at_edge[two, :2] = np.where(below[two, :1], [low, 1 - low], [1 - high, high])
        return Limits(to_coordinates(at_edge, n_options), below, n_options)


NO_CENSORING = Censoring(bounds=(0.0, 1.0), margins=(0.0, 0.0))
