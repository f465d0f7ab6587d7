"""When each forecast stands: from its step until it is replaced, ends, or its question closes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sactk.arrays import Ints, distinct
from sactk.data.panel import NEVER, Panel, latest


def next_steps(panel: Panel) -> Ints:
    """For each forecast, that of its forecaster's next one on the question, or NEVER."""
    return pd.Series(panel.step).groupby(panel.pair).shift(-1, fill_value=NEVER).to_numpy()


@dataclass(frozen=True)
class Changes:
    """The steps at which a pool can change, by question and then time.

    Those are where a forecast comes in or ends.
    """

    panel: Panel
    question: Ints
    step: Ints

    @classmethod
    def of(cls, panel: Panel) -> "Changes":
        ends = (panel.ended > panel.step) & (panel.ended <= panel.last[panel.question])
        question = np.concatenate([panel.question[panel.ends_step], panel.question[ends]])
        step = np.concatenate([panel.step[panel.ends_step], panel.ended[ends]])
        first, _ = distinct(question, step)
        return cls(panel, question[first], step[first])

    def latest(self, question: Ints, step: Ints) -> Ints:
        """The last change up to each step, or −1 where there is none yet."""
        return latest(self.question, self.step, question, step)

    @cached_property
    def _replaced_at(self) -> Ints:
        """The step of the same forecaster's next forecast, or else the one after the close."""
        panel = self.panel
        return np.minimum(next_steps(panel), panel.last[panel.question] + 1)

    def spans(self, ended: Ints | int = NEVER) -> tuple[Ints, Ints]:
        """Each forecast stands from the first of these changes, and no longer at the second."""
        panel, until = self.panel, np.minimum(self._replaced_at, ended)
        start = self.latest(panel.question, panel.step)
        stop = self.latest(panel.question, until - 1) + 1
        return start, np.where(until > panel.step, stop, start)

    @property
    def durations(self) -> Ints:
        """For how many steps each change holds."""
        continues = np.diff(self.question, append=-1) == 0
        until = np.where(continues, np.roll(self.step, -1), self.panel.last[self.question] + 1)
        return until - self.step
