"""Sensitivity of the results to reweighting or clipping some forecasts. Stan is not run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sactk.arrays import Bools, Floats, sum_by
from sactk.data.clipping import Bounds, clipped
from sactk.data.panel import Panel
from sactk.forms.kinds.yes_no import YES_NO
from sactk.formulas.syntax import parse_formulas
from sactk.inference.checks.check import BIASES, PROBABILITIES
from sactk.inference.sampling.expectation_propagation import propagate
from sactk.inference.spec.parameters import Parameters
from sactk.inference.spec.structure import learn_structure
from sactk.inference.statespace.censoring import Censoring
from sactk.inference.statespace.observations import StateSpaceModel, observe
from sactk.inference.statespace.residuals import Residuals
from sactk.inference.statespace.smoother import Smoother

_MOST_IN_PROBABILITY, _MOST_IN_BIAS = 0.05, 0.1
_SHARE_OF_STEPS = 0.1  # on which the probability must move that far


@dataclass(frozen=True)
class Moves:
    probability: float  # which a tenth of the steps with forecasts reach
    bias: float  # the largest of the crowd's and the groups', as a share

    @property
    def in_doubt(self) -> list[str]:
        moved = self.probability >= _MOST_IN_PROBABILITY, self.bias >= _MOST_IN_BIAS
        return [name for name, far in zip((PROBABILITIES, BIASES), moved, strict=True) if far]

    def __str__(self) -> str:
        words = {
            PROBABILITIES: f"the probabilities by {100 * self.probability:.0f} points or more at "
            "one step in ten",
            BIASES: f"the biases by up to {self.bias:.0%}",
        }
        if not self.in_doubt:
            return "That is too little to change the probabilities or the biases much."
        return f"That moves {', and '.join(words[name] for name in self.in_doubt)}."


@dataclass(frozen=True)
class Sensitivity:
    panel: Panel
    model: StateSpaceModel
    point: Parameters
    residuals: Residuals  # of each forecast
    chances: Callable[[Floats], Floats]  # from beliefs at the nodes

    def of(self, change: Floats) -> Moves:
        """The moves for a change in each forecast's weight, by one Newton step. −1 drops it."""
        at = self.residuals
        errors = change[:, None] * (at.signal - at.precision[:, None] * at.belief.mean)
        signal = sum_by(at.node, errors, len(at.at_nodes.mean))[..., None]
        move = Smoother(self.model.observations, self.point, signal).at_nodes().mean[..., 0]
        return Moves(self._probability(move), self._bias(change))

    def of_clip(self, wider: Bounds) -> Moves:
        """The moves under a wider clip.

        If the model is right, censoring more of the forecasts changes nothing but the noise.
        """
        before, after = (self._beliefs_under(each) for each in (self.panel.clip, wider))
        return Moves(self._probability(after - before), abs(self._scale(after - before, before)))

    def _beliefs_under(self, clip: Bounds) -> Floats:
        """The smoothed beliefs at the nodes, by the warm start of a model without formulas."""
        panel, priors = self.panel, self.model.priors
        kinds = panel.kinds[panel.question]
        held = clipped(
            panel.probabilities, clip, n_options=kinds.n_options, binary=kinds.are(YES_NO)
        )
        held = np.where(kinds.is_censored[:, None], held, panel.probabilities)
        panel = replace(panel, clip=clip, probabilities=held)
        structure = learn_structure(parse_formulas([]), panel)
        observed = observe(
            panel, structure, noise_floor=priors.noise_floor, censoring=Censoring.learnt(panel)
        )
        search = propagate(StateSpaceModel(observed, structure, priors)).start
        belief = Smoother(search.observed, search.point).at_nodes().mean[..., 0]
        return belief * panel.kinds.is_censored[observed.nodes.question, None]

    @cached_property
    def _has_options(self) -> Bools:
        return ~self.panel.kinds.is_numeric[self.model.observations.nodes.question]

    def _scale(self, move: Floats, belief: Floats) -> float:
        """The relative change of scale in a move, which the calibration absorbs.

        The uncertain steps have the most weight.
        """
        chances = self.chances(self.residuals.at_nodes.mean)
        weighted = belief * (self._has_options * np.vecdot(chances, 1 - chances))[:, None]
        return float(np.vdot(weighted, move) / (np.vdot(weighted, belief) + 1e-12))

    def _probability(self, move: Floats) -> float:
        belief = self.residuals.at_nodes.mean
        moved = (belief + move) / max(1 + self._scale(move, belief), 0.1)
        gaps = abs(self.chances(moved) - self.chances(belief)).max(axis=1)
        return float(np.quantile(gaps[self._has_options], 1 - _SHARE_OF_STEPS))

    def _bias(self, change: Floats) -> float:
        at = self.residuals
        group = np.unique(self.model.observations.rows["bias"], axis=0, return_inverse=True)[
            1
        ].ravel()
        score, information = (
            np.append(np.bincount(group[at.group], each), each.sum())
            for each in (change * at.bias_score, (1 + change) * at.bias_information)
        )
        # A move within two standard errors is one that the interval already allows for.
        is_clear = score**2 > 4 * information
        return float((abs(score) / (information + 1))[is_clear].max(initial=0))
