"""The data of stan/sac.stan, its starting point, and its draws as Parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sactk.arrays import Floats, Ints, run_starts, unroll
from sactk.formulas.basis import coordinates
from sactk.model.sampling.warm_start.gaussians import Gaussian
from sactk.model.sampling.warm_start.search import WarmStart
from sactk.model.spec.parameters import DISAGREEMENT, VOLATILITY, Parameters
from sactk.model.spec.priors import Priors
from sactk.model.spec.structure import Sampled
from sactk.model.statespace.observations import Observations

_TABLE_FILL = 1 / 12  # a full table beats a list of cells once this share of it is filled
DRAWN = (
    "bias", "noise", "volatility", "forecaster", "forecaster_spread", "log_initial_sd",
    "question", "location", "spread", "calibration", "state",
)  # fmt: skip


@dataclass(frozen=True)
class Outcomes:
    """What BSAC adds: the nodes of resolved yes/no questions, and the calibration's designs."""

    node: Ints
    happened: Ints
    weight: Floats
    slope_design: Floats
    offset_design: Floats
    prior_sd: Floats
    guess: Gaussian


_NONE, _NO_INDEX, _NO_ROWS = np.zeros(0), np.zeros(0, int), np.zeros((0, 0))
_NO_OUTCOMES = Outcomes(
    _NO_INDEX, _NO_INDEX, _NONE, _NO_ROWS, _NO_ROWS, _NONE, Gaussian(_NONE, _NONE)
)


def stan_nodes(data: Observations) -> tuple[Ints, Ints]:
    """Stan treats each coordinate of a belief as a series: the node and coordinate of each."""
    return unroll(data.dimensions[data.nodes.question])


def stan_data(
    data: Observations,
    sampled: Sampled,
    priors: Priors,
    start: WarmStart,
    outcomes: Outcomes | None = None,
    keep_states: bool = False,
) -> dict[str, Any]:
    outcomes = outcomes or _NO_OUTCOMES
    nodes, node = data.nodes, stan_nodes(data)[0]
    copies = data.dimensions[nodes.question]
    gap_node, node_gap = nodes.gaps
    square_question, square_group, square_count, square_sum = data.square_cells
    idle, active = coordinates(data.volatility_rows, sampled.volatility_basis)
    return {
        "n_questions": data.n_questions,
        "n_nodes": len(node),
        "n_rounds": len(nodes.widths),
        "widths": np.add.reduceat(copies, run_starts(nodes.widths)),
        "node_question": nodes.question[node] + 1,
        "node_gap": node_gap[node] + 1,
        "n_gaps": len(gap_node),
        "gap_question": nodes.question[gap_node] + 1,
        "gap_steps": nodes.gap[gap_node].astype(float),
        "gap_is_first": nodes.is_first[gap_node].astype(float),
        **_cells(data),
        "n_squares": len(square_sum),
        "square_question": square_question + 1,
        "square_group": square_group + 1,
        "square_count": square_count,
        "square_sum": square_sum,
        "n_bias": sampled.bias_basis.shape[1],
        "n_noise": sampled.noise_basis.shape[1],
        "n_volatility": sampled.volatility_basis.shape[1],
        "bias_design": coordinates(data.bias_rows, sampled.bias_basis),
        "noise_design": coordinates(data.noise_rows, sampled.noise_basis),
        "idle_design": idle,
        "active_design": active,
        **_forecasters(data, start),
        "location_mean": priors.locations[:, 0],
        "location_sd": priors.locations[:, 1],
        "spread_mean": priors.spreads[:, 0],
        "spread_sd": priors.spreads[:, 1],
        "initial_prior": np.array(priors.initial, dtype=float),
        "forecaster_prior": np.array(priors.forecaster_spread, dtype=float),
        "coefficient_sd": np.array([priors.bias, priors.noise_terms, priors.volatility_terms]),
        "anchor": start.anchor,
        "question_information": start.sites.information,
        "question_score": start.sites.score,
        "typical_noise": start.typical[DISAGREEMENT],
        "typical_volatility": start.typical[VOLATILITY],
        "n_scored": len(outcomes.node),
        "n_slope": outcomes.slope_design.shape[1],
        "n_offset": outcomes.offset_design.shape[1],
        "scored_node": run_starts(copies)[outcomes.node] + 1,
        "outcome_sign": 2.0 * outcomes.happened - 1,
        "outcome_weight": outcomes.weight,
        "slope_design": outcomes.slope_design,
        "offset_design": outcomes.offset_design,
        "calibration_sd": outcomes.prior_sd,
        "keep_states": int(keep_states),
    }


def _cells(data: Observations) -> dict[str, Any]:
    node, coordinate = stan_nodes(data)
    n_groups = len(data.bias_rows)
    if len(data.counts) >= _TABLE_FILL * len(data.nodes.question) * n_groups:
        stacked = sparse.vstack(data.sum_tables, format="csr")
        tables = data.count_table[node], stacked[coordinate * len(data.nodes.question) + node]
        count_table, sum_table = (table.toarray() for table in tables)
        cell = own = starts = np.zeros(0, int)
    else:
        count_table = sum_table = np.zeros((0, n_groups))
        per_node = np.bincount(data.cell_node)
        own, place = unroll(per_node[node])
        cell = run_starts(per_node)[node[own]] + place
        starts = np.append(0, np.cumsum(per_node[node]))
    return {
        "n_groups": n_groups,
        "n_cells": len(cell),
        "count_table": count_table,
        "sum_table": sum_table,
        "cell_count": data.counts[cell],
        "cell_sum": data.sums[cell, coordinate[own]],
        "cell_group": data.cell_group[cell] + 1,
        "cell_starts": starts + 1,
    }


def _forecasters(data: Observations, start: WarmStart) -> dict[str, Any]:
    size = len(start.forecasters.sites.score)
    counts = np.bincount(data.forecaster[data.cell_group] + 1, data.counts, size + 1)[1:]
    owner = np.where(data.forecaster < 0, size, data.forecaster) if size else np.zeros(0, int)
    return {
        "n_forecasters": size,
        "group_forecaster": owner + 1,
        "forecaster_share": counts / max(counts.sum(), 1),
        "typical_bias": start.forecasters.typical_bias,
        "n_directions": len(start.forecasters.stretch),
        "directions": start.forecasters.directions,
        "stretch": start.forecasters.stretch,
        "forecaster_information": start.forecasters.sites.information,
        "forecaster_score": start.forecasters.sites.score,
    }


def stan_guess(
    inputs: Mapping[str, Any], start: WarmStart, outcomes: Outcomes | None = None
) -> dict[str, Gaussian]:
    """The guessed posterior of each Stan parameter, in the order of the program."""

    def standard(*shape: int) -> Gaussian:
        return Gaussian(np.zeros(shape), np.ones(shape))

    bias, noise, volatility, initial = (
        Gaussian(start.shared.mean[part], start.shared.variance[part]) for part in start.parts
    )
    return {
        "bias": bias,
        "noise": noise,
        "volatility": volatility,
        "forecaster_raw": standard(inputs["n_forecasters"]),
        "forecaster_spread_raw": start.forecasters.spread,
        "initial_raw": Gaussian(initial.mean[0], initial.variance[0]),
        "spread_raw": start.spread,
        "location_raw": standard(3),
        "question_raw": standard(3, inputs["n_questions"]),
        "calibration": (outcomes or _NO_OUTCOMES).guess,
        "state_raw": standard(inputs["n_nodes"] if outcomes else 0),
    }


def to_parameters(draws: Mapping[str, Floats], sampled: Sampled) -> Parameters:
    """Stan's draws, with coordinates turned back into coefficients."""
    empty = np.zeros((len(draws["spread"]), 0))
    return Parameters(
        draws.get("bias", empty) @ sampled.bias_basis.T,
        draws.get("noise", empty) @ sampled.noise_basis.T,
        draws.get("volatility", empty) @ sampled.volatility_basis.T,
        # Single precision halves a saved model. Rounding now keeps a loaded one identical.
        draws.get("forecaster", empty).astype(np.float32),
        draws["forecaster_spread"],
        draws["log_initial_sd"],
        draws["question"].astype(np.float32),
        draws["location"],
        draws["spread"],
    )
