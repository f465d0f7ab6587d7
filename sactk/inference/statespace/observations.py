"""Forecasts reduced to sufficient statistics."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sactk.arrays import Bools, Floats, Ints, distinct, sum_by
from sactk.data.panel import Panel
from sactk.formulas import frames
from sactk.formulas.basis import coordinates
from sactk.formulas.sides import FORECAST_SIDES
from sactk.inference.spec.parameters import DISAGREEMENT
from sactk.inference.spec.priors import Priors
from sactk.inference.spec.structure import Structure
from sactk.inference.statespace.censoring import Censoring, Limits
from sactk.inference.statespace.nodes import Nodes, nodes_of
from sactk.inference.statespace.pseudo_observations import PseudoObservations

_QUANTUM = 2.0**-32  # sums of multiples of this are exact, and so the same in any order


@dataclass(frozen=True)
class SquareCells:
    """Sums of squares over the forecasts of one question that have the same s."""

    question: Ints
    group: Ints  # one of the groups with that s
    count: Floats  # of coordinates
    total: Floats  # of their squares


@dataclass(frozen=True)
class Observations:
    """The forecasts' sufficient statistics, by cell.

    A group is forecasts with the same bias and noise. A cell is one group's forecasts at one node,
    with those at a bound in cells of their own. Such a cell's sums are those of its
    pseudo-observations. Cells are in the order of their nodes.
    """

    nodes: Nodes
    opened: Ints  # each question's first step
    dimensions: Ints  # coordinates of each question's belief: one fewer than its options
    cell_node: Ints
    cell_group: Ints
    cell_of: Ints  # (forecasts,)
    counts: Floats  # (cells,): forecasts
    weights: Floats  # (cells,): how many they count for toward X
    noise_counts: Floats  # (cells,): and toward σ
    sums: Floats  # (cells, coordinates)
    squares: Floats  # (cells,): summed over coordinates, with the noise floor
    rows: dict[str, Floats]  # by side: (groups, columns), or (idle or active, questions, columns)
    noise_kind: Ints  # per group; the same for groups with the same s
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

        return replace(
            self,
            pseudo=new,
            weights=filled(self.weights, new.weight),
            noise_counts=filled(self.noise_counts, new.count),
            sums=filled(self.sums, new.weight[:, None] * new.value),
            squares=filled(self.squares, new.squares(self.limits, self.noise_floor)),
        )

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
    example, group = distinct(*(by_side[side].index for side in FORECAST_SIDES), forecaster)
    # Ordered by what they hold, the groups come out the same whatever they are called.
    order = np.lexsort([np.bincount(group, squares), np.bincount(group)])
    example, group = example[order], np.argsort(order)[group]

    def rows(side: str) -> Floats:
        frame = by_side[side]
        index = frame.index[example] if side in FORECAST_SIDES else frame.index.reshape(2, -1)
        return frame.rows(structure.designs[side], unseen)[index]

    # Every side but the bias may set s.
    of_noise = [by_side[side].index[example] for side in FORECAST_SIDES if side != "bias"]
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
        rows={side: rows(side) for side in by_side},
        noise_kind=pd.factorize(distinct(*of_noise)[1])[0],
        forecaster=forecaster[example],
        censored=censored,
        limits=limits,
        pseudo=PseudoObservations.at_edge(limits),
        noise_floor=noise_floor,
    )
    return observed.with_pseudo_observations(observed.pseudo)


def _quantised(values: Floats) -> Floats:
    return np.round(values / _QUANTUM) * _QUANTUM
