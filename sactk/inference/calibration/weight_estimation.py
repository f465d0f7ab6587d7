"""Learning the `weight` formula's θ from the outcomes, together with the map.

The log-odds are not linear in θ. So they are linearised, moved to the best map within a trust
region, and linearised again until that converges. A move that makes the true objective worse is
refused, and the region shrinks. The draws are taken around the last point.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from sactk.arrays import Floats
from sactk.data.standing_forecasts import Standing, StandingAt
from sactk.errors import warn
from sactk.formulas.features import TableFeatures
from sactk.inference.calibration.blend import BlendTerms, faded_shares, weighted_at
from sactk.inference.calibration.estimation import EstimationTask, by_score
from sactk.inference.calibration.mapping import Coefficients
from sactk.inference.calibration.optimiser import (
    TrainingSet,
    log_evidence,
    most_probable,
    objective,
)
from sactk.inference.calibration.weighting import Normal, Weighting
from sactk.inference.spec.priors import half_t_of_log
from sactk.inference.statespace.corrected_forecasts import CorrectedForecasts
from sactk.inference.statespace.resistant_filter import ResistantFilter, ResistantPools

_SKILL, _FADE = (0.0, 0.7), (1.0, 0.7)  # in a Blend
_MAX_ROUNDS, _LONGEST_MOVE, _CONVERGED = 40, 1.0, 0.02
_NOT_CONVERGED = (
    f"The search for the best weights had not converged after {_MAX_ROUNDS} rounds, so they may "
    "not be the best. Simplify the weight formula."
)
_LOG_SPREADS, _SPREAD_SCALE = np.linspace(-4, 1.5, 12), 1.0  # of the individual weights
_MARGIN = 1.05  # by which a slope may still grow once the pull has been tightened for it
_Optimum = tuple[Floats, EstimationTask, Floats]


class Leverage(NamedTuple):
    """Of each member of some pools."""

    standing: Standing
    x: Floats
    shares: Floats
    on_belief: Floats  # (members, coordinates): ∂ belief/∂ log weight


@dataclass(frozen=True)
class LearntWeights:
    weighting: Weighting
    task: EstimationTask  # linearised at the best map
    best: Floats  # that map's coefficients
    draws: Floats  # (draws, coefficients)
    centre: Floats  # the coefficients to forecast with
    pools: StandingAt
    leverage: Callable[[], Iterator[Leverage]]


def fit_blend(task: EstimationTask, weighting: Weighting, score: str) -> LearntWeights:
    examples, stated = task.examples, task.panel.log_odds
    at = StandingAt(task.panel, examples.question, examples.step, keep=True)
    rows = weighting.rows(TableFeatures(task.panel))

    def examples_at(point: Floats) -> TrainingSet:
        pooled = weighted_at(replace(weighting, point=point), at, rows)
        return replace(examples, blend_terms=BlendTerms.of_weighted(pooled))

    least = [*[-np.inf] * weighting.size, 0]  # old forecasts never gain
    weighting, (point, local, best) = _with_spread(
        weighting, lambda w: _search(task, examples_at, [*w.priors(_SKILL), _FADE], least, score)
    )
    weighting = replace(weighting, point=point)

    def leverage() -> Iterator[Leverage]:
        for standing in at.blocks():
            x, y = rows[standing.forecast], stated[standing.forecast]
            shares = faded_shares(weighting, standing, x)
            deviations = y - standing.mean(shares, y)[standing.pool]
            yield Leverage(standing, x, shares, shares[:, None] * deviations)

    return LearntWeights(weighting, local, best, by_score(local, score), best, at, leverage)


def fit_resistant(
    task: EstimationTask,
    weighting: Weighting,
    resistant: ResistantFilter,
    corrected: CorrectedForecasts,
    skill: Normal,
) -> tuple[LearntWeights, ResistantFilter]:
    """The weights and the map, and the filter for which they are the best.

    A steep slope needs a tighter bound on one person's pull, which in turn changes the best slope.
    """
    at = StandingAt(task.panel, task.examples.question, task.examples.step)
    blocks = [ResistantPools(resistant, standing, corrected) for standing in at.blocks()]
    designs, size = task.examples.designs, len(task.prior.sd)

    def examples_at(theta: Floats) -> TrainingSet:
        linearised = zip(*(pools.linearised(theta)[1:] for pools in blocks), strict=True)
        mean, slopes = (np.concatenate(parts)[at.place] for parts in linearised)
        return replace(
            task.examples,
            mean_belief=mean,
            beliefs=lambda some: np.broadcast_to(mean, (some.stop - some.start, *mean.shape)),
            blend_terms=BlendTerms.of_slopes(slopes),
        )

    def search(weighting: Weighting, start: Floats | None = None) -> _Optimum:
        return _search(task, examples_at, weighting.priors(skill), weighting.least, "log", start)

    weighting, (theta, local, best) = _with_spread(weighting, search)
    while True:
        steepest = float(Coefficients.split(best[None], designs).at(designs).slope.max())
        if resistant.under_slope(steepest) == resistant:
            break
        resistant = resistant.under_slope(_MARGIN * steepest)
        for pools in blocks:
            pools.filter = resistant
        theta, local, best = search(weighting, np.append(best[:size], theta))

    def leverage() -> Iterator[Leverage]:
        for pools in blocks:
            robust, _, on_belief = pools.weigh(theta)
            yield Leverage(pools.standing, pools.x, robust.shares, on_belief)

    # A probability must come from the filter itself, whose guarantees a linearisation lacks.
    departure = best * (np.arange(len(best)) >= size)
    weighting = replace(weighting, point=theta + best[size:])
    draws = by_score(local, "log") - departure
    return LearntWeights(weighting, local, best, draws, best - departure, at, leverage), resistant


def _with_spread(
    weighting: Weighting, search: Callable[[Weighting], _Optimum]
) -> tuple[Weighting, _Optimum]:
    """Run the search. For individual weights, learn their spread from it and run it again."""
    result = _, local, best = search(weighting)
    if not weighting.individuals or weighting.individuals.is_fixed:
        return weighting, result
    place, log_density = np.arange(len(best) - len(result[0]), len(best)), []
    for log_spread in _LOG_SPREADS:
        sd = local.prior.sd.copy()
        sd[place[weighting.of_individuals]] = np.exp(log_spread)
        prior = replace(local.prior, sd=sd)
        best = most_probable(local.examples, prior, score="log")
        log_density.append(log_evidence(local.examples, prior, best))
    fine = np.linspace(_LOG_SPREADS[0], _LOG_SPREADS[-1], 1000)
    mass = special.softmax(
        np.interp(fine, _LOG_SPREADS, log_density) + half_t_of_log(fine, _SPREAD_SCALE)
    )
    levels = (local.rng.permutation(size := max(local.draws, 100)) + 0.5) / size
    spread = np.exp(np.interp(levels, mass.cumsum(), fine))
    weighting = weighting.with_individual_spread(spread)
    return weighting, search(weighting)


def _search(
    task: EstimationTask,
    examples_at: Callable[[Floats], TrainingSet],
    normals: Sequence[Normal],
    bounds: Sequence[float],
    score: str,
    start: Floats | None = None,
) -> _Optimum:
    """The weights' best point, the task linearised there, and its best coefficients."""
    mean, sd = np.array([*zip(task.prior.mean, task.prior.sd, strict=True), *normals]).T
    of_weights = np.arange(len(mean)) >= len(task.prior.sd)
    least = np.append(np.full(len(task.prior.sd), -np.inf), bounds)

    def linearised(values: Floats) -> EstimationTask:
        point = values * of_weights
        prior = replace(
            task.prior, mean=mean - point, sd=sd, least=least - point, start=values - point
        )
        return replace(task, examples=examples_at(values[of_weights]), prior=prior)

    def loss(task: EstimationTask) -> float:
        assert task.prior.start is not None
        return objective(task.examples, task.prior, task.prior.start, score)

    values, radius = mean if start is None else start, _LONGEST_MOVE
    local = linearised(values)
    for _ in range(_MAX_ROUNDS):
        most = np.where(of_weights, radius, np.inf)
        region = replace(local.prior, least=np.maximum(local.prior.least, -most), most=most)
        best = most_probable(local.examples, region, score=score)
        if (move := abs(best[of_weights]).max(initial=0)) < _CONVERGED:
            break
        moved = values * of_weights + best
        if loss(trial := linearised(moved)) < loss(local):
            values, local, best = moved, trial, best * ~of_weights
        else:
            radius, best = move / 2, values * ~of_weights
    else:
        warn(_NOT_CONVERGED)
    return values[of_weights], replace(local, prior=replace(local.prior, start=best)), best
