"""Questions about a quantity.

To the model such a question is an ordered one, whose options lie between two thresholds that are
chosen here. A forecast's coordinates are the log-odds of its distribution function there, so a bias
above 1 narrows it. The thresholds come from all of a question's forecasts. They serve to learn from
it, and no prediction uses them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sactk.arrays import Floats, Ints, Rows, distinct, first_positive, median_by, unroll
from sactk.forms.kinds.distributions import Distributions
from sactk.forms.kinds.ordered import Ordered

_REACH = np.log(9)  # the thresholds are a typical forecast's 10% and 90% quantiles
_ENOUGH = 5  # forecasts, for a step to be its own reference
# Beyond these a forecast is only taken to be far out, so that a typo cannot rule the fit.
_MOST_RATIO, _MOST_OFFSET = 8, 8
_MOST_SHARPENING, _MOST_MOVE = 3, 4  # likewise for the crowd, so that no one step does


@dataclass(frozen=True)
class Typical(Rows):
    """The robust centre and scale of some forecasts, which a minority of them cannot move far."""

    median: Floats
    width: Floats  # for want of stated widths the scatter, and 0 if all give one number
    scatter: Floats  # the median distance of their medians from `median`

    @classmethod
    def of(cls, group: Ints, forecasts: Distributions, fallback: Floats | None = None) -> "Typical":
        size = group.max() + 1
        median = median_by(group, forecasts.median, size)
        distance = abs(forecasts.median - median[group])
        width, scatter = median_by(group, forecasts.width, size), median_by(group, distance, size)
        if fallback is None:
            any_spread = np.fmax(forecasts.width, distance)
            fallback = median_by(group, np.where(any_spread > 0, any_spread, np.nan), size)
        return cls(median, first_positive(width, scatter, fallback, 0), scatter)

    @classmethod
    def by_step(cls, question: Ints, step: Ints, forecasts: Distributions) -> "Typical":
        """The typical values of each forecast's step, or if it has few, of the nearest with any."""
        first, node = distinct(question, step)
        owner = question[first]
        at_nodes = cls.of(node, forecasts, cls.of(question, forecasts).width[owner])
        (thin,) = np.nonzero(np.bincount(node) < _ENOUGH)
        window, offset = unroll(np.full(len(thin), _ENOUGH))
        beside = thin[window] + offset - _ENOUGH // 2
        inside = np.append(owner, [-1] * _ENOUGH)[beside] == owner[thin[window]]
        for values in vars(at_nodes).values():
            values[thin] = median_by(window[inside], values[beside[inside]], len(thin))
        return at_nodes[node]

    @property
    def unit(self) -> Floats:
        """About the interquartile range of all the forecasts together."""
        return 2 * np.hypot(np.log(3) * self.width, self.scatter)


class Numeric(Ordered):
    name, noun = "numeric", "a numeric answer"

    def size(self, labels: Sequence[str]) -> int:
        return 3

    def coordinates(self, question: Ints, step: Ints, forecasts: Distributions) -> Floats:
        """The log-odds (forecasts, 2) at each threshold t: (t − m̄)/s + (m̄ − m)/s̄.

        A forecast has the median m and the width s, and the typical one of its step m̄ and s̄. This
        is a logistic's log-odds (t − m)/s, but for the second width, which keeps a narrow
        forecast's error in m from counting as larger than a wide one's.
        """
        whole = Typical.of(question, forecasts)[question]
        now = Typical.by_step(question, step, forecasts)
        # Where all give one number, any width gives the same coordinates.
        whole, now = (replace(each, width=first_positive(each.width, 1)) for each in (whole, now))
        with np.errstate(divide="ignore", over="ignore"):
            ratio = np.nan_to_num(now.width / forecasts.width, nan=1)
        sharpening = (whole.width / now.width).clip(1 / _MOST_SHARPENING, _MOST_SHARPENING)
        moved, offset = (
            ((whole.median - now.median) / now.width).clip(-_MOST_MOVE, _MOST_MOVE)[:, None],
            ((now.median - forecasts.median) / now.width).clip(-_MOST_OFFSET, _MOST_OFFSET)[
                :, None
            ],
        )
        of_crowd = moved + np.outer(sharpening, [-_REACH, _REACH])
        # Rounding makes them the very same in any unit.
        return (ratio.clip(1 / _MOST_RATIO, _MOST_RATIO)[:, None] * of_crowd + offset).round(5)


NUMERIC = Numeric()
