"""The forecasts that stand at many steps at once, for pools that weigh them."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sactk.arrays import Floats, Ints, sum_by, unroll
from sactk.data.panel import Panel
from sactk.pools.standing import Changes

_BLOCK_CELLS = 300_000
_LARGEST_LOG_WEIGHT = 50


@dataclass(frozen=True)
class Crowds:
    """A crowd is the forecasts that stand at one step. The arrays have an entry per member."""

    size: int
    crowd: Ints
    forecast: Ints
    age: Ints  # in steps, behind the crowd's newest forecast

    @classmethod
    def of(cls, size: int, crowd: Ints, forecast: Ints, steps: Ints) -> "Crowds":
        newest = np.full(size, steps.min())
        np.maximum.at(newest, crowd, steps)
        return cls(size, *(v.astype(np.int32) for v in (crowd, forecast, newest[crowd] - steps)))

    def total(self, values: Floats) -> Floats:
        return sum_by(self.crowd, values, self.size)

    def shares(self, log_weight: Floats) -> Floats:
        """Each member's share of its crowd's weight."""
        weight = np.exp(log_weight.clip(-_LARGEST_LOG_WEIGHT, _LARGEST_LOG_WEIGHT))
        return weight / self.total(weight)[self.crowd]

    def mean(self, shares: Floats, values: Floats) -> Floats:
        """(crowds, columns), from values (members, columns)."""
        return self.total(shares[:, None] * values)


@dataclass(frozen=True)
class CrowdsAt:
    """The crowds at some steps of a tournament, in blocks that bound the memory."""

    panel: Panel
    question: Ints
    step: Ints
    keep: bool = False  # whether to hold on to the blocks, for a caller that comes back to them

    def each(self, compute: Callable[[Crowds], Floats], width: int) -> Floats:
        """(steps, width), from (crowds, width) for each block. It is 0 before any forecast."""
        found = np.concatenate([*map(compute, self.blocks()), np.zeros((1, width))])
        return found[self.place]

    def blocks(self) -> Iterator[Crowds]:
        return iter(self._kept) if self.keep else self._make()

    @cached_property
    def place(self) -> Ints:
        """Each step's crowd, counted through the blocks, or −1 before any forecast."""
        return np.where(self._change >= 0, np.searchsorted(self._wanted, self._change), -1)

    @cached_property
    def _changes(self) -> Changes:
        return Changes.of(self.panel)

    @cached_property
    def _change(self) -> Ints:
        return self._changes.latest(self.question, self.step)

    @cached_property
    def _wanted(self) -> Ints:
        return np.unique(self._change[self._change >= 0])

    @cached_property
    def _kept(self) -> list[Crowds]:
        return list(self._make())

    def _make(self) -> Iterator[Crowds]:
        panel, wanted = self.panel, self._wanted
        enters, leaves = np.searchsorted(wanted, self._changes.spans)
        counts = [np.bincount(each, minlength=len(wanted) + 1) for each in (enters, leaves)]
        sizes = np.cumsum(counts[0] - counts[1])[:-1]
        block = sizes.cumsum() * panel.probabilities.shape[1] // _BLOCK_CELLS
        edges = np.append(np.unique(block, return_index=True)[1], len(wanted))
        for start, stop in itertools.pairwise(edges.tolist()):
            (present,) = np.nonzero((enters < stop) & (leaves > start))
            first = enters[present].clip(start, stop)
            member, offset = unroll(leaves[present].clip(start, stop) - first)
            crowds, forecasts = [first[member] + offset - start], [present[member]]
            (deserted,) = np.nonzero(sizes[start:stop] == 0)  # where every forecast has ended
            last_ones = self._changes.standing(wanted[start + deserted]) if len(deserted) else ()
            for crowd, rows in zip(deserted, last_ones, strict=True):
                crowds.append(np.full(len(rows), crowd))
                forecasts.append(rows.astype(int))
            forecast = np.concatenate(forecasts)
            yield Crowds.of(stop - start, np.concatenate(crowds), forecast, panel.step[forecast])
