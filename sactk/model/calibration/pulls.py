"""What pulls a belief away from the filter's: the `weight` formula, and the targets of `auto`.

The pool is the mean log-odds y of the forecasts that stand, in which each has the weight

    w = exp(x · θ) / (1 + age)^fade

Here x is its row of the weight formula, and age is counted back from the newest of them. The shift
is what x · θ adds to that mean. Its derivatives are covariances under the weights:
∂ mean/∂θ = Cov(x, y). They carry the doubt about θ and the fade to the probabilities.
"""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Ints, Rows
from sactk.data.panel import Panel
from sactk.formulas import frames
from sactk.formulas.basis import coordinates
from sactk.formulas.design import Design
from sactk.pools.crowds import Crowds, CrowdsAt
from sactk.pools.standing import median_log_odds
from sactk.pools.track_records import TrackRecords

MEDIAN, POOL = "recency-median", "fading mean"


@dataclass(frozen=True)
class Pulls(Rows):
    shift: Floats  # (steps, coordinates)
    targets: Floats  # (steps, targets, coordinates)
    slopes: Floats  # (steps, θ and the fade, coordinates): for a departure from Weighting.point

    @property
    def columns(self) -> Floats:
        """(targets and slopes, steps, coordinates)."""
        return np.concatenate([self.targets.swapaxes(0, 1), self.slopes.swapaxes(0, 1)])


@dataclass(frozen=True)
class Weighting:
    """A fitted `weight` formula."""

    design: Design
    basis: Floats  # (design columns, coordinates): from θ to the formula's effects
    records: TrackRecords | None  # if it uses skill
    point: Floats  # θ, and then the fade
    pool_share: float = 0  # of the pool itself, as a target

    def rows(self, panel: Panel, unseen: str = "error") -> Floats:
        """(forecasts, coordinates)."""
        frame = weight_frame(panel, self.design.columns, self.records)
        return coordinates(frame.rows(self.design, unseen), self.basis)[frame.index]

    def pooled(self, crowds: Crowds, log_odds: Floats, rows: Floats) -> Floats:
        """(crowds, 3 + coordinates of θ, coordinates), from each member's y and x.

        They are the pool without θ, the shift, and the derivatives in θ and in the fade.
        """
        staleness = np.log1p(crowds.age)
        faded = crowds.shares(-self.point[-1] * staleness)
        plain = crowds.mean(faded, log_odds)
        by_fade = crowds.mean(-faded * staleness, log_odds - plain[crowds.crowd])
        shares = self.shares(crowds, rows)
        mean = crowds.mean(shares, log_odds)
        deviations = log_odds - mean[crowds.crowd]
        slopes = [crowds.mean(shares * x, deviations) for x in [*rows.T, -staleness]]
        slopes[-1] -= (1 - self.pool_share) * by_fade
        return np.stack([plain, mean - plain, *slopes], axis=1)

    def shares(self, crowds: Crowds, rows: Floats) -> Floats:
        return crowds.shares(rows @ self.point[:-1] - self.point[-1] * np.log1p(crowds.age))

    def pooled_at(self, at: CrowdsAt, rows: Floats) -> Floats:
        """`pooled` at each step, from the rows of all the tournament's forecasts."""
        log_odds = at.panel.log_odds()
        shape = 2 + len(self.point), log_odds.shape[1]

        def compute(crowds: Crowds) -> Floats:
            own = crowds.forecast
            return self.pooled(crowds, log_odds[own], rows[own]).reshape(crowds.size, -1)

        return at.each(compute, shape[0] * shape[1]).reshape(-1, *shape)


def weight_frame(panel: Panel, columns: list[str], records: TrackRecords | None) -> frames.Frame:
    own = {} if records is None else {"skill": records.skill_in(panel)}
    return frames.frame_of(panel, columns, np.arange(len(panel.question)), None, **own)


@dataclass(frozen=True)
class Blend:
    targets: tuple[str, ...] = ()
    weighting: Weighting | None = None
    row_order_is_recency: bool = False  # in the median, as models of format version 1 have it

    @property
    def pulls_at_all(self) -> bool:
        return bool(self.targets or self.weighting)

    def at(self, panel: Panel, question: Ints, step: Ints, unseen: str = "error") -> Pulls | None:
        pooled = None
        if self.weighting:
            rows = self.weighting.rows(panel, unseen)
            pooled = self.weighting.pooled_at(CrowdsAt(panel, question, step), rows)
        return self.joined(self.median(panel, question, step), pooled)

    def median(self, panel: Panel, question: Ints, step: Ints) -> Floats | None:
        if MEDIAN not in self.targets:
            return None
        return median_log_odds(panel, question, step, self.row_order_is_recency)

    def joined(self, median: Floats | None, pooled: Floats | None) -> Pulls | None:
        """From the median's log-odds and `Weighting.pooled`, where this blend has them."""
        if pooled is None:
            if median is None:
                return None
            pooled = np.zeros((len(median), 2, median.shape[1]))
        known = {MEDIAN: median, POOL: pooled[:, 0]}
        targets = np.empty((len(pooled), len(self.targets), pooled.shape[2]))
        for number, name in enumerate(self.targets):
            targets[:, number] = known[name]
        return Pulls(shift=pooled[:, 1], targets=targets, slopes=pooled[:, 2:])


NO_BLEND = Blend()
