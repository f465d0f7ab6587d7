"""A fitted calibration: the map from beliefs to probabilities, with their intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sactk.arrays import Bools, Floats, Ints, chunks
from sactk.data import limits
from sactk.data.options import logistic, to_probabilities
from sactk.formulas.basis import coordinates
from sactk.formulas.design import Design
from sactk.model.statespace.live_filter import evenly
from sactk.model.statespace.smoother import Beliefs

_LEAST = 1e-9  # no probability is ever reported as exactly 0 or 1
_INTERVAL_DRAWS = 200  # each is used twice, with opposite errors in the belief


@dataclass(frozen=True)
class Terms:
    """The calibration formula. Terms with `belief` scale the slope; others add to the log-odds."""

    design: Design
    slope_basis: Floats  # from coordinates to the design's columns
    offset_basis: Floats

    def split(self, rows: Floats, shared_bias: Floats, binary: Bools) -> tuple[Floats, Floats]:
        """The designs of the log slope and the offset. Options have no direction to offset in."""
        slope = np.column_stack(
            [np.ones(len(rows)), shared_bias, coordinates(rows, self.slope_basis)]
        )
        return slope, coordinates(rows, self.offset_basis) * binary[:, None]


@dataclass(frozen=True)
class Calibration:
    """Draws of the coefficients. Draw i goes with posterior draw i, counting round and round."""

    terms: Terms
    slope: Floats  # of the log slope, which is −log β in its first column
    offset: Floats
    blend: Floats  # the recency-weighted median's share; empty unless the method is `auto`

    def apply(
        self,
        beliefs: Beliefs,
        designs: tuple[Floats, Floats],
        n_options: Ints,
        median: Floats | None = None,
    ) -> dict[str, Floats]:
        """`probability`, `lower` and `upper`, each with a column per option."""
        chosen, errors = self._interval_draws
        width = beliefs.mean.shape[1]
        estimate, bounds = [], []
        for rows in chunks(len(n_options), 500 // width):
            slope_design, offset_design = designs[0][rows], designs[1][rows]
            mean = beliefs.mean[rows]
            toward = 0 * mean if median is None else median[rows] - mean
            alike = slope_design[:1] if self.slope.shape[1] == 1 else slope_design
            slope = np.exp(self.slope @ alike.T)[..., None]
            centre = slope.mean(axis=0) * mean
            spread = np.sqrt(beliefs.variance[rows])[:, None] * errors[:, None, :width]
            drawn = mean + spread
            if median is not None:
                centre += (slope * self.blend[:, None, None]).mean(axis=0) * toward
                drawn += self.blend[chosen, None, None] * toward
            drawn *= slope[chosen]
            if self.offset.size:
                centre[:, 0] += offset_design @ self.offset.mean(axis=0)
                drawn[..., 0] += self.offset[chosen] @ offset_design.T
            estimate.append(to_probabilities(centre, n_options[rows]))
            bounds.append(_interval(drawn, n_options[rows]))
        probability = np.concatenate(estimate)
        lower, upper = np.concatenate(bounds, axis=1)
        found = probability, np.minimum(lower, probability), np.maximum(upper, probability)
        names = "probability", "lower", "upper"
        return {name: v.clip(_LEAST, 1 - _LEAST) for name, v in zip(names, found, strict=True)}

    @cached_property
    def _interval_draws(self) -> tuple[Ints, Floats]:
        """Draws spread evenly over the slope, and a fixed lattice of errors to go with them."""
        chosen = np.argsort(self.slope[:, 0], kind="stable")[
            evenly(len(self.slope), _INTERVAL_DRAWS)
        ]
        turns = np.arange(1, len(chosen) + 1) * (np.sqrt(5) - 1) / 2 % 1
        sizes = special.ndtri(0.5 + (turns.argsort().argsort() + 0.5) / (2 * len(chosen)))
        errors = np.random.default_rng(0).standard_normal((len(chosen), limits.MAX_OPTIONS))
        errors[:, 0] = sizes
        return np.tile(chosen, 2), np.vstack([errors, -errors])


def _interval(log_odds: Floats, n_options: Ints) -> Floats:
    """The central 95% of draws (draws, rows, coordinates), as (2, rows, options)."""
    tail = max(round(0.025 * len(log_odds)), 1)

    def ends(values: Floats) -> Floats:
        ordered = np.sort(np.moveaxis(values, 0, -1).copy())
        pairs = ordered[..., [tail - 1, tail, -tail - 1, -tail]]
        return np.array([pairs[..., :2].mean(axis=-1), pairs[..., 2:].mean(axis=-1)])

    def yes_or_no(values: Floats) -> Floats:
        found = ends(values)
        return np.concatenate([logistic(found), logistic(-found[::-1])], axis=2)

    if log_odds.shape[2] == 1:
        return yes_or_no(log_odds)
    bounds = ends(to_probabilities(log_odds, n_options))
    bounds[:, n_options == 2, :2] = yes_or_no(log_odds[:, n_options == 2, :1])
    return bounds
