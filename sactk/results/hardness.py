"""How hard each question is: the score that a typical forecaster can expect on it."""

import numpy as np
from scipy import special

from sactk.arrays import Floats, Ints, chunks, distinct, evenly, median_by, run_starts, sum_by
from sactk.data.panel import Panel
from sactk.forms.kinds.distributions import SCORED
from sactk.forms.kinds.mixture import Kinds
from sactk.forms.kinds.numeric import Typical
from sactk.scoring.quantile_scores import weighted_interval_score

_AT_ONCE = 100_000  # forecasts
_STEPS, _FORECASTS = 16, 64  # that stand for those of a question whose forecasts are gone
_OUTCOMES = 15  # that stand for those which a quantity might have
_WIDTH_OF_NORMAL = 0.586  # a standard one, as `Distributions.width` measures it


def of_options(panel: Panel, chances: Floats, place: Ints) -> Floats:
    """(questions,), from the chances (steps, options) and each forecast's place among those.

    With p as the chance of yes when the forecast f was made, its Brier score is expected to be
    p(1 − p) + (f − p)². That is averaged over each person's forecasts, and then over the people.
    Ordered options have their own score, as a share of the worst one. A numeric question gets 0.
    """
    people = np.bincount(panel.question[distinct(panel.pair)[0]])
    share = 1 / (np.bincount(panel.pair)[panel.pair] * people[panel.question])
    total, forecasts = (
        np.zeros(len(people)),
        np.flatnonzero(~panel.kinds.is_numeric[panel.question]),
    )
    for rows in (forecasts[some] for some in chunks(len(forecasts), _AT_ONCE)):
        question = panel.question[rows]
        errors = _expected(panel.kinds[question], panel.probabilities[rows], chances[place[rows]])
        total += sum_by(question, share[rows] * errors, len(total))
    return total


def _expected(kinds: Kinds, stated: Floats, chances: Floats) -> Floats:
    return np.vecdot(kinds.squared_errors(stated), chances) / kinds.worst_error


def of_quantities(panel: Panel) -> Floats:
    """(questions,): the expected weighted interval score over the outcome's expected size.

    The outcome is taken to be normal on its axis, as wide as the step's forecasts are together.
    The median forecast counts, so that a typo does not.
    """
    rows, stated = panel.kinds.is_numeric[panel.question], panel.distributions
    question, axes = panel.question[rows], panel.axes[panel.question[rows]]
    crowd = Typical.by_step(question, panel.step[rows], stated)
    quantiles, (score, size) = (
        axes.in_units(stated.quantiles[:, SCORED]),
        np.zeros((2, len(question))),
    )
    # For point estimates the width is only the scatter again.
    width = crowd.width * (crowd.width != crowd.scatter)
    sd = np.hypot(width / _WIDTH_OF_NORMAL, crowd.scatter / special.ndtri(0.75))
    for z in _normal_scores(_OUTCOMES):
        outcome = axes.in_units(crowd.median + z * sd)
        score += weighted_interval_score(quantiles, outcome)
        size += abs(outcome)
    return median_by(question, score / (size + 1e-300), len(panel.names))


def _normal_scores(count: int) -> Floats:
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    return scores / scores.std()


def from_beliefs(
    kinds: Kinds, lengths: Ints, belief: Floats, *, bias: float, sigma: Floats
) -> Floats:
    """For a model that was saved without it: of forecasts that it makes up about its beliefs."""
    expected, width = np.full(len(kinds), np.nan), belief.shape[1] - 1
    normal = _normal_scores(_FORECASTS)
    errors = np.random.default_rng(0).permuted(normal[:, None].repeat(width, 1), axis=0)[:, None]
    for question, start in enumerate(run_starts(lengths)):
        if len(chances := belief[start + evenly(lengths[question], _STEPS)]):
            kind = kinds[np.full(len(chances), question)]
            chances = chances * (np.arange(width + 1) < kind.n_options[:, None])
            spread = sigma[question] * errors
            stated = kind.to_probabilities(bias * kind.to_coordinates(chances) + spread)
            expected[question] = _expected(kind, stated, chances).mean()
    return expected
