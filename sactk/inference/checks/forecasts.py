"""Goodness-of-fit checks of the model against the forecasts.

No real forecasts follow it exactly, and with enough of them any departure is significant. So a
check fails only if the misfit is beyond chance, and is measured to move a conclusion.
"""

from dataclasses import dataclass, replace

import numpy as np

from sactk.arrays import Floats, distinct
from sactk.data.clipping import Bounds
from sactk.data.panel import Panel
from sactk.errors import listed
from sactk.inference.checks.check import BIASES, INTERVALS, PROBABILITIES, Check, judged
from sactk.inference.checks.remedies import Remedies, repetition, tail_ratio
from sactk.inference.checks.replicates import BINS, Replicates
from sactk.inference.checks.sensitivity import Moves, Sensitivity
from sactk.inference.statespace.observations import Observations

_BEYOND_CHANCE = 3.5  # standard errors
_MAX_TAIL_RATIO = 1.25  # of the errors' sd to that of their middle half
_WILD = 3  # sds
_MAX_REPETITION = 1.5  # forecasts that it takes to say as much as one independent one
_NEARLY_ALL, _ENOUGH_TO_TELL = 0.95, 20  # of the forecasts that share a bias
_MANY = 0.05  # a share of the forecasts whose authors sway the crowd's bias
_FEW = 0.04  # of the forecasts: a misfit at the bounds whose effect is not worth measuring
_WIDER, _WIDEST = 5, 0.25  # the factor on the clip that is tried, and its limit
_BY_CHANCE = "Chance can explain that."
_USE_AUTO = "For the probabilities, use the method auto, which bounds each person's influence."


def forecast_checks(
    panel: Panel,
    errors: Floats,
    replicates: Replicates | None,
    *,
    sensitivity: Sensitivity,
    design_effect: float,
    is_resistant: bool,
) -> list[Check]:
    """Check the forecasts' tails, heaping, persistence and share at the bounds.

    `errors` are the standardised innovations, (forecasts, coordinates).
    """
    is_checked = np.arange(errors.shape[1]) < panel.n_options[panel.question, None] - 1
    # The pool of numeric forecasts does not need normal errors.
    is_checked &= ~panel.kinds.is_numeric[panel.question, None]
    if not is_checked.any():
        return []
    z = _BEYOND_CHANCE * np.sqrt(design_effect)  # related questions leave more to chance
    remedies = Remedies(
        panel, sensitivity.model.structure, sensitivity.residuals, errors * is_checked, is_checked
    )
    misfit = _Misfit(panel, sensitivity, remedies, z, is_resistant)
    return [
        misfit.tails(),
        *([misfit.heaping(replicates.histograms)] if replicates else []),
        *([misfit.persistence()] if panel.forecaster.max() >= 0 else []),
        *([misfit.bounds(replicates)] if replicates else []),
    ]


def _by_moves(name: str, moves: Moves | None, detail: str, remedy: str = "") -> Check:
    """A check that fails if the misfit moves a conclusion. One within chance has no `moves`."""
    detail, in_doubt = f"{detail} {moves or ''}".strip(), moves.in_doubt if moves else []
    return Check("forecasts", name, not in_doubt, detail, remedy if in_doubt else "", in_doubt)


@dataclass(frozen=True)
class _Misfit:
    panel: Panel
    sensitivity: Sensitivity
    remedies: Remedies
    z: float
    is_resistant: bool

    def _of_extremes(self, moves: Moves) -> Moves:
        """The moves due to extreme forecasts, with none in the probabilities of a resistant fit.

        The resistant filter bounds their influence, and does not take them as censored.
        """
        return replace(moves, probability=0) if self.is_resistant else moves

    def tails(self) -> Check:
        errors = self.remedies.errors[self.remedies.is_checked]
        ratio = tail_ratio(errors)
        detail = (
            f"The forecasts scatter {ratio:.2f} times as widely as their middle half implies, and "
            f"{(abs(errors) > _WILD).mean():.1%} lie over {_WILD} standard deviations from what "
            "the model expected (0.3% should)."
        )
        if ratio <= _MAX_TAIL_RATIO:
            return _by_moves("tails", None, detail)
        if ratio <= np.exp(self.z / np.sqrt(len(errors))):
            return _by_moves("tails", None, f"{detail} {_BY_CHANCE}")
        # Wild by the scatter of the others, since the wild ones inflate the model's.
        is_wild = abs(self.remedies.errors).max(axis=1) > _WILD * errors.std() / ratio
        moves = self._of_extremes(self.sensitivity.of(-1.0 * is_wild))
        if not moves.in_doubt:
            return _by_moves("tails", moves, detail)
        remedies = self.remedies.noise_formula(_MAX_TAIL_RATIO) or [self.remedies.wildest()]
        remedies += [_USE_AUTO] * (PROBABILITIES in moves.in_doubt)
        return _by_moves("tails", moves, detail, " ".join(remedies))

    def heaping(self, histograms: Floats) -> Check:
        """Check for heaping on a stock answer, such as 50%.

        The bins are tenths, so that rounding to 5% or 10%, which adds little noise, is no heap.
        """
        panel = self.panel
        tenths = histograms[:, 2:-2:2] + (histograms[:, 1:-3:2] + histograms[:, 3:-1:2]) / 2
        seen, expected = tenths[0], tenths[1:].mean(axis=0)
        beyond_chance = seen - expected > self.z * tenths[1:].std(axis=0)
        worst = int((seen - expected + beyond_chance).argmax())
        centre = 2 * (worst + 1) / (BINS - 1)
        detail = (
            f"The largest heap is near {centre:.0%}, with {seen[worst]:.0%} of the forecasts where "
            f"the model expects {expected[worst]:.0%}."
        )
        if not beyond_chance[worst]:
            return _by_moves("heaping", None, f"{detail} {_BY_CHANCE}")
        stated = np.arange(panel.probabilities.shape[1]) < panel.rows_each[panel.question, None]
        stated &= panel.kinds.is_censored[panel.question, None]
        near = stated & (abs(panel.probabilities - centre) <= 1.001 / (BINS - 1))
        if not near.any():
            return _by_moves("heaping", None, detail)
        values, counts = np.unique(panel.probabilities[near].round(4), return_counts=True)
        stock = values[counts.argmax()]
        excess = stated.sum() * (seen[worst] - expected[worst]) / (1 - expected[worst])
        is_stock = (near & (abs(panel.probabilities - stock) < 1e-4)).any(axis=1)
        moves = self.sensitivity.of(np.where(is_stock, -min(excess / counts.max(), 1.0), 0.0))
        remedy = (
            f'If {100 * stock:.3g}% means "no idea" or was a default, leave those forecasts out.'
        )
        return _by_moves("heaping", moves, detail, remedy)

    def persistence(self) -> Check:
        repeats, products = repetition(self.remedies.errors, self.panel.pair)
        beyond_chance = products.sum() > self.z * np.linalg.norm(products - products.mean())
        failed = repeats > _MAX_REPETITION and beyond_chance and len(products) >= 10
        factor, remedies = np.sqrt(max(repeats, 1)), []
        if failed:
            remedies = self.remedies.individual_biases(_MAX_REPETITION)
            remedies += self.remedies.longer_step(_MAX_REPETITION)
        return judged(
            "forecasts",
            "persistence within a person",
            failed=failed,
            in_doubt=[INTERVALS],
            detail=f"As people repeat their own errors on a question, {max(repeats, 1):.1f} "
            "forecasts are worth one independent forecast.",
            risk="The intervals of the probabilities, the groups' biases and the effects allow for "
            "that. Those of single questions' difficulty and single people's biases do not.",
            remedy=" ".join([f"Read those as {factor:.1f} times as wide.", *remedies]),
        )

    def bounds(self, replicates: Replicates) -> Check:
        """Check the shares of forecasts at and beside the clipping bounds.

        People who say 0% or 100% too soon leave a pile at the bounds, and a hollow beside it.
        """
        name, (low, high) = "share at the bounds", self.panel.clip.pair
        shares = np.column_stack([replicates.at_bounds, replicates.histograms[:, [1, -2]].sum(1)])
        seen, expected = shares[0], shares[1:].mean(axis=0)
        detail = (
            f"{seen[0]:.0%} of the forecasts are at a clipping bound and {seen[1]:.0%} near 5% or "
            f"95%, where the model expects {expected[0]:.0%} and {expected[1]:.0%}."
        )
        is_clear = abs(seen - expected) > np.maximum(self.z * shares[1:].std(axis=0), _FEW)
        wider = round(min(_WIDER * max(low, 1 - high), _WIDEST), 12)
        if not (is_clear.any() and seen[0] and wider > min(low, 1 - high)):
            return _by_moves(name, None, detail)
        moves = self.sensitivity.of_clip(Bounds(max(low, wider), min(high, 1 - wider)))
        remedy = f"People may say 0% or 100% too soon, so read the data with a clip of {wider:g}."
        return _by_moves(name, self._of_extremes(moves), detail, remedy)


def unbounded_bias_checks(panel: Panel, observed: Observations) -> list[Check]:
    """Check for biases that rest on censored forecasts, which bound a bias only from below."""
    row = np.unique(observed.rows["bias"], axis=0, return_inverse=True)[1].ravel()
    bias_id = np.where(observed.forecaster < 0, -1 - row, observed.forecaster)
    example, unit = distinct(bias_id[observed.cell_group[observed.cell_of]])
    if len(example) == 1 or panel.kinds.is_numeric.all():
        return []
    counts = np.bincount(unit)
    limits, is_certain = observed.limits, np.zeros(len(observed.counts))
    is_certain[observed.censored] = limits.below.sum(axis=1) == limits.dimensions
    at_bounds = np.bincount(unit, is_certain[observed.cell_of]) >= _NEARLY_ALL * counts
    (unbounded,) = np.nonzero(at_bounds & (counts >= _ENOUGH_TO_TELL))
    people = panel.forecaster[example[unbounded]]
    names = [panel.forecasters[person] for person in np.unique(people[people >= 0])]
    whose = f", such as those of {listed(names, 3)}" if names else ""
    of_a_group = (bias_id[observed.cell_group[observed.cell_of[example[unbounded]]]] < 0).any()
    failed = of_a_group or counts[unbounded].sum() >= _MANY * len(unit)
    detail = "Every bias rests on some forecasts that are not at a clipping bound."
    if len(people):
        detail = f"Some biases rest on forecasts that are nearly all at a clipping bound{whose}."
        detail += "" if failed else " Those people gave too few forecasts to affect a group's."
    check = judged(
        "forecasts",
        "biases from certain forecasts",
        failed=failed,
        in_doubt=[BIASES],
        detail=detail,
        risk="They show only that a bias is large, so its size and its interval mean little.",
        remedy="Leave those forecasters out when you measure the biases.",
    )
    return [check]
