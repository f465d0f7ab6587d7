"""The whole fit, from formulas and forecasts to a calibrated model. Start reading here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sactk.arrays import Floats
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import StandingAt
from sactk.formulas.features import Steps, TableFeatures
from sactk.formulas.sides import SIDES
from sactk.formulas.syntax import Formula, parse_formulas
from sactk.inference.calibration.blend import Blend
from sactk.inference.calibration.estimation import Calibrator, EstimationTask, Estimator, round_up
from sactk.inference.calibration.mapping import Calibration, Coefficients
from sactk.inference.calibration.spread_estimation import SpreadEstimator, SpreadTask
from sactk.inference.calibration.terms import learn_terms
from sactk.inference.calibration.weight_estimation import (
    LearntWeights,
    ResistantPrior,
    fit_blend,
    fit_resistant,
)
from sactk.inference.calibration.weighting import Weighting, learn_weighting
from sactk.inference.checks.check import Check
from sactk.inference.checks.numeric import enough_numbers
from sactk.inference.checks.outcomes import calibration_checks
from sactk.inference.checks.sampler import approximation_checks
from sactk.inference.cluster_robust.beliefs import belief_inflation
from sactk.inference.cluster_robust.weights import weight_shifts
from sactk.inference.sampling.expectation_propagation import propagate
from sactk.inference.sampling.nuts import Posterior, sample
from sactk.inference.spec.priors import Priors, resolve_priors
from sactk.inference.spec.structure import learn_structure, reference_levels
from sactk.inference.statespace.censoring import Censoring
from sactk.inference.statespace.corrected_forecasts import CorrectedForecasts, Covariates
from sactk.inference.statespace.live_filter import population_of
from sactk.inference.statespace.observations import StateSpaceModel, observe
from sactk.inference.statespace.resistant_filter import ResistantFilter
from sactk.methods.interface import Context, reading_settings
from sactk.methods.state_space import StateSpacePredictor
from sactk.scoring.track_records import TrackRecords
from sactk.scoring.training_steps import training_steps

# A fold needs only the population's means, so it is held to looser limits than a fit.
_MAX_RHAT, _MAX_DIVERGENT = 1.1, 0.02

FormulaChoice = Callable[[Mapping[str, Formula], Panel, Priors], Mapping[str, Formula]]


@dataclass(frozen=True, kw_only=True)
class Variant:
    """The ways in which one of the model's methods differs from the others."""

    estimate: Estimator | None  # of the calibration map; None leaves the beliefs as they are
    score: str = "log"  # by which weights are learnt
    resistant: ResistantPrior | None = None  # if its probabilities come from the resistant filter
    sides: tuple[str, ...] = (*SIDES,)
    choose_formulas: FormulaChoice = lambda formulas, panel, priors: formulas
    outcomes_in_stan: bool = False


@dataclass(frozen=True)
class ModelTraining:
    panel: Panel
    variant: Variant
    predictor: StateSpacePredictor
    posterior: Posterior
    model: StateSpaceModel
    calibration_task: EstimationTask | None  # None without outcomes
    weighted_task: EstimationTask | None  # the same with the weights, if there are any
    weight_shifts: Floats | None  # which make their effects cluster-robust
    checks: list[Check]  # of what was approximated outside Stan
    numeric: Panel | None  # the numeric questions
    spread_estimator: SpreadEstimator | None  # None without their outcomes

    def cautions(self) -> list[str]:
        checks, sampler = [*self.checks], self.posterior.report.diagnostics
        if self.variant.estimate:
            checks += calibration_checks(self.panel, self.calibration_task)
            checks += [enough_numbers(self.numeric)] if self.numeric else []
        failed = [check.message for check in checks if not check.passed]
        if sampler and (sampler.rhat_shared > _MAX_RHAT or sampler.divergent > _MAX_DIVERGENT):
            failed.insert(
                0,
                f"the sampler did not converge (R-hat over {_MAX_RHAT}, or over "
                f"{_MAX_DIVERGENT:.0%} divergences). Raise draws, or simplify the formulas.",
            )
        return failed


def train(panel: Panel, method: Variant, context: Context) -> ModelTraining:
    """Sample the model in Stan, and calibrate it on the questions that have outcomes."""
    formulas, settings, runs = context.formulas, context.settings, context.stan_runs
    sampling_rng, calibration_rng, people_rng, spread_rng = np.random.default_rng(
        settings.seed
    ).spawn(4)

    # 1. Say what the model is: its priors, and the designs of its formulas.
    priors = resolve_priors(settings.priors, panel.lengths.mean(), one_round=panel.is_one_round)
    reference = settings.reference
    if not method.sides:
        formulas, reference = parse_formulas([]), None
    formulas = method.choose_formulas(formulas, panel, priors)
    structure = learn_structure(formulas, panel, reference=reference, strict=settings.strict)
    weights_by = partial(
        learn_weighting,
        formulas["weight"],
        panel,
        reference=reference_levels(reference, formulas),
        strict=settings.strict,
    )
    weighting = None
    if (formulas["weight"].terms or method.resistant) and (panel.winner >= 0).any():
        records = partial(TrackRecords.of, panel, in_pool=bool(method.resistant))
        weighting = weights_by(track_records=records)
    terms = learn_terms(formulas["calibration"], panel, strict=settings.strict)

    # 2. Reduce the forecasts to the sums that the Kalman filter needs, censored at the bounds.
    censoring = Censoring.learnt(panel)
    observed = observe(panel, structure, noise_floor=priors.noise_floor, censoring=censoring)
    approximation = propagate(StateSpaceModel(observed, structure, priors))
    model = approximation.model
    calibrator = Calibrator(panel, model, terms, settings.calibrate_on)

    # 3. Sample: Stan finds everything but the overall scale of the beliefs.
    outcomes = calibrator.outcomes() if method.outcomes_in_stan else None
    key = (*(design.text for design in structure.designs.values()), outcomes and terms.design.text)
    if key not in runs:
        runs[key] = sample(approximation, settings.sampler, sampling_rng, outcomes)
    posterior, draws = runs[key], runs[key].draws

    # 4. Calibrate: the outcomes set that scale, and any weights.
    task = calibrator.task(posterior, calibration_rng)
    if task and not settings.intervals:
        # A fit with weights forecasts with its best map, and any other with its draws' mean.
        task = replace(task, draws=1 if weighting else len(draws))
    estimate = method.estimate(task) if task and method.estimate else None
    calibration, weights = Calibration(terms, calibrator.coefficients(draws, estimate)), None
    resistant, is_numeric = None, panel.kinds.is_numeric
    if method.resistant:
        resistant = ResistantFilter.learnt(population_of(draws.among(~is_numeric), priors.pooled))
    if task and weighting:
        if resistant and method.resistant:
            features = TableFeatures(panel)
            corrected = CorrectedForecasts.of(
                panel,
                Covariates.of(features, structure, draws.mean_effects, weighting.rows(features)),
            )
            weights = fit_resistant(task, weighting, resistant, corrected, method.resistant)
        else:
            weights = fit_blend(task, weighting, method.score)
        calibration = _with_weights(calibration, weights, partial(calibrator.coefficients, draws))
        resistant = resistant and resistant.under_slope(calibration.steepest(task.examples.designs))

    # 5. Keep what it takes to turn new forecasts into probabilities.
    inflation = 1.0
    # The resistant filter takes each person only once, so it needs none.
    if settings.intervals and not resistant and not is_numeric.all():
        inflation = belief_inflation(panel, model.observations, draws.mean(), people_rng)
    predictor = StateSpacePredictor(
        **reading_settings(panel, settings),
        priors=priors,
        structure=structure,
        draws=draws,
        calibration=calibration,
        censoring=censoring,
        belief_inflation=inflation,
        resistant=resistant,
        is_numeric=is_numeric,
    )

    # 6. The outcomes of numeric questions set a scale of their own, and weights.
    numeric, estimator = panel.only(is_numeric) if is_numeric.any() else None, None
    if numeric and numeric.has_outcomes and method.estimate:
        weighting = weights_by(track_records=partial(TrackRecords.of_quantities, numeric))
        estimator = _spread_estimator(numeric, predictor, weighting, calibrator)
        predictor = _with_spread(predictor, estimator, calibrator, spread_rng)
    checks = approximation_checks(
        approximation.last_move, has_individuals=bool(structure.forecasters)
    )
    # Found here, so that the weights' pools, which are large, need not be kept.
    shifts = weight_shifts(weights, people_rng) if weights and settings.intervals else None
    return ModelTraining(
        panel,
        method,
        predictor,
        posterior,
        model,
        task,
        weights.task if weights else None,
        shifts,
        checks,
        numeric,
        estimator,
    )


def _spread_estimator(
    panel: Panel, plain: StateSpacePredictor, weighting: Weighting, calibrator: Calibrator
) -> SpreadEstimator:
    pooler = replace(plain.quantile_pooler, weighting=weighting if weighting.size else None)
    question, step, weight = training_steps(panel)
    design = calibrator.terms.at(Steps(panel, question, step), plain.structure).slope
    task = SpreadTask(
        StandingAt(panel, question, step), weight, design, calibrator.prior.sd[: design.shape[1]]
    )
    corrected = pooler.corrected(panel, pooler.covariates(TableFeatures(panel)))
    return SpreadEstimator(task, corrected, pooler.weighting, pooler.volatility_ratio)


def _with_spread(
    predictor: StateSpacePredictor,
    estimator: SpreadEstimator,
    calibrator: Calibrator,
    rng: np.random.Generator,
) -> StateSpacePredictor:
    """Add the numeric questions' calibration.

    The biases are those on questions with options, if any of those has an outcome.
    """
    calibration, count = predictor.calibration, round_up(len(predictor.draws))
    spread = estimator.calibration(count, rng)
    if not estimator.has_widths:  # point estimates state no confidence, and so show no bias
        return replace(predictor, spread=spread)
    slope = estimator.crowd_bias(count, rng)
    no_offsets = np.zeros((count, calibration.draws.offset.shape[1]))
    of_numeric = calibrator.coefficients(predictor.draws, np.hstack([slope, no_offsets]))
    if (calibrator.panel.winner >= 0).any():
        excess = calibration.draws.slope[:, 0] - np.resize(
            of_numeric.slope[:, 0], len(calibration.draws.slope)
        )
        spread = replace(spread, draws=spread.draws | {"bias": excess})
    else:
        neutral = calibration.draws
        calibration = replace(calibration, draws=of_numeric, blended=neutral, centre=neutral)
    return replace(predictor, spread=spread, calibration=calibration)


def _with_weights(
    plain: Calibration, weights: LearntWeights, coefficients: Callable[[Floats], Coefficients]
) -> Calibration:
    return replace(
        plain,
        blend=Blend((), weights.weighting),
        blended=coefficients(weights.draws),
        centre=coefficients(weights.centre[None]),
    )
