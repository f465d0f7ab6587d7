"""Forecasts corrected for their group's bias, as the resistant filters take them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sactk.arrays import Floats, Rows
from sactk.data.standing_forecasts import Forecasts
from sactk.forms.kinds.mixture import Kinds
from sactk.formulas.features import Features
from sactk.formulas.sides import QUESTION_SIDES
from sactk.inference.spec.linear import BySide, ForecastTerms, QuestionTerms, less_lean
from sactk.inference.spec.structure import Structure
from sactk.inference.statespace.kalman_weights import Timing


class Covariates(NamedTuple):
    """What the formulas say of each forecast, at the posterior mean of their effects.

    Individual biases are left out. They are measured against the crowd, so dividing by them would
    mute whoever is boldly right, and would let a person earn leverage by understating.
    """

    x: Floats  # (forecasts, coordinates of θ)
    forecast: ForecastTerms
    question: QuestionTerms

    @classmethod
    def of(
        cls, features: Features, structure: Structure, effects: BySide, weighting_rows: Floats
    ) -> "Covariates":
        forecast = ForecastTerms.of(structure.forecast_rows(features), effects, np.zeros(1))
        return cls(weighting_rows, forecast, question_terms(features, structure, effects))

    def packed(self) -> Floats:
        """As one matrix, which is how a stream saves them: x, any a, log b, log s, and u² twice."""
        terms, lean = self.forecast, [] if self.forecast.lean is None else [self.forecast.lean]
        return np.array(
            [*self.x.T, *lean, terms.log_b, terms.log_s, *vars(self.question).values()]
        ).T

    @classmethod
    def unpacked(cls, matrix: Floats, structure: Structure) -> "Covariates":
        log_b, log_s, idle, active = matrix[:, -4:].T
        x = np.ascontiguousarray(matrix[:, : -4 - structure.has_lean])
        terms = ForecastTerms(log_b, log_s, matrix[:, -5] if structure.has_lean else None)
        return cls(x, terms, QuestionTerms(idle, active))


def question_terms(features: Features, structure: Structure, effects: BySide) -> QuestionTerms:
    rows = {side: features.question_rows(structure.designs[side]) for side in QUESTION_SIDES}
    return QuestionTerms.of(rows, effects)


@dataclass(frozen=True)
class CorrectedForecasts(Rows):
    """Forecasts of options, each less its group's lean and divided by its group's bias."""

    coordinates: Floats
    values: Floats  # (forecasts, 1 or options): the same, as it is pooled
    kinds: Kinds
    timing: Timing  # with the precision b²/s²
    x: Floats  # (forecasts, coordinates of θ)

    @classmethod
    def of(cls, forecasts: Forecasts, covariates: Covariates) -> "CorrectedForecasts":
        (x, terms, question), kinds = covariates, forecasts.forecast_kinds
        stated = forecasts.log_odds
        if terms.lean is not None:
            stated = less_lean(stated, terms.lean * kinds.has_intercept)
        coordinates = stated * np.exp(-terms.log_b)[:, None]
        return cls(
            coordinates=coordinates,
            values=kinds.to_pooled(coordinates),
            kinds=kinds,
            timing=Timing(forecasts.step, terms.precision_weight, question.idle, question.active),
            x=x,
        )
