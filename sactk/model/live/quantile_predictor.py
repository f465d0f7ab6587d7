"""The part of a trained model that turns numeric forecasts into quantiles."""

from dataclasses import dataclass, replace

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.data.tournament.panel import Panel
from sactk.kinds.distributions import NORMAL_SCORES
from sactk.model.calibration.spread import SpreadCalibration
from sactk.model.calibration.terms import CalibrationTerms
from sactk.model.calibration.weighting import Weighting
from sactk.model.spec.linear import ForecastTerms
from sactk.model.spec.parameters import Parameters
from sactk.model.spec.structure import Structure
from sactk.model.statespace.quantile_filter import (
    ALL_COLUMNS,
    Pooled,
    QuantilePools,
    QuantileVoices,
)
from sactk.model.statespace.voices import terms_in
from sactk.pools.standing_forecasts import Standing, StandingAt


@dataclass(frozen=True)
class QuantilePredictor:
    """Its panels have only numeric questions, and its quantiles are on their axes."""

    structure: Structure
    draws: Parameters
    terms: CalibrationTerms
    volatility_ratio: float
    calibration: SpreadCalibration

    def at(self, panel: Panel, question: Ints, step: Ints, unseen: str = "error") -> Floats:
        """(steps, LEVELS), for steps from each question's first forecast on."""
        voices = self.voices(panel, self.calibration.weighting, unseen)
        at = StandingAt(panel, question, step)
        pooled = Pooled.joined(self.pooled(standing, voices) for standing in at.blocks())
        design = self.terms.at_steps(panel, self.structure, question, step, unseen).slope
        return self.calibration.apply(pooled[at.place], NORMAL_SCORES, design)

    def pooled(self, standing: Standing, voices: QuantileVoices) -> Pooled:
        pools = QuantilePools(standing, voices, self.volatility_ratio, ALL_COLUMNS)
        return pools.weigh(self.calibration.theta)[0]

    def voices(
        self, panel: Panel, weighting: Weighting | None, unseen: str = "error"
    ) -> QuantileVoices:
        terms, question = terms_in(panel, self.structure, self.draws, unseen)
        return QuantileVoices.of(
            panel.distributions,
            is_log=panel.axes.is_log[panel.question],
            step=panel.step,
            terms=self.against_average(terms),
            question=question,
            x=weighting.rows(panel, unseen) if weighting else np.zeros((len(panel.step), 0)),
        )

    def against_average(self, terms: ForecastTerms) -> ForecastTerms:
        average = self.draws.bias.mean(axis=0) @ self.structure.average_row
        return replace(terms, log_b=terms.log_b - average)
