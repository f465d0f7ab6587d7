"""The forecasts' residuals and scores against the smoothed beliefs, at one parameter value."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.inference.spec.parameters import Parameters
from sactk.inference.statespace.kalman import Belief
from sactk.inference.statespace.observations import Observations, Sums, lean_sums_of
from sactk.inference.statespace.smoother import Smoother


@dataclass(frozen=True)
class Parts(Sums):
    """Sums over some forecasts of one cell each: whole cells, or single forecasts."""

    cell: Ints

    @classmethod
    def cells(cls, observed: Observations, which: Ints | slice = slice(None)) -> "Parts":
        totals = {each.name: getattr(observed, each.name)[which] for each in fields(Sums)}
        return cls(cell=np.arange(len(observed.counts))[which], **totals)

    @classmethod
    def forecasts(cls, observed: Observations, log_odds: Floats) -> "Parts":
        """A part for each forecast. A censored one is replaced by its pseudo-observation."""
        cell = observed.cell_of
        share, censored = 1 / observed.counts[cell], observed.is_censored
        floor = observed.dimensions[observed.cell_question[cell]] * observed.noise_floor**2
        weights = observed.weights[cell] * share
        sums = np.where(censored[:, None], observed.sums[cell] * share[:, None], log_odds)
        return cls(
            cell=cell,
            weights=weights,
            noise_counts=observed.noise_counts[cell] * share,
            sums=sums,
            squares=np.where(
                censored, observed.squares[cell] * share, (log_odds**2).sum(axis=1) + floor
            ),
            lean_sums=lean_sums_of(weights, sums, "lean" in observed.rows),
        )


class Residuals:
    """The smoothed belief, the scores and the information for each part.

    Arrays are (parts,) or (parts, coordinates). The `parts` have their lean taken out.

    A score is the derivative of the log likelihood, with X integrated out, in a part's own a, log b
    or log s. The equations are in docs/derivations.md, under "Scores".
    """

    def __init__(self, observed: Observations, point: Parameters, parts: Parts) -> None:
        self.smoother = Smoother(observed, point)
        self.node, self.group = observed.cell_node[parts.cell], observed.cell_group[parts.cell]
        self.question = observed.nodes.question[self.node]
        self.dimensions = observed.dimensions.astype(np.int16)[self.question]
        terms = self.smoother.terms
        self.lean: Floats = np.broadcast_to(0.0, len(self.group))
        if terms.lean is not None:
            self.lean = terms.lean[self.group, 0]
            parts = parts.less_lean(self.lean)
        self.parts = parts
        self.b = np.exp(terms.log_b[self.group, 0])
        log_sd = self.smoother.log_sigma[self.question, 0] + terms.log_s[self.group, 0]
        self.noise_variance = np.exp(2 * log_sd)
        self.precision = parts.weights * self.b**2 / self.noise_variance
        self.signal = parts.sums * (self.b / self.noise_variance)[:, None]
        at_nodes = self.smoother.at_nodes()
        self.at_nodes = Belief(at_nodes.mean[..., 0], at_nodes.variance[:, 0, 0])
        self.belief = self.at_nodes[self.node]

    @cached_property
    def _explained(self) -> tuple[Floats, Floats]:
        """The means of signal · X and of precision · X²."""
        mean, variance = self.belief.mean, self.belief.variance
        mean_square = (mean**2).sum(axis=1) + self.dimensions * variance
        return (mean * self.signal).sum(axis=1), self.precision * mean_square

    @property
    def unexplained(self) -> Floats:
        """One minus the leverage: the share of a part's error that the belief does not follow."""
        return (1 - self.precision * self.belief.variance).clip(0)

    @property
    def bias_score(self) -> Floats:
        return self._explained[0] - self._explained[1]

    @property
    def bias_information(self) -> Floats:
        return self.precision * (self.belief.mean**2).sum(axis=1) * self.unexplained

    @cached_property
    def noise_score(self) -> Floats:
        errors = (
            self.parts.squares / self.noise_variance - 2 * self._explained[0] + self._explained[1]
        )
        return errors - self.parts.noise_counts * self.dimensions

    @property
    def noise_information(self) -> Floats:
        return 2 * self.parts.noise_counts * self.dimensions * self.unexplained**2

    def of_side(self, side: str) -> tuple[Floats, Floats]:
        """Each part's score for a side, and the root of its information.

        The root has the sign of the part's mean's derivative, so that the product of those for the
        bias and the lean is their cross-information. A lean's are for yes/no questions alone.
        """
        if side == "bias":
            sign = np.where(self.belief.mean[:, 0] < 0, -1, 1)
            return self.bias_score, sign * np.sqrt(self.bias_information)
        if side == "noise":
            return self.noise_score, np.sqrt(self.noise_information)
        parts = self.parts
        sums = (
            parts.lean_sums if parts.lean_sums.size else lean_sums_of(parts.weights, parts.sums, 1)
        )
        of_ones, cross, mass = sums.T / self.noise_variance
        return cross - of_ones * self.b * self.belief.mean[:, 0], np.sqrt(mass * self.unexplained)
