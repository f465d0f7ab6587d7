"""The order in which Stan takes the nodes.

Stan treats each coordinate of a question's belief as a series. It advances one vector at a time,
and is quickest when every vector is as long as the last. So the series are laid end to end in
lanes of equal length.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from sactk.arrays import Ints, run_starts, unroll
from sactk.model.statespace.observations import Observations


@dataclass(frozen=True)
class Lanes:
    """The arrays have an entry for each coordinate of each node."""

    count: int
    length: int
    node: Ints
    coordinate: Ints
    place: Ints  # among Stan's nodes

    @classmethod
    def of(cls, observed: Observations) -> "Lanes":
        nodes, dimensions = observed.nodes, observed.dimensions
        lengths = np.bincount(nodes.question).repeat(dimensions)
        count = -(-int(lengths.sum()) // int(lengths.max()))
        lane, start = _packed(lengths, count)
        node, coordinate = unroll(dimensions[nodes.question])
        series = run_starts(dimensions)[nodes.question[node]] + coordinate
        turn = start[series] + unroll(nodes.widths)[0][node]
        return cls(count, int(turn.max()) + 1, node, coordinate, turn * count + lane[series])

    @property
    def size(self) -> int:
        return self.count * self.length

    def spread_out(self, values: np.ndarray) -> np.ndarray:
        """A row for each of Stan's nodes, with zeros where a lane is filled up."""
        result = np.zeros((self.size, *values.shape[1:]), values.dtype)
        result[self.place] = values
        return result


def _packed(lengths: Ints, count: int) -> tuple[Ints, Ints]:
    """Each series' lane and its start there. The longest left goes to the emptiest lane."""
    ends = [(0, lane) for lane in range(count)]
    lanes, starts = np.empty((2, len(lengths)), int)
    for series in np.argsort(-lengths, kind="stable").tolist():
        start, lane = ends[0]
        starts[series], lanes[series] = start, lane
        heapq.heapreplace(ends, (start + int(lengths[series]), lane))
    return lanes, starts
