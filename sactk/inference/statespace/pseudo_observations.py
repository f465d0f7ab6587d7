"""Normal pseudo-observations in place of censored forecasts, which the Kalman filter cannot take.

Each depends on what else is known of the belief, so it is revised until it converges.
The equations are in docs/derivations.md, under "Censored forecasts".
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from sactk.arrays import Floats, Rows
from sactk.forms.kinds.named import contrasts
from sactk.inference.statespace.censoring import Limits
from sactk.inference.statespace.kalman import Belief

FURTHEST, LEAST_KEPT, LEAST_WEIGHT = 25, 1e-6, 1e-9  # which keep the revisions finite


@dataclass(frozen=True)
class PseudoObservations(Rows):
    """Normal approximations to the likelihoods of censored forecasts.

    Each has this log likelihood, where sd is that of the forecast's noise:

    −count · coordinates · log sd − (weight · |value − b·X|² + scatter) / (2 sd²)
    """

    value: Floats  # (forecasts, coordinates)
    weight: Floats
    count: Floats
    scatter: Floats

    @classmethod
    def at_edge(cls, limits: Limits) -> Self:
        size = len(limits.edge)
        return cls(limits.edge.copy(), np.ones(size), np.ones(size), np.zeros(size))

    def squares(self, limits: Limits, noise_floor: float) -> Floats:
        floor = self.count * limits.dimensions * noise_floor**2
        return self.weight * np.vecdot(self.value, self.value) + self.scatter + floor

    def toward(self, new: "PseudoObservations", share: float) -> "PseudoObservations":
        """A damped update toward `new`, which keeps many at one step from overshooting together."""
        weight = self.weight + share * (new.weight - self.weight)
        return PseudoObservations(
            value=self.value + (share * new.weight / weight)[:, None] * (new.value - self.value),
            weight=weight,
            count=self.count + share * (new.count - self.count),
            scatter=self.scatter + share * (new.scatter - self.scatter),
        )


def revised(
    old: PseudoObservations, limits: Limits, expected: Belief, noise_variance: Floats
) -> PseudoObservations:
    """Update the pseudo-observations, given the beliefs.

    `expected` is the belief about each forecast's b·X, with the `old` one counted in.
    """
    if old.value.shape[1] == 1 or (two := limits.n_options == 2).all():
        return _of_two_options(old, limits, expected, noise_variance)
    new = _of_many_options(old, limits, expected, noise_variance)
    if two.any():
        new[two] = _of_two_options(old[two], limits[two], expected[two], noise_variance[two])
    return new


def _of_two_options(
    old: PseudoObservations, limits: Limits, expected: Belief, noise_variance: Floats
) -> PseudoObservations:
    """An expectation propagation update, which matches the mean and variance of X."""
    leverage = expected.variance * old.weight / noise_variance
    kept = np.maximum(1 - leverage, LEAST_KEPT)
    variance = expected.variance / kept  # with the forecast left out, as is the mean
    mean = (expected.mean[:, 0] - leverage * old.value[:, 0]) / kept

    edge, total = limits.edge[:, 0], variance + noise_variance
    outward, noise_share = limits.side * np.sqrt(total), noise_variance / total
    beyond, mills = _truncated((mean - edge) / outward)
    excess = mills + beyond
    curvature = mills * excess
    of_noise = 1 - curvature * variance / total
    count = 1 + beyond * (mills * noise_share - of_noise / excess)
    value = np.zeros(old.value.shape)
    value[:, 0] = edge + outward * (beyond + 1 / excess)
    weight = np.maximum(curvature * noise_share / of_noise, LEAST_WEIGHT)
    return PseudoObservations(value, weight, np.maximum(count, 0), scatter=np.zeros(len(weight)))


def _of_many_options(
    old: PseudoObservations, limits: Limits, expected: Belief, noise_variance: Floats
) -> PseudoObservations:
    """Impute each censored option's log probability by its mean, given the others and its limit.

    The filter has one weight for all coordinates, so the result counts as a whole forecast.
    """
    size, to_options = limits.n_options[:, None], contrasts(limits.below.shape[1]) / np.sqrt(2)
    # In log probabilities, measured from the edge and shifted so that the others stay there.
    moved, aim = (old.value - limits.edge) @ to_options, (expected.mean - limits.edge) @ to_options
    exact = ~limits.below & (np.arange(moved.shape[1]) < size)
    moved -= (moved * exact).sum(axis=1, keepdims=True) / exact.sum(axis=1, keepdims=True).clip(1)
    moved *= limits.below
    mean = aim + (moved.sum(axis=1, keepdims=True) - moved + aim) / (size - 1)
    sd = np.sqrt(noise_variance[:, None] / 2 * size / (size - 1))
    beyond, mills = _truncated(-mean / sd)
    moved = -sd * (beyond + mills) * limits.below
    scatter = noise_variance * ((1 - mills * (mills + beyond)) * limits.below).sum(axis=1)
    is_coordinate, ones = np.arange(1, moved.shape[1]) < size, np.ones(len(moved))
    return PseudoObservations(
        limits.edge + is_coordinate * (2 * moved @ to_options.T), ones, ones.copy(), scatter
    )


def _truncated(beyond: Floats) -> tuple[Floats, Floats]:
    """A mean's distance beyond an edge in sds, kept in range, and its inverse Mills ratio φ/Φ."""
    beyond = np.minimum(np.maximum(beyond, -FURTHEST), FURTHEST)
    return beyond, (2 / np.pi) ** 0.5 / special.erfcx(beyond / -(2**0.5))
