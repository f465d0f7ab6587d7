"""The `auto` method: the formulas that it chooses, and how it calibrates.

Outcomes are scarce and forecasts are plentiful, so the formulas are chosen from the forecasts
alone. Outcomes decide three numbers, each under a prior: the slope, the intercept and the weight of
skill. The probabilities come from the resistant filter, in statespace/resistant_filter.py.
docs/accuracy.md shows how much each constant matters.
"""

from collections.abc import Mapping

import numpy as np

from sactk.data.panel import Panel
from sactk.formulas.syntax import Formula, parse_formulas
from sactk.inference.calibration.weight_estimation import ResistantPrior, Spike
from sactk.inference.sampling.expectation_propagation import first_look_at_individuals
from sactk.inference.spec.priors import Priors
from sactk.inference.spec.structure import learn_structure
from sactk.inference.statespace.censoring import NO_CENSORING
from sactk.inference.statespace.observations import StateSpaceModel, observe
from sactk.scoring.leaderboard import can_rank

PRIOR = ResistantPrior(skill=(0.5, 2), slope=Spike(0.1, odds=5))
_IDLE_SHARE = 0.1  # of steps without forecasts, from which they get a volatility of their own
_FORECASTER_SPREAD = 0.1  # of log bias, which individuals must clearly exceed to get their own
_CLEARLY = 0.025  # the most probability that may be left below that


def choose_formulas(
    formulas: Mapping[str, Formula], panel: Panel, priors: Priors
) -> dict[str, Formula]:
    """Fill in what the user left out, and add individual biases if forecasters clearly differ."""
    bias = formulas["bias"]
    chosen = dict(formulas)
    if not bias.by_forecaster and panel.forecaster.max() >= 0:
        trial = chosen | {"bias": parse_formulas(f"{bias.text} + (1 | forecaster)")["bias"]}
        if _forecasters_differ(trial, panel, priors):
            chosen = trial
    extras = parse_formulas(["volatility ~ active", "calibration ~ 1 + belief", "weight ~ skill"])
    if not formulas["volatility"].given and _idle_share(panel) > _IDLE_SHARE:
        chosen["volatility"] = extras["volatility"]
    if not formulas["calibration"].given and panel.kinds.has_intercept.any():
        chosen["calibration"] = extras["calibration"]
    if not formulas["weight"].given and can_rank(panel):
        chosen["weight"] = extras["weight"]
    return chosen


def _forecasters_differ(formulas: Mapping[str, Formula], panel: Panel, priors: Priors) -> bool:
    structure = learn_structure(formulas, panel, strict=False)
    observed = observe(panel, structure, noise_floor=priors.noise_floor, censoring=NO_CENSORING)
    individuals = first_look_at_individuals(StateSpaceModel(observed, structure, priors))
    return bool(individuals.spread_quantiles(np.array([_CLEARLY]))[0] > _FORECASTER_SPREAD)


def _idle_share(panel: Panel) -> float:
    return 1 - panel.ends_step.sum() / panel.lengths.sum()
