"""The values that a formula's columns take in a tournament, each distinct combination once."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sactk.arrays import Floats, Ints, distinct
from sactk.data.features import complete, spelt_as
from sactk.data.panel import CLOCK_COLUMNS, Panel
from sactk.data.tournament import Tournament
from sactk.errors import SactkError, listed, suggestion
from sactk.formulas.design import Design
from sactk.formulas.syntax import Formula

OWN_COLUMNS = {"volatility": "active", "calibration": "belief"}
_HINDSIGHT = ("closed", "outcome")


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

    def rows(self, design: Design, unseen: str = "error") -> Floats:
        return design.rows(self.columns, len(self.example), self.locate, unseen)


def frame_of(
    panel: Panel, names: Sequence[str], forecast: Ints, step: Ints | None = None, **own: np.ndarray
) -> Frame:
    """The columns at these forecasts. `own` gives the values of `active` or `belief`."""
    series = {
        name: pd.Series(own[name]) if name in own else panel.column(name, forecast, step)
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


def volatility_frame(panel: Panel, names: Sequence[str]) -> Frame:
    """Every question when idle, then every question when active."""
    active = np.repeat([0.0, 1.0], len(panel.names))
    return frame_of(panel, names, np.tile(panel.first_forecast, 2), active=active)


def step_frame(panel: Panel, names: Sequence[str], question: Ints, step: Ints) -> Frame:
    return frame_of(panel, names, panel.first_forecast[question], step, belief=np.ones(len(step)))


def ready_for(formulas: Collection[Formula | Design], data: Tournament, missing: str) -> Tournament:
    """The tournament with every column that these formulas use, and no value missing in them."""
    data = spelt_as(data, (name for formula in formulas for name in formula.columns))
    for formula in formulas:
        _check_columns(formula.text, formula.columns, data)
        data = complete(data, formula.columns, missing)
    return data


def _check_columns(text: str, names: Sequence[str], data: Tournament) -> None:
    """Every column of a formula must exist, and be known while a question is open."""
    parameter = text.partition(" ")[0]
    known = [*data.features, *(["forecaster"] if "forecaster" in data.forecasts else [])]
    known += [] if parameter == "volatility" else CLOCK_COLUMNS
    known += [OWN_COLUMNS[parameter]] if parameter in OWN_COLUMNS else []
    for name in names:
        if name in data.features and name == OWN_COLUMNS.get(parameter):
            raise SactkError(f"{name!r} has its own meaning in {text!r}. Rename your column.")
        if name in _HINDSIGHT:
            raise SactkError(
                f"{text!r} uses {name!r}, which is not known while a question is open. "
                "For the planned end, use time_left."
            )
        if name in CLOCK_COLUMNS and name not in known:
            raise SactkError(f"{text!r}: volatility can use question features and active only.")
        if name not in known:
            raise SactkError(
                f"{text!r} uses the column {name!r}, which the data lacks."
                f"{suggestion(name, known)} It can use {listed(known, 20)}."
            )


def check_question_level(formula: Formula, panel: Panel) -> None:
    """Volatility and calibration belong to a question, not to one of its forecasts."""
    for name in formula.columns:
        if name in panel.forecasts:
            codes = pd.factorize(panel.column(name, np.arange(len(panel.row))))[0]
            differs = np.flatnonzero(codes != codes[panel.first_forecast][panel.question])
            if len(differs):
                raise SactkError(
                    f"{panel.locate(name, differs[0])}: {name} varies within a question, so "
                    f"{formula.text!r} cannot use it. Move it to the bias or noise formula."
                )
