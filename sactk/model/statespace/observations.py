"""Forecasts reduced to sufficient statistics, in the layout that the Kalman filter runs in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sactk.arrays import Floats, Ints, distinct, run_starts, sum_by, unroll
from sactk.data.panel import Panel, latest
from sactk.formulas import frames
from sactk.model.spec.structure import Sampled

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
    def rounds(self) -> list[slice]:
        starts = run_starts(self.widths).tolist()
        return [slice(s, s + width) for s, width in zip(starts, self.widths.tolist(), strict=True)]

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
class Observations:
    """A group is forecasts with the same bias and noise; a cell is one group's at one node."""

    nodes: Nodes
    opened: Ints
    dimensions: Ints  # coordinates of each question's belief: one fewer than its options
    cell_node: Ints
    cell_group: Ints
    counts: Floats
    sums: Floats  # (cells, coordinates)
    squares: Floats  # summed over coordinates, with the noise floor
    bias_rows: Floats  # per group
    noise_rows: Floats
    noise_kind: Ints  # the same for groups with the same noise row
    forecaster: Ints  # position among those with a bias of their own, or −1
    volatility_rows: Floats  # (idle or active, questions, columns)

    @property
    def n_questions(self) -> int:
        return len(self.opened)

    @cached_property
    def cell_question(self) -> Ints:
        return self.nodes.question[self.cell_node]

    def by_node(self, values: Floats) -> sparse.csr_array:
        """Values of the cells as a table of nodes by groups."""
        shape = len(self.nodes.question), len(self.bias_rows)
        return sparse.csr_array((values, (self.cell_node, self.cell_group)), shape)

    @cached_property
    def count_table(self) -> sparse.csr_array:
        return self.by_node(self.counts)

    @cached_property
    def sum_tables(self) -> list[sparse.csr_array]:
        return [self.by_node(sums) for sums in self.sums.T]

    @cached_property
    def square_cells(self) -> tuple[Ints, Ints, Floats, Floats]:
        """Per question and kind of noise: the question, a group, coordinates seen, and squares."""
        first, index = distinct(self.cell_question, self.noise_kind[self.cell_group])
        question = self.cell_question[first]
        seen = sum_by(index, self.counts, len(first)) * self.dimensions[question]
        return question, self.cell_group[first], seen, sum_by(index, self.squares, len(first))


def observe(panel: Panel, sampled: Sampled, noise_floor: float, unseen: str) -> Observations:
    log_odds = panel.log_odds()
    dimensions = panel.n_options - 1
    squares = _quantised((log_odds**2).sum(axis=1) + dimensions[panel.question] * noise_floor**2)
    nodes, node = _nodes(panel)

    bias = frames.forecast_frame(panel, sampled.bias.columns)
    noise = frames.forecast_frame(panel, sampled.noise.columns)
    volatility = frames.volatility_frame(panel, sampled.volatility.columns)
    forecaster = np.full(len(node), -1)
    if sampled.forecasters and "forecaster" in panel.forecasts:
        names = panel.forecasts["forecaster"].cat.categories
        known = np.array([*map(sampled.position_of, names), -1])
        forecaster = known[np.maximum(panel.forecaster, -1)]
    example, group = distinct(bias.index, noise.index, forecaster)
    # Ordered by what they hold, the groups come out the same whatever they are called.
    order = np.lexsort([np.bincount(group, squares), np.bincount(group)])
    example, group = example[order], np.argsort(order)[group]

    first, cell = distinct(node, group)
    volatility_rows = volatility.rows(sampled.volatility, unseen)[volatility.index]
    return Observations(
        nodes,
        panel.first,
        dimensions,
        node[first],
        group[first],
        np.bincount(cell).astype(float),
        sum_by(cell, _quantised(log_odds), len(first)),
        np.bincount(cell, squares).astype(float),
        bias.rows(sampled.bias, unseen)[bias.index[example]],
        noise.rows(sampled.noise, unseen)[noise.index[example]],
        pd.factorize(noise.index[example])[0],
        forecaster[example],
        volatility_rows.reshape(2, len(panel.names), -1),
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
    return Nodes(question[order], step[order], gap[order], np.bincount(turn), by_time), by_time[
        node
    ]
