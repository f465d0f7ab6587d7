"""Forecasts as the resistant filter takes them."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Ints, Rows
from sactk.data.panel import Panel
from sactk.forms.kinds.mixture import Kinds
from sactk.formulas import frames
from sactk.formulas.sides import FORECAST_SIDES
from sactk.inference.spec.linear import ForecastTerms, QuestionTerms
from sactk.inference.spec.parameters import Parameters
from sactk.inference.spec.structure import Structure
from sactk.inference.statespace.kalman_weights import Timing


@dataclass(frozen=True)
class CorrectedForecasts(Rows):
    """A row for each forecast.

    Individual biases are left out. They are measured against the crowd, so dividing by them would
    mute whoever is boldly right, and would let a person earn leverage by understating.
    """

    coordinates: Floats  # divided by its group's bias
    values: Floats  # (forecasts, 1 or options): the same, as it is pooled
    kinds: Kinds
    timing: Timing  # with the precision b²/s²
    x: Floats  # (forecasts, coordinates of θ)

    @classmethod
    def of(
        cls,
        coordinates: Floats,
        *,
        kinds: Kinds,
        step: Ints,
        terms: ForecastTerms,
        question: QuestionTerms,
        x: Floats,
    ) -> "CorrectedForecasts":
        coordinates = coordinates * np.exp(-terms.log_b)[:, None]
        return cls(
            coordinates=coordinates,
            values=kinds.to_pooled(coordinates),
            kinds=kinds,
            timing=Timing(step, terms.precision_weight, question.idle, question.active),
            x=x,
        )


def corrected_in(
    panel: Panel, structure: Structure, draws: Parameters, x: Floats | None, unseen: str = "error"
) -> CorrectedForecasts:
    """`x` has the rows of any weight formula."""
    terms, question = terms_in(panel, structure, draws, unseen)
    return CorrectedForecasts.of(
        panel.log_odds,
        kinds=panel.kinds[panel.question],
        step=panel.step,
        terms=terms,
        question=question,
        x=np.zeros((len(panel.step), 0)) if x is None else x,
    )


def terms_in(
    panel: Panel, structure: Structure, draws: Parameters, unseen: str = "error"
) -> tuple[ForecastTerms, QuestionTerms]:
    """For each forecast, at the mean effects of its groups."""
    rows, effects = {}, {side: values.mean(axis=0) for side, values in draws.effects.items()}
    for side, design in structure.designs.items():
        frame = frames.side_frame(panel, design)
        index = frame.index if side in FORECAST_SIDES else frame.index.reshape(2, -1)
        rows[side] = frame.rows(design, unseen)[index]
    terms = ForecastTerms.of(rows, effects, individual=np.zeros(1))
    return terms, QuestionTerms.of(rows, effects)[panel.question]
