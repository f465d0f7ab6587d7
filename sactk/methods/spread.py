"""The training of a model's head for numeric questions: its spread, weights and crowd's bias."""

from dataclasses import replace

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import StandingAt
from sactk.formulas.features import Steps, TableFeatures
from sactk.inference.calibration.estimation import Calibrator, round_up
from sactk.inference.calibration.spread_estimation import SpreadEstimator, SpreadTask
from sactk.inference.calibration.weighting import Weighting
from sactk.methods.state_space import StateSpacePredictor
from sactk.scoring.training_steps import training_steps

_HALF_LIFE = 4  # rounds


def spread_estimator(
    panel: Panel, plain: StateSpacePredictor, weighting: Weighting, calibrator: Calibrator
) -> SpreadEstimator:
    """For a panel of numeric questions, at the steps that they are trained on."""
    pooler = replace(plain.quantile_pooler, weighting=weighting if weighting.size else None)
    question, step, weight = training_steps(panel)
    design = calibrator.terms.at(Steps(panel, question, step), plain.structure).slope
    at, sd = StandingAt(panel, question, step), calibrator.prior.sd[: design.shape[1]]
    task = SpreadTask(at, weight, design, sd, _recency(panel, question, weight))
    corrected = pooler.corrected(panel, pooler.covariates(TableFeatures(panel)))
    return SpreadEstimator(task, corrected, pooler.weighting, pooler.volatility_ratio)


def _recency(panel: Panel, question: Ints, weight: Floats) -> Floats:
    """In a hub's running season, recent outcomes count for more, and the total weight stays.

    A crowd that is too sure while a wave rises is often too wide as it falls.
    """
    if not panel.origin.hub or panel.is_resolved.all():
        return np.ones(len(weight))
    rounds_ago = np.unique(-panel.last[question], return_inverse=True)[1]
    faded = 0.5 ** (rounds_ago / _HALF_LIFE)
    return faded / np.average(faded, weights=weight)


def with_spread(
    predictor: StateSpacePredictor,
    estimator: SpreadEstimator,
    calibrator: Calibrator,
    rng: np.random.Generator,
) -> StateSpacePredictor:
    """Add the numeric questions' calibration.

    The biases are those on questions with options, if any of those has an outcome.
    """
    calibration, count = predictor.calibration, round_up(len(predictor.draws))
    spread = estimator.calibration(count, rng)
    if not estimator.has_widths:  # point estimates state no confidence, and so show no bias
        return replace(predictor, spread=spread)
    slope = estimator.crowd_bias(count, rng)
    no_offsets = np.zeros((count, calibration.draws.offset.shape[1]))
    of_numeric = calibrator.coefficients(predictor.draws, np.hstack([slope, no_offsets]))
    if (calibrator.panel.winner >= 0).any():
        excess = calibration.draws.slope[:, 0] - np.resize(
            of_numeric.slope[:, 0], len(calibration.draws.slope)
        )
        spread = replace(spread, draws=spread.draws | {"bias": excess})
    else:
        neutral = calibration.draws
        calibration = replace(calibration, draws=of_numeric, blended=neutral, centre=neutral)
    return replace(predictor, spread=spread, calibration=calibration)
