"""Forecasts as the resistant filter takes them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sactk.arrays import Floats, Ints, Rows
from sactk.data.tournament.options import contrasts
from sactk.data.tournament.panel import Panel
from sactk.formulas import frames
from sactk.formulas.sides import FORECAST_SIDES
from sactk.model.spec.linear import ForecastTerms, QuestionTerms
from sactk.model.spec.parameters import Parameters
from sactk.model.spec.structure import Structure


@dataclass(frozen=True)
class Voices(Rows):
    """A row for each forecast.

    Individual biases are left out. They are measured against the crowd, so dividing by them would
    mute whoever is boldly right, and would let a person earn leverage by understating.
    """

    coordinates: Floats  # divided by its group's bias
    values: Floats  # (forecasts, 1 or options): the same, as it is pooled
    n_options: Ints
    step: Ints
    precision: Floats  # b²/s²
    idle: Floats  # its question's u², as is the next
    active: Floats
    x: Floats  # (forecasts, coordinates of θ)

    @classmethod
    def of(
        cls,
        coordinates: Floats,
        *,
        n_options: Ints,
        step: Ints,
        terms: ForecastTerms,
        question: QuestionTerms,
        x: Floats,
    ) -> "Voices":
        coordinates = coordinates * np.exp(-terms.log_b)[:, None]
        return cls(
            coordinates=coordinates,
            values=_by_option(coordinates, n_options),
            n_options=n_options,
            step=step,
            precision=terms.precision_weight,
            idle=question.idle,
            active=question.active,
            x=x,
        )


def voices_in(
    panel: Panel, structure: Structure, draws: Parameters, x: Floats | None, unseen: str = "error"
) -> Voices:
    """At the mean effects. `x` has the rows of any weight formula."""
    rows, effects = {}, {side: values.mean(axis=0) for side, values in draws.effects.items()}
    for side, design in structure.designs.items():
        frame = frames.side_frame(panel, design)
        index = frame.index if side in FORECAST_SIDES else frame.index.reshape(2, -1)
        rows[side] = frame.rows(design, unseen)[index]
    return Voices.of(
        panel.log_odds,
        n_options=panel.n_options[panel.question],
        step=panel.step,
        terms=ForecastTerms.of(rows, effects, individual=np.zeros(1)),
        question=QuestionTerms.of(rows, effects)[panel.question],
        x=np.zeros((len(panel.step), 0)) if x is None else x,
    )


def _by_option(coordinates: Floats, n_options: Ints) -> Floats:
    """Each option's log probability, or for two options the first one's log-odds and then 0."""
    if coordinates.shape[1] == 1:
        return coordinates
    real = np.arange(coordinates.shape[1] + 1) < n_options[:, None]
    scores = np.where(real, coordinates @ contrasts(real.shape[1]) / np.sqrt(2), -np.inf)
    base = np.where(n_options == 2, scores[:, 1], special.logsumexp(scores, axis=1))
    return np.where(real, scores - base[:, None], 0)
