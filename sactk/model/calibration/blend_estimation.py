"""Learning the weights, the fade and the targets' shares from the outcomes.

The map is linear in the shares but not in θ or the fade. So it is linearised in those, moved to the
best map within a trust region, and linearised again until it converges. A move that makes the true
objective worse is refused, and the region shrinks. The draws are taken around the last point.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from sactk.arrays import Floats, Ints, distinct, sum_by
from sactk.data.tournament.panel import Panel
from sactk.errors import SactkError, listed, warn
from sactk.formulas.basis import contrast_basis
from sactk.formulas.design import Design
from sactk.formulas.syntax import Formula
from sactk.model.calibration.blend import POOL, Blend, Weighting, weight_frame
from sactk.model.calibration.estimation import EstimationTask, by_score
from sactk.model.calibration.optimiser import (
    CoefficientPrior,
    log_evidence,
    most_probable,
    objective,
)
from sactk.pools.standing_forecasts import StandingAt
from sactk.scoring.track_records import TrackRecords

Normal = tuple[float, float]  # a mean and an sd

_EFFECT_SD = 0.5  # of the weight formula's other effects, as for the biases
_MAX_ROUNDS, _LONGEST_MOVE, _CONVERGED = 40, 1.0, 0.02
_NOT_CONVERGED = (
    f"The search for the best weights had not converged after {_MAX_ROUNDS} rounds, so they may "
    "not be the best. Simplify the weight formula."
)


@dataclass(frozen=True, kw_only=True)
class BlendPrior:
    shares: Mapping[str, Normal] = field(default_factory=dict)  # by target
    skill: Normal = (0.0, 0.7)
    fade: Normal = (1.0, 0.7)
    # With even odds, the overall slope's prior is only this share as wide; so is the intercept's.
    narrow: float = 1.0


@dataclass(frozen=True)
class Blended:
    blend: Blend
    task: EstimationTask  # linearised at the best map
    best: Floats  # that map's coefficients
    draws: Floats  # (draws, coefficients)
    centre: Floats  # the coefficients to forecast with
    pools: StandingAt


def learn_weighting(
    formula: Formula, panel: Panel, *, reference: Mapping[str, Any], strict: bool
) -> Weighting:
    """The formula's design, with every coefficient at 0. Skill keeps its own unit."""
    records = TrackRecords.of(panel) if "skill" in formula.columns else None
    frame = weight_frame(panel, formula.columns, records)
    design = frame.learn(formula, reference)
    rows, is_skill = frame.rows(design), np.array(design.labels) == "skill"
    if strict:
        _check_weighs(design, rows, frame.index, panel)
    # Skill makes nearly every row distinct, which must not change the prior of the other effects.
    others, row = np.unique(rows[:, ~is_skill], axis=0, return_inverse=True)
    of_others = contrast_basis(others, sum_by(row.ravel(), frame.counts, len(others)))
    columns = np.eye(len(is_skill))
    basis = np.hstack([columns[:, is_skill], columns[:, ~is_skill] @ of_others])
    return Weighting(design, basis, records, point=np.zeros(basis.shape[1] + 1))


def _check_weighs(design: Design, rows: Floats, row: Ints, panel: Panel) -> None:
    plain = np.flatnonzero(~design.uses("skill"))
    replace(design, recipe=[design.recipe[c] for c in plain]).check_identified(rows[:, plain])
    pairs = distinct(panel.question, row)[0]
    same_question = np.diff(panel.question[pairs]) == 0
    varies = np.diff(rows[row[pairs]], axis=0)[same_question].any(axis=0)
    if fixed := [design.labels[column] for column in plain[1:] if not varies[column]]:
        raise SactkError(
            f"{design.text!r}: {listed(fixed, 3)} never varies within a question, so it cannot "
            "give one forecast more say than another. Use it only in an interaction, such as a:b."
        )


def fit_blend(task: EstimationTask, weighting: Weighting, prior: BlendPrior, score: str) -> Blended:
    panel, examples, targets = task.panel, task.examples, tuple(prior.shares)
    normals = [prior.skill] * ("skill" in weighting.design.labels)
    normals += [(0.0, _EFFECT_SD)] * (weighting.basis.shape[1] - len(normals))
    mean, sd = np.array([*prior.shares.values(), *normals, prior.fade]).T
    mean, sd = np.append(task.prior.mean, mean), np.append(task.prior.sd, sd)
    of_shares = len(task.prior.sd) + np.arange(len(targets))
    of_weights = np.arange(len(mean)) >= len(task.prior.sd) + len(targets)
    least = np.full(len(mean), -np.inf)
    least[[*of_shares, -1]] = 0  # no share is negative, and old forecasts never gain

    at = StandingAt(panel, examples.question, examples.step, keep=True)
    rows, median = weighting.rows(panel), Blend(targets).median_at(at)

    def linearised(values: Floats) -> tuple[Blend, EstimationTask]:
        pool_share = dict(zip(targets, values[of_shares].tolist(), strict=True)).get(POOL, 0.0)
        moved = replace(weighting, point=values[of_weights], pool_share=pool_share)
        blend, point = Blend(targets, moved), values * of_weights
        return blend, replace(
            task,
            examples=replace(examples, blend_terms=blend.joined(median, moved.pooled_at(at, rows))),
            prior=CoefficientPrior(mean - point, sd, least - point, start=values - point),
        )

    def loss(task: EstimationTask) -> float:
        assert task.prior.start is not None
        return objective(task.examples, task.prior, task.prior.start, score)

    values, radius = mean, _LONGEST_MOVE
    blend, local = linearised(values)
    for _ in range(_MAX_ROUNDS):
        most = np.where(of_weights, radius, np.inf)
        region = replace(local.prior, least=np.maximum(local.prior.least, -most), most=most)
        best = most_probable(local.examples, region, score=score)
        if (move := abs(best[of_weights]).max()) < _CONVERGED:
            break
        moved = values * of_weights + best
        if loss((trial := linearised(moved))[1]) < loss(local):
            values, (blend, local), best = moved, trial, best * ~of_weights
        else:
            radius, best = move / 2, values * ~of_weights
    else:
        warn(_NOT_CONVERGED)
    local = replace(local, prior=replace(local.prior, start=best))
    draws = by_score(local, score)
    centre = best if prior.narrow == 1 else _averaged(local, prior.narrow)
    return Blended(blend, local, best, draws, centre, at)


def _averaged(task: EstimationTask, narrow: float) -> Floats:
    """The best maps under narrow and wide priors, weighted by how well each explains the outcomes.

    A crowd that needs no correction is then left nearly alone, and a clear bias is followed.
    """
    maps, evidence = [], []
    for factors in itertools.product((1, narrow), repeat=len(task.overall)):
        sd = task.prior.sd.copy()
        sd[task.overall] *= factors
        prior = replace(task.prior, sd=sd)
        maps.append(most_probable(task.examples, prior, score="log"))
        evidence.append(log_evidence(task.examples, prior, maps[-1]))
    return special.softmax(evidence) @ maps
