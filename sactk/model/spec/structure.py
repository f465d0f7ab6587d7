"""What the formulas mean for one tournament: the designs, and the bases they are sampled in."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sactk.arrays import Floats, Ints, distinct
from sactk.data.panel import Panel
from sactk.data.parsing.labels import Lookup
from sactk.data.tournament import (
    Tournament,
    panel_of,
)
from sactk.errors import SactkError, listed, suggestion
from sactk.formulas import frames
from sactk.formulas.basis import contrast_basis, coordinates, split_by_question
from sactk.formulas.design import Design, learn_design
from sactk.formulas.syntax import Formula, Formulas, parse_formulas


@dataclass(frozen=True)
class Sampled:
    """The part of the model that Stan samples. Each basis maps coordinates to coefficients."""

    bias: Design
    noise: Design
    volatility: Design
    bias_basis: Floats
    noise_basis: Floats
    volatility_basis: Floats
    shared_bias_basis: Floats  # directions that whole questions share, left to the calibration
    average_row: Floats  # of the bias design, over all forecasts
    forecasters: list[str]  # those with a bias of their own

    @property
    def designs(self) -> list[Design]:
        return [self.bias, self.noise, self.volatility]

    @cached_property
    def position_of(self) -> Lookup:
        """Among the forecasters with a bias of their own."""
        return Lookup(self.forecasters)

    def shared_bias(self, panel: Panel, unseen: str) -> Floats:
        """Each question's coordinates in the directions that are left to the calibration."""
        if not self.shared_bias_basis.size:
            return np.zeros((len(panel.names), 0))
        frame = frames.frame_of(panel, self.bias.columns, panel.first_forecast)
        return coordinates(frame.rows(self.bias, unseen), self.shared_bias_basis)[frame.index]


def prepare(
    formulas: Formulas, data: Tournament, missing: str
) -> tuple[dict[str, Formula], Tournament]:
    """Parse the formulas, check them against the data, and apply the rule for missing values."""
    if not isinstance(data, Tournament):
        raise SactkError(
            f"The data must be a Tournament, not {type(data).__name__}. Get one from sactk.read."
        )
    parsed = parse_formulas(formulas)
    data = frames.ready_for(parsed.values(), data, missing)
    for parameter in frames.OWN_COLUMNS:
        frames.check_question_level(parsed[parameter], panel_of(data))
    if parsed["bias"].by_forecaster and not (panel_of(data).forecaster >= 0).any():
        raise SactkError(f"{parsed['bias'].text!r} needs a forecaster column. Add one.")
    return parsed, data


def learn_sampled(
    formulas: Mapping[str, Formula], panel: Panel, reference: Any, strict: bool = True
) -> Sampled:
    """Unless `strict`, effects that the data cannot tell apart are left to the prior."""
    reference = _reference_levels(reference, formulas)
    squares = (panel.log_odds() ** 2).sum(axis=1).round(6)

    def learn(parameter: str, frame: frames.Frame) -> tuple[Design, Floats, Floats, Ints]:
        design = learn_design(
            formulas[parameter], frame.columns, frame.counts, frame.locate, reference
        )
        rows = frame.rows(design)
        if strict:
            design.check_identified(rows)
        if parameter == "volatility":
            return design, rows, frame.counts, frame.index
        # Ordered by what they hold, the groups come out the same whatever they are called.
        order = np.lexsort([np.bincount(frame.index, squares).round(4), frame.counts])
        return design, rows[order], frame.counts[order], np.argsort(order)[frame.index]

    bias, rows, counts, index = learn(
        "bias", frames.forecast_frame(panel, formulas["bias"].columns)
    )
    pairs = distinct(panel.question, index)[0]
    within, between = split_by_question(
        contrast_basis(rows, counts), rows, counts, panel.question[pairs], index[pairs]
    )
    noise = learn("noise", frames.forecast_frame(panel, formulas["noise"].columns))
    volatility = learn("volatility", frames.volatility_frame(panel, formulas["volatility"].columns))
    if reference and (unused := set(reference) - _grouped([bias, noise[0], volatility[0]])):
        raise SactkError(f"The reference names {listed(unused)}, which is not read as groups.")
    forecasters = []
    if formulas["bias"].by_forecaster:
        present = np.unique(panel.forecaster[panel.forecaster >= 0])
        forecasters = panel.forecasts["forecaster"].cat.categories[present].tolist()
    return Sampled(
        bias, noise[0], volatility[0],
        within, contrast_basis(*noise[1:3]), contrast_basis(*volatility[1:3]),
        between, counts @ rows / counts.sum(), forecasters,
    )  # fmt: skip


def _grouped(designs: list[Design]) -> set[str]:
    return {f.expression.columns[0] for design in designs for f in design.factors if f.levels}


def _reference_levels(reference: Any, formulas: Mapping[str, Formula]) -> dict[str, Any]:
    if reference is None:
        return {}
    if not isinstance(reference, Mapping):
        if len(formulas["bias"].columns) != 1:
            raise SactkError("Say which column the reference is of, as in {'expertise': 3}.")
        return {formulas["bias"].columns[0]: reference}
    known = [name for formula in formulas.values() for name in formula.columns]
    for name in reference:
        if name not in known:
            hint = suggestion(str(name), known)
            raise SactkError(f"The reference names {name!r}, which no formula uses.{hint}")
    return dict(reference)
