"""Forecasts reduced to sufficient statistics."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from sactk.arrays import Bools, Floats, Ints, distinct, sum_by
from sactk.data.panel import Panel
from sactk.formulas import frames
from sactk.formulas.basis import coordinates
from sactk.formulas.features import TableFeatures
from sactk.inference.spec.linear import less_lean
from sactk.inference.spec.parameters import DISAGREEMENT
from sactk.inference.spec.priors import Priors
from sactk.inference.spec.structure import Structure
from sactk.inference.statespace.censoring import Censoring, Limits
from sactk.inference.statespace.nodes import Nodes, nodes_of
from sactk.inference.statespace.pseudo_observations import PseudoObservations

_QUANTUM = 2.0**-32  # sums of multiples of this are exact, and so the same in any order
PERSON = "person"  # the key among the rows of each group's author, in a model with groupings


@dataclass(frozen=True)
class Sums:
    """Weighted sums over sets of forecasts that share a, b and s, with a row for each set."""

    weights: Floats  # how many forecasts they count for toward X
    noise_counts: Floats  # and toward σ
    sums: Floats  # (sets, coordinates)
    squares: Floats  # summed over coordinates, with the noise floor
    # With a lean, (sets, 3): what `sums` would be if every y were 1, and then Σ y and Σ 1 as
    # `squares` weighs them. Individual biases weigh the two differently. Otherwise (sets, 0).
    lean_sums: Floats

    def less_lean(self, lean: Floats) -> Self:
        """The sums of y − a."""
        of_ones, cross, mass = self.lean_sums.T
        return replace(
            self,
            sums=less_lean(self.sums, lean * of_ones),
            squares=self.squares + lean * (lean * mass - 2 * cross),
            lean_sums=np.column_stack([of_ones, cross - lean * mass, mass]),
        )


def lean_sums_of(weights: Floats, sums: Floats, has_lean: object) -> Floats:
    """`Sums.lean_sums` for forecasts that no individual bias has weighed."""
    return np.column_stack([weights, sums[:, 0], weights]) if has_lean else sums[:, :0]


@dataclass(frozen=True)
class SquareCells:
    """Sums of squares over the forecasts of one question that have the same s and a."""

    question: Ints
    group: Ints  # one of the groups with that s
    count: Floats  # of coordinates
    total: Floats  # of their squares
    lean_sums: Floats


@dataclass(frozen=True)
class Observations(Sums):
    """The forecasts' sufficient statistics, by cell.

    A group is forecasts with the same lean, bias and noise. A cell is one group's forecasts at one
    node, with those at a bound in cells of their own. Such a cell's sums are those of its
    pseudo-observations. Cells are in the order of their nodes.
    """

    nodes: Nodes
    opened: Ints  # each question's first step
    dimensions: Ints  # coordinates of each question's belief: one fewer than its options
    cell_node: Ints
    cell_group: Ints
    cell_of: Ints  # (forecasts,)
    counts: Floats  # (cells,): forecasts
    # By side: (groups, columns), or (idle or active, questions, columns). By grouping: (groups, 1).
    rows: dict[str, np.ndarray]
    noise_kind: Ints  # per group; the same for groups with the same s and a
    forecaster: Ints  # per group: position among those with a bias of their own, or −1
    censored: Ints  # the cells at a bound
    limits: Limits  # of those, as are the pseudo-observations
    pseudo: PseudoObservations
    noise_floor: float

    @property
    def n_questions(self) -> int:
        return len(self.opened)

    @property
    def n_groups(self) -> int:
        return len(self.forecaster)

    @cached_property
    def cell_question(self) -> Ints:
        return self.nodes.question[self.cell_node]

    def with_pseudo_observations(self, new: PseudoObservations) -> "Observations":
        """Replace the pseudo-observations. `new` has one forecast's for each censored cell."""

        def filled(values: Floats, each: Floats) -> Floats:
            values = values.copy()
            values[self.censored] = (self.counts[self.censored] * each.T).T
            return values

        weights = filled(self.weights, new.weight)
        sums = filled(self.sums, new.weight[:, None] * new.value)
        return replace(
            self,
            pseudo=new,
            weights=weights,
            noise_counts=filled(self.noise_counts, new.count),
            sums=sums,
            squares=filled(self.squares, new.squares(self.limits, self.noise_floor)),
            lean_sums=lean_sums_of(weights, sums, "lean" in self.rows),
        )

    @property
    def group_rows(self) -> dict[str, Floats]:
        """The rows that belong to groups, and not to questions."""
        return {key: rows for key, rows in self.rows.items() if rows.ndim == 2}

    @cached_property
    def is_censored(self) -> Bools:
        """Whether each forecast is at a clipping bound: (forecasts,)."""
        return np.isin(self.cell_of, self.censored)

    def steps_since(self, node: Ints, question: Ints, step: Ints) -> Ints:
        """The number of steps since these nodes. −1 is the step before the question opened."""
        return step - np.where(node >= 0, self.nodes.step[node], self.opened[question] - 1)

    def question_means(self, by_group: Floats) -> Floats:
        """Average values (groups, columns) over each question's forecasts: (questions, columns)."""
        totals = sum_by(self.nodes.question, self.by_node(self.counts) @ by_group, self.n_questions)
        return totals / np.bincount(self.cell_question, self.counts)[:, None]

    def by_node(self, values: Floats) -> sparse.csr_array:
        """Values of the cells as a table of nodes by groups, with one below it per column."""
        starts = np.searchsorted(self.cell_node, np.arange(len(self.nodes.question)))
        layers = values.size // len(self.counts)
        starts = (starts + len(self.counts) * np.arange(layers)[:, None]).ravel()
        content = (
            values.T.flatten(),
            np.tile(self.cell_group, layers),
            np.append(starts, values.size),
        )
        return sparse.csr_array(content, (len(starts), self.n_groups))

    @cached_property
    def weight_table(self) -> sparse.csr_array:
        return self.by_node(self.weights)

    @cached_property
    def lean_table(self) -> sparse.csr_array:
        return self.by_node(self.lean_sums[:, 0])

    @cached_property
    def _sum_table(self) -> sparse.csr_array:
        return self.by_node(self.sums)

    def weighted_sums(self, by_group: Floats) -> Floats:
        """Weighted sums (nodes, coordinates, columns), for weights (groups, columns)."""
        shape = self.sums.shape[1], len(self.nodes.question), by_group.shape[1]
        return (self._sum_table @ by_group).reshape(shape).swapaxes(0, 1)

    @cached_property
    def square_cells(self) -> SquareCells:
        first, index = distinct(self.cell_question, self.noise_kind[self.cell_group])
        question = self.cell_question[first]
        return SquareCells(
            question=question,
            group=self.cell_group[first],
            count=sum_by(index, self.noise_counts, len(first)) * self.dimensions[question],
            total=sum_by(index, self.squares, len(first)),
            lean_sums=sum_by(index, self.lean_sums, len(first)),
        )


@dataclass(frozen=True)
class StateSpaceModel:
    """The input of the sampling step: the observations, the formulas' designs and the priors."""

    observations: Observations
    structure: Structure
    priors: Priors

    @property
    def anchor(self) -> Floats:
        """The bias coordinates of the forecasts on whose scale the priors of X are stated.

        Those are the average forecaster's, or under the paper's priors the reference group's.
        """
        basis = self.structure.bases["bias"]
        reference = coordinates(np.eye(len(basis))[0], basis)
        return np.zeros_like(reference) if self.priors.pooled else reference

    @property
    def varying(self) -> Bools:
        """Whether each question has its own γ, σ and τ. A single round says nothing of γ and τ."""
        nodes, priors = self.observations.nodes, self.priors
        single_round = len(nodes.widths) == 1 and nodes.gap.max() == 1
        has_fixed_spread = priors.spreads[:, 1] == 0
        return ~(single_round & priors.pooled & has_fixed_spread) | (np.arange(3) == DISAGREEMENT)


def observe(
    panel: Panel,
    structure: Structure,
    *,
    noise_floor: float,
    censoring: Censoring,
    unseen: str = "error",
) -> Observations:
    log_odds = panel.log_odds
    dimensions = panel.n_options - 1
    squares = _quantised((log_odds**2).sum(axis=1) + dimensions[panel.question] * noise_floor**2)
    nodes, node = nodes_of(panel)

    by_side = {side: frames.side_frame(panel, design) for side, design in structure.designs.items()}
    forecaster = np.full(len(node), -1)
    if structure.forecasters and "forecaster" in panel.forecasts:
        names = panel.forecasts["forecaster"].cat.categories
        known = np.array([*map(structure.position_of, names), -1])
        forecaster = known[np.maximum(panel.forecaster, -1)]
    index = {side: by_side[side].index for side in structure.forecast_sides}
    levels = _levels(panel, structure)
    # Whether a lean applies is part of a group's lean.
    leans = [panel.forecast_kinds.has_intercept.astype(int)] if structure.has_lean else []
    example, group = distinct(*index.values(), forecaster, *levels.values(), *leans)
    # Ordered by what they hold, the groups come out the same whatever they are called.
    order = np.lexsort([np.bincount(group, squares), np.bincount(group)])
    example, group = example[order], np.argsort(order)[group]

    def rows(side: str) -> np.ndarray:
        frame = by_side[side]
        chosen = index[side][example] if side in index else frame.index.reshape(2, -1)
        values = frame.rows(structure.designs[side], unseen)[chosen]
        return values * leans[0][example, None] if side == "lean" else values

    of_squares = [
        each for key, each in (index | levels).items() if key.startswith(("noise", "lean"))
    ]
    n_options = panel.n_options[panel.question]
    below = censoring.below(panel.probabilities, panel.kinds[panel.question])
    # Two options can be censored in two ways, but with more each forecast is a case of its own.
    case = np.where(n_options == 2, below[:, 0], distinct(panel.forecaster)[1]) + 1
    first, cell = distinct(node, group, case * below.any(axis=1))
    censored = np.flatnonzero(below[first].any(axis=1))
    limits = censoring.limits(panel.probabilities[first[censored]], n_options[first[censored]])
    counts = np.bincount(cell).astype(float)
    observed = Observations(
        nodes=nodes,
        opened=panel.first,
        dimensions=dimensions,
        cell_node=node[first],
        cell_group=group[first],
        cell_of=cell,
        counts=counts,
        weights=counts,
        noise_counts=counts,
        sums=sum_by(cell, _quantised(log_odds), len(first)),
        squares=np.bincount(cell, squares).astype(float),
        lean_sums=np.zeros((len(first), 0)),
        rows={side: rows(side) for side in by_side}
        | {key: level[example, None] for key, level in levels.items()},
        noise_kind=pd.factorize(distinct(*(each[example] for each in of_squares + leans))[1])[0],
        forecaster=forecaster[example],
        censored=censored,
        limits=limits,
        pseudo=PseudoObservations.at_edge(limits),
        noise_floor=noise_floor,
    )
    return observed.with_pseudo_observations(observed.pseudo)


def _levels(panel: Panel, structure: Structure) -> dict[str, Ints]:
    """Each forecast's level of each grouping, and its author if there are any groupings."""
    if not structure.groupings:
        return {}
    named = np.unique(panel.forecaster[panel.forecaster >= 0])
    levels: dict[str, Ints] = {PERSON: np.searchsorted(named, panel.forecaster, "right") - 1}
    for grouping in structure.groupings:
        applies = grouping.side != "lean" or panel.forecast_kinds.has_intercept
        levels[grouping.text] = np.where(applies, TableFeatures(panel).levels(grouping), -1)
    return levels


def _quantised(values: Floats) -> Floats:
    return np.round(values / _QUANTUM) * _QUANTUM
