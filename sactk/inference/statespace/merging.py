"""Summing the forecasts of different people, once their individual effects are taken as known.

A forecast with the bias b·e^u has the precision e^2u · b²/r and the signal e^u · b·y/r. So u is a
weight, and the weighted sums by group are all that the Kalman filter needs. An effect on the noise
is a weight too, and one on the lean is subtracted.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sactk.arrays import Floats, Ints, distinct, sum_by
from sactk.formulas.sides import SAMPLED_SIDES
from sactk.inference.spec.linear import BySide, varying
from sactk.inference.statespace.observations import PERSON, Observations

_TOTALS = ("counts", "weights", "noise_counts", "sums", "squares", "lean_sums")


def with_own_biases(observed: Observations, mean: Floats, variance: Floats) -> Observations:
    """Weigh each cell by the means of e^2u and e^u, for a normal u."""
    factor, lean_sums = np.exp(mean + variance / 2)[:, None], observed.lean_sums
    return replace(
        observed,
        weights=observed.weights * np.exp(2 * (mean + variance)),
        sums=observed.sums * factor,
        lean_sums=np.hstack([lean_sums[:, :1] * factor, lean_sums[:, 1:]]),
    )


def of_cells(observed: Observations, side: str, values: BySide) -> Floats:
    """For each cell, the sum of its levels' values over a side's groupings."""
    by_group = varying(side, observed.rows, values) + np.zeros(observed.n_groups)
    return by_group[observed.cell_group]


def with_uncertain_leans(observed: Observations, variances: BySide) -> Observations:
    """What is uncertain in the groupings' leans still counts as error."""
    if "lean" not in observed.rows:
        return observed
    unknown = of_cells(observed, "lean", variances) * observed.lean_sums[:, 2]
    return replace(observed, squares=observed.squares + unknown)


def with_groupings_known(
    observed: Observations, effects: BySide, variances: BySide
) -> Observations:
    """Fold the effects of the groupings into the sums, which leaves a model without groupings."""
    if PERSON not in observed.rows:
        return observed

    known = with_uncertain_leans(observed, variances)
    if "lean" in observed.rows:
        known = known.less_lean(of_cells(observed, "lean", effects))
    known = with_own_biases(known, of_cells(observed, "bias", effects), 0 * observed.counts)
    weight = np.exp(-2 * of_cells(observed, "noise", effects))
    return replace(
        known,
        rows={side: rows for side, rows in observed.rows.items() if side in SAMPLED_SIDES},
        weights=known.weights * weight,
        sums=known.sums * weight[:, None],
        squares=known.squares * weight,
        lean_sums=known.lean_sums * weight[:, None],
    )


def _alike_but_for_people(observed: Observations) -> tuple[Ints, Ints]:
    """Partition the groups by design row. Returns the first of each set, and each group's set."""
    rows = np.hstack([each for key, each in observed.group_rows.items() if key != PERSON])
    return distinct(pd.factorize(np.unique(rows, axis=0, return_inverse=True)[1].ravel())[0])


class Merger:
    """Joins the cells that differ only in their forecaster, or in being censored."""

    def __init__(self, observed: Observations) -> None:
        self._example, self._group = _alike_but_for_people(observed)
        self._first, self._cell = distinct(observed.cell_node, self._group[observed.cell_group])

    def __call__(self, observed: Observations) -> Observations:
        example, first, none = self._example, self._first, np.zeros(0, int)
        totals = {name: sum_by(self._cell, getattr(observed, name), len(first)) for name in _TOTALS}
        return replace(
            observed,
            cell_node=observed.cell_node[first],
            cell_group=self._group[observed.cell_group[first]],
            cell_of=self._cell[observed.cell_of],
            rows=observed.rows | {key: rows[example] for key, rows in observed.group_rows.items()},
            noise_kind=observed.noise_kind[example],
            forecaster=np.full(len(example), -1),
            censored=none,
            limits=observed.limits[none],
            pseudo=observed.pseudo[none],
            **totals,  # type: ignore[arg-type]
        )


def with_people_summed(observed: Observations, effects: Floats) -> Observations:
    """Merge the cells of different people, given each one's individual effect.

    The censored cells stay as they are, to be revised.
    """
    example, kind = _alike_but_for_people(observed)
    is_censored, size = np.zeros(len(observed.counts), bool), observed.n_groups
    is_censored[observed.censored] = True
    cell_effects = np.append(effects, 0)[observed.forecaster][observed.cell_group] * ~is_censored
    weighed = with_own_biases(observed, cell_effects, 0 * cell_effects)
    group = np.where(is_censored, observed.cell_group, size + kind[observed.cell_group])
    first, cell = distinct(observed.cell_node, np.where(is_censored, -is_censored.cumsum(), group))
    order, groups = np.argsort(cell[observed.censored]), np.append(np.arange(size), example)
    return replace(
        observed,
        cell_node=observed.cell_node[first],
        cell_group=group[first],
        cell_of=cell[observed.cell_of],
        rows=observed.rows | {key: rows[groups] for key, rows in observed.group_rows.items()},
        noise_kind=observed.noise_kind[groups],
        forecaster=np.append(observed.forecaster, np.full(len(example), -1)),
        censored=cell[observed.censored][order],
        limits=observed.limits[order],
        pseudo=observed.pseudo[order],
        **{name: sum_by(cell, getattr(weighed, name), len(first)) for name in _TOTALS},  # type: ignore[arg-type]
    )


def only_questions(summed: Observations, questions: Ints) -> Observations:
    """The merged cells of some questions, which are given in order."""
    nodes, kept_nodes = summed.nodes.of_questions(questions)
    (cells,) = np.nonzero(np.isin(summed.cell_node, kept_nodes))
    question_rows = {
        side: rows[:, questions] for side, rows in summed.rows.items() if rows.ndim == 3
    }
    return replace(
        summed,
        nodes=nodes,
        opened=summed.opened[questions],
        dimensions=summed.dimensions[questions],
        cell_node=np.searchsorted(kept_nodes, summed.cell_node[cells]),
        cell_group=summed.cell_group[cells],
        cell_of=cells[:0],
        rows=summed.rows | question_rows,
        **{name: getattr(summed, name)[cells] for name in _TOTALS},
    )
