"""The `auto` method: the formulas that it chooses, and how it calibrates.

Outcomes are scarce and forecasts are plentiful, so the formulas and the slope's prior come from the
forecasts. Outcomes then move the slope, the intercept and the weights. The probabilities come from
the resistant filter, in statespace/resistant_filter.py. docs/accuracy.md shows what each part adds.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sactk.arrays import distinct
from sactk.data.panel import Panel
from sactk.forms.options import OPTIONS
from sactk.formulas.features import TableFeatures
from sactk.formulas.syntax import Formula, parse_formulas
from sactk.inference.calibration.diversity import diversity, slope_prior
from sactk.inference.calibration.estimation import Calibrator, EstimationTask, by_score
from sactk.inference.calibration.mapping import Calibration
from sactk.inference.calibration.weight_estimation import LearntWeights, fit_resistant
from sactk.inference.calibration.weighting import Normal, Weighting, weight_rows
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
from sactk.scoring.scores import effective_number
from sactk.scoring.track_records import TrackRecords

_IDLE_SHARE = 0.1  # of steps without forecasts, from which they get a volatility of their own
_FORECASTER_SPREAD = 0.1  # of log bias, which individuals must clearly exceed to get their own
_CLEARLY = 0.025  # the most probability that may be left below that
_SKILL = (1.0, 1.0)  # the prior of its effect on the log weight
# A panel is steady if the author of a typical forecast has answered this share of the questions.
_STEADY, _SMALL_PANEL = 0.9, 100
_OWN_WEIGHTS = 2.0  # the prior sd of its members' log weights, wide enough to drop a poor one


@dataclass(frozen=True, kw_only=True)
class Auto(SampleAndCalibrate):
    needs_only_means = True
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
        own = " + (1 | forecaster)" * _is_steady(panel)
        extras = parse_formulas(
            ["volatility ~ active", "calibration ~ 1 + belief", f"weight ~ skill{own}"]
        )
        is_sparse = not panel.is_one_round and _idle_share(panel) > _IDLE_SHARE
        if not formulas["volatility"].given and is_sparse:
            chosen["volatility"] = extras["volatility"]
        if not formulas["calibration"].given and panel.kinds.has_intercept.any():
            chosen["calibration"] = extras["calibration"]
        if not formulas["weight"].given and can_rank(panel):
            chosen["weight"] = replace(extras["weight"], given=False)
        return chosen

    def weighting(
        self, formula: Formula, panel: Panel, learn: Callable[..., Weighting]
    ) -> Weighting:
        """It always has one, since the resistant filter's map is learnt with the weights."""
        weighting = learn(formula, track_records=partial(TrackRecords.of, panel, in_pool=True))
        return (
            weighting
            if formula.given
            else weighting.with_individual_spread(np.array([_OWN_WEIGHTS]))
        )

    def for_options(
        self,
        plain: StateSpacePredictor,
        calibrator: Calibrator,
        task: EstimationTask | None,
        weighting: Weighting | None,
        rng: np.random.Generator | None,
    ) -> tuple[StateSpacePredictor, LearntWeights | None]:
        """Take the resistant filter. It counts each person once, so it needs no widening."""
        population = population_of(plain.population(OPTIONS), plain.priors.pooled)
        resistant, panel = ResistantFilter.learnt(population), calibrator.panel
        if OPTIONS not in plain.fitted_forms:
            return replace(plain, resistant=resistant), None
        features, effects = TableFeatures(panel), plain.draws.mean_effects
        x = weight_rows(weighting, features)
        corrected = CorrectedForecasts.of(
            panel, Covariates.of(features, plain.structure, effects, x)
        )
        plain = replace(plain, diversity=(ratio := diversity(panel, resistant, corrected)))
        slope = slope_prior(ratio, plain.priors.calibration)
        if not (task and weighting):
            calibration = _by_prior(plain, calibrator, slope)
            resistant = resistant.under_slope(np.exp(slope[0]))
            return replace(plain, calibration=calibration, resistant=resistant), None
        task = replace(task, prior=task.prior.with_slope(*slope))
        weights, resistant = fit_resistant(task, weighting, resistant, corrected, _SKILL)
        calibration = weighted(plain, calibrator, weights)
        return replace(plain, calibration=calibration, resistant=resistant), weights


AUTO = Auto(estimate=partial(by_score, score="log"))


def _by_prior(plain: StateSpacePredictor, calibrator: Calibrator, slope: Normal) -> Calibration:
    """Without outcomes, the probabilities have the slope's prior. The biases stay relative."""
    prior, size = calibrator.prior.with_slope(*slope), len(plain.calibration.draws.slope)
    of_slope, draws = np.eye(1, len(prior.sd)), prior.sample(size, np.random.default_rng(0))
    return replace(
        plain.calibration,
        blended=calibrator.coefficients(plain.draws, draws * of_slope),
        centre=calibrator.coefficients(plain.draws, prior.mean * of_slope),
    )


def _forecasters_differ(formulas: Mapping[str, Formula], panel: Panel, priors: Priors) -> bool:
    structure = learn_structure(formulas, panel, strict=False)
    observed = observe(panel, structure, noise_floor=priors.noise_floor, censoring=NO_CENSORING)
    individuals = first_look_at_individuals(StateSpaceModel(observed, structure, priors))
    return bool(individuals.spread_quantiles(np.array([_CLEARLY]))[0] > _FORECASTER_SPREAD)


def _idle_share(panel: Panel) -> float:
    return 1 - panel.ends_step.sum() / panel.lengths.sum()


def _is_steady(panel: Panel) -> bool:
    """Whether the same few people answer nearly every question that has an outcome.

    They must be no more than the outcomes, which could not otherwise tell their weights apart.
    """
    (counted,) = np.nonzero((panel.winner[panel.question] >= 0) & (panel.forecaster >= 0))
    pairs = counted[distinct(panel.question[counted], panel.forecaster[counted])[0]]
    if not len(pairs):
        return False
    answered, resolved = np.bincount(panel.forecaster[pairs]), panel.winner >= 0
    people = effective_number(answered.astype(float))
    most = min(len(np.unique(panel.cluster[resolved])), _SMALL_PANEL)
    return bool(1 < people <= most and len(pairs) / people >= _STEADY * resolved.sum())
