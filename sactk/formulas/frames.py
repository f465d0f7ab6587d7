"""The values that a formula's columns take in a tournament, each distinct combination once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats, Ints, distinct
from sactk.data.panel import Panel
from sactk.formulas.design import Design, learn_design, level_of
from sactk.formulas.sides import SIDES
from sactk.formulas.syntax import Formula
from sactk.io.parsing.labels import level_order


@dataclass(frozen=True)
class Frame:
    columns: dict[str, np.ndarray]
    index: Ints  # which combination each of the original entries has
    example: Ints  # a forecast that has each combination
    panel: Panel

    @property
    def counts(self) -> Floats:
        return np.bincount(self.index).astype(float)

    def locate(self, name: str, row: int) -> str:
        return self.panel.locate(name, self.example[row])

    @property
    def labels(self) -> list[str]:
        """Of each combination, as the level of a grouping."""
        return [*map(level_of, zip(*self.columns.values(), strict=True))]

    def learn(self, formula: Formula, reference: Mapping[str, Any] | None = None) -> Design:
        return learn_design(
            formula, self.columns, self.counts, self.locate, reference or {}, self.in_order
        )

    def in_order(self, name: str, labels: list[str]) -> list[str]:
        """A column's labels, in the order of its levels."""
        panel = self.panel
        column = panel.forecasts.get(name, panel.questions.get(name, pd.Series()))
        return level_order(labels, column)

    def rows(self, design: Design, unseen: str = "error") -> Floats:
        """The design matrix, of shape (combinations, design columns)."""
        return design.rows(self.columns, len(self.example), self.locate, unseen)


def frame_of(
    panel: Panel,
    names: Sequence[str],
    forecast: Ints,
    step: Ints | None = None,
    **overrides: np.ndarray,
) -> Frame:
    """The distinct combinations of the named columns' values at these forecasts.

    `overrides` gives the values of `active` or `belief`.
    """
    series = {
        name: pd.Series(overrides[name])
        if name in overrides
        else panel.column(name, forecast, step)
        for name in names
    }
    codes = [pd.factorize(values)[0] for values in series.values()]
    first, index = distinct(*codes) if codes else (np.zeros(1, int), np.zeros(len(forecast), int))
    columns = {
        name: values.iloc[first].to_numpy(float if values.dtype.kind in "fi" else object)
        for name, values in series.items()
    }
    return Frame(columns, index, forecast[first], panel)


def forecast_frame(panel: Panel, names: Sequence[str]) -> Frame:
    return frame_of(panel, names, np.arange(len(panel.question)))


def question_frame(panel: Panel, names: Sequence[str]) -> Frame:
    """The frame of every question when idle, then of every question when active."""
    active = np.repeat([0.0, 1.0], len(panel.names))
    return frame_of(panel, names, np.tile(panel.first_forecast, 2), active=active)


def side_frame(panel: Panel, formula: Formula | Design) -> Frame:
    """The frame that a sampled side's formula ranges over."""
    by_forecast = SIDES[formula.side].varies_by == "forecast"
    return (forecast_frame if by_forecast else question_frame)(panel, formula.columns)


def step_frame(panel: Panel, names: Sequence[str], question: Ints, step: Ints) -> Frame:
    return frame_of(panel, names, panel.first_forecast[question], step, belief=np.ones(len(step)))
