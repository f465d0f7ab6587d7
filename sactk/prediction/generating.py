"""The model run forward: forecasts and outcomes from one value of every parameter."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sactk.arrays import Floats, distinct, run_starts
from sactk.data.panel import EXACT_LOG_ODDS, LUMPED, Panel
from sactk.data.tidying import forecaster_numbers
from sactk.data.tournament import Tournament, panel_of
from sactk.forms.kinds.kind import is_unpadded
from sactk.formulas import frames
from sactk.formulas.features import Steps, TableFeatures
from sactk.formulas.syntax import PEOPLE
from sactk.inference.calibration.mapping import Coefficients
from sactk.inference.calibration.terms import CalibrationTerms
from sactk.inference.spec.linear import BySide, QuestionTerms
from sactk.inference.spec.structure import Structure

_LARGEST_LOG_ODDS = 30  # beyond which a probability would round to 1


@dataclass(frozen=True)
class Truth:
    """One value of every parameter."""

    structure: Structure
    effects: BySide  # and those of a grouping's levels, if they are known
    spreads: Mapping[str, float]  # by grouping
    question: Floats  # (3, questions): log γ, log σ and log τ
    initial_sd: float
    terms: CalibrationTerms
    mapping: Coefficients

    def simulated(self, data: Tournament, rng: np.random.Generator, source: str) -> Tournament:
        panel = panel_of(data)
        beliefs, start = self._beliefs(panel, rng), run_starts(panel.lengths) - panel.first
        belief = beliefs[start[panel.question] + panel.step]
        lean, log_b, log_s = (self._linear(side, panel, rng) for side in ("lean", "bias", "noise"))
        mean = np.exp(log_b)[:, None] * belief
        mean[:, 0] += lean * panel.forecast_kinds.has_intercept
        sd = np.exp(self.question[1, panel.question] + log_s)

        layout, like = panel.layout, _standing_in_place(panel)
        stated = _probabilities(panel, panel.question[like], rng.normal(mean[like], sd[like, None]))
        forecasts = data.forecasts.drop(columns=[EXACT_LOG_ODDS, LUMPED], errors="ignore")
        forecasts["probability"] = stated[layout.forecast, layout.column]

        everything = np.arange(len(panel.names))
        designs = self.terms.at(Steps(panel, everything, panel.last), self.structure)
        (log_odds,) = self.mapping.at(designs)(beliefs[start + panel.last], None)
        chances = _probabilities(panel, everything, log_odds).cumsum(axis=1)
        winner = (chances < rng.random((len(chances), 1)) * chances[:, -1:]).sum(axis=1)
        outcomes = [
            names[n] if names else 1.0 - n for names, n in zip(panel.options, winner, strict=True)
        ]
        outcome = pd.Series(outcomes, data.questions.index)
        questions = data.questions.assign(
            outcome=outcome.where(panel.is_resolved | (not panel.has_outcomes))
        )
        return replace(
            data,
            forecasts=forecasts,
            questions=questions,
            notes=(f"The forecasts and outcomes are simulated from the model's {source}.",),
            _origin=replace(panel.origin, rivals={}),
        )

    def _beliefs(self, panel: Panel, rng: np.random.Generator) -> Floats:
        """X at every step: (steps, coordinates)."""
        frame = frames.question_frame(panel, self.structure.designs["volatility"].columns)
        rows = frame.rows(self.structure.designs["volatility"])[frame.index.reshape(2, -1)]
        terms, start = (
            QuestionTerms.of({"volatility": rows}, self.effects),
            run_starts(panel.lengths),
        )
        variance = terms.idle.repeat(panel.lengths)
        variance[(start - panel.first)[panel.question] + panel.step] = terms.active[panel.question]
        drift, _, tau = np.exp(self.question)
        width = panel.probabilities.shape[1] - 1
        beliefs = rng.normal(
            0, (np.sqrt(variance) * tau.repeat(panel.lengths))[:, None], (len(variance), width)
        )
        beliefs[start] += drift[:, None] * rng.normal(0, self.initial_sd, (len(start), width))
        for age in range(1, panel.lengths.max()):
            lasts = panel.lengths > age
            beliefs[start[lasts] + age] += drift[lasts, None] * beliefs[
                start[lasts] + age - 1
            ].clip(-1e6, 1e6)
        return beliefs

    def _linear(self, side: str, panel: Panel, rng: np.random.Generator) -> Floats:
        """Each forecast's a, log b or log s. A level whose effect is not known draws one."""
        if side not in self.structure.designs:
            return np.zeros(len(panel.row))
        features = TableFeatures(panel)
        total = features.rows(self.structure.designs[side]) @ self.effects[side]
        for grouping in (each for each in self.structure.all_groupings if each.side == side):
            is_people = grouping.columns == PEOPLE
            unit = (
                distinct(panel.forecaster)[1]
                if is_people
                else frames.forecast_frame(panel, grouping.columns).index
            )
            values = rng.normal(0, self.spreads[grouping.text], unit.max() + 1)[unit]
            if grouping.text in self.effects:
                level = features.levels(grouping)
                values = np.where(level >= 0, self.effects[grouping.text][level], values)
            total += values
        return total


def _standing_in_place(panel: Panel) -> np.ndarray:
    """For each forecast that was given, the one by its author that stands in its step."""
    row = np.flatnonzero(panel.layout.starts)
    question = panel.forecasts["question"].cat.codes.to_numpy(np.int64)[row]
    step = np.maximum(panel.calendar.steps(panel.forecasts["date"])[row], panel.first[question])
    occasion = distinct(question, step, forecaster_numbers(panel.forecasts, row))[1]
    standing = np.zeros(occasion.max() + 1, int)
    standing[occasion[row.searchsorted(panel.row)]] = np.arange(len(panel.row))
    return standing[occasion]


def _probabilities(panel: Panel, question: np.ndarray, coordinates: Floats) -> Floats:
    kinds = panel.kinds[question]
    is_real = is_unpadded(coordinates.shape[1], kinds.n_options - 1)
    return kinds.to_probabilities(coordinates.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS) * is_real)
