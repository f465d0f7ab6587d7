"""The forecasts that stand at every step, and their recency-weighted median."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, distinct
from sactk.data.options import to_coordinates
from sactk.data.panel import NEVER, Panel, latest

Combine = Callable[[Ints, int], Floats]  # from the forecasts that stand at a step, and the step

_LEAST = 1e-4  # keeps the log-odds of an unclipped median finite
_HALF = (0.5 - 1e-12, 0.5 + 1e-12)


@dataclass(frozen=True)
class Changes:
    """The steps at which a pool can change, by question and then time.

    Those are where a forecast comes in or ends, and each question's second step.
    """

    panel: Panel
    question: Ints
    step: Ints

    @classmethod
    def of(cls, panel: Panel) -> "Changes":
        ends = (panel.ended > panel.step) & (panel.ended <= panel.last[panel.question])
        second = panel.ends_step & (panel.step == panel.first[panel.question])
        second &= panel.step < panel.last[panel.question]
        question = np.concatenate(
            [panel.question[rows] for rows in (panel.ends_step, ends, second)]
        )
        step = np.concatenate(
            [panel.step[panel.ends_step], panel.ended[ends], panel.step[second] + 1]
        )
        first, _ = distinct(question, step)
        return cls(panel, question[first], step[first])

    def latest(self, question: Ints, step: Ints) -> Ints:
        """The last change up to each step, or −1 where there is none yet."""
        return latest(self.question, self.step, question, step)

    @cached_property
    def _replaced_at(self) -> Ints:
        """Each forecast's successor from the same forecaster, or one past the last forecast."""
        position = np.arange(len(self.panel.question))
        following = pd.Series(position).groupby(self.panel.view).shift(-1)
        return following.fillna(len(position)).to_numpy(int)

    @cached_property
    def spans(self) -> tuple[Ints, Ints]:
        """Each forecast stands from the first of these changes, and no longer at the second."""
        panel = self.panel
        until = np.minimum(np.append(panel.step, NEVER)[self._replaced_at], panel.ended)
        until = np.minimum(until, panel.last[panel.question] + 1)
        start = self.latest(panel.question, panel.step)
        return start, np.where(
            until > panel.step, self.latest(panel.question, until - 1) + 1, start
        )

    @property
    def durations(self) -> Ints:
        """For how many steps each change holds."""
        continues = np.diff(self.question, append=-1) == 0
        return (
            np.where(continues, np.roll(self.step, -1), self.panel.last[self.question] + 1)
            - self.step
        )

    def standing(self, changes: Ints | slice = slice(None)) -> Iterator[Ints]:
        """After each change: everyone's latest forecast unless it has ended, oldest first."""
        panel, question, steps = self.panel, self.question[changes], self.step[changes]
        firsts, lasts = panel.first_forecast[question], panel.latest_forecast(question, steps)
        any_ends = panel.ended.min() < NEVER
        for first, last, step in zip(firsts.tolist(), lasts.tolist(), steps.tolist(), strict=True):
            rows = first + np.flatnonzero(self._replaced_at[first : last + 1] > last)
            yield rows[not_ended(panel.ended[rows], step)] if any_ends else rows


def not_ended(ended: Ints, step: int) -> Bools:
    """Where every forecast has ended, a pool stays with those that ended last."""
    return ended >= min(step + 1, ended.max())


def pool(panel: Panel, combine: Combine, question: Ints, step: Ints) -> Floats:
    """Probabilities from `combine`. Even odds before any forecast."""
    changes = Changes.of(panel)
    wanted, place = np.unique(changes.latest(question, step), return_inverse=True)
    pooled = np.ones((len(wanted), panel.probabilities.shape[1]))
    (spoken,) = np.nonzero(wanted >= 0)
    for number, standing in zip(spoken, changes.standing(wanted[spoken]), strict=True):
        pooled[number] = combine(standing, changes.step[wanted[number]])
    return normalised(pooled[place], panel.n_options[question])


def normalised(pooled: Floats, n_options: Ints) -> Floats:
    real = np.arange(pooled.shape[1]) < n_options[:, None]
    pooled = np.where(pooled.any(axis=1, keepdims=True), pooled, 1) * real
    return pooled / pooled.sum(axis=1, keepdims=True)


def recency_median(values: Floats, moments: Ints | None = None) -> Floats:
    """Metaculus's median of each column, for rows given oldest first.

    Given their `moments`, it is the plain median where none is more recent than another.
    """
    if moments is not None and moments[0] == moments[-1]:
        ordered = np.sort(values, axis=0)
        return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
    columns = np.ascontiguousarray(values.T)
    order = columns.argsort()
    running = _recency_weights(len(values)).take(order).cumsum(axis=1)
    # Where the running weight lands on one half, the two neighbours are averaged.
    rows = np.arange(len(columns))
    low, high = (columns[rows, order[rows, (running > half).argmax(axis=1)]] for half in _HALF)
    return (low + high) / 2


def median_log_odds(panel: Panel, question: Ints, step: Ints, row_order: bool = False) -> Floats:
    """With `row_order`, the later row of a round counts as the more recent."""

    # Yes decides the median of no.
    stated = panel.probabilities[:, :1].copy() if panel.binary.all() else panel.probabilities

    def combine(rows: Ints, _: int) -> Floats:
        moments = None if row_order else panel.moment[rows[[0, -1]]]
        return recency_median(stated.take(rows, axis=0), moments)

    def with_no(rows: Ints, step: int) -> Floats:
        (yes,) = combine(rows, step)
        return np.array([yes, 1 - yes])

    medians = pool(panel, with_no if panel.binary.all() else combine, question, step)
    return pooled_log_odds(medians, panel.n_options[question])


def pooled_log_odds(probabilities: Floats, n_options: Ints) -> Floats:
    return to_coordinates(probabilities.clip(_LEAST), n_options)


@lru_cache(maxsize=2048)
def _recency_weights(size: int) -> Floats:
    weights = np.exp(np.sqrt(np.arange(1, size + 1)) - np.sqrt(size)) if size > 2 else np.ones(size)
    return weights / weights.sum()
