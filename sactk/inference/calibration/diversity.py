"""How far a crowd's pool needs extremizing, judged from its forecasts alone.

People who disagree hold different information, and an average of them is more timid than any one.
The diversity ratio r is the mean square of their log-odds over that of their pool, so a slope of
√r makes the pool as bold as its average member. docs/derivations.md has the equations.
"""

import numpy as np

from sactk.arrays import Floats, Ints, sum_by, unroll
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import StandingAt
from sactk.inference.calibration.weighting import Normal
from sactk.inference.statespace.corrected_forecasts import CorrectedForecasts
from sactk.inference.statespace.resistant_filter import ResistantFilter, ResistantPools

_STEPS_PER_QUESTION = 4
_PRIOR_SQUARE = 1.0  # one imagined question on which all agree, which steadies r on a few questions
_UNEXPLAINED = 0.4  # of the calibration's prior sd, for causes of a slope other than diversity
_ALONE = 1e-9  # the others' share of a pool, below which it has only one member


def slope_prior(ratio: float, sd: float) -> Normal:
    """Of the log slope, from r and the `calibration` prior, within whose range it stays.

    Disagreement may be all noise or all information, so the exponent of r is uniform on [0, 1].
    """
    log_ratio = min(float(np.log(ratio)), 4 * sd)
    return log_ratio / 2, float(np.hypot(_UNEXPLAINED * sd, log_ratio / np.sqrt(12)))


def diversity(panel: Panel, resistant: ResistantFilter, corrected: CorrectedForecasts) -> float:
    """The ratio r on the questions with options, without the one person who moves it most."""
    question, step, weight = _steps(panel)
    at = StandingAt(panel, question, step)
    weight = sum_by(at.place, weight, 0)
    anonymous = len(panel.forecasters) + np.arange(len(panel.question))
    person = np.where(panel.forecaster >= 0, panel.forecaster, anonymous)
    # The mean squares of the members and of the pools, and each person's part in them.
    total, parts, start = np.full(2, _PRIOR_SQUARE), np.zeros((person.max() + 1, 2)), 0
    for standing in at.blocks():
        shares = ResistantPools(resistant, standing, corrected).kalman_shares[:, None]
        y = corrected.coordinates[standing.forecast]
        own = shares * np.column_stack([np.vecdot(y, y), y])
        moments, others = standing.total(own), 1 - shares
        without = (standing.to_members(moments) - own) / others.clip(_ALONE) * (others > _ALONE)
        of_pools = weight[start : (start := start + len(moments)), None]
        squares = of_pools * _squares(moments)
        part = standing.to_members(squares) - standing.to_members(of_pools) * _squares(without)
        total += squares.sum(axis=0)
        parts += sum_by(person[standing.forecast], part, len(parts))
    # Compared as 1/r, which is bounded: r itself soars wherever a pool comes to cancel out.
    agreement = (total[1] - parts[:, 1]) / (total[0] - parts[:, 0])
    return max(float(1 / agreement[abs(agreement - total[1] / total[0]).argmax()]), 1)


def _squares(moments: Floats) -> Floats:
    """From each pool's mean of |y|² and of y."""
    return np.column_stack([moments[:, 0], np.vecdot(moments[:, 1:], moments[:, 1:])])


def _steps(panel: Panel) -> tuple[Ints, Ints, Floats]:
    """A few steps of each question, from its first forecast on, which together count once."""
    start = panel.step[panel.first_forecast]
    lengths = panel.last - start + 1
    taken = np.minimum(lengths, _STEPS_PER_QUESTION) * ~panel.kinds.is_numeric
    question, place = unroll(taken)
    stride = lengths[question] / taken[question]
    return question, start[question] + ((place + 0.5) * stride).astype(int), 1 / taken[question]
