"""A fitted state-space model, and the heads that it makes of its draws and calibrations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sactk.arrays import Bools, Floats
from sactk.forms.form import Answer, Form, Query
from sactk.forms.kinds.distributions import NORMAL_SCORES, at_levels
from sactk.forms.options import OPTIONS
from sactk.forms.quantities import QUANTITIES
from sactk.formulas.design import Design, Grouping
from sactk.formulas.features import Features, StepFeatures
from sactk.formulas.syntax import PEOPLE
from sactk.inference.calibration import mapping
from sactk.inference.calibration.spread import SpreadCalibration
from sactk.inference.calibration.weighting import Weighting
from sactk.inference.spec.parameters import Parameters
from sactk.inference.spec.priors import Priors
from sactk.inference.spec.structure import Structure
from sactk.inference.statespace.censoring import Censoring
from sactk.inference.statespace.extrapolation import Extrapolation
from sactk.inference.statespace.kalman import Belief
from sactk.inference.statespace.live_filter import population_of
from sactk.inference.statespace.quantile_filter import Pooled
from sactk.inference.statespace.resistant_filter import ResistantFilter
from sactk.memo import Memo
from sactk.methods.grid_pooler import Beliefs, GridPooler
from sactk.methods.interface import Calibration, Head, Pooler, Predictor, S
from sactk.methods.legacy import BlendedPooler
from sactk.methods.resistant_poolers import ResistantPooler, TrimmedQuantilePooler


@dataclass(frozen=True)
class StateSpacePredictor(Predictor):
    priors: Priors
    structure: Structure
    draws: Parameters  # on the scale of the average forecaster
    calibration: mapping.Calibration
    censoring: Censoring
    belief_inflation: float  # of the beliefs' variance, for errors that persist within a person
    resistant: ResistantFilter | None  # if it takes the place of the grid filter
    is_numeric: Bools  # which of the questions that it was fitted to
    spread: SpreadCalibration | None = None  # if any of those has an outcome
    diversity: float | None = None  # the ratio r, if the slope's prior came from it
    counts_in_proportion: bool = True  # which a model from an earlier release did not learn

    @cached_property
    def fitted_forms(self) -> dict[Form, Parameters]:
        """The forms that it was fitted to, each with the draws of its own questions."""
        questions = {OPTIONS: ~self.is_numeric, QUANTITIES: self.is_numeric}
        return {form: self.draws.among(rows) for form, rows in questions.items() if rows.any()}

    def population(self, form: Form) -> Parameters:
        return self.fitted_forms.get(form, self.draws)

    @cached_property
    def heads(self) -> Mapping[Form, Head[Any]]:
        def head(form: Form, pooler: Pooler[S], calibration: Calibration[S]) -> Head[S]:
            unseen = f"The model was fitted to no {form.noun}, so it is not calibrated for any."
            return Head(pooler, calibration, "" if form in self.fitted_forms else unseen)

        return {
            OPTIONS: head(OPTIONS, self.belief_pooler, BeliefCalibration(self)),
            QUANTITIES: head(QUANTITIES, self.quantile_pooler, _QuantileCalibration(self)),
        }

    @cached_property
    def belief_pooler(self) -> GridPooler | ResistantPooler:
        blend, extrapolation = self.calibration.blend, self.extrapolation
        if self.resistant:
            effects = self.draws.mean_effects
            return ResistantPooler(
                self.structure, effects, blend.weighting, self.resistant, extrapolation
            )
        draws = self.draws, self.population(OPTIONS)
        parts = self.structure, *draws, self.priors, self.censoring, extrapolation, blend.weighting
        return BlendedPooler(*parts, blend) if blend.targets else GridPooler(*parts)

    @cached_property
    def quantile_pooler(self) -> TrimmedQuantilePooler:
        population = population_of(self.population(QUANTITIES), self.priors.pooled)
        return TrimmedQuantilePooler(
            self.structure,
            self.draws.mean_effects,
            self.spread_or_prior.weighting,
            population.volatility_ratio,
            self.counts_in_proportion,
        )

    @cached_property
    def spread_or_prior(self) -> SpreadCalibration:
        return self.spread or SpreadCalibration.neutral(self.calibration.draws.slope.shape[1])

    @cached_property
    def extrapolation(self) -> Extrapolation:
        return Extrapolation.learnt(
            self.population(OPTIONS), pooled=self.priors.pooled, longest_gap=self.longest_gap
        )

    @property
    def weighting(self) -> Weighting | None:
        """That of the questions with options, or else that of the numeric ones."""
        return self.calibration.blend.weighting or self.spread_or_prior.weighting

    @property
    def designs(self) -> list[Design]:
        weighting = self.weighting
        of_outcomes = [self.calibration.terms.design, *([weighting.design] if weighting else [])]
        return [*self.structure.designs.values(), *of_outcomes]

    @property
    def inputs(self) -> Sequence[Design | Grouping]:
        groupings = self.structure.groupings
        return [*self.designs, *(each for each in groupings if each.columns != PEOPLE)]


class _FormulaCalibration(Calibration[S]):
    """One whose slope follows the `calibration` formula, and any bias that a whole step shares."""

    def __init__(self, model: StateSpacePredictor) -> None:
        self._model, self._terms = model, model.calibration.terms
        self.designs = [self._terms.design]

    def covariates(self, features: Features) -> Floats:
        return self._model.structure.shared_bias(features)


class BeliefCalibration(_FormulaCalibration[Beliefs]):
    """From beliefs to probabilities, with their intervals if those are asked for."""

    def __init__(self, model: StateSpacePredictor) -> None:
        super().__init__(model)
        self._maps = Memo()

    def apply(self, pooled: Beliefs, at: StepFeatures, query: Query) -> Answer:
        (belief, terms), model, kinds = pooled, self._model, at.kinds
        calibration, designs = model.calibration, self._terms.at(at, model.structure)
        if query.intervals:
            widened = Belief(belief.mean, model.belief_inflation * belief.variance)
            return calibration.apply(widened, designs, kinds=kinds, terms=terms)
        if len(kinds) > 1:
            return {
                "probability": calibration.probability(belief, designs, kinds=kinds, terms=terms)
            }
        # A stream asks for the same few maps again and again.
        key = designs.slope.tobytes(), designs.offset.tobytes()
        mean_map = self._maps(key, lambda: calibration.mean_map(designs))
        return {"probability": mean_map.probability(belief.mean, kinds, terms)}


class _QuantileCalibration(_FormulaCalibration[Pooled]):
    def apply(self, pooled: Pooled, at: StepFeatures, query: Query) -> Answer:
        design = self._terms.at(at, self._model.structure).slope
        quantiles = self._model.spread_or_prior.apply(pooled, NORMAL_SCORES, design)
        return {"value": at_levels(quantiles, query.levels)}
