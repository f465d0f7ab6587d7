"""What is blended with the filtered belief: the `weight` formula, and the targets of `auto`.

The pool is the mean log-odds y of the forecasts that stand, in which each has the weight

    w = exp(x · θ) / (1 + age)^fade

Here x is its row of the weight formula, and age is counted back from the newest of them. The shift
is what x · θ adds to that mean. Its derivatives are covariances under the weights:
∂ mean/∂θ = Cov(x, y). They carry the variance of θ and the fade to the probabilities.
"""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Ints, Rows
from sactk.data.tournament.panel import Panel
from sactk.formulas import frames
from sactk.formulas.basis import coordinates
from sactk.formulas.design import Design
from sactk.pools.baselines import pooled_log_odds
from sactk.pools.standing_forecasts import Standing, StandingAt
from sactk.scoring.track_records import TrackRecords

MEDIAN, POOL = "recency-median", "fading mean"


@dataclass(frozen=True)
class BlendTerms(Rows):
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

    def pooled(self, standing: Standing, log_odds: Floats, rows: Floats) -> Floats:
        """(pools, 3 + coordinates of θ, coordinates), from the y and x of all forecasts.

        They are the pool without θ, the shift, and the derivatives in θ and in the fade.
        """
        log_odds, rows = log_odds[standing.forecast], rows[standing.forecast]
        staleness = np.log1p(standing.age)
        faded = standing.shares(-self.point[-1] * staleness)
        plain = standing.mean(faded, log_odds)
        by_fade = standing.mean(-faded * staleness, log_odds - plain[standing.pool])
        shares = self.shares(standing, rows)
        mean = standing.mean(shares, log_odds)
        deviations = log_odds - mean[standing.pool]
        slopes = [standing.mean(shares * x, deviations) for x in [*rows.T, -staleness]]
        slopes[-1] -= (1 - self.pool_share) * by_fade
        return np.stack([plain, mean - plain, *slopes], axis=1)

    def pooled_at(self, at: StandingAt, rows: Floats) -> Floats:
        """`pooled` at each step."""
        stated = at.panel.log_odds
        shape = 2 + len(self.point), stated.shape[1]
        return at.each(lambda standing: self.pooled(standing, stated, rows), *shape)

    def shares(self, standing: Standing, rows: Floats) -> Floats:
        """From each member's x."""
        return standing.shares(rows @ self.point[:-1] - self.point[-1] * np.log1p(standing.age))


def weight_frame(panel: Panel, columns: list[str], records: TrackRecords | None) -> frames.Frame:
    own = {} if records is None else {"skill": records.skill_in(panel)}
    return frames.frame_of(panel, columns, np.arange(len(panel.question)), None, **own)


@dataclass(frozen=True)
class Blend:
    targets: tuple[str, ...] = ()
    weighting: Weighting | None = None
    row_order_is_recency: bool = False  # in the median, as models of format version 1 have it

    @property
    def uses_pools(self) -> bool:
        return bool(self.targets or self.weighting)

    def at(
        self, panel: Panel, question: Ints, step: Ints, unseen: str = "error"
    ) -> BlendTerms | None:
        if not self.uses_pools:
            return None
        at = StandingAt(panel, question, step)
        pooled = None
        if self.weighting:
            pooled = self.weighting.pooled_at(at, self.weighting.rows(panel, unseen))
        return self.joined(self.median_at(at), pooled)

    def median(self, standing: Standing, probabilities: Floats, moment: Ints) -> Floats:
        """(pools, options), from the probabilities and the moments of all forecasts."""
        equal = standing.share_one_moment(moment) & (not self.row_order_is_recency)
        return standing.median(standing.recency_shares(equal), probabilities[standing.forecast])

    def median_at(self, at: StandingAt) -> Floats | None:
        """Its log-odds at each step."""
        if MEDIAN not in self.targets:
            return None
        panel = at.panel
        found = at.probabilities(
            lambda pools: self.median(pools, panel.probabilities, panel.moment)
        )
        return pooled_log_odds(found, panel.n_options[at.question])

    def joined(self, median: Floats | None, pooled: Floats | None) -> BlendTerms:
        """From the median's log-odds and `Weighting.pooled`, where this blend has them."""
        if pooled is None:
            assert median is not None
            pooled = np.zeros((len(median), 2, median.shape[1]))
        known = {MEDIAN: median, POOL: pooled[:, 0]}
        targets = np.empty((len(pooled), len(self.targets), pooled.shape[2]))
        for number, name in enumerate(self.targets):
            targets[:, number] = known[name]
        return BlendTerms(shift=pooled[:, 1], targets=targets, slopes=pooled[:, 2:])


NO_BLEND = Blend()
