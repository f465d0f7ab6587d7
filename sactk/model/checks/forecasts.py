"""Does the model fit these forecasts?

No real forecasts follow it exactly, and with enough of them any departure is significant. So a
check fails only if the misfit is both beyond chance and large enough to change a result.
"""

import numpy as np

from sactk.arrays import Floats, distinct, sum_by
from sactk.data.tournament.panel import Panel
from sactk.errors import listed
from sactk.model.checks.check import Check, judged
from sactk.model.checks.replicates import BINS, Replicates
from sactk.model.statespace.observations import Observations

_BEYOND_CHANCE = 3.5  # standard errors
_MAX_TAIL_RATIO = 1.25  # of the errors' sd to that of their middle half
_MAX_FAR_OUT = 0.006  # share of the errors beyond 3 sds
_MAX_HEAP = 0.05  # share of the forecasts
_MAX_REPETITION = 1.5  # forecasts that it takes to say as much as one independent one
_MAX_AT_BOUNDS, _MAX_UNEXPECTED_AT_BOUNDS = 1 / 3, 0.05
_NEARLY_ALL, _ENOUGH_TO_TELL = 0.95, 20  # of the forecasts that share a bias


def forecast_checks(
    panel: Panel, errors: Floats, replicates: Replicates | None, design_effect: float
) -> list[Check]:
    """`errors` are the standardised innovations, (forecasts, coordinates)."""
    real = np.arange(errors.shape[1]) < panel.n_options[panel.question, None] - 1
    real &= ~panel.kinds.is_numeric[panel.question, None]  # their pool does not need normal errors
    if not real.any():
        return []
    z = _BEYOND_CHANCE * np.sqrt(design_effect)  # related questions leave more to chance
    return [
        _tails(errors[real], z),
        *([_heaping(replicates.histograms, z)] if replicates else []),
        *([_persistence(panel, errors * real, z)] if panel.forecaster.max() >= 0 else []),
        *([_bounds(replicates.at_bounds, z)] if replicates else []),
    ]


def _tails(errors: Floats, z: float) -> Check:
    low, high = np.quantile(errors, [0.25, 0.75])
    ratio = errors.std() / max((high - low) / 1.349, 1e-3)
    far_out = (abs(errors) > 3).mean()
    beyond_chance = np.exp(z / np.sqrt(len(errors)))
    return judged(
        "forecasts",
        "tails",
        failed=ratio > max(_MAX_TAIL_RATIO, beyond_chance) and far_out > _MAX_FAR_OUT,
        found=f"The one-step errors scatter {ratio:.2f} times as widely as their middle half "
        f"implies, and {far_out:.1%} lie over 3 sds out (0.3% are expected).",
        risk="A few wild forecasts therefore sway the probabilities, and inflate the "
        "disagreement and volatility of their questions.",
        remedy="Look for mistyped or reversed forecasts, give erratic groups their own noise "
        "formula, or use the method auto, which bounds each person's influence.",
    )


def _heaping(histograms: Floats, z: float) -> Check:
    """By tenths, so that rounding to 5% or 10%, which adds little noise, is no heap."""
    tenths = histograms[:, 2:-2:2] + (histograms[:, 1:-3:2] + histograms[:, 3:-1:2]) / 2
    seen, expected = tenths[0], tenths[1:].mean(axis=0)
    limit = np.maximum(_MAX_HEAP, z * tenths[1:].std(axis=0))
    worst = int(((seen - expected) / limit).argmax())
    return judged(
        "forecasts",
        "heaping",
        failed=seen[worst] - expected[worst] > limit[worst],
        found=f"The largest heap is near {2 * (worst + 1) / (BINS - 1):.0%}, with "
        f"{seen[worst]:.0%} of the forecasts where the model expects {expected[worst]:.0%}.",
        risk="The model takes such stock answers at their word, which distorts the biases and "
        "the disagreement.",
        remedy='See plots.replicated. If the value means "no idea" or was a default, leave those '
        "forecasts out.",
    )


def _persistence(panel: Panel, errors: Floats, z: float) -> Check:
    squares = np.bincount(panel.view, (errors**2).sum(axis=1))
    products = (sum_by(panel.view, errors, len(squares)) ** 2).sum(axis=1) - squares
    repetition = 1 + products.sum() / (squares.sum() + 1e-12)
    beyond_chance = products.sum() > z * np.linalg.norm(products - products.mean())
    return judged(
        "forecasts",
        "persistence within a person",
        failed=repetition > _MAX_REPETITION and beyond_chance and len(products) >= 10,
        found=f"As people repeat their own errors on a question, {max(repetition, 1):.1f} "
        "forecasts say as much as one independent one.",
        risk="The intervals of effects, groups' biases and beliefs allow for that. Those of "
        "difficulty() and forecasters() do not, and people who update often get too large a say "
        "in the probabilities.",
        remedy="Choose a longer step, add (1 | forecaster) to the bias formula, or use the "
        "method auto, whose median counts each person once.",
    )


def _bounds(shares: Floats, z: float) -> Check:
    seen, expected = shares[0], shares[1:].mean()
    limit = max(_MAX_UNEXPECTED_AT_BOUNDS, z * shares[1:].std())
    return judged(
        "forecasts",
        "share at the bounds",
        failed=seen > _MAX_AT_BOUNDS or abs(seen - expected) > limit,
        found=f"{seen:.0%} of the forecasts are at a clipping bound, where the model expects "
        f"{expected:.0%}.",
        risk="The size of the biases and the most extreme probabilities then rest on what those "
        "forecasts are taken to mean.",
        remedy="Fit again with another clip, such as 0.001 or 0.05, and rely on what stays the "
        "same.",
    )


def unbounded_bias_checks(panel: Panel, observed: Observations) -> list[Check]:
    """Censored forecasts show how large a bias is at least, and never how large at most."""
    row = np.unique(observed.rows["bias"], axis=0, return_inverse=True)[1].ravel()
    own = np.where(observed.forecaster < 0, -1 - row, observed.forecaster)
    example, unit = distinct(own[observed.cell_group[observed.cell_of]])
    if len(example) == 1 or panel.kinds.is_numeric.all():
        return []
    counts = np.bincount(unit)
    at_bounds = np.bincount(unit, observed.is_censored) >= _NEARLY_ALL * counts
    people = panel.forecaster[example[at_bounds & (counts >= _ENOUGH_TO_TELL)]]
    names = [panel.forecasters[person] for person in np.unique(people[people >= 0])]
    whose = f", such as those of {listed(names, 3)}" if names else ""
    check = judged(
        "forecasts",
        "biases from certain forecasts",
        failed=len(people),
        found=f"Some biases rest on forecasts that are nearly all at a clipping bound{whose}."
        if len(people)
        else "Every bias rests on some forecasts that are not at a clipping bound.",
        risk="They show only that a bias is large, so its size and its interval mean little.",
        remedy="Read it as overconfident, or leave those forecasts out.",
    )
    return [check]
