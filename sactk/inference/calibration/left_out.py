"""Cross-validated calibration: each question gets a map fitted without its cluster's outcomes."""

from dataclasses import replace

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.inference.calibration.estimation import EstimationTask
from sactk.inference.calibration.mapping import Coefficients
from sactk.inference.calibration.optimiser import CoefficientPrior, most_probable
from sactk.inference.calibration.terms import MapDesigns

_FOLDS = 10


def left_out_log_odds(
    task: EstimationTask, belief: Floats, question: Ints, designs: MapDesigns
) -> Floats:
    """Out-of-fold calibrated log-odds, from beliefs (steps, coordinates) on the task's scale.

    Any weights stay as they are.
    """
    size = designs.slope.shape[1] + designs.offset.shape[1]
    prior = CoefficientPrior(task.prior.mean[:size], task.prior.sd[:size])
    examples = replace(task.examples, blend_terms=None)
    by_fold = np.array([
        most_probable(replace(examples, weight=examples.weight * trains), prior, score="log")
        for trains in examples.cluster % _FOLDS != np.arange(_FOLDS)[:, None]
    ])  # fmt: skip
    coefficients = Coefficients.split(by_fold[task.panel.cluster[question] % _FOLDS], designs)
    log_odds = belief * np.exp(np.vecdot(coefficients.slope, designs.slope))[:, None]
    log_odds[:, 0] += np.vecdot(coefficients.offset, designs.offset)
    return log_odds
