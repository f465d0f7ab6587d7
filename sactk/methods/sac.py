"""Sample and calibrate: the whole fit of the paper's methods. Start reading at `train`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from sactk.arrays import Floats
from sactk.data.panel import Panel
from sactk.errors import SactkError
from sactk.forms.form import Form
from sactk.forms.options import OPTIONS
from sactk.forms.quantities import QUANTITIES
from sactk.forms.registry import panel_in
from sactk.formulas.sides import SIDES
from sactk.formulas.syntax import Formula, parse_formulas
from sactk.inference.calibration.blend import Blend
from sactk.inference.calibration.estimation import (
    Calibrator,
    EstimationTask,
    Estimator,
    as_sampled,
    by_score,
)
from sactk.inference.calibration.mapping import Calibration
from sactk.inference.calibration.spread_estimation import SpreadEstimator
from sactk.inference.calibration.terms import CalibrationTerms, learn_terms
from sactk.inference.calibration.weight_estimation import LearntWeights, fit_blend
from sactk.inference.calibration.weighting import Weighting, learn_weighting
from sactk.inference.checks.check import Check
from sactk.inference.checks.numeric import enough_numbers
from sactk.inference.checks.outcomes import calibration_checks
from sactk.inference.checks.sampler import approximation_checks
from sactk.inference.cluster_robust.beliefs import belief_inflation
from sactk.inference.cluster_robust.weights import weight_shifts
from sactk.inference.sampling.expectation_propagation import propagate
from sactk.inference.sampling.export import StanProblem
from sactk.inference.sampling.nuts import Posterior, at_mode, sample
from sactk.inference.sampling.stan_data import Outcomes
from sactk.inference.spec.named_priors import among, check_names, names_of
from sactk.inference.spec.priors import Priors, resolve_priors
from sactk.inference.spec.structure import Structure, learn_structure, reference_levels
from sactk.inference.statespace.censoring import Censoring
from sactk.inference.statespace.observations import StateSpaceModel, observe
from sactk.methods.interface import Context, reading_settings
from sactk.methods.spread import spread_estimator, with_spread
from sactk.methods.state_space import StateSpacePredictor
from sactk.scoring.track_records import TrackRecords

# A fold needs only the population's means, so it is held to looser limits than a fit.
_MAX_RHAT, _MAX_DIVERGENT = 1.1, 0.02


@dataclass(frozen=True, kw_only=True)
class SampleAndCalibrate:
    """The paper's method. A variant overrides the steps, after `train`, in which it differs."""

    estimate: Estimator | None  # of the calibration map; None leaves the beliefs as they are
    score: str = "log"  # by which weights are learnt
    forms: tuple[Form, ...] = (OPTIONS, QUANTITIES)
    sides: tuple[str, ...] = (*SIDES,)
    learns = True
    has_calibration_step = True  # after the sampling
    needs_only_means = False  # of the posterior, for its forecasts
    # For the summary.
    remarks: ClassVar[tuple[str, ...]] = ()
    if_steerable = (
        "One person can steer the probabilities of {method}. For a live forecast that resists "
        "this, fit with the method auto."
    )

    def check(self, panel: Panel, formulas: Mapping[str, Formula]) -> None:
        learn_structure(formulas, panel)
        learn_terms(formulas["calibration"], panel)
        records = partial(TrackRecords.of, panel)
        learn_weighting(formulas["weight"], panel, reference={}, strict=True, track_records=records)

    def train(self, panel: Panel, context: Context) -> "ModelTraining":
        """Sample the model in Stan, and calibrate it on the questions that have outcomes."""
        settings, sampler, runs = context.settings, context.settings.sampler, context.stan_runs
        sampling_rng, calibration_rng, people_rng, spread_rng = np.random.default_rng(
            settings.seed
        ).spawn(4)

        # 1. Say what the model is: its priors, and the designs of its formulas.
        priors = resolve_priors(settings.priors, panel.lengths.mean(), one_round=panel.is_one_round)
        formulas = self.chosen_formulas(context.formulas, panel, priors)
        reference, strict = settings.reference if self.sides else None, settings.strict
        structure = learn_structure(formulas, panel, reference=reference, strict=strict)
        levels = reference_levels(reference, formulas)
        learn = partial(learn_weighting, panel=panel, reference=levels, strict=strict)
        has_winners = (panel.winner >= 0).any()
        weighting = self.weighting(formulas["weight"], panel, learn) if has_winners else None
        terms = learn_terms(formulas["calibration"], panel, strict=strict)
        if priors.coefficients:
            structure, terms = structure.with_priors(priors), terms.with_priors(priors)
            weighting = weighting and weighting.with_priors(priors)
            _check_named_priors(priors, panel, structure, terms, weighting, strict)

        # 2. Reduce the forecasts to the sums that the Kalman filter needs, censored at the bounds.
        censoring = Censoring.learnt(panel)
        observed = observe(panel, structure, noise_floor=priors.noise_floor, censoring=censoring)
        approximation = propagate(StateSpaceModel(observed, structure, priors))
        calibrator = Calibrator(panel, approximation.model, terms, settings.calibrate_on)

        # 3. Sample: Stan finds everything but the overall scale of the beliefs.
        # A fold may have no outcome to give it.
        outcomes = self.outcomes_for_stan(calibrator) if has_winners or strict else None
        key = (*(each.text for each in structure.designs.values()), outcomes and terms.design.text)
        if self.needs_only_means and not settings.intervals:
            posterior = at_mode(approximation)
        elif key in runs:
            posterior = runs[key]
        else:
            posterior = runs[key] = sample(approximation, sampler, sampling_rng, outcomes)
        draws = posterior.draws

        # 4. Calibrate: the outcomes set that scale.
        task = calibrator.task(posterior, calibration_rng)
        if task and not settings.intervals:
            # A fit with weights forecasts with its best map, and any other with its draws' mean.
            task = replace(task, draws=1 if weighting else len(draws))
        estimate = self.estimate(task) if task and self.estimate else None
        predictor = StateSpacePredictor(
            **reading_settings(panel, settings),
            priors=priors,
            structure=structure,
            draws=draws,
            calibration=Calibration(terms, calibrator.coefficients(draws, estimate)),
            censoring=censoring,
            belief_inflation=1.0,
            resistant=None,
            is_numeric=QUANTITIES.takes(panel.kinds),
        )

        # 5. Finish the head that gives probabilities: its filter, weights and intervals.
        predictor, weights = self.for_options(
            predictor, calibrator, task, weighting, people_rng if settings.intervals else None
        )

        # 6. Finish the head that gives quantiles, whose outcomes set a scale and weights of theirs.
        numeric = panel_in(QUANTITIES, panel)
        estimator = None
        if numeric and numeric.has_outcomes and self.estimate:
            scaled = numeric.without_nowcasts().in_proportion()
            records = partial(TrackRecords.of_quantities, scaled)
            weighting = learn(replace(formulas["weight"], groupings=[]), track_records=records)
            estimator = spread_estimator(scaled, predictor, weighting, calibrator)
            predictor = with_spread(predictor, estimator, calibrator, spread_rng)

        return ModelTraining(
            panel=panel,
            method=self,
            predictor=predictor,
            posterior=posterior,
            problem=StanProblem(approximation, outcomes, sampler.keep_states, sampler.program),
            calibration_task=task,
            weighted_task=weights.task if weights else None,
            # Found here, so that the weights' pools, which are large, need not be kept.
            weight_shifts=weight_shifts(weights, people_rng)
            if weights and settings.intervals
            else None,
            checks=approximation_checks(
                approximation.last_move, has_individuals=bool(structure.forecasters)
            ),
            numeric=numeric,
            spread_estimator=estimator,
        )

    def chosen_formulas(
        self, formulas: Mapping[str, Formula], panel: Panel, priors: Priors
    ) -> Mapping[str, Formula]:
        """The user's formula for each side that it uses, and the default for the others."""
        chosen = parse_formulas([]) | {side: formulas[side] for side in self.sides}
        lean = chosen["lean"]
        # Only outcomes show the lean that all share, and they show it as an intercept.
        if (lean.intercept or lean.has_effects) and not chosen["calibration"].given:
            chosen["calibration"] = parse_formulas("calibration ~ 1 + belief")["calibration"]
        return chosen

    def weighting(
        self, formula: Formula, panel: Panel, learn: Callable[..., Weighting]
    ) -> Weighting | None:
        """The design of the weights on questions with options, if it has weights."""
        records = partial(TrackRecords.of, panel)
        return learn(formula, track_records=records) if formula.has_effects else None

    def outcomes_for_stan(self, calibrator: Calibrator) -> Outcomes | None:
        return None

    def for_options(
        self,
        plain: StateSpacePredictor,
        calibrator: Calibrator,
        task: EstimationTask | None,
        weighting: Weighting | None,
        rng: np.random.Generator | None,  # None if no intervals are needed
    ) -> tuple[StateSpacePredictor, LearntWeights | None]:
        """Keep the grid filter, and widen its intervals for errors that persist within a person.

        Any weights are estimated together with a calibration map of their own.
        """
        if rng and OPTIONS in plain.fitted_forms:
            panel, observed = calibrator.panel, calibrator.model.observations
            inflation = belief_inflation(panel, observed, plain.draws.mean(), rng)
            plain = replace(plain, belief_inflation=inflation)
        if not (task and weighting):
            return plain, None
        weights = fit_blend(task, weighting, self.score)
        return replace(plain, calibration=weighted(plain, calibrator, weights)), weights


class _Bayesian(SampleAndCalibrate):
    has_calibration_step = False

    def outcomes_for_stan(self, calibrator: Calibrator) -> Outcomes:
        return calibrator.outcomes()


SAC_LOG = SampleAndCalibrate(estimate=partial(by_score, score="log"))
SAC_BRIER = SampleAndCalibrate(estimate=partial(by_score, score="brier"), score="brier")
BSAC = _Bayesian(estimate=as_sampled, forms=(OPTIONS,))
SDLM = SampleAndCalibrate(estimate=None, sides=())


def _check_named_priors(
    priors: Priors,
    panel: Panel,
    structure: Structure,
    terms: CalibrationTerms,
    weighting: Weighting | None,
    strict: bool,
) -> None:
    of_outcomes = [terms.design, *([weighting.design] if weighting else [])]
    designs = [*structure.designs.values(), *of_outcomes]
    check_names(priors.coefficients, (n for each in designs for n in names_of(each)), strict=strict)
    if panel.kinds.is_numeric.any() and any(among(priors.coefficients, d) for d in of_outcomes):
        raise SactkError(
            "Numeric questions have a calibration and weights of their own, which take no prior "
            "for one coefficient. Drop that prior, or fit the questions with options alone."
        )


def weighted(
    plain: StateSpacePredictor, calibrator: Calibrator, weights: LearntWeights
) -> Calibration:
    """A predictor's calibration, with these weights and the map that was learnt with them."""
    return replace(
        plain.calibration,
        blend=Blend((), weights.weighting),
        blended=calibrator.coefficients(plain.draws, weights.draws),
        centre=calibrator.coefficients(plain.draws, weights.centre[None]),
    )


@dataclass(frozen=True)
class ModelTraining:
    panel: Panel
    method: SampleAndCalibrate
    predictor: StateSpacePredictor
    posterior: Posterior
    problem: StanProblem
    calibration_task: EstimationTask | None  # None without outcomes
    weighted_task: EstimationTask | None  # the same with the weights, if there are any
    weight_shifts: Floats | None  # which make their effects cluster-robust
    checks: list[Check]  # of what was approximated outside Stan
    numeric: Panel | None  # the numeric questions
    spread_estimator: SpreadEstimator | None  # None without their outcomes

    @property
    def model(self) -> StateSpaceModel:
        return self.problem.approximation.model

    def cautions(self) -> list[str]:
        checks, sampler = [*self.checks], self.posterior.report.diagnostics
        if self.method.estimate:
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
