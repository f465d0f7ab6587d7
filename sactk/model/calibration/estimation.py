"""The calibration step: from sampled beliefs and outcomes to a Calibration."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sactk.arrays import Floats, Ints, unroll
from sactk.data.options import to_probabilities
from sactk.data.panel import Panel
from sactk.errors import SactkError, counted
from sactk.formulas import frames
from sactk.formulas.basis import contrast_basis
from sactk.formulas.design import learn_design
from sactk.formulas.syntax import Formula
from sactk.model.calibration.mapping import Calibration, Terms
from sactk.model.calibration.optimiser import Cases, best_coefficients
from sactk.model.sampling.stan_data import Outcomes
from sactk.model.sampling.warm_start.gaussians import Gaussian
from sactk.model.spec.parameters import Parameters
from sactk.model.spec.priors import Normal, Priors
from sactk.model.spec.structure import Sampled
from sactk.model.statespace.bank import COARSE
from sactk.model.statespace.live_filter import LiveFilter, evenly
from sactk.model.statespace.observations import Observations
from sactk.model.statespace.smoother import smooth
from sactk.pools.standing import median_log_odds

BELIEFS = ("filtered", "smoothed")
MIN_DRAWS = 1000  # resampling questions is the main doubt, so even a short sample gets this many
_STEPS_PER_QUESTION = 16  # neighbouring steps say nearly the same, so a few stand for all
_FEW_OUTCOMES = 10


@dataclass(frozen=True)
class Shrinkage:
    """For `auto`: the means and sds of the log slope and of the recency-weighted median's share."""

    slope: Normal
    blend: Normal


@dataclass(frozen=True)
class Calibrator:
    """Everything that the calibration step needs but the draws."""

    panel: Panel
    data: Observations
    sampled: Sampled
    terms: Terms
    priors: Priors

    def designs(self, question: Ints, step: Ints) -> tuple[Floats, Floats]:
        return step_designs(self.panel, self.sampled, self.terms, question, step, "error")

    def prior_sd(self) -> Floats:
        priors, terms = self.priors, self.terms
        has_intercept = [] in terms.design.recipe
        sizes = [1, self.sampled.shared_bias_basis.shape[1], terms.slope_basis.shape[1]]
        sizes += [has_intercept, terms.offset_basis.shape[1] - has_intercept]
        further = priors.calibration_terms
        return np.repeat(
            [priors.calibration, priors.bias, further, priors.intercept, further], sizes
        )

    def from_coefficients(self, coefficients: Floats) -> Calibration:
        n_slope = len(self.prior_sd()) - self.terms.offset_basis.shape[1]
        slope, offset, blend = np.split(coefficients, [n_slope, len(self.prior_sd())], axis=1)
        return Calibration(self.terms, slope.copy(), offset.copy(), blend.flatten())

    def unchanged(self, draws: int) -> Calibration:
        """The calibration that takes the average forecaster to be unbiased."""
        return self.from_coefficients(np.zeros((_round_up(draws), len(self.prior_sd()))))

    def fit(
        self,
        draws: Parameters,
        score: str,
        on: str,
        rng: np.random.Generator,
        shrinkage: Shrinkage | None = None,
    ) -> tuple[Calibration, list[str]]:
        """The calibration for draws on any scale, and any cautions."""
        panel = self.panel
        if not (panel.winner >= 0).any():
            return self.unchanged(len(draws)), [
                "No question has an outcome, so nothing is calibrated: probabilities are the "
                "crowd's own, and biases are relative to the average forecaster. Add outcomes."
            ]
        question, step, weight = _stand_in_steps(panel)
        # The prior is for the average forecaster's bias, so the work is done on that scale.
        average = self.sampled.average_row
        mean, beliefs = self._beliefs(draws.relative_to(average), on, question, step, rng)
        median = median_log_odds(panel, question, step) if shrinkage else None
        cases = Cases(
            question, weight, panel.winner[question], panel.n_options[question], beliefs,
            *self.designs(question, step), median,
        )  # fmt: skip
        sd = self.prior_sd()
        centre = np.zeros(len(sd))
        if shrinkage:
            centre[0], sd[0] = shrinkage.slope
            centre, sd = np.append(centre, shrinkage.blend[0]), np.append(sd, shrinkage.blend[1])
        coefficients = best_coefficients(cases, score, centre, sd, _round_up(len(draws)), rng)
        if shrinkage:
            # James and Stein: a departure from the prior counts only beyond its noise.
            departure = coefficients.mean(axis=0) - centre
            coefficients -= departure * np.minimum(coefficients.var(axis=0) / departure**2, 1)
            coefficients[:, -1] = coefficients[:, -1].clip(0, 1)
        coefficients[:, 0] += np.resize(draws.bias @ average, len(coefficients))
        return self.from_coefficients(coefficients), _cautions(cases, mean)

    def _beliefs(
        self, draws: Parameters, on: str, question: Ints, step: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Callable[[slice], Floats]]:
        """The mean belief at these steps, and a function that gives it for some of the draws."""
        if on == "smoothed":
            found = smooth(self.data, draws[evenly(len(draws), 50)], question, step)
            # Signed, so that swapping yes and no mirrors every draw.
            sd = np.sqrt(found.variance)[:, None] * np.sign(found.mean)
            return (
                found.mean,
                lambda some: rng.normal(size=(some.stop - some.start, *sd.shape)) * sd + found.mean,
            )
        live = LiveFilter(draws, self.priors.preset == "pooled", COARSE)
        filtered = live.beliefs(self.data, question, step)
        factors = np.tile(live.factors, (_round_up(len(draws)) // len(draws), 1))
        sensitivity = filtered.sensitivity[..., : factors.shape[1]]
        return filtered.mean, lambda some: filtered.mean + np.inner(factors[some], sensitivity)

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
        weight = _as_outcomes(question, steps[binary])
        if self.priors.preset == "paper":
            weight = np.ones(len(question))
        designs, sd = self.designs(question, step), self.prior_sd()
        information = 0.2 * weight @ np.hstack(designs) ** 2 + sd**-2
        guess = Gaussian(np.zeros(len(sd)), 1 / information)
        node = self.data.nodes.around(question, step)[0]
        return Outcomes(node, 1 - panel.winner[question], weight, *designs, sd, guess)


def learn_terms(formula: Formula, panel: Panel, strict: bool = True) -> Terms:
    uses = [factor for factor in formula.factors if "belief" in factor.columns]
    alone = len(uses) == 1 and uses[0].is_name and [formula.factors.index(uses[0])] in formula.terms
    if not alone:
        raise SactkError(
            f"{formula.text!r} must have belief as a term, untransformed, as in "
            "'calibration ~ 1 + belief + belief:log(time_left + 1)'."
        )
    frame = frames.step_frame(panel, formula.columns, *panel.every_step())
    design = learn_design(formula, frame.columns, frame.counts, frame.locate, {})
    rows, scales = frame.rows(design), design.uses("belief")
    plain = np.array([len(product) <= 1 for product in design.recipe])

    def basis(columns: Ints, centred: bool) -> Floats:
        part = rows[:, columns]
        if strict and len(columns):
            replace(design, recipe=[design.recipe[c] for c in columns]).check_identified(part)
        found = np.eye(len(columns)) / np.sqrt((part**2).mean(axis=0) + 1e-300)
        if centred:
            found = contrast_basis(part, frame.counts)
        return np.eye(len(design.recipe))[:, columns] @ found

    slope_columns = np.append(np.flatnonzero(scales & plain), np.flatnonzero(scales & ~plain))
    offset = basis(np.flatnonzero(~scales), formula.intercept)
    if formula.intercept:
        offset = np.column_stack([np.eye(len(design.recipe))[0], offset])
    return Terms(design, basis(slope_columns, True), offset)


def step_designs(
    panel: Panel, sampled: Sampled, terms: Terms, question: Ints, step: Ints, unseen: str
) -> tuple[Floats, Floats]:
    frame = frames.step_frame(panel, terms.design.columns, question, step)
    rows = frame.rows(terms.design, unseen)[frame.index]
    return terms.split(rows, sampled.shared_bias(panel, unseen)[question], panel.binary[question])


def _round_up(draws: int) -> int:
    return -(-MIN_DRAWS // draws) * draws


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


def _cautions(cases: Cases, mean: Floats) -> list[str]:
    probabilities = to_probabilities(mean, cases.n_options)
    given = probabilities[np.arange(len(mean)), cases.winner]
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
