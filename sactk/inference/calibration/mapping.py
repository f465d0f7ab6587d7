"""The calibration map, from beliefs to probabilities, with their intervals.

    log-odds = exp(slope design · a) · (belief + shift + Σ share · (target − belief))
               + offset design · d

With the default formula that is the paper's X/β, where a = −log β. The shift is what the `weight`
formula adds, and only models that an earlier `auto` saved have targets.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sactk.arrays import Floats, Rows, chunks, evenly, logistic
from sactk.data import limits
from sactk.forms.kinds.mixture import Kinds
from sactk.inference.calibration.blend import NO_BLEND, Blend, BlendTerms
from sactk.inference.calibration.terms import CalibrationTerms, MapDesigns
from sactk.inference.statespace.kalman import Belief

_LEAST = 1e-9  # no probability is ever reported as exactly 0 or 1
_INTERVAL_DRAWS = 200  # each is used twice, with opposite errors in the belief


@dataclass(frozen=True)
class Map:
    """The map at some steps, under some draws. Each array broadcasts to (draws, steps)."""

    slope: Floats
    offset: Floats
    blend: Floats  # slope · blend, with a last axis of those coefficients

    def scaled(self, belief: Floats, terms: BlendTerms | None) -> Floats:
        """The log-odds (draws, steps, coordinates) before the offset."""
        if terms is None:
            return self.slope[..., None] * belief
        of_belief = self.slope - self.blend[..., : terms.targets.shape[1]].sum(axis=-1)
        log_odds = of_belief[..., None] * belief + self.slope[..., None] * terms.shift
        if self.blend.shape[1] == 1:  # the same at every step
            return log_odds + np.tensordot(self.blend[:, 0], terms.columns, 1)
        return log_odds + np.einsum("dsk,ksc->dsc", self.blend, terms.columns)

    def shifted(self, scaled: Floats) -> Floats:
        """Add the offset, in place."""
        scaled[..., 0] += self.offset
        return scaled

    def __call__(self, belief: Floats, terms: BlendTerms | None) -> Floats:
        return self.shifted(self.scaled(belief, terms))

    def probability(self, belief: Floats, kinds: Kinds, terms: BlendTerms | None) -> Floats:
        """(steps, options), under a single draw."""
        return kinds.to_probabilities(self(belief, terms)[0]).clip(_LEAST, 1 - _LEAST)

    def mean(self) -> "Map":
        """The map is linear in these arrays, so their means give its mean over the draws."""
        return Map(*(values.mean(axis=0, keepdims=True) for values in vars(self).values()))


@dataclass(frozen=True)
class Coefficients(Rows):
    """Each is (draws, coefficients)."""

    slope: Floats  # a
    offset: Floats  # d
    blend: Floats  # one for each of the BlendTerms' columns

    @classmethod
    def split(cls, values: Floats, designs: MapDesigns) -> "Coefficients":
        """From the three side by side."""
        ends = np.cumsum([designs.slope.shape[1], designs.offset.shape[1]])
        return cls(*(part.copy() for part in np.split(values, ends, axis=1)))

    def at(self, designs: MapDesigns) -> Map:
        constant, none = self.slope.shape[1] == 1, np.zeros((len(self.slope), 1))
        slope = np.exp(self.slope if constant else self.slope @ designs.slope.T)
        return Map(
            slope=slope,
            offset=self.offset @ designs.offset.T if self.offset.size else none,
            blend=slope[..., None] * self.blend[:, None],
        )


@dataclass(frozen=True)
class Calibration:
    """A fitted map. Draw i of it goes with posterior draw i, counting round and round.

    The biases come from `draws`, which map the belief alone. So do the probabilities, unless the
    fit has weights or targets. Then the intervals come from the `blended` draws, and the
    probabilities from the `centre`, which is one set of coefficients that is chosen to forecast.
    """

    terms: CalibrationTerms
    draws: Coefficients
    blend: Blend = NO_BLEND
    blended: Coefficients | None = None
    centre: Coefficients | None = None

    @property
    def for_intervals(self) -> Coefficients:
        return self.blended or self.draws

    @property
    def for_probabilities(self) -> Coefficients:
        return self.centre or self.draws

    @property
    def shares(self) -> dict[str, Floats]:
        """The draws of each target's share."""
        return dict(zip(self.blend.targets, self.for_intervals.blend.T, strict=False))

    def probability(
        self,
        belief: Belief,
        designs: MapDesigns,
        *,
        kinds: Kinds,
        terms: BlendTerms | None = None,
    ) -> Floats:
        """(steps, options)."""
        return np.vstack([
            self.mean_map(designs[rows]).probability(
                belief.mean[rows], kinds[rows], terms and terms[rows]
            )
            for rows in chunks(len(kinds), 1000)
        ])  # fmt: skip

    def mean_map(self, designs: MapDesigns) -> Map:
        return self.for_probabilities.at(designs).mean()

    def apply(
        self,
        belief: Belief,
        designs: MapDesigns,
        *,
        kinds: Kinds,
        terms: BlendTerms | None = None,
    ) -> dict[str, Floats]:
        """`probability`, `lower` and `upper`, each (steps, options)."""
        probability = self.probability(belief, designs, kinds=kinds, terms=terms)
        some, errors = self._interval_draws
        width = belief.mean.shape[1]
        errors = errors[:, np.arange(width) % errors.shape[1]]
        bounds = []
        for rows in chunks(len(kinds), 500 // width):
            mean, sd = belief.mean[rows], np.sqrt(belief.variance[rows])[:, None]
            some_terms = None if terms is None else terms[rows]
            if some_terms is not None and self.centre is not None:
                # A few outcomes cannot show whether the belief or the targets are the nearer.
                shares = self.centre.blend[0, : some_terms.targets.shape[1], None]
                sd = np.hypot(sd, (shares * (some_terms.targets - mean[:, None])).sum(axis=1))
            mapping = some.at(designs[rows])
            drawn = mapping(mean, some_terms) + mapping.slope[..., None] * sd * errors[:, None]
            bounds.append(_interval(drawn, kinds[rows]))
        lower, upper = np.concatenate(bounds, axis=1)
        columns = {
            "probability": probability,
            "lower": np.minimum(lower, probability),
            "upper": np.maximum(upper, probability),
        }
        return {name: values.clip(_LEAST, 1 - _LEAST) for name, values in columns.items()}

    @cached_property
    def _interval_draws(self) -> tuple[Coefficients, Floats]:
        """Draws spread evenly over the slope, and a fixed lattice of errors to go with them."""
        by_slope = np.argsort(self.for_intervals.slope[:, 0], kind="stable")
        chosen = by_slope[evenly(len(by_slope), _INTERVAL_DRAWS)]
        turns = np.arange(1, len(chosen) + 1) * (np.sqrt(5) - 1) / 2 % 1
        sizes = special.ndtri(0.5 + (turns.argsort().argsort() + 0.5) / (2 * len(chosen)))
        errors = np.random.default_rng(0).standard_normal((len(chosen), limits.MAX_OPTIONS))
        errors[:, 0] = sizes
        return self.for_intervals[np.tile(chosen, 2)], np.vstack([errors, -errors])


def _interval(log_odds: Floats, kinds: Kinds) -> Floats:
    """The central 95% of draws (draws, rows, coordinates), as (2, rows, options)."""
    tail = max(round(0.025 * len(log_odds)), 1)

    def ends(values: Floats) -> Floats:
        ordered = np.sort(np.moveaxis(values, 0, -1).copy())
        pairs = ordered[..., [tail - 1, tail, -tail - 1, -tail]]
        return np.array([pairs[..., :2].mean(axis=-1), pairs[..., 2:].mean(axis=-1)])

    def yes_or_no(values: Floats) -> Floats:
        limits_of_yes = ends(values)
        return np.concatenate([logistic(limits_of_yes), logistic(-limits_of_yes[::-1])], axis=2)

    if log_odds.shape[2] == 1:
        return yes_or_no(log_odds)
    bounds, two = ends(kinds.to_probabilities(log_odds)), kinds.n_options == 2
    bounds[:, two, :2] = yes_or_no(log_odds[:, two, :1])
    return bounds
