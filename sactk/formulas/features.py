"""Rows of a design matrix, for a table's forecasts or for one that is streamed.

A method asks for them through these protocols, so that its arithmetic serves both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.data.panel import Panel
from sactk.forms.kinds.mixture import Kinds
from sactk.formulas import frames
from sactk.formulas.basis import coordinates
from sactk.formulas.design import Design, Grouping
from sactk.formulas.syntax import PEOPLE

PositionOf = Callable[[str], int]  # −1 for a name that is unknown


class Features(Protocol):
    """The names and the formula columns of some forecasts."""

    def __len__(self) -> int: ...

    def rows(self, design: Design, basis: Floats | None = None, **given: Floats) -> Floats:
        """(forecasts, design columns), or their coordinates in a basis. `given` adds a column."""

    def question_rows(self, design: Design) -> Floats:
        """(idle or active, forecasts, design columns), for a design of question features."""

    def cells(self, design: Design) -> Ints:
        """A number that forecasts share if they agree in all of the design's columns."""

    def levels(self, grouping: Grouping) -> Ints:
        """Each forecast's position among the grouping's levels, or −1 for a new one."""

    def questions(self, position_of: PositionOf) -> Ints: ...

    def forecasters(self, position_of: PositionOf) -> Ints: ...


class StepFeatures(Protocol):
    """What a calibration may know of some steps."""

    @property
    def kinds(self) -> Kinds: ...

    def rows(self, design: Design) -> Floats:
        """(steps, design columns)."""

    def of_latest(self, covariates: Callable[[Features], Floats]) -> Floats:
        """(steps, columns): those of the latest forecast up to each step."""


@dataclass(frozen=True)
class TableFeatures:
    """The `Features` of all of a panel's forecasts, or of some with the clock at other steps."""

    panel: Panel
    unseen: str = "error"
    some: Ints | None = None
    step: Ints | None = None

    def __len__(self) -> int:
        return len(self.panel.question if self.some is None else self.some)

    @property
    def _forecasts(self) -> Ints:
        return np.arange(len(self)) if self.some is None else self.some

    def _frame(self, design: Design | Grouping, **given: Floats) -> frames.Frame:
        return frames.frame_of(self.panel, design.columns, self._forecasts, self.step, **given)

    def rows(self, design: Design, basis: Floats | None = None, **given: Floats) -> Floats:
        frame = self._frame(design, **given)
        rows = frame.rows(design, self.unseen)
        return (rows if basis is None else coordinates(rows, basis))[frame.index]

    def question_rows(self, design: Design) -> Floats:
        frame = frames.question_frame(self.panel, design.columns)
        index = frame.index.reshape(2, -1)[:, self.panel.question[self._forecasts]]
        return frame.rows(design, self.unseen)[index]

    def cells(self, design: Design) -> Ints:
        return self._frame(design).index

    def levels(self, grouping: Grouping) -> Ints:
        if grouping.columns == PEOPLE:
            return self.forecasters(grouping.position_of)
        frame = self._frame(grouping)
        return np.array([*map(grouping.position_of, frame.labels)])[frame.index]

    def questions(self, position_of: PositionOf) -> Ints:
        return np.array([*map(position_of, self.panel.names)])[self.panel.question[self._forecasts]]

    def forecasters(self, position_of: PositionOf) -> Ints:
        positions = np.array([*map(position_of, self.panel.forecasters), -1])
        return positions[self.panel.forecaster[self._forecasts].clip(-1)]


@dataclass(frozen=True)
class Steps:
    """Some steps of a panel's questions, with their `StepFeatures`."""

    panel: Panel
    question: Ints
    step: Ints
    unseen: str = "error"

    @property
    def kinds(self) -> Kinds:
        return self.panel.kinds[self.question]

    @property
    def features(self) -> TableFeatures:
        """Those of all the panel's forecasts."""
        return TableFeatures(self.panel, self.unseen)

    def rows(self, design: Design) -> Floats:
        frame = frames.step_frame(self.panel, design.columns, self.question, self.step)
        return frame.rows(design, self.unseen)[frame.index]

    def of_latest(self, covariates: Callable[[Features], Floats]) -> Floats:
        panel, question = self.panel, self.question
        latest = panel.latest_forecast(question, self.step)
        forecast = np.maximum(latest, panel.first_forecast[question])
        step = np.minimum(self.step, panel.step[forecast])
        return covariates(TableFeatures(panel, self.unseen, forecast, step))
