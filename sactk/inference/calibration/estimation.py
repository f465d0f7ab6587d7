"""Estimating the calibration map from sampled beliefs and outcomes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sactk.arrays import Floats, Ints, evenly
from sactk.data.panel import Panel
from sactk.errors import SactkError
from sactk.formulas.features import Steps
from sactk.inference.calibration.mapping import Coefficients
from sactk.inference.calibration.optimiser import (
    CoefficientPrior,
    TrainingSet,
    best_coefficients,
    most_probable,
)
from sactk.inference.calibration.relatedness import with_measured_relatedness
from sactk.inference.calibration.terms import CalibrationTerms, MapDesigns
from sactk.inference.sampling.nuts import Posterior
from sactk.inference.sampling.stan_data import Outcomes
from sactk.inference.spec.parameters import Parameters
from sactk.inference.statespace.extrapolation import Extrapolation
from sactk.inference.statespace.grid_filter import COARSE
from sactk.inference.statespace.live_filter import LiveFilter
from sactk.inference.statespace.observations import StateSpaceModel
from sactk.inference.statespace.smoothed_beliefs import smoothed_beliefs
from sactk.scoring.training_steps import as_outcomes, training_steps

BELIEFS = ("filtered", "smoothed")
_MIN_DRAWS = 1000  # resampling clusters adds the most variance, so a short sample gets as many
_FOLDS = 10


@dataclass(frozen=True)
class EstimationTask:
    """The training set, prior and settings from which a method estimates the map's coefficients."""

    panel: Panel
    examples: TrainingSet
    prior: CoefficientPrior
    draws: int
    sampled: Floats | None  # by Stan, if it was given the outcomes
    rng: np.random.Generator


Estimator = Callable[[EstimationTask], Floats]  # gives (draws, coefficients)


def by_score(task: EstimationTask, score: str) -> Floats:
    """The paper's SAC: the map that scores best, for each draw."""
    return best_coefficients(task.examples, task.prior, score=score, draws=task.draws, rng=task.rng)


def as_sampled(task: EstimationTask) -> Floats:
    """The paper's BSAC, in which Stan samples the map. SAC stands in where Stan has not run."""
    return by_score(task, "log") if task.sampled is None else task.sampled


@dataclass(frozen=True)
class Calibrator:
    """The inputs of the calibration step, apart from the posterior draws."""

    panel: Panel
    model: StateSpaceModel
    terms: CalibrationTerms
    beliefs: str = "filtered"

    def task(self, posterior: Posterior, rng: np.random.Generator) -> EstimationTask | None:
        """The estimation task for a posterior, or None if no question with options is resolved."""
        if not (self.panel.winner >= 0).any():
            return None
        # The prior is for the average forecaster's bias, so the work is done on that scale.
        draws = posterior.draws.relative_to(self.model.structure.average_row)
        examples = with_measured_relatedness(self._cases(draws, rng))
        return EstimationTask(
            panel=self.panel,
            examples=examples,
            prior=self.prior,
            draws=round_up(len(draws)),
            sampled=posterior.calibration,
            rng=rng,
        )

    def coefficients(self, draws: Parameters, values: Floats | None) -> Coefficients:
        """The map's coefficients for draws on any scale.

        With no values, the average forecaster counts as unbiased.
        """
        designs = self._designs(np.zeros(1, int), self.panel.first[:1])
        if values is None:
            zeros = np.zeros((round_up(len(draws)), len(self.prior.sd)))
            return Coefficients.split(zeros, designs)
        coefficients = Coefficients.split(values, designs)
        coefficients.slope[:, 0] += np.resize(
            draws.bias @ self.model.structure.average_row, len(values)
        )
        return coefficients

    def outcomes(self) -> Outcomes:
        """The outcomes that BSAC gives to Stan. A node stands for the steps up to the next one.

        The paper counts every step as an outcome. On sparse data the beliefs then bend to fit the
        outcomes and the slope runs away, so only its own priors keep that rule.
        """
        panel = self.panel
        forecast, steps = panel.tenures()
        binary = panel.binary[panel.question[forecast]]
        if not binary.any():
            raise SactkError("bsac needs yes/no questions with outcomes. Add some, or use sac-log.")
        question, step = panel.question[forecast[binary]], panel.step[forecast[binary]]
        designs, pooled = self._designs(question, step), self.model.priors.pooled
        weight = as_outcomes(panel.cluster[question], steps[binary])
        return Outcomes(
            node=self.model.observations.nodes.around(question, step)[0],
            happened=1 - panel.winner[question],
            weight=weight if pooled else np.ones(len(question)),
            slope_design=designs.slope,
            offset_design=designs.offset,
            prior_mean=self.prior.mean,
            prior_sd=self.prior.sd,
        )

    @cached_property
    def prior(self) -> CoefficientPrior:
        priors, terms = self.model.priors, self.terms
        shared = [priors.effects["bias"]] * self.model.structure.shared_bias_basis.shape[1]
        sd = np.array([priors.calibration, *shared, *terms.prior_sd(priors)])
        mean = np.zeros(0) if terms.prior_mean is None else terms.prior_mean
        return CoefficientPrior(np.pad(mean, (len(sd) - len(mean), 0)), sd)

    def _designs(self, question: Ints, step: Ints) -> MapDesigns:
        return self.terms.at(Steps(self.panel, question, step), self.model.structure)

    def _cases(self, draws: Parameters, rng: np.random.Generator) -> TrainingSet:
        question, step, weight = training_steps(self.panel, self.panel.winner >= 0)
        observed, priors = self.model.observations, self.model.priors
        of_options = draws.among(~self.panel.kinds.is_numeric)
        extrapolation = Extrapolation.learnt(
            of_options, pooled=priors.pooled, longest_gap=observed.nodes.longest_gap
        )
        if self.beliefs == "smoothed":
            belief = smoothed_beliefs(
                observed, draws[evenly(len(draws), 50)], extrapolation, question, step
            )
            # Signed, so that swapping yes and no mirrors every draw.
            sd = np.sqrt(belief.variance)[:, None] * np.sign(belief.mean)

            def under(some: slice) -> Floats:
                return belief.mean + sd * rng.normal(size=(some.stop - some.start, *sd.shape))

        else:
            live = LiveFilter(of_options, priors, extrapolation, COARSE)
            belief = filtered = live.beliefs(observed, question, step)
            factors = np.tile(live.factors, (round_up(len(draws)) // len(draws), 1))
            sensitivity = filtered.sensitivity[..., : factors.shape[1]]

            def under(some: slice) -> Floats:
                return belief.mean + np.inner(factors[some], sensitivity)

        return TrainingSet(
            question=question,
            cluster=self.panel.cluster[question],
            step=step,
            weight=weight,
            winner=self.panel.winner[question],
            kinds=self.panel.kinds[question],
            designs=self._designs(question, step),
            mean_belief=belief.mean,
            beliefs=under,
        )


def left_out_log_odds(
    task: EstimationTask, belief: Floats, question: Ints, designs: MapDesigns
) -> Floats:
    """Out-of-fold calibrated log-odds, from beliefs (steps, coordinates) on the task's scale.

    Any weights stay as they are.
    """
    size = designs.slope.shape[1] + designs.offset.shape[1]
    mean, sd = task.prior.mean[:size], task.prior.sd[:size]
    prior = CoefficientPrior(mean, sd, has_heavy_tails=task.prior.has_heavy_tails)
    examples = replace(task.examples, blend_terms=None)
    by_fold = np.array([
        most_probable(replace(examples, weight=examples.weight * trains), prior, score="log")
        for trains in examples.cluster % _FOLDS != np.arange(_FOLDS)[:, None]
    ])  # fmt: skip
    coefficients = Coefficients.split(by_fold[task.panel.cluster[question] % _FOLDS], designs)
    log_odds = belief * np.exp(np.vecdot(coefficients.slope, designs.slope))[:, None]
    log_odds[:, 0] += np.vecdot(coefficients.offset, designs.offset)
    return log_odds


def round_up(draws: int) -> int:
    return -(-_MIN_DRAWS // draws) * draws
