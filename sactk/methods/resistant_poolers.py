"""The poolers that one person cannot steer: that of `auto`, and that of numeric questions."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats
from sactk.data.standing_forecasts import Forecasts, Pools, Standing, StandingAt
from sactk.forms.form import Query
from sactk.formulas.features import Features, Steps
from sactk.inference.calibration.blend import BlendTerms
from sactk.inference.calibration.weighting import Weighting, weight_rows
from sactk.inference.spec.linear import BySide
from sactk.inference.spec.structure import Structure
from sactk.inference.statespace.corrected_forecasts import CorrectedForecasts, Covariates
from sactk.inference.statespace.extrapolation import Extrapolation
from sactk.inference.statespace.kalman import Belief
from sactk.inference.statespace.observations import Observations
from sactk.inference.statespace.quantile_filter import (
    ALL_COLUMNS,
    CorrectedQuantiles,
    Pooled,
    QuantilePools,
)
from sactk.inference.statespace.resistant_filter import (
    MOST_INFLUENCE,
    Estimate,
    ResistantFilter,
    ResistantPools,
    smoothed,
)
from sactk.methods.grid_pooler import Beliefs
from sactk.methods.interface import S, StandingPooler


@dataclass(frozen=True, eq=False)
class _BiasCorrectingPooler(StandingPooler[S]):
    structure: Structure
    effects: BySide  # their posterior means
    weighting: Weighting | None

    @property
    def theta(self) -> Floats:
        return self.weighting.point if self.weighting else np.zeros(0)

    def covariates(self, features: Features) -> Floats:
        x = weight_rows(self.weighting, features)
        return Covariates.of(features, self.structure, self.effects, x).packed()

    def _unpacked(self, covariates: Floats) -> Covariates:
        return Covariates.unpacked(covariates, self.structure)


@dataclass(frozen=True, eq=False)
class ResistantPooler(_BiasCorrectingPooler[Beliefs]):
    resistance = (
        "One person cannot steer these probabilities. If at least two others have a current "
        f"forecast, nobody can take the log-odds more than {MOST_INFLUENCE:g} beyond theirs. Many "
        "accounts run by one person still can."
    )

    resistant: ResistantFilter
    extrapolation: Extrapolation

    def estimate(self, at: Pools, covariates: Floats) -> Estimate:
        corrected = CorrectedForecasts.of(at.forecasts, self._unpacked(covariates))
        return self.resistant.at(at, corrected, self.theta)

    def shares(self, forecasts: Forecasts, standing: Standing, covariates: Floats) -> Floats:
        corrected = CorrectedForecasts.of(forecasts, self._unpacked(covariates))
        return ResistantPools(self.resistant, standing, corrected).shares(self.theta)

    def smooth(self, at: Steps, observed: Observations) -> Beliefs:
        pools = StandingAt(at.panel, at.question, at.step)
        estimate = self.estimate(pools, self.covariates(at.features))
        belief = smoothed(estimate, at.question, at.step, self.extrapolation)
        return Beliefs(belief, BlendTerms.of_slopes(estimate.slopes))

    def pool(self, at: Pools, covariates: Floats, query: Query) -> Beliefs:
        if query.intervals:
            estimate = self.estimate(at, covariates)
            belief = estimate.at(at.step, self.extrapolation)
            return Beliefs(belief, BlendTerms.of_slopes(estimate.slopes))
        corrected = CorrectedForecasts.of(at.forecasts, self._unpacked(covariates))
        mean = at.each(
            lambda standing: ResistantPools(self.resistant, standing, corrected).mean(self.theta),
            corrected.coordinates.shape[1],
        )
        return Beliefs(Belief(mean, np.zeros(len(mean))), None)


@dataclass(frozen=True, eq=False)
class TrimmedQuantilePooler(_BiasCorrectingPooler[Pooled]):
    uses_log_odds = False
    resistance = (
        "One person cannot steer the quantiles. If at least two others have a current forecast, "
        "the most extreme one counts no more than the next."
    )

    volatility_ratio: float
    counts_in_proportion: bool

    def corrected(self, forecasts: Forecasts, covariates: Floats) -> CorrectedQuantiles:
        average = float(self.effects["bias"] @ self.structure.average_row)
        return CorrectedQuantiles.of(
            forecasts, self._unpacked(covariates), average, in_proportion=self.counts_in_proportion
        )

    def shares(self, forecasts: Forecasts, standing: Standing, covariates: Floats) -> Floats:
        corrected, ratio = self.corrected(forecasts, covariates), self.volatility_ratio
        return QuantilePools(standing, corrected, ratio, ALL_COLUMNS).capped(self.theta).shares

    def pool(self, at: Pools, covariates: Floats, query: Query) -> Pooled:
        corrected, ratio = self.corrected(at.forecasts, covariates), self.volatility_ratio
        return Pooled.joined(
            QuantilePools(standing, corrected, ratio, ALL_COLUMNS).weigh(self.theta)[0]
            for standing in at.blocks()
        )[at.place]
