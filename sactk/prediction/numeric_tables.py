"""What users ask of numeric questions: quantiles, and the chance of passing a threshold."""

from collections.abc import Iterable, Mapping
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats, Ints
from sactk.data.panel import Panel
from sactk.data.quantities import Axes
from sactk.data.tidying import titled
from sactk.errors import SactkError, counted, listed, warn
from sactk.forms.kinds.distributions import LEVELS, at_levels, cdf
from sactk.io.parsing.labels import Lookup
from sactk.io.parsing.table import as_text
from sactk.prediction.quantile_predictor import QuantilePredictor


def checked_levels(levels: Any) -> list[float]:
    given = list(levels) if isinstance(levels, Iterable) else [levels]
    if not given or not all(
        isinstance(each, Real) and LEVELS[0] <= float(each) <= LEVELS[-1] for each in given
    ):
        raise SactkError(
            f"levels must be numbers from {LEVELS[0]} to {LEVELS[-1]}, such as (0.05, 0.5, 0.95), "
            f"not {levels!r}."
        )
    return sorted(set(map(float, given)))


def checked_threshold(threshold: Any) -> float:
    if not (isinstance(threshold, Real) and np.isfinite(float(threshold))):
        raise SactkError(f"A threshold must be a number, not {threshold!r}.")
    return float(threshold)


def chance_above(quantiles: Floats, axes: Axes, threshold: Floats) -> Floats:
    """It is never nearer to 0 or 1 than the outermost levels are."""
    below = cdf(quantiles, axes.on_axis(threshold).clip(-1e300)[:, None])[:, 0]
    return (1 - below).clip(LEVELS[0], LEVELS[-1])


def warn_of_no_spread(quantiles: Floats, names: Iterable[str]) -> None:
    """`names` has the question of each row of quantiles."""
    if certain := dict.fromkeys(compress(names, quantiles[:, 0] == quantiles[:, -1])):
        warn(
            f"The quantiles of {counted(len(certain), 'question')} ({listed(certain, 3)}) have no "
            "spread at some step, because nearly all who had a forecast gave the same number. That "
            "says nothing of their error. Ask for quantiles, or use a log axis if one suits."
        )


def _predicted(
    predictor: QuantilePredictor, panel: Panel, question: Ints, step: Ints, unseen: str
) -> Floats:
    predicted = predictor.at(panel, question, step, unseen)
    warn_of_no_spread(predicted, np.array(panel.names, object)[question])
    return predicted


def quantiles(
    predictor: QuantilePredictor, panel: Panel, levels: list[float], unseen: str, *, at_end: bool
) -> pd.DataFrame:
    steps = _steps(panel, at_end)
    found = at_levels(_predicted(predictor, panel, *steps, unseen), np.array(levels))
    table = panel.quantile_frame(*steps, levels, found)
    return titled(table, panel.names, panel.titles) if at_end else table


def exceedance(
    predictor: QuantilePredictor, panel: Panel, threshold: Any, unseen: str, *, at_end: bool
) -> pd.DataFrame:
    thresholds = _by_question(panel, threshold)
    question, step = _steps(panel, at_end)
    question, step = (each[~np.isnan(thresholds[question])] for each in (question, step))
    found = _predicted(predictor, panel, question, step, unseen)
    table = pd.DataFrame({
        "question": np.array(panel.names, object)[question],
        "date": panel.calendar.dates(step),
        "threshold": thresholds[question],
        "probability": chance_above(found, panel.axes[question], thresholds[question]),
    })  # fmt: skip
    return titled(table, panel.names, panel.titles) if at_end else table


def _steps(panel: Panel, at_end: bool) -> tuple[Ints, Ints]:
    return (
        (np.arange(len(panel.names)), panel.last) if at_end else panel.steps_from_first_forecast()
    )


def _by_question(panel: Panel, threshold: Any) -> Floats:
    if not isinstance(threshold, Mapping):
        return np.full(len(panel.names), checked_threshold(threshold))
    found, position_of = np.full(len(panel.names), np.nan), Lookup(panel.names)
    unknown = [name for name in threshold if position_of(as_text(name)) < 0]
    if unknown or not threshold:
        raise SactkError(
            f"The thresholds must name numeric questions that have forecasts, which "
            f"{listed(unknown) or 'nothing'} does not. Those are {listed(panel.names)}."
        )
    for name, value in threshold.items():
        found[position_of(as_text(name))] = checked_threshold(value)
    return found
