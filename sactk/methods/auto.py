"""The `auto` method: the formulas that it chooses, and how it calibrates.

Outcomes are scarce and forecasts are plentiful, so the formulas are chosen from the forecasts
alone. Outcomes decide three numbers, each under a prior: the slope, the intercept and the weight of
skill. The probabilities come from the resistant filter, in statespace/resistant_filter.py.
docs/accuracy.md shows how much each constant matters.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sactk.data.panel import Panel
from sactk.forms.options import OPTIONS
from sactk.formulas.features import TableFeatures
from sactk.formulas.syntax import Formula, parse_formulas
from sactk.inference.calibration.estimation import Calibrator, EstimationTask, by_score
from sactk.inference.calibration.weight_estimation import (
    LearntWeights,
    ResistantPrior,
    Spike,
    fit_resistant,
)
from sactk.inference.calibration.weighting import Weighting
from sactk.inference.sampling.expectation_propagation import first_look_at_individuals
from sactk.inference.spec.priors import Priors
from sactk.inference.spec.structure import learn_structure
from sactk.inference.statespace.censoring import NO_CENSORING
from sactk.inference.statespace.corrected_forecasts import CorrectedForecasts, Covariates
from sactk.inference.statespace.live_filter import population_of
from sactk.inference.statespace.observations import StateSpaceModel, observe
from sactk.inference.statespace.resistant_filter import ResistantFilter
from sactk.methods.sac import SampleAndCalibrate, weighted
from sactk.methods.state_space import StateSpacePredictor
from sactk.scoring.leaderboard import can_rank
from sactk.scoring.track_records import TrackRecords

_IDLE_SHARE = 0.1  # of steps without forecasts, from which they get a volatility of their own
_FORECASTER_SPREAD = 0.1  # of log bias, which individuals must clearly exceed to get their own
_CLEARLY = 0.025  # the most probability that may be left below that


@dataclass(frozen=True, kw_only=True)
class Auto(SampleAndCalibrate):
    prior: ResistantPrior

    remarks = ("auto chose the formulas that were left out.",)
    if_steerable = (
        "One person can steer these probabilities, since an earlier sactk saved this model. "
        "Fitting again gives the resistant form."
    )

    def chosen_formulas(
        self, formulas: Mapping[str, Formula], panel: Panel, priors: Priors
    ) -> Mapping[str, Formula]:
        """Fill in what the user left out, and add individual biases if people clearly differ."""
        bias = formulas["bias"]
        chosen = dict(formulas)
        if not bias.by_forecaster and panel.forecaster.max() >= 0:
            trial = chosen | {"bias": parse_formulas(f"{bias.text} + (1 | forecaster)")["bias"]}
            if _forecasters_differ(trial, panel, priors):
                chosen = trial
        extras = parse_formulas(
            ["volatility ~ active", "calibration ~ 1 + belief", "weight ~ skill"]
        )
        if not formulas["volatility"].given and _idle_share(panel) > _IDLE_SHARE:
            chosen["volatility"] = extras["volatility"]
        if not formulas["calibration"].given and panel.kinds.has_intercept.any():
            chosen["calibration"] = extras["calibration"]
        if not formulas["weight"].given and can_rank(panel):
            chosen["weight"] = extras["weight"]
        return chosen

    def weighting(
        self, formula: Formula, panel: Panel, learn: Callable[..., Weighting]
    ) -> Weighting:
        """It always has one, since the resistant filter's map is learnt with the weights."""
        return learn(formula, track_records=partial(TrackRecords.of, panel, in_pool=True))

    def with_filter(
        self,
        plain: StateSpacePredictor,
        calibrator: Calibrator,
        rng: np.random.Generator,
        intervals: bool,
    ) -> StateSpacePredictor:
        """Take the resistant filter. It counts each person once, so it needs no widening."""
        population = population_of(plain.population(OPTIONS), plain.priors.pooled)
        return replace(plain, resistant=ResistantFilter.learnt(population))

    def with_weights(
        self,
        plain: StateSpacePredictor,
        calibrator: Calibrator,
        task: EstimationTask,
        weighting: Weighting,
    ) -> tuple[StateSpacePredictor, LearntWeights]:
        """The filter's bound on one person's pull is then tightened for the steepest slope."""
        assert plain.resistant
        features, effects = TableFeatures(task.panel), plain.draws.mean_effects
        covariates = Covariates.of(features, plain.structure, effects, weighting.rows(features))
        corrected = CorrectedForecasts.of(task.panel, covariates)
        weights = fit_resistant(task, weighting, plain.resistant, corrected, self.prior)
        calibration = weighted(plain, calibrator, weights)
        resistant = plain.resistant.under_slope(calibration.steepest(task.examples.designs))
        return replace(plain, calibration=calibration, resistant=resistant), weights


AUTO = Auto(
    estimate=partial(by_score, score="log"),
    prior=ResistantPrior(skill=(0.5, 2), slope=Spike(0.1, odds=5)),
)


def _forecasters_differ(formulas: Mapping[str, Formula], panel: Panel, priors: Priors) -> bool:
    structure = learn_structure(formulas, panel, strict=False)
    observed = observe(panel, structure, noise_floor=priors.noise_floor, censoring=NO_CENSORING)
    individuals = first_look_at_individuals(StateSpaceModel(observed, structure, priors))
    return bool(individuals.spread_quantiles(np.array([_CLEARLY]))[0] > _FORECASTER_SPREAD)


def _idle_share(panel: Panel) -> float:
    return 1 - panel.ends_step.sum() / panel.lengths.sum()
