"""The filter of `auto`: the model's belief from the forecasts that stand, with bounded influence.

With the variances fixed, a Kalman filter's belief is a weighted mean of its observations, and the
weights depend only on who forecast when. This filter gives those weights, times exp(x · θ) from the
`weight` formula, to a resistant mean of each person's latest forecast. So a repeated forecast is
not treated as independent evidence, and the belief never falls when a forecast rises.
docs/derivations.md has the equations.
"""

from dataclasses import dataclass, replace

import numpy as np

from sactk.arrays import Floats, Ints, Rows, rows_of
from sactk.data.standing_forecasts import Pools, Standing
from sactk.inference.spec.parameters import DISAGREEMENT, VOLATILITY
from sactk.inference.statespace.corrected_forecasts import CorrectedForecasts
from sactk.inference.statespace.extrapolation import Extrapolation
from sactk.inference.statespace.grid_filter import Population
from sactk.inference.statespace.kalman import Belief
from sactk.inference.statespace.kalman_weights import PoolNodes
from sactk.inference.statespace.resistant_mean import REACH, ResistantMean

MOST_INFLUENCE = 1.0  # in calibrated log-odds, beyond what two or more others say
_PULL = 0.25
_PRIOR_FORECASTS = 4  # for which the population's variances count against a question's own scatter
_LARGEST_SQUARE = 9  # of a standardised residual, so that one forecast cannot blow up an interval


@dataclass(frozen=True)
class Estimate(Rows):
    """The filtered mean and variance of each pool, at the step of its newest member."""

    mean: Floats  # (pools, coordinates)
    slopes: Floats  # (pools, θ, coordinates): ∂ mean/∂θ
    variance: Floats  # under the population's σ and τ, as are the next two
    idle: Floats  # the variance that a step adds without forecasts, and with them
    active: Floats
    scatter: Floats  # scales those, for the members' own spread and for attenuation
    step: Ints

    def at(self, step: Ints, extrapolation: Extrapolation) -> Belief:
        """The mean is held through silence, since a drift would make old news ever more certain."""
        return replace(extrapolation, log_drift=0).carry(
            Belief(self.mean, self.scatter * self.variance),
            ahead=np.maximum(step - self.step, 0),
            step_variance=self.scatter * self.idle,
        )


@dataclass(frozen=True)
class ResistantFilter:
    volatility_ratio: float  # τ²/σ² of a typical question
    disagreement: float  # the population's mean σ²
    volatility: float  # and τ²
    initial_variance: float
    pull: float

    @classmethod
    def learnt(cls, population: Population) -> "ResistantFilter":
        mean_squares = np.exp(2 * population.mean + 2 * population.sd**2)
        return cls(
            volatility_ratio=population.volatility_ratio,
            disagreement=float(mean_squares[DISAGREEMENT]),
            volatility=float(mean_squares[VOLATILITY]),
            initial_variance=population.initial_sd**2,
            pull=_PULL,
        )

    def under_slope(self, slope: float) -> "ResistantFilter":
        """A calibration multiplies one person's influence by its slope, which this allows for."""
        return replace(self, pull=min(self.pull, MOST_INFLUENCE / (REACH * slope)))

    def at(self, at: Pools, corrected: CorrectedForecasts, theta: Floats) -> Estimate:
        """The filtered belief at each step. Before any forecast it is the prior."""
        estimates = [
            ResistantPools(self, standing, corrected).estimate(theta) for standing in at.blocks()
        ]
        width, zero = corrected.coordinates.shape[1], np.zeros(1)
        prior = Estimate(
            mean=np.zeros((1, width)),
            slopes=np.zeros((1, len(theta), width)),
            variance=zero + self.initial_variance,
            idle=zero,
            active=zero,
            scatter=zero + 1,
            step=at.step[:1],
        )
        return Estimate.joined([*estimates, prior])[at.place]


class ResistantPools:
    """Precomputed Kalman weights for the resistant means of some pools, to be used with any θ."""

    def __init__(
        self, resistant: ResistantFilter, standing: Standing, corrected: CorrectedForecasts
    ) -> None:
        self.filter, self.standing, self._corrected = resistant, standing, corrected
        self._kalman_log_weight = self._nodes().log_weights(resistant.volatility_ratio)
        self._kinds = corrected.kinds[standing.forecast[standing.first]]

    def _nodes(self) -> PoolNodes:
        """Not kept, since the search for θ holds the pools of a whole tournament."""
        return PoolNodes(self.standing, self._corrected.timing)

    @property
    def x(self) -> Floats:
        return rows_of(self._corrected.x, self.standing.forecast)

    @property
    def kalman_shares(self) -> Floats:
        """The members' shares before any weights or caps."""
        log_weight, standing = self._kalman_log_weight, self.standing
        most = np.maximum.reduceat(log_weight, standing.first)
        return standing.shares(log_weight - standing.to_members(most))

    def _resistant_mean(self, theta: Floats) -> ResistantMean:
        values = rows_of(self._corrected.values, self.standing.forecast)
        log_weight = self._kalman_log_weight + np.einsum("mt,t->m", self.x, theta)
        return ResistantMean.of(self.standing, log_weight, values, self.filter.pull)

    def shares(self, theta: Floats) -> Floats:
        return self._resistant_mean(theta).shares

    def mean(self, theta: Floats) -> Floats:
        """The belief's coordinates."""
        return self._kinds.from_pooled(self._resistant_mean(theta).location)

    def weigh(self, theta: Floats) -> tuple[ResistantMean, Floats, Floats]:
        """The resistant mean, the belief's coordinates, and their ∂/∂ each member's log weight."""
        robust = self._resistant_mean(theta)
        leverage = robust.leverage()
        if leverage.shape[1] > 1:
            leverage = self._kinds[self.standing.pool].from_pooled(leverage)
        return robust, self._kinds.from_pooled(robust.location), leverage

    def linearised(self, theta: Floats) -> tuple[ResistantMean, Floats, Floats]:
        """As `weigh`, but with ∂/∂θ (pools, θ, coordinates)."""
        robust, mean, leverage = self.weigh(theta)
        return robust, mean, self.standing.total(self.x[:, :, None] * leverage[:, None])

    def estimate(self, theta: Floats) -> Estimate:
        standing, resistant = self.standing, self.filter
        nodes, timing = self._nodes(), self._corrected.timing
        robust, mean, slopes = self.linearised(theta)
        node, pool = nodes.of_member, nodes.pool
        noise = resistant.disagreement / nodes.precision
        moves, last = resistant.volatility * nodes.moves, np.bincount(pool).cumsum() - 1

        # Each move is missed by the share of the members who spoke before it.
        shares = np.bincount(node, robust.shares)
        before = shares.cumsum() - shares - pool
        variance = standing.total(robust.shares**2 * noise) + np.bincount(pool, moves * before**2)

        # A slope that is learnt on a noisy mean is too flat by this factor to carry its error.
        attenuation = 1 + variance / resistant.initial_variance

        moved = moves.cumsum()
        expected = noise + (moved[last][pool] - moved)[node]
        errors = rows_of(self._corrected.coordinates, standing.forecast) - standing.to_members(mean)
        expected *= standing.to_members(self._kinds.n_options - 1)
        squares = np.minimum(np.einsum("mc,mc->m", errors, errors) / expected, _LARGEST_SQUARE)
        newest = standing.forecast[standing.first + standing.sizes - 1]
        return Estimate(
            mean=mean,
            slopes=slopes,
            variance=variance,
            idle=resistant.volatility * timing.idle[newest],
            active=resistant.volatility * timing.active[newest],
            scatter=attenuation
            * (_PRIOR_FORECASTS + standing.total(squares))
            / (_PRIOR_FORECASTS + standing.sizes - 1),
            step=timing.step[newest],
        )


def smoothed(
    estimate: Estimate, question: Ints, step: Ints, extrapolation: Extrapolation
) -> Belief:
    """Rauch, Tung and Striebel's backward pass over every step of some questions.

    Each mean moves toward the next by the gain P/(P + q), which no forecast's value changes. So it
    is a convex combination of the filtered means from its term step on.
    """
    filtered, last = (
        estimate.at(step, extrapolation),
        np.searchsorted(question, question, "right") - 1,
    )
    has_forecast = estimate.idle > 0
    next_has_news = np.roll(has_forecast & (estimate.step == step), -1)
    move = np.where(next_has_news, estimate.active[last], estimate.idle[last])
    variance = estimate.variance + estimate.idle * np.maximum(step - estimate.step, 0)
    # From the last forecast on there is no hindsight, and before the first there is nothing else.
    gain = np.where(has_forecast, variance / (variance + move) * (step < estimate.step[last]), 1.0)
    gain *= np.diff(question, append=-1) == 0
    mean = _backward((1 - gain)[:, None] * filtered.mean, gain[:, None])
    term = np.where(has_forecast, (1 - gain) * filtered.variance, move)
    return Belief(mean, _backward(term, gain**2))


def _backward(term: Floats, gain: Floats) -> Floats:
    """Solves xₜ = termₜ + gainₜ · xₜ₊₁, by doubling how far each has looked."""
    total, gain, span = term.copy(), gain.copy(), 1
    while gain.any():
        total[:-span] += gain[:-span] * total[span:]
        gain[:-span] = gain[:-span] * gain[span:]
        span *= 2
    return total
