"""Checks of numeric questions: outliers, the number of outcomes and the intervals' coverage."""

import numpy as np

from sactk.data.panel import Panel
from sactk.errors import counted, listed
from sactk.forms.kinds.distributions import SCORED
from sactk.forms.kinds.numeric import Typical
from sactk.inference.calibration.spread import SpreadCalibration
from sactk.inference.calibration.spread_estimation import SpreadEstimator
from sactk.inference.checks.check import BIASES, INTERVALS, PROBABILITIES, Check, judged
from sactk.inference.checks.outcomes import FEW_OUTCOMES
from sactk.inference.statespace.quantile_filter import WILD
from sactk.scoring.quantile_scores import coverage
from sactk.scoring.scores import clustered_mean

ENOUGH_NUMBERS = "enough to calibrate the spread"
_MOST_WILD = 0.2  # of a question's forecasts, beside one
_MAX_GAP = 0.1  # between an interval's level and how often it held


def wild_values(panel: Panel) -> Check:
    crowd = Typical.by_step(panel.question, panel.step, panel.distributions)
    is_wild = abs(panel.distributions.median - crowd.median) > WILD * crowd.unit
    counts, trimmed = np.bincount(panel.question), _MOST_WILD
    shares = (np.bincount(panel.question, is_wild) - 1).clip(0) / counts
    spoilt = [panel.names[each] for each in np.argsort(-shares)[: (shares > trimmed).sum()]]
    return judged(
        "forecasts",
        "wild values",
        failed=spoilt,
        in_doubt=[PROBABILITIES],
        detail=f"{is_wild.mean():.1%} of the numeric forecasts lie over {WILD} interquartile "
        "ranges from the crowd.",
        risk=f"On {counted(len(spoilt), 'question')} ({listed(spoilt, 3)}) it is over "
        f"{trimmed:.0%}. The pool all but ignores them, which is wrong if they were meant.",
        remedy="Convert any answers that are in another unit."
        + " If they were meant, give the question a log axis." * _suit_a_log_axis(panel, spoilt),
    )


def _suit_a_log_axis(panel: Panel, names: list[str]) -> bool:
    """Whether some of these questions have a linear axis, and only forecasts above 0."""
    not_above = np.bincount(panel.question, panel.distributions.quantiles[:, SCORED[0]] <= 0)
    return bool((np.isin(panel.names, names) & ~panel.axes.is_log & (not_above == 0)).any())


def enough_numbers(panel: Panel) -> Check:
    clusters = len(np.unique(panel.cluster[panel.is_resolved]))
    sample_size = counted(int(panel.is_resolved.sum()), "numeric outcome")
    if clusters < panel.is_resolved.sum():
        sample_size += f" in {counted(clusters, 'cluster')}"
    return judged(
        "outcomes",
        ENOUGH_NUMBERS,
        failed=clusters < FEW_OUTCOMES,
        in_doubt=[BIASES, INTERVALS],
        detail=f"The data has {sample_size}.",
        risk="The width of the intervals therefore depends on its prior, and crowds are often "
        "too sure.",
        remedy="Fit again when there are more outcomes.",
    )


def coverage_checks(estimator: SpreadEstimator, calibration: SpreadCalibration) -> list[Check]:
    outcomes = estimator.outcomes
    if len(np.unique(outcomes.cluster)) < FEW_OUTCOMES:
        return []
    quantiles, steps = estimator.left_out(calibration), np.arange(len(outcomes.value))
    held, is_off = [], False
    for name, inside in coverage(quantiles, outcomes.value).items():
        mean = clustered_mean(
            inside, steps, "day", cluster=outcomes.cluster, weight=outcomes.weight
        )
        level = int(name.rpartition("_")[2]) / 100
        # Ties make an interval hold more often than its level, which is no fault.
        is_off |= level - mean.value > max(_MAX_GAP, 3 * mean.error)
        held.append(f"the {level:.0%} intervals held {mean.value:.0%} of the time")
    miss = abs(outcomes.value - outcomes.centre) / outcomes.unit
    farthest = estimator.panel.names[outcomes.question[miss.argmax()]]
    check = judged(
        "outcomes",
        "coverage on left-out questions",
        failed=is_off,
        in_doubt=[INTERVALS],
        detail=f"On numeric questions left out of the calibration, {' and '.join(held)}.",
        risk="The intervals are too narrow to be taken at face value.",
        remedy=f"Check that the outcomes are in the forecasts' unit, starting with {farthest!r}. "
        "If they are, rely on levels further out, such as 0.01 and 0.99.",
    )
    return [check]
