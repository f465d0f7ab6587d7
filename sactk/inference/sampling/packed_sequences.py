"""The order in which Stan takes the nodes.

Stan treats each coordinate of a question's belief as a series. It advances one vector at a time,
and is quickest when every vector is as long as the last. So the series are packed end to end
into a batch of sequences of equal length.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from sactk.arrays import Ints, run_starts, unroll
from sactk.inference.statespace.observations import Observations


@dataclass(frozen=True)
class PackedSequences:
    """The layout of the packed series. The arrays have an entry per coordinate of each node."""

    batch_size: int
    length: int
    node: Ints
    coordinate: Ints
    place: Ints  # among Stan's nodes

    @classmethod
    def of(cls, observed: Observations) -> "PackedSequences":
        nodes, dimensions = observed.nodes, observed.dimensions
        lengths = np.bincount(nodes.question).repeat(dimensions)
        batch_size = -(-int(lengths.sum()) // int(lengths.max()))
        sequence, start = _packed(lengths, batch_size)
        node, coordinate = unroll(dimensions[nodes.question])
        series = run_starts(dimensions)[nodes.question[node]] + coordinate
        turn = start[series] + unroll(nodes.widths)[0][node]
        return cls(
            batch_size, int(turn.max()) + 1, node, coordinate, turn * batch_size + sequence[series]
        )

    @property
    def size(self) -> int:
        return self.batch_size * self.length

    def spread_out(self, values: np.ndarray) -> np.ndarray:
        """Scatter values to a row for each of Stan's nodes, with zeros as padding."""
        result = np.zeros((self.size, *values.shape[1:]), values.dtype)
        result[self.place] = values
        return result


def _packed(lengths: Ints, batch_size: int) -> tuple[Ints, Ints]:
    """Each series' sequence and its start there. The longest left goes to the emptiest sequence."""
    ends = [(0, sequence) for sequence in range(batch_size)]
    sequences, starts = np.empty((2, len(lengths)), int)
    for series in np.argsort(-lengths, kind="stable").tolist():
        start, sequence = ends[0]
        starts[series], sequences[series] = start, sequence
        heapq.heapreplace(ends, (start + int(lengths[series]), sequence))
    return sequences, starts
