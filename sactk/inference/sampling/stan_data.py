"""The data of stan/sac.stan, its starting point, and its draws as Parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # which loads linalg, a slow import, only once a fit needs it

from sactk.arrays import Floats, Ints, distinct, run_starts, unroll
from sactk.formulas.sides import QUESTION_SIDES, SAMPLED_SIDES
from sactk.inference.sampling.expectation_propagation import Approximation
from sactk.inference.sampling.many_questions import Integrated
from sactk.inference.sampling.packed_sequences import PackedSequences
from sactk.inference.sampling.warm_start.gaussians import Gaussian, Sites
from sactk.inference.sampling.warm_start.search import Search
from sactk.inference.spec.parameters import DISAGREEMENT, VOLATILITY, Parameters
from sactk.inference.spec.structure import Structure
from sactk.inference.statespace.observations import Observations, StateSpaceModel

_TABLE_FILL = 1 / 12  # a full table beats a list of cells once this share of it is filled
DRAWN = (
    *SAMPLED_SIDES, "forecaster", "forecaster_spread", "log_initial_sd", "question", "location",
    "spread", "common", "calibration", "state",
)  # fmt: skip


@dataclass(frozen=True)
class Outcomes:
    """What BSAC adds: the nodes of resolved yes/no questions, and the calibration's designs."""

    node: Ints
    happened: Ints
    weight: Floats
    slope_design: Floats  # (nodes, coefficients)
    offset_design: Floats
    prior_mean: Floats
    prior_sd: Floats

    @property
    def guess(self) -> Gaussian:
        design = np.hstack([self.slope_design, self.offset_design])
        information = 0.2 * self.weight @ design**2 + self.prior_sd**-2
        return Gaussian(self.prior_mean, 1 / information)


_NO_OUTCOMES = Outcomes(
    node=np.zeros(0, int),
    happened=np.zeros(0, int),
    weight=np.zeros(0),
    slope_design=np.zeros((0, 0)),
    offset_design=np.zeros((0, 0)),
    prior_mean=np.zeros(0),
    prior_sd=np.zeros(0),
)


def stan_data(
    approximation: Approximation, *, outcomes: Outcomes | None = None, keep_states: bool = False
) -> dict[str, Any]:
    """The program's data block, built by a function for each topic. Stan counts from 1."""
    model = approximation.for_stan
    observed, packed = model.observations, PackedSequences.of(model.observations)
    formulas = _formulas(model)
    if not formulas["n_lean"]:
        observed = replace(observed, lean_sums=observed.lean_sums[:, :0])
    return {
        **_steps(observed, packed),
        **_cells(observed, packed),
        **_squares(observed),
        **formulas,
        **_priors(model),
        **_outcomes(packed, outcomes or _NO_OUTCOMES),
        **_integrated(approximation.integrated),
        **_tuning(approximation.start, approximation.sampled_questions),
        **_individuals(approximation),
        "keep_states": int(keep_states),
    }


def _steps(observed: Observations, packed: PackedSequences) -> dict[str, Any]:
    nodes, (gap_node, node_gap) = observed.nodes, observed.nodes.gaps
    order = np.argsort(nodes.gap[gap_node] == 1, kind="stable")
    gap_node, node_gap = gap_node[order], np.argsort(order)[node_gap]
    node = packed.spread_out(packed.node)  # node 0 begins a series, as a filler must
    following = np.zeros_like(nodes.by_time)
    following[nodes.by_time] = np.roll(nodes.by_time, -1)  # after a question's last, a first one
    before, after = node_gap[node], node_gap[packed.spread_out(following[packed.node])]
    joint, node_joint = distinct(before, after)
    return {
        "n_questions": observed.n_questions,
        "n_nodes": packed.size,
        "batch_size": packed.batch_size,
        "node_question": nodes.question[node] + 1,
        "node_gap": before + 1,
        "n_gaps": len(gap_node),
        "n_long_gaps": int((nodes.gap[gap_node] > 1).sum()),
        "gap_question": nodes.question[gap_node] + 1,
        "gap_steps": nodes.gap[gap_node].astype(float),
        "gap_is_first": nodes.is_first[gap_node].astype(float),
        "gap_count": np.bincount(before).astype(float),
        "n_joints": len(joint),
        "node_joint": node_joint + 1,
        "joint_before": before[joint] + 1,
        "joint_after": after[joint] + 1,
    }


def _cells(observed: Observations, packed: PackedSequences) -> dict[str, Any]:
    n_nodes, n_groups = len(observed.nodes.question), observed.n_groups
    copies = 2 if observed.lean_sums.size else 1
    if len(observed.counts) >= _TABLE_FILL * n_nodes * n_groups:
        sums = observed.by_node(observed.sums).toarray().reshape(-1, n_nodes, n_groups)
        count_table = packed.spread_out(observed.weight_table.toarray()[packed.node])
        sum_table = packed.spread_out(sums[packed.coordinate, packed.node])
        if copies == 2:
            ones_table = packed.spread_out(observed.lean_table.toarray()[packed.node])
            sum_table = np.hstack([sum_table, ones_table])
        cell = coordinate = starts = np.zeros(0, int)
    else:
        count_table, sum_table = np.zeros((0, n_groups)), np.zeros((0, copies * n_groups))
        per_node = np.bincount(observed.cell_node)
        sizes = packed.spread_out(per_node[packed.node])
        stan_node, place = unroll(sizes)
        cell = packed.spread_out(run_starts(per_node)[packed.node])[stan_node] + place
        coordinate, starts = (
            packed.spread_out(packed.coordinate)[stan_node],
            np.append(0, sizes.cumsum()),
        )
    return {
        "n_groups": n_groups,
        "n_cells": len(cell),
        "count_table": count_table,
        "cell_count": observed.weights[cell],
        "cell_group": observed.cell_group[cell] + 1,
        "cell_starts": starts + 1,
        "n_signals": copies * n_groups,
        "n_sums": copies * len(cell),
        "sum_table": sum_table,
        "sum_cells": np.c_[observed.sums[cell, coordinate], observed.lean_sums[cell, :1]].ravel(),
        "sum_group": (observed.cell_group[cell, None] + n_groups * np.arange(copies)).ravel() + 1,
        "sum_starts": copies * starts + 1,
    }


def _squares(observed: Observations) -> dict[str, Any]:
    cells = observed.square_cells
    return {
        "n_squares": len(cells.total),
        "square_question": cells.question + 1,
        "square_group": cells.group + 1,
        "square_count": cells.count,
        "square_sum": cells.total,
        "square_cross": cells.lean_sums[:, 1:2].ravel(),
        "square_mass": cells.lean_sums[:, 2:].ravel(),
    }


def _formulas(model: StateSpaceModel) -> dict[str, Any]:
    observed = model.observations
    inputs: dict[str, Any] = {}
    no_lean = {"lean": np.zeros((observed.n_groups, 0))}
    for side, rows in (no_lean | model.structure.in_coordinates(observed.rows)).items():
        inputs |= {f"n_{side}": rows.shape[-1], f"{side}_sd": model.priors.effects[side]}
        if side not in QUESTION_SIDES:
            inputs[f"{side}_design"] = rows
        else:
            inputs[f"idle_{side}_design"], inputs[f"active_{side}_design"] = rows
    structure, sds = model.structure, model.priors.effects
    tilt = np.concatenate([structure.prior_mean(side) / sds[side] ** 2 for side in structure.bases])
    basis = scipy.linalg.block_diag(*(each[1:] for each in structure.bases.values()))
    return inputs | {
        "n_tilted": len(tilt) * int(tilt.any()),
        "prior_tilt": tilt if tilt.any() else tilt[:0],
        "n_effects": len(basis),
        "effect_basis": basis,
    }


def _priors(model: StateSpaceModel) -> dict[str, Any]:
    priors = model.priors
    return {
        "location_mean": priors.locations[:, 0],
        "location_sd": priors.locations[:, 1],
        "spread_mean": priors.spreads[:, 0],
        "spread_sd": priors.spreads[:, 1],
        "initial_prior": np.array(priors.initial, dtype=float),
        "forecaster_prior": np.array(priors.forecaster_spread, dtype=float),
        "anchor": model.anchor,
        "n_varying": int(model.varying.sum()),
        "varying": model.varying * model.varying.cumsum(),
    }


def _outcomes(packed: PackedSequences, outcomes: Outcomes) -> dict[str, Any]:
    return {
        "n_scored": len(outcomes.node),
        "n_slope": outcomes.slope_design.shape[1],
        "n_offset": outcomes.offset_design.shape[1],
        "scored_node": packed.place[packed.coordinate == 0][outcomes.node] + 1,
        "outcome_sign": 2.0 * outcomes.happened - 1,
        "outcome_weight": outcomes.weight,
        "slope_design": outcomes.slope_design,
        "offset_design": outcomes.offset_design,
        "calibration_mean": outcomes.prior_mean,
        "calibration_sd": outcomes.prior_sd,
    }


def _integrated(integrated: Integrated | None) -> dict[str, Any]:
    at = integrated.quadrature.at if integrated else np.zeros(0)
    likelihood = integrated.likelihood if integrated else Sites(np.zeros((0, 0)), at)
    return {
        "n_shared": len(at),
        "shared_at": at,
        "shared_score": likelihood.score,
        "shared_information": likelihood.information,
    }


def _tuning(start: Search, questions: Ints | slice) -> dict[str, Any]:
    return {
        "question_information": start.sites.information[:, questions],
        "question_score": start.sites.score[:, questions],
        "typical_noise": start.typical[DISAGREEMENT][questions],
        "typical_volatility": start.typical[VOLATILITY][questions],
    }


def _individuals(approximation: Approximation) -> dict[str, Any]:
    """The data and the tuning for the individual effects that Stan samples."""
    individuals, none = approximation.sampled_individuals, np.zeros(0)
    owner = approximation.for_stan.observations.forecaster
    score, coupling = individuals.given_bias() if individuals else (none, none)
    return {
        "n_forecasters": len(score),
        "group_forecaster": np.where(owner < 0, len(score), owner) + 1
        if individuals
        else owner[:0],
        "forecaster_share": individuals.share if individuals else none,
        "forecaster_information": individuals.information if individuals else none,
        "forecaster_score": score,
        "forecaster_coupling": coupling.reshape(len(score), len(approximation.for_stan.anchor)),
    }


def stan_guess(
    inputs: Mapping[str, Any], approximation: Approximation, outcomes: Outcomes | None = None
) -> dict[str, Gaussian]:
    """The guessed posterior of each Stan parameter, in the order of the program."""

    def standard(*shape: int) -> Gaussian:
        return Gaussian(np.zeros(shape), np.ones(shape))

    start, individuals = approximation.start, approximation.sampled_individuals
    effects = {
        name: Gaussian(start.shared.mean[part], start.shared.variance[part])
        for name, part in start.parts.items()
    }
    initial = effects.pop("initial")
    effects.setdefault("lean", standard(0))
    if individuals:
        effects["bias"] = Gaussian(effects["bias"].mean, individuals.bias_variance())
    return effects | {
        "forecaster_raw": standard(inputs["n_forecasters"]),
        "forecaster_spread_raw": individuals.raw_spread if individuals else standard(),
        "initial_raw": Gaussian(initial.mean[0], initial.variance[0]),
        "spread_raw": approximation.integrated.raw_spread
        if approximation.integrated
        else start.spread,
        "location_raw": standard(3),
        "question_raw": standard(inputs["n_varying"], inputs["n_questions"]),
        "calibration": (outcomes or _NO_OUTCOMES).guess,
        "state_raw": standard(inputs["n_nodes"] if outcomes else 0),
    }


def drawn_shapes(inputs: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
    """Of one draw of each variable that a fit with this data reads."""
    shapes: dict[str, tuple[int, ...]] = {side: (inputs[f"n_{side}"],) for side in SAMPLED_SIDES}
    shapes |= {
        "forecaster": (inputs["n_forecasters"],),
        "forecaster_spread": (),
        "log_initial_sd": (),
        "question": (3, inputs["n_questions"]),
        "location": (3,),
        "spread": (3,),
        "calibration": (len(inputs["calibration_sd"]),),
        "state": (inputs["keep_states"] * inputs["n_nodes"],),
    }
    return {name: shape for name, shape in shapes.items() if all(shape)}


def to_parameters(draws: Mapping[str, Floats], structure: Structure) -> Parameters:
    """Stan's draws, with coordinates turned back into effects."""
    empty = np.zeros((len(draws["spread"]), 0))
    return Parameters(
        effects={side: draws.get(side, empty) @ basis.T for side, basis in structure.bases.items()},
        # Single precision halves a saved model. Rounding now keeps a loaded one identical.
        forecaster=draws.get("forecaster", empty).astype(np.float32),
        question=draws["question"].astype(np.float32),
        forecaster_spread=draws["forecaster_spread"],
        log_initial_sd=draws["log_initial_sd"],
        location=draws["location"],
        spread=draws["spread"],
    )
