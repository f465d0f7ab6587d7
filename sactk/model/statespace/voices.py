"""Forecasts as the resistant filter takes them."""

from dataclasses import dataclass

import numpy as np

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
    log_odds: Floats  # (forecasts, 1 or options): the same, as each option against the rest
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
            log_odds=_against_the_rest(coordinates, n_options),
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


def _against_the_rest(coordinates: Floats, n_options: Ints) -> Floats:
    if coordinates.shape[1] == 1:
        return coordinates
    real = np.arange(coordinates.shape[1] + 1) < n_options[:, None]
    scores = np.where(real, coordinates @ contrasts(real.shape[1]) / np.sqrt(2), -np.inf)
    below = np.logaddexp.accumulate(scores, axis=1)[:, :-1]
    above = np.logaddexp.accumulate(scores[:, ::-1], axis=1)[:, -2::-1]
    none = np.full((len(scores), 1), -np.inf)
    return np.where(real, scores - np.logaddexp(np.c_[none, below], np.c_[above, none]), 0)
