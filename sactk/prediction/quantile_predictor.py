"""The part of a trained model that turns numeric forecasts into quantiles."""

from dataclasses import dataclass, replace

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import Standing, StandingAt
from sactk.forms.kinds.distributions import NORMAL_SCORES
from sactk.inference.calibration.spread import SpreadCalibration
from sactk.inference.calibration.terms import CalibrationTerms
from sactk.inference.calibration.weighting import Weighting
from sactk.inference.spec.linear import ForecastTerms
from sactk.inference.spec.parameters import Parameters
from sactk.inference.spec.structure import Structure
from sactk.inference.statespace.corrected_forecasts import terms_in
from sactk.inference.statespace.quantile_filter import (
    ALL_COLUMNS,
    CorrectedQuantiles,
    Pooled,
    QuantilePools,
)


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
        corrected = self.corrected(panel, self.calibration.weighting, unseen)
        at = StandingAt(panel, question, step)
        pooled = Pooled.joined(self.pooled(standing, corrected) for standing in at.blocks())
        design = self.terms.at_steps(panel, self.structure, question, step, unseen).slope
        return self.calibration.apply(pooled[at.place], NORMAL_SCORES, design)

    def pooled(self, standing: Standing, corrected: CorrectedQuantiles) -> Pooled:
        pools = QuantilePools(standing, corrected, self.volatility_ratio, ALL_COLUMNS)
        return pools.weigh(self.calibration.theta)[0]

    def corrected(
        self, panel: Panel, weighting: Weighting | None, unseen: str = "error"
    ) -> CorrectedQuantiles:
        terms, question = terms_in(panel, self.structure, self.draws, unseen)
        return CorrectedQuantiles.of(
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
