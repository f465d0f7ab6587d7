"""The steps that have forecasts, in the layout that the Kalman filter runs in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sactk.arrays import Ints, distinct, run_starts, unroll
from sactk.data.panel import Panel, latest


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
        """Two slices for each round but the first: the nodes that it continues, and its own."""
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
        """The distinct transitions into nodes: an example node of each, and each node's index."""
        return distinct(self.question, self.gap, self.is_first.astype(int))

    @property
    def longest_gap(self) -> int:
        return int(self.gap[~self.is_first].max(initial=0))

    def of_questions(self, questions: Ints) -> tuple["Nodes", Ints]:
        """The nodes of some questions, which are given in order, and where they are among these."""
        (kept,) = np.nonzero(np.isin(self.question, questions))
        question, step = np.searchsorted(questions, self.question[kept]), self.step[kept]
        widths = np.bincount(unroll(self.widths)[0][kept])
        return Nodes(question, step, self.gap[kept], widths, np.lexsort([step, question])), kept

    def around(self, question: Ints, step: Ints) -> tuple[Ints, Ints]:
        """The last node up to each step and the first one after it, or −1."""
        questions, steps = self.question[self.by_time], self.step[self.by_time]
        before = latest(questions, steps, question, step)
        after = np.where(before >= 0, before + 1, np.searchsorted(questions, question))
        exists = np.append(questions, -1)[after] == question
        order = np.append(self.by_time, -1)
        return order[before], np.where(exists, order[after], -1)


def nodes_of(panel: Panel) -> tuple[Nodes, Ints]:
    """The nodes of a panel, and the node of each forecast."""
    first, node = distinct(panel.question, panel.step)
    question, step = panel.question[first], panel.step[first]
    lengths = np.bincount(question)
    turn = unroll(lengths)[1]
    gap = step - np.where(turn == 0, panel.first[question] - 1, np.roll(step, 1))
    order = np.lexsort([question, -lengths[question], turn])
    by_time = np.argsort(order)
    nodes = Nodes(question[order], step[order], gap[order], np.bincount(turn), by_time)
    return nodes, by_time[node]
