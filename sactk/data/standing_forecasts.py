"""Pooling the forecasts that stand: the one routine behind every pool, in tables and streams."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from sactk.arrays import Bools, Floats, Ints, order_within, run_starts, unroll
from sactk.data.panel import NEVER, Panel
from sactk.data.standing import Changes
from sactk.forms.kinds.distributions import Distributions
from sactk.forms.kinds.mixture import Kinds

_BLOCK_CELLS = 100_000
_LARGEST_LOG_WEIGHT = 50
_LEAST = 1e-4  # keeps the log-odds of an unclipped pool finite
_MAY_STRAY = 0.05
_ROUNDING = 1e-9  # a running weight this near to one half lands on it


@dataclass(frozen=True)
class Standing:
    """The forecasts that stand at some steps, which make one pool each.

    But for `step`, the arrays have an entry per member: pool after pool, oldest first.
    """

    step: Ints  # (pools,)
    pool: Ints
    forecast: Ints
    age: Ints  # in steps, behind the pool's newest forecast

    @classmethod
    def of(cls, step: Ints, pool: Ints, forecast: Ints, *, made: Ints, ended: Ints) -> Self:
        """From everyone's latest forecast. `made` and `ended` are the steps of all forecasts.

        Where every forecast has ended, a pool stays with those that ended last.
        """
        if (ends := ended[forecast]).min() < NEVER:
            last_end = np.maximum.reduceat(ends, run_starts(np.bincount(pool)))
            stands = ends >= np.minimum(step + 1, last_end)[pool]
            pool, forecast = pool[stands], forecast[stands]
        steps, sizes = made[forecast], np.bincount(pool)
        age = np.maximum.reduceat(steps, run_starts(sizes)).repeat(sizes) - steps
        return cls(step, *(each.astype(np.int32) for each in (pool, forecast, age)))

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.pool)

    @cached_property
    def first(self) -> Ints:
        """Each pool's oldest member."""
        return run_starts(self.sizes)

    def total(self, values: Floats | Bools) -> Floats:
        return np.add.reduceat(values, self.first, dtype=float)

    def to_members(self, values: np.ndarray) -> np.ndarray:
        """Each pool's value, for each of its members."""
        return values.repeat(self.sizes, axis=0)

    def shares(self, log_weight: Floats | float = 0) -> Floats:
        """Each member's share of its pool's weight."""
        weight = np.exp(np.clip(log_weight, -_LARGEST_LOG_WEIGHT, _LARGEST_LOG_WEIGHT))
        weight = np.broadcast_to(weight, self.pool.shape)
        return weight / self.to_members(self.total(weight))

    def in_proportion(self, weights: Floats) -> Floats:
        """The shares for weights of 0 or more. Where nobody has a weight, all have the same."""
        weights = weights + self.to_members(self.total(weights) == 0)
        return weights / self.to_members(self.total(weights))

    def mean(self, shares: Floats, values: Floats) -> Floats:
        """(pools, columns): Σ share · value, from values (members, columns)."""
        return self.total(shares[:, None] * values)

    def order(self, values: Floats) -> Ints:
        """For each column of values (members, columns): the members by pool and then value."""
        return np.column_stack([order_within(self.pool, column) for column in values.T])

    def median(self, shares: Floats, probabilities: Floats) -> Floats:
        """(pools, options). Where the running share lands on one half, two values are averaged."""

        def middle(values: Floats) -> Ints:
            order = np.argsort(2 * self.pool + values)
            running = np.append(0, shares[order].cumsum())
            half = running[self.first] + 0.5 + np.array([[-_ROUNDING], [_ROUNDING]])
            return order[np.searchsorted(running, half) - 1]

        if probabilities.shape[1] == 2:  # the first option decides the second
            return probabilities[middle(probabilities[:, 0])].mean(axis=0)
        return np.column_stack([values[middle(values)].mean(axis=0) for values in probabilities.T])

    @property
    def strays(self) -> Ints:
        """How many members of each pool may be typos: a small share, or else one of several."""
        return np.maximum(_MAY_STRAY * self.sizes, self.sizes > 2).astype(int)

    def natural_limits(self, members: Distributions) -> tuple[Floats, Floats]:
        """Each pool's floor and ceiling: those that nearly all of its members keep to."""
        limits = np.column_stack([members.floor, -members.ceiling])
        kept = np.take_along_axis(limits, self.order(limits)[self.first + self.strays], 0)
        return kept[:, 0], -kept[:, 1]

    def recency_shares(self, moment: Ints) -> Floats:
        """Metaculus's: exp(√i − √N) for number i of N, unless N ≤ 2.

        Members of one `moment` are equally recent, and share the weights of their numbers evenly.
        """
        rank, size = unroll(self.sizes)[1] + 1, self.sizes[self.pool]
        shares = self.shares((np.sqrt(rank) - np.sqrt(size)) * (size > 2))
        tie = np.cumsum((rank == 1) | (np.diff(moment, prepend=0) != 0)) - 1
        return (np.bincount(tie, shares) / np.bincount(tie))[tie]


class Forecasts(Protocol):
    """Arrays with a row for each forecast, in a table or in a stream. A `Panel` is one."""

    @property
    def probabilities(self) -> Floats: ...  # (forecasts, options), clipped
    @property
    def log_odds(self) -> Floats: ...  # (forecasts, coordinates)
    @property
    def distributions(self) -> Distributions: ...  # of numeric forecasts, on their axes
    @property
    def is_log(self) -> Bools: ...
    @property
    def is_count(self) -> Bools: ...
    @property
    def forecast_kinds(self) -> Kinds: ...
    @property
    def step(self) -> Ints: ...
    @property
    def moment(self) -> Ints: ...
    @property
    def updates(self) -> Ints: ...


class Pools(ABC):
    """The pools of standing forecasts at some steps: many of a table's, or one of a stream's."""

    forecasts: Forecasts
    # One entry per step.
    step: Ints
    kinds: Kinds
    place: Ints  # its pool, counted through the blocks, or −1 before any forecast

    @abstractmethod
    def blocks(self) -> Iterator[Standing]:
        """The pools, in blocks that bound the memory."""

    def each(self, combine: Callable[[Standing], Floats], *shape: int) -> Floats:
        """(steps, *shape), from (pools, *shape) for each block. It is 0 before any forecast."""
        return np.concatenate([*map(combine, self.blocks()), np.zeros((1, *shape))])[self.place]

    def probabilities(self, combine: Callable[[Standing], Floats]) -> Floats:
        """(steps, options), scaled to sum to 1. They are even before any forecast."""
        pooled = self.each(combine, self.forecasts.probabilities.shape[1])
        return normalised(pooled, self.kinds.n_options)


class StandingAt(Pools):
    """The pools at some steps of a tournament.

    Steps between two changes share a pool. `keep` holds on to the blocks, for a caller that
    comes back to them.
    """

    def __init__(self, panel: Panel, question: Ints, step: Ints, *, keep: bool = False) -> None:
        self.panel, self.forecasts, self.question, self.step = panel, panel, question, step
        self.kinds, self._changes = panel.kinds[question], Changes.of(panel)
        change = self._changes.latest(question, step)
        self._wanted = np.unique(change[change >= 0])
        self.place = np.where(change >= 0, np.searchsorted(self._wanted, change), -1)
        self._kept = list(self._make()) if keep else None

    def blocks(self) -> Iterator[Standing]:
        return self._make() if self._kept is None else iter(self._kept)

    def _make(self) -> Iterator[Standing]:
        panel, wanted = self.panel, self._wanted
        enters, leaves = np.searchsorted(wanted, self._changes.spans())
        counts = [np.bincount(each, minlength=len(wanted) + 1) for each in (enters, leaves)]
        sizes = np.cumsum(counts[0] - counts[1])[:-1]
        block = sizes.cumsum() * panel.probabilities.shape[1] // _BLOCK_CELLS
        edges = np.append(np.unique(block, return_index=True)[1], len(wanted))
        lasts = np.maximum.accumulate(leaves)
        for start, stop in itertools.pairwise(edges.tolist()):
            low, high = lasts.searchsorted(start, "right"), enters.searchsorted(stop)
            present = low + np.flatnonzero(leaves[low:high] > start)
            first = enters[present].clip(start, stop)
            member, offset = unroll(leaves[present].clip(start, stop) - first)
            keys = np.sort((first[member] + offset - start) << 32 | present[member])
            step, pool, forecast = (
                self._changes.step[wanted[start:stop]],
                keys >> 32,
                keys & 2**32 - 1,
            )
            yield Standing.of(step, pool, forecast, made=panel.step, ended=panel.ended)


def normalised(pooled: Floats, n_options: Ints) -> Floats:
    is_option = np.arange(pooled.shape[1]) < n_options[:, None]
    pooled = np.where(pooled.any(axis=1, keepdims=True), pooled, 1) * is_option
    return pooled / pooled.sum(axis=1, keepdims=True)


def pooled_log_odds(probabilities: Floats, kinds: Kinds) -> Floats:
    return kinds.to_coordinates(probabilities.clip(_LEAST))
