"""The `auto` method: the formulas that it chooses, and how it calibrates.

Outcomes are scarce and forecasts are plentiful, so the formulas are chosen from the forecasts
alone. Outcomes decide only three shrunk numbers: the slope, the intercept, and how much of the
recency-weighted median to blend in. docs/accuracy.md has the evidence for the constants.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sactk.arrays import Floats
from sactk.data.clipping import options_at_bounds
from sactk.data.panel import Panel
from sactk.formulas.syntax import Formula, parse_formulas
from sactk.model.calibration.estimation import Estimate, EstimationTask, by_score
from sactk.model.calibration.mapping import Calibration
from sactk.model.calibration.optimiser import CoefficientPrior
from sactk.model.sampling.warm_start.search import WarmStart
from sactk.model.spec.priors import Priors
from sactk.model.spec.structure import learn_structure
from sactk.model.statespace.censoring import NO_CENSORING
from sactk.model.statespace.observations import StateSpaceModel, observe
from sactk.pools.standing import median_log_odds

_LOG_SLOPE = (0.15, 0.35)  # mean and sd: on yes/no questions, crowds lean underconfident
_BLEND_SD = 0.2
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


def estimate(task: EstimationTask) -> Estimate:
    """A map tuned to forecast, beside the plain one that gives the biases and the intervals."""
    tuned = _tuned(task)
    return Estimate(by_score(task, "log").draws, tuned)


def _tuned(task: EstimationTask) -> Floats:
    """The log score's map, blended with the median and shrunk toward what crowds usually need."""
    cases = task.cases
    # The median is worth most where the model fills in most: in silence, and beyond the bounds.
    stated = (1 - _idle_share(task.panel)) * (1 - _share_at_bounds(task.panel))
    mean = np.append(task.prior.mean, 0.6 - 0.5 * stated)
    sd = np.append(task.prior.sd, _BLEND_SD)
    if "calibration" not in task.priors.chosen:
        two_options = np.average(cases.n_options == 2, weights=cases.weight)
        mean[0], sd[0] = _LOG_SLOPE[0] * two_options, _LOG_SLOPE[1]
    cases = replace(cases, median=median_log_odds(task.panel, cases.question, cases.step))
    values = by_score(replace(task, cases=cases, prior=CoefficientPrior(mean, sd)), "log").draws
    # James and Stein: a departure from the prior counts only beyond its noise.
    departure = values.mean(axis=0) - mean
    values -= departure * np.minimum(values.var(axis=0) / departure**2, 1)
    values[:, -1] = values[:, -1].clip(0, 1)
    return values


def describe(calibration: Calibration) -> list[str]:
    if not calibration.blends:
        return []
    share = calibration.for_probabilities.blend.mean()
    return [
        f"auto chose these formulas, and blends {1 - share:.0%} of the model with {share:.0%} "
        "of the recency-weighted median."
    ]


def _forecasters_differ(formulas: Mapping[str, Formula], panel: Panel, priors: Priors) -> bool:
    """By the warm start's estimate, which costs a small part of a fit."""
    structure = learn_structure(formulas, panel, strict=False)
    observed = observe(panel, structure, noise_floor=priors.noise_floor, censoring=NO_CENSORING)
    spread = WarmStart(StateSpaceModel(observed, structure, priors)).forecasters.spread
    mean, sd = priors.forecaster_spread
    return bool(mean + sd * (spread.mean - 2 * spread.variance**0.5) > math.log(_FORECASTER_SPREAD))


def _idle_share(panel: Panel) -> float:
    return 1 - panel.ends_step.sum() / panel.lengths.sum()


def _share_at_bounds(panel: Panel) -> float:
    """Of the forecasts' coordinates."""
    n_options = panel.n_options[panel.question]
    return (
        options_at_bounds(panel.probabilities, panel.clip, n_options).sum() / (n_options - 1).sum()
    )
