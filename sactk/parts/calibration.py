"""`sactk.calibrate`: the paper's calibration step, without a prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sactk.arrays import Floats
from sactk.errors import SactkError, require_choice
from sactk.forms.kinds.mixture import Kinds
from sactk.forms.kinds.yes_no import YES_NO
from sactk.inference.calibration.optimiser import CoefficientPrior, TrainingSet, most_probable
from sactk.inference.calibration.terms import MapDesigns
from sactk.parts.inputs import one_each, probabilities_in, require, require_log_odds

_FLAT, _TOLERANCE = 1e6, 1e-7  # the sd of no prior, and the last step in standard errors
_LARGEST_LOG_SLOPE = 7


@dataclass(frozen=True)
class Recalibration:
    """The map p → logistic(intercept + slope · logit p). Call it on probabilities.

    Attributes:
        slope: The paper's 1/β. Above 1, the probabilities were too near even odds.
        intercept: What is added to the log-odds.
    """

    slope: float
    intercept: float

    def __call__(self, probabilities: Any) -> Any:
        """The calibrated probabilities, in the shape of those given and with any labels."""
        given = probabilities_in("probabilities", probabilities, 0, 1, 2, blanks=True)
        mapped = special.expit(self.intercept + self.slope * special.logit(given))
        if isinstance(probabilities, pd.Series | pd.DataFrame):
            return type(probabilities)(mapped, *probabilities.axes)
        return mapped if given.ndim else float(mapped)


def calibrate(
    probabilities: Any, outcomes: Any, score: str = "log", intercept: bool = False
) -> Recalibration:
    """Find the factor on the log-odds under which probabilities score best.

    Under the log score, that is a logistic regression of the outcomes on the log-odds.

    Args:
        probabilities: Of yes: one for each question, or a row for each, such as its days. NaN is
            no answer.
        outcomes: 1 or 0 for each question.
        score: `log` or `brier`.
        intercept: Also find a number to add to the log-odds.

    Returns:
        The map, which has a `slope` and an `intercept`, and can be called on probabilities.

    Examples:
        >>> import sactk
        >>> calibration = sactk.calibrate([0.6, 0.6, 0.6, 0.6], [1, 1, 1, 0])
        >>> round(calibration.slope, 2), round(calibration(0.6), 2)
        (2.71, 0.75)
    """
    require_choice("score", score, ("log", "brier"))
    given = probabilities_in("probabilities", probabilities, 1, 2, blanks=True)
    require_log_odds("probabilities", given)
    if all(isinstance(each, pd.Series | pd.DataFrame) for each in (probabilities, outcomes)):
        labels = probabilities.index
        if outcomes.index.is_unique and labels.isin(outcomes.index).all():
            outcomes = outcomes[labels]
    happened = one_each("outcomes", outcomes, len(given))
    require(np.isin(happened, [0, 1]), "outcomes", happened, "Give 1 for yes and 0 for no.")
    question = np.nonzero(~np.isnan(given))[0]
    log_odds, happened = special.logit(given[~np.isnan(given)]), happened[question]
    _require_a_best_map(log_odds, happened, intercept)

    ones, belief, size = np.ones((len(question), 1)), log_odds[:, None], 1 + bool(intercept)
    examples = TrainingSet(
        question=question,
        cluster=question,
        step=0 * question,
        weight=ones[:, 0],
        winner=1 - happened.astype(int),
        kinds=Kinds.of([YES_NO], [[]])[0 * question],
        designs=MapDesigns(slope=ones, offset=ones[:, : size - 1]),
        mean_belief=belief,
        beliefs=lambda _: belief[None],
    )
    flat = CoefficientPrior(np.zeros(size), np.full(size, _FLAT))
    log_slope, *offset = most_probable(examples, flat, score=score, tolerance=_TOLERANCE).tolist()
    if abs(log_slope) > _LARGEST_LOG_SLOPE:
        raise SactkError(f"No finite slope has the best {score} score here. Add outcomes.")
    return Recalibration(float(np.exp(log_slope)), sum(offset, 0.0))


def _require_a_best_map(log_odds: Floats, happened: Floats, intercept: bool) -> None:
    yes, no = log_odds[happened == 1], log_odds[happened == 0]
    highest_no, lowest_yes = no.max(initial=-np.inf), yes.min(initial=np.inf)
    if (highest_no <= lowest_yes) if intercept else (highest_no <= 0 <= lowest_yes):
        raise SactkError(
            "The probabilities never point the wrong way, so no finite slope scores best. Add "
            "outcomes, or use sactk.fit, whose prior keeps the slope finite."
        )
    if log_odds @ (happened - (happened.mean() if intercept else 0.5)) <= 0:
        raise SactkError(
            "On average the probabilities favour what did not happen, so no positive slope scores "
            "best. Check that an outcome of 1 means yes."
        )
