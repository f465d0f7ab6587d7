"""Checks of the probabilities against the outcomes: sample size, direction and reliability."""

from dataclasses import replace

import numpy as np

from sactk.arrays import Floats, sum_by
from sactk.data.panel import Panel
from sactk.data.tidying import events
from sactk.errors import counted
from sactk.inference.calibration.estimation import EstimationTask, Estimator
from sactk.inference.calibration.mapping import Coefficients
from sactk.inference.checks.check import BIASES, PROBABILITIES, Check, judged

ENOUGH_OUTCOMES = "enough to calibrate"
FEW_OUTCOMES = 10
_WITH_INTERCEPT = "give the calibration an intercept, as in 'calibration ~ 1 + belief'"
_EVEN = 1e-9  # a probability this near to even odds takes no side
_FOLDS, _FOLD_DRAWS = 5, 24
_BINS = 10
_MAX_GAP = 0.05  # between probability and frequency, beyond what chance explains
_FLIPS, _SIGNIFICANCE = 2000, 0.01


def calibration_checks(panel: Panel, task: EstimationTask | None) -> list[Check]:
    """Whether the outcomes of the questions with options are enough to calibrate on."""
    if panel.kinds.is_numeric.all():
        return []
    if task is None:
        nothing = judged(
            "outcomes",
            ENOUGH_OUTCOMES,
            failed=True,
            in_doubt=[PROBABILITIES, BIASES],
            detail="No question with options has an outcome, so none is calibrated."
            if panel.has_outcomes
            else "No question has an outcome, so nothing is calibrated.",
            risk="Probabilities rest on the forecasts alone, and biases are relative to the "
            "average forecaster.",
            remedy="Add outcomes.",
        )
        return [nothing]
    examples = task.examples
    probabilities, even = (
        examples.kinds.to_probabilities(examples.mean_belief),
        1 / examples.kinds.n_options,
    )
    given = probabilities[np.arange(len(probabilities)), examples.winner]
    resolved, clusters = (len(np.unique(each)) for each in (examples.question, examples.cluster))
    takes_sides = (probabilities.max(axis=1) > even + _EVEN).any()
    few, separated = clusters < FEW_OUTCOMES, (given >= probabilities.max(axis=1)).all()
    detail = f"The data has {'only ' * few}{counted(clusters, 'outcome')}"
    if clusters < resolved:
        detail = (
            f"The data has {resolved:,} outcomes in {'only ' * few}{counted(clusters, 'cluster')}"
        )
    if clusters == 1 < resolved:
        detail += ", so the crowd's lean cannot be told from that one event's surprise"
    elif not takes_sides:
        detail += ", but the crowd was always at even odds, which says nothing of its bias"
    elif separated and not few:
        detail += ", and the crowd was never on the wrong side (perfect separation)"
    lean = np.average(given - even, weights=examples.weight)
    is_reversed = lean < -_EVEN
    favoured = (
        "what did not happen"
        if is_reversed
        else "what happened"
        if lean > _EVEN
        else "neither side"
    )
    return [
        judged(
            "outcomes",
            ENOUGH_OUTCOMES,
            failed=few or separated or not takes_sides,
            in_doubt=[PROBABILITIES, BIASES],
            detail=f"{detail}.",
            risk="So the probabilities and the overall level of the biases depend on the prior.",
            remedy="Read them with their intervals, and fit again when there are more outcomes.",
        ),
        judged(
            "outcomes",
            "direction",
            failed=is_reversed,
            in_doubt=[PROBABILITIES, BIASES],
            detail=f"On average the crowd favoured {favoured}.",
            risk="The outcomes look reversed. The probabilities are pulled toward even odds, "
            "not flipped.",
            remedy="Check that 1 means yes.",
        ),
    ]


def reliability_checks(task: EstimationTask | None, estimate: Estimator | None) -> list[Check]:
    """Check the reliability of out-of-fold probabilities, with whole clusters held out."""
    if task is None or len(np.unique(task.examples.cluster)) < FEW_OUTCOMES:
        return []
    examples, probabilities = task.examples, _left_out(task, estimate)
    row, option = events(task.panel.options, examples.question)
    probability, weight = probabilities[row, option], examples.weight[row]
    place = np.minimum((probability * _BINS).astype(int), _BINS - 1)
    cluster = np.unique(examples.cluster, return_inverse=True)[1][row]
    errors = weight * ((option == examples.winner[row]) - probability)
    by_cluster = sum_by(cluster, errors[:, None] * np.eye(_BINS)[place], cluster.max() + 1)
    in_bin = np.bincount(place, weight, _BINS) + 1e-12

    def mean_square_gap(totals: Floats) -> Floats:
        return (totals**2 / in_bin).sum(axis=-1) / in_bin.sum()

    # By chance alone, each cluster's errors could as well have had the other sign.
    signs = 2 * task.rng.integers(2, size=(_FLIPS, len(by_cluster))) - 1
    totals, flipped = by_cluster.sum(axis=0), signs @ by_cluster
    seen, by_chance = mean_square_gap(totals), mean_square_gap(flipped).mean()
    beyond_chance = (_worst_stretch(flipped) >= _worst_stretch(totals)).mean() < _SIGNIFICANCE
    # The errors that all go one way are those which an intercept takes out.
    leaning = np.where(task.panel.binary[examples.question[row]], errors, 0).sum() / in_bin.sum()
    remedy = "Compare it with other methods by evaluate, and use the best."
    if estimate and not examples.designs.offset.size and leaning**2 > (seen - by_chance) / 3:
        remedy = f"The crowd leans toward {'no' if leaning > 0 else 'yes'}, so {_WITH_INTERCEPT}."
    elif not estimate:
        remedy = "This method does not calibrate, so use the method auto."
    if _end_together(task.panel):
        remedy = "Many questions end together. If their outcomes are related, give them a cluster."
    check = judged(
        "outcomes",
        "reliability on left-out questions",
        failed=seen - by_chance > _MAX_GAP**2 and beyond_chance,
        in_doubt=[PROBABILITIES, BIASES],
        detail="On questions left out of the calibration, probabilities differ from how often "
        f"things happened by {100 * np.sqrt(seen):.0f} points on average, where chance gives "
        f"{100 * np.sqrt(by_chance):.0f}.",
        risk="The probabilities cannot be taken at face value, nor can the overall level of the "
        "biases.",
        remedy=remedy,
    )
    return [check]


def _end_together(panel: Panel) -> bool:
    """Whether most resolved questions end in one step, with no clusters to say what that means."""
    counts = np.unique(panel.last[panel.winner >= 0], return_counts=True)[1]
    return not (panel.has_clusters or panel.is_one_round) and counts.max() > counts.sum() / 2


def _worst_stretch(totals: Floats) -> Floats:
    """Kuiper's statistic: the largest error summed over neighbouring bins."""
    running = totals.cumsum(axis=-1)
    return running.max(axis=-1).clip(0) - running.min(axis=-1).clip(max=0)


def _left_out(task: EstimationTask, estimate: Estimator | None) -> Floats:
    """Out-of-fold probabilities (steps, options), or uncalibrated ones without an estimator."""
    examples = task.examples
    log_odds = examples.mean_belief.copy()
    if estimate is None:
        return examples.kinds.to_probabilities(log_odds)
    fold = np.unique(examples.cluster, return_inverse=True)[1] % _FOLDS
    for held in (fold == number for number in range(_FOLDS)):
        others = replace(examples, weight=examples.weight * ~held)
        coefficients = estimate(replace(task, examples=others, draws=_FOLD_DRAWS, sampled=None))
        mapping = Coefficients.split(coefficients, examples.designs).at(examples.designs).mean()
        log_odds[held] = mapping(examples.mean_belief, examples.blend_terms)[0, held]
    return examples.kinds.to_probabilities(log_odds)
