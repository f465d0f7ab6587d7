"""The data of stan/sac.stan, its starting point, and its draws as Parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sactk.arrays import Floats, Ints, run_starts, unroll
from sactk.formulas.sides import FORECAST_SIDES, SAMPLED_SIDES
from sactk.model.sampling.warm_start.gaussians import Gaussian
from sactk.model.sampling.warm_start.search import WarmStart
from sactk.model.spec.parameters import DISAGREEMENT, VOLATILITY, Parameters
from sactk.model.spec.structure import Structure
from sactk.model.statespace.observations import Observations, StateSpaceModel

_TABLE_FILL = 1 / 12  # a full table beats a list of cells once this share of it is filled
DRAWN = (
    *SAMPLED_SIDES, "forecaster", "forecaster_spread", "log_initial_sd", "question", "location",
    "spread", "calibration", "state",
)  # fmt: skip


@dataclass(frozen=True)
class Outcomes:
    """What BSAC adds: the nodes of resolved yes/no questions, and the calibration's designs."""

    node: Ints
    happened: Ints
    weight: Floats
    slope_design: Floats  # (nodes, coefficients)
    offset_design: Floats
    prior_sd: Floats

    @property
    def guess(self) -> Gaussian:
        design = np.hstack([self.slope_design, self.offset_design])
        information = 0.2 * self.weight @ design**2 + self.prior_sd**-2
        return Gaussian(np.zeros(len(information)), 1 / information)


_NO_OUTCOMES = Outcomes(
    node=np.zeros(0, int),
    happened=np.zeros(0, int),
    weight=np.zeros(0),
    slope_design=np.zeros((0, 0)),
    offset_design=np.zeros((0, 0)),
    prior_sd=np.zeros(0),
)


def stan_nodes(observed: Observations) -> tuple[Ints, Ints]:
    """Stan treats each coordinate of a belief as a series: the node and coordinate of each."""
    return unroll(observed.dimensions[observed.nodes.question])


def stan_data(
    model: StateSpaceModel,
    start: WarmStart,
    *,
    outcomes: Outcomes | None = None,
    keep_states: bool = False,
) -> dict[str, Any]:
    """A function for each topic of the program's data block. Stan counts from 1."""
    observed = model.observations
    return {
        **_steps(observed),
        **_cells(observed),
        **_squares(observed),
        **_formulas(model),
        **_priors(model),
        **_outcomes(observed, outcomes or _NO_OUTCOMES),
        **_tuning(start),
        "keep_states": int(keep_states),
    }


def _steps(observed: Observations) -> dict[str, Any]:
    nodes, node = observed.nodes, stan_nodes(observed)[0]
    gap_node, node_gap = nodes.gaps
    return {
        "n_questions": observed.n_questions,
        "n_nodes": len(node),
        "n_rounds": len(nodes.widths),
        "widths": np.add.reduceat(observed.dimensions[nodes.question], run_starts(nodes.widths)),
        "node_question": nodes.question[node] + 1,
        "node_gap": node_gap[node] + 1,
        "n_gaps": len(gap_node),
        "gap_question": nodes.question[gap_node] + 1,
        "gap_steps": nodes.gap[gap_node].astype(float),
        "gap_is_first": nodes.is_first[gap_node].astype(float),
    }


def _cells(observed: Observations) -> dict[str, Any]:
    node, coordinate = stan_nodes(observed)
    n_groups = observed.n_groups
    if len(observed.counts) >= _TABLE_FILL * len(observed.nodes.question) * n_groups:
        stacked = sparse.vstack(observed.sum_tables, format="csr")
        tables = (
            observed.weight_table[node],
            stacked[coordinate * len(observed.nodes.question) + node],
        )
        count_table, sum_table = (table.toarray() for table in tables)
        cell = own = starts = np.zeros(0, int)
    else:
        count_table = sum_table = np.zeros((0, n_groups))
        per_node = np.bincount(observed.cell_node)
        own, place = unroll(per_node[node])
        cell = run_starts(per_node)[node[own]] + place
        starts = np.append(0, np.cumsum(per_node[node]))
    return {
        "n_groups": n_groups,
        "n_cells": len(cell),
        "count_table": count_table,
        "sum_table": sum_table,
        "cell_count": observed.weights[cell],
        "cell_sum": observed.sums[cell, coordinate[own]],
        "cell_group": observed.cell_group[cell] + 1,
        "cell_starts": starts + 1,
    }


def _squares(observed: Observations) -> dict[str, Any]:
    cells = observed.square_cells
    return {
        "n_squares": len(cells.total),
        "square_question": cells.question + 1,
        "square_group": cells.group + 1,
        "square_count": cells.count,
        "square_sum": cells.total,
    }


def _formulas(model: StateSpaceModel) -> dict[str, Any]:
    observed, size = model.observations, len(model.structure.forecasters)
    counts = np.bincount(observed.forecaster[observed.cell_group] + 1, observed.counts, size + 1)[
        1:
    ]
    owner = np.where(observed.forecaster < 0, size, observed.forecaster)
    inputs = {
        "n_forecasters": size,
        "group_forecaster": owner + 1 if size else owner[:0],
        "forecaster_share": counts / max(counts.sum(), 1),
    }
    for side, rows in model.structure.in_coordinates(observed.rows).items():
        inputs |= {f"n_{side}": rows.shape[-1], f"{side}_sd": model.priors.effects[side]}
        if side in FORECAST_SIDES:
            inputs[f"{side}_design"] = rows
        else:
            inputs[f"idle_{side}_design"], inputs[f"active_{side}_design"] = rows
    return inputs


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
    }


def _outcomes(observed: Observations, outcomes: Outcomes) -> dict[str, Any]:
    return {
        "n_scored": len(outcomes.node),
        "n_slope": outcomes.slope_design.shape[1],
        "n_offset": outcomes.offset_design.shape[1],
        "scored_node": run_starts(observed.dimensions[observed.nodes.question])[outcomes.node] + 1,
        "outcome_sign": 2.0 * outcomes.happened - 1,
        "outcome_weight": outcomes.weight,
        "slope_design": outcomes.slope_design,
        "offset_design": outcomes.offset_design,
        "calibration_sd": outcomes.prior_sd,
    }


def _tuning(start: WarmStart) -> dict[str, Any]:
    forecasters = start.forecasters
    return {
        "question_information": start.sites.information,
        "question_score": start.sites.score,
        "typical_noise": start.typical[DISAGREEMENT],
        "typical_volatility": start.typical[VOLATILITY],
        "typical_bias": forecasters.typical_bias,
        "forecaster_information": forecasters.sites.information,
        "forecaster_score": forecasters.sites.score,
        "n_directions": len(forecasters.stretch),
        "directions": forecasters.directions,
        "stretch": forecasters.stretch,
    }


def stan_guess(
    inputs: Mapping[str, Any], start: WarmStart, outcomes: Outcomes | None = None
) -> dict[str, Gaussian]:
    """The guessed posterior of each Stan parameter, in the order of the program."""

    def standard(*shape: int) -> Gaussian:
        return Gaussian(np.zeros(shape), np.ones(shape))

    effects = {
        name: Gaussian(start.shared.mean[part], start.shared.variance[part])
        for name, part in start.parts.items()
    }
    initial = effects.pop("initial")
    return effects | {
        "forecaster_raw": standard(inputs["n_forecasters"]),
        "forecaster_spread_raw": start.forecasters.spread,
        "initial_raw": Gaussian(initial.mean[0], initial.variance[0]),
        "spread_raw": start.spread,
        "location_raw": standard(3),
        "question_raw": standard(3, inputs["n_questions"]),
        "calibration": (outcomes or _NO_OUTCOMES).guess,
        "state_raw": standard(inputs["n_nodes"] if outcomes else 0),
    }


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
