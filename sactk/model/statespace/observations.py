"""Forecasts reduced to sufficient statistics, in the layout that the Kalman filter runs in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sactk.arrays import Floats, Ints, distinct, run_starts, sum_by, unroll
from sactk.data.panel import Panel, latest
from sactk.formulas import frames
from sactk.formulas.basis import coordinates
from sactk.formulas.sides import FORECAST_SIDES
from sactk.model.spec.priors import Priors
from sactk.model.spec.structure import Structure

_QUANTUM = 2.0**-32  # sums of multiples of this are exact, and so the same in any order


@dataclass(frozen=True)
class Nodes:
    """The steps that have forecasts, in rounds: each question's first, then its second, and so on.

    Questions with more nodes come first, so each round continues a prefix of the one before.
    """

    question: Ints
    step: Ints
    gap: Ints  # steps since the node before, or since the step before the question opened
    widths: Ints  # nodes in each round
    by_time: Ints  # the nodes in order of question and step

    @cached_property
    def successions(self) -> list[tuple[slice, slice]]:
        """For each round but the first: the nodes that it continues, and its own."""
        starts, widths = run_starts(self.widths).tolist(), self.widths[1:].tolist()
        return [
            (slice(before, before + width), slice(start, start + width))
            for before, start, width in zip(starts, starts[1:], widths, strict=False)
        ]

    @cached_property
    def is_first(self) -> np.ndarray:
        return np.arange(len(self.question)) < self.widths[0]

    @cached_property
    def gaps(self) -> tuple[Ints, Ints]:
        """A node for each distinct way of reaching one, and the way that each is reached."""
        return distinct(self.question, self.gap, self.is_first.astype(int))

    def around(self, question: Ints, step: Ints) -> tuple[Ints, Ints]:
        """The last node up to each step and the first one after it, or −1."""
        questions, steps = self.question[self.by_time], self.step[self.by_time]
        before = latest(questions, steps, question, step)
        after = np.where(before >= 0, before + 1, np.searchsorted(questions, question))
        exists = np.append(questions, -1)[after] == question
        order = np.append(self.by_time, -1)
        return order[before], np.where(exists, order[after], -1)


@dataclass(frozen=True)
class SquareCells:
    """The forecasts of one question that have the same s."""

    question: Ints
    group: Ints  # one of the groups with that s
    count: Floats  # of coordinates
    total: Floats  # of their squares


@dataclass(frozen=True)
class Observations:
    """A group is forecasts with the same bias and noise; a cell is one group's at one node."""

    nodes: Nodes
    opened: Ints  # each question's first step
    dimensions: Ints  # coordinates of each question's belief: one fewer than its options
    cell_node: Ints
    cell_group: Ints
    counts: Floats  # (cells,)
    sums: Floats  # (cells, coordinates)
    squares: Floats  # (cells,): summed over coordinates, with the noise floor
    rows: dict[str, Floats]  # by side: (groups, columns), or (idle or active, questions, columns)
    noise_kind: Ints  # per group; the same for groups with the same s
    forecaster: Ints  # per group: position among those with a bias of their own, or −1

    @property
    def n_questions(self) -> int:
        return len(self.opened)

    @property
    def n_groups(self) -> int:
        return len(self.forecaster)

    @cached_property
    def cell_question(self) -> Ints:
        return self.nodes.question[self.cell_node]

    def steps_since(self, node: Ints, question: Ints, step: Ints) -> Ints:
        """From these nodes to these steps. A node of −1 is the step before the question opened."""
        return step - np.where(node >= 0, self.nodes.step[node], self.opened[question] - 1)

    def question_means(self, by_group: Floats) -> Floats:
        """(groups, columns) to (questions, columns), averaged over each question's forecasts."""
        totals = sum_by(self.nodes.question, self.count_table @ by_group, self.n_questions)
        return totals / np.bincount(self.cell_question, self.counts)[:, None]

    def by_node(self, values: Floats) -> sparse.csr_array:
        """Values of the cells as a table of nodes by groups."""
        shape = len(self.nodes.question), self.n_groups
        return sparse.csr_array((values, (self.cell_node, self.cell_group)), shape)

    @cached_property
    def count_table(self) -> sparse.csr_array:
        return self.by_node(self.counts)

    @cached_property
    def sum_tables(self) -> list[sparse.csr_array]:
        return [self.by_node(sums) for sums in self.sums.T]

    @cached_property
    def square_cells(self) -> SquareCells:
        first, index = distinct(self.cell_question, self.noise_kind[self.cell_group])
        question = self.cell_question[first]
        return SquareCells(
            question=question,
            group=self.cell_group[first],
            count=sum_by(index, self.counts, len(first)) * self.dimensions[question],
            total=sum_by(index, self.squares, len(first)),
        )


@dataclass(frozen=True)
class StateSpaceModel:
    """All that the sampling step is given."""

    observations: Observations
    structure: Structure
    priors: Priors

    @property
    def anchor(self) -> Floats:
        """The bias coordinates of the forecasts whose scale the priors of X speak of.

        Those are the average forecaster's, or under the paper's priors the reference group's.
        """
        basis = self.structure.bases["bias"]
        reference = coordinates(np.eye(len(basis))[0], basis)
        return np.zeros_like(reference) if self.priors.pooled else reference


def observe(
    panel: Panel, structure: Structure, *, noise_floor: float, unseen: str = "error"
) -> Observations:
    log_odds = panel.log_odds()
    dimensions = panel.n_options - 1
    squares = _quantised((log_odds**2).sum(axis=1) + dimensions[panel.question] * noise_floor**2)
    nodes, node = _nodes(panel)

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
    first, cell = distinct(node, group)
    return Observations(
        nodes=nodes,
        opened=panel.first,
        dimensions=dimensions,
        cell_node=node[first],
        cell_group=group[first],
        counts=np.bincount(cell).astype(float),
        sums=sum_by(cell, _quantised(log_odds), len(first)),
        squares=np.bincount(cell, squares).astype(float),
        rows={side: rows(side) for side in by_side},
        noise_kind=pd.factorize(distinct(*of_noise)[1])[0],
        forecaster=forecaster[example],
    )


def _quantised(values: Floats) -> Floats:
    return np.round(values / _QUANTUM) * _QUANTUM


def _nodes(panel: Panel) -> tuple[Nodes, Ints]:
    """The nodes, and each forecast's."""
    first, node = distinct(panel.question, panel.step)
    question, step = panel.question[first], panel.step[first]
    lengths = np.bincount(question)
    turn = unroll(lengths)[1]
    gap = step - np.where(turn == 0, panel.first[question] - 1, np.roll(step, 1))
    order = np.lexsort([question, -lengths[question], turn])
    by_time = np.argsort(order)
    nodes = Nodes(question[order], step[order], gap[order], np.bincount(turn), by_time)
    return nodes, by_time[node]
