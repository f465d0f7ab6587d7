"""From sampled beliefs and outcomes to a Calibration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sactk.arrays import Floats, Ints, evenly, unroll
from sactk.data.options import to_probabilities
from sactk.data.panel import Panel
from sactk.errors import SactkError, counted
from sactk.model.calibration.mapping import Calibration, Coefficients
from sactk.model.calibration.optimiser import Cases, CoefficientPrior, best_coefficients
from sactk.model.calibration.terms import CalibrationTerms, MapDesigns
from sactk.model.sampling.nuts import Posterior
from sactk.model.sampling.stan_data import Outcomes
from sactk.model.spec.parameters import Parameters
from sactk.model.statespace.bank import COARSE
from sactk.model.statespace.live_filter import LiveFilter
from sactk.model.statespace.observations import StateSpaceModel
from sactk.model.statespace.smoother import smooth

BELIEFS = ("filtered", "smoothed")
_MIN_DRAWS = 1000  # resampling questions is the main doubt, so even a short sample gets this many
_STEPS_PER_QUESTION = 16  # neighbouring steps say nearly the same, so a few stand for all
_FEW_OUTCOMES = 10
_NO_OUTCOMES = (
    "No question has an outcome, so nothing is calibrated: probabilities are the crowd's own, and "
    "biases are relative to the average forecaster. Add outcomes."
)


@dataclass(frozen=True)
class EstimationTask:
    """What a method is given to estimate the map's coefficients from."""

    panel: Panel
    posterior: Posterior
    cases: Cases
    prior: CoefficientPrior
    rng: np.random.Generator


Estimator = Callable[[EstimationTask], Floats]  # gives (draws, coefficients)


def by_score(task: EstimationTask, score: str) -> Floats:
    """The paper's SAC: the map that scores best, for each draw."""
    draws = _round_up(len(task.posterior.draws))
    return best_coefficients(task.cases, task.prior, score=score, draws=draws, rng=task.rng)


def as_sampled(task: EstimationTask) -> Floats:
    """The paper's BSAC: Stan has sampled the map with everything else."""
    assert task.posterior.calibration is not None, "Stan was given no outcomes"
    return task.posterior.calibration.copy()


@dataclass(frozen=True)
class Calibrator:
    """Everything that the calibration step needs but the draws."""

    panel: Panel
    model: StateSpaceModel
    terms: CalibrationTerms
    beliefs: str = "filtered"

    def fit(
        self, posterior: Posterior, estimate: Estimator | None, rng: np.random.Generator
    ) -> tuple[Calibration, list[str]]:
        """The calibration for draws on any scale, and any cautions."""
        draws, average = posterior.draws, self.model.structure.average_row
        if estimate is None or not (self.panel.winner >= 0).any():
            return self._unchanged(len(draws)), [_NO_OUTCOMES] if estimate else []
        # The prior is for the average forecaster's bias, so the work is done on that scale.
        cases = self._cases(draws.relative_to(average), rng)
        values = estimate(EstimationTask(self.panel, posterior, cases, self._prior, rng))
        values[:, 0] += np.resize(draws.bias @ average, len(values))
        return Calibration(self.terms, Coefficients.split(values, cases.designs)), _cautions(cases)

    def outcomes(self) -> Outcomes:
        """For BSAC. A node stands for the steps up to the next one.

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
        return Outcomes(
            node=self.model.observations.nodes.around(question, step)[0],
            happened=1 - panel.winner[question],
            weight=_as_outcomes(question, steps[binary]) if pooled else np.ones(len(question)),
            slope_design=designs.slope,
            offset_design=designs.offset,
            prior_sd=self._prior.sd,
        )

    @cached_property
    def _prior(self) -> CoefficientPrior:
        priors, terms = self.model.priors, self.terms
        has_intercept = [] in terms.design.recipe
        sd = np.array([
            priors.calibration,
            *[priors.effects["bias"]] * self.model.structure.shared_bias_basis.shape[1],
            *[priors.calibration_terms] * terms.slope_basis.shape[1],
            *[priors.intercept] * has_intercept,
            *[priors.calibration_terms] * (terms.offset_basis.shape[1] - has_intercept),
        ])  # fmt: skip
        return CoefficientPrior(np.zeros(len(sd)), sd)

    def _designs(self, question: Ints, step: Ints) -> MapDesigns:
        return self.terms.at_steps(self.panel, self.model.structure, question, step)

    def _unchanged(self, draws: int) -> Calibration:
        """The calibration that takes the average forecaster to be unbiased."""
        zeros = np.zeros((_round_up(draws), len(self._prior.sd)))
        designs = self._designs(np.zeros(1, int), self.panel.first[:1])
        return Calibration(self.terms, Coefficients.split(zeros, designs))

    def _cases(self, draws: Parameters, rng: np.random.Generator) -> Cases:
        question, step, weight = _stand_in_steps(self.panel)
        observed = self.model.observations
        if self.beliefs == "smoothed":
            belief = smooth(observed, draws[evenly(len(draws), 50)], question, step)
            # Signed, so that swapping yes and no mirrors every draw.
            sd = np.sqrt(belief.variance)[:, None] * np.sign(belief.mean)

            def under(some: slice) -> Floats:
                return belief.mean + sd * rng.normal(size=(some.stop - some.start, *sd.shape))

        else:
            live = LiveFilter(draws, pooled=self.model.priors.pooled, grid=COARSE)
            belief = filtered = live.beliefs(observed, question, step)
            factors = np.tile(live.factors, (_round_up(len(draws)) // len(draws), 1))
            sensitivity = filtered.sensitivity[..., : factors.shape[1]]

            def under(some: slice) -> Floats:
                return belief.mean + np.inner(factors[some], sensitivity)

        return Cases(
            question=question,
            step=step,
            weight=weight,
            winner=self.panel.winner[question],
            n_options=self.panel.n_options[question],
            designs=self._designs(question, step),
            mean_belief=belief.mean,
            beliefs=under,
        )


def _round_up(draws: int) -> int:
    return -(-_MIN_DRAWS // draws) * draws


def _stand_in_steps(panel: Panel) -> tuple[Ints, Ints, Floats]:
    """Evenly spaced steps of the resolved questions, weighted as the scores by day weight them."""
    # The steps that are scored; a question with no second step, as in a survey, has its first.
    start = np.maximum(np.minimum(panel.first + 1, panel.last), panel.step[panel.first_forecast])
    lengths = np.where(panel.winner >= 0, panel.last - start + 1, 0)
    taken = np.minimum(lengths, _STEPS_PER_QUESTION)
    question, place = unroll(taken)
    stride = lengths[question] / taken[question]
    step = start[question] + ((place + 0.5) * stride).astype(int)
    return question, step, _as_outcomes(question, stride)


def _as_outcomes(question: Ints, steps: np.ndarray) -> Floats:
    """Scale counts of steps to sum to the effective number of questions (Kish's)."""
    totals = np.bincount(question, steps)
    return steps * totals.sum() / (totals**2).sum()


def _cautions(cases: Cases) -> list[str]:
    probabilities = to_probabilities(cases.mean_belief, cases.n_options)
    given = probabilities[np.arange(len(probabilities)), cases.winner]
    resolved = len(np.unique(cases.question))
    prior = "so the calibration leans on its prior. Read the biases with their intervals."
    cautions = []
    if resolved < _FEW_OUTCOMES:
        cautions.append(f"The data has only {counted(resolved, 'outcome')}, {prior}")
    elif (given >= probabilities.max(axis=1)).all():
        cautions.append(f"The crowd was always on the right side (perfect separation), {prior}")
    if np.average(given - 1 / cases.n_options, weights=cases.weight) < 0:
        cautions.append(
            "The outcomes look reversed: on average the crowd favoured what did not happen. "
            "Check that 1 means yes. The probabilities are pulled toward even odds, not flipped."
        )
    return cautions
