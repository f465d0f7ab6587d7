"""The choices of the `auto` method.

Outcomes are scarce and forecasts are plentiful, so the formulas are chosen from the forecasts
alone. Outcomes decide only three shrunk numbers: the slope, the intercept, and how much of the
recency-weighted median to blend in. docs/accuracy.md has the evidence for the constants.
"""

import math
from collections.abc import Mapping

from sactk.data.panel import Panel
from sactk.formulas.syntax import Formula, parse_formulas
from sactk.model.calibration.estimation import Shrinkage
from sactk.model.sampling.warm_start.search import WarmStart
from sactk.model.spec.priors import Priors
from sactk.model.spec.structure import learn_sampled
from sactk.model.statespace.observations import observe

_IDLE_SHARE = 0.1  # of steps without forecasts, from which they get a volatility of their own
_FORECASTER_SPREAD = 0.1  # of log bias, which individuals must clearly exceed to get their own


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
    extras = parse_formulas(["volatility ~ active", "calibration ~ 1 + belief"])
    if not formulas["volatility"].given and _idle_share(panel) > _IDLE_SHARE:
        chosen["volatility"] = extras["volatility"]
    if not formulas["calibration"].given and panel.binary.any():
        chosen["calibration"] = extras["calibration"]
    return chosen


def shrinkage(panel: Panel) -> Shrinkage:
    """Crowds lean underconfident, and the median is worth most where forecasts are sparse."""
    return Shrinkage(slope=(0.15, 0.35), blend=(0.1 + 0.5 * _idle_share(panel), 0.2))


def _forecasters_differ(formulas: Mapping[str, Formula], panel: Panel, priors: Priors) -> bool:
    """By the warm start's estimate, which costs a small part of a fit."""
    sampled = learn_sampled(formulas, panel, None, strict=False)
    observations = observe(panel, sampled, priors.noise_floor, "error")
    spread = WarmStart(observations, sampled, priors).forecasters.spread
    mean, sd = priors.forecaster_spread
    return bool(mean + sd * (spread.mean - 2 * spread.variance**0.5) > math.log(_FORECASTER_SPREAD))


def _idle_share(panel: Panel) -> float:
    return 1 - panel.ends_step.sum() / panel.lengths.sum()
