"""What the formulas mean for one tournament: the designs, and the bases they are sampled in."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sactk.arrays import Floats, Ints, distinct
from sactk.data.panel import Panel
from sactk.errors import SactkError, listed, suggestion
from sactk.formulas import frames
from sactk.formulas.basis import contrast_basis, coordinates, split_shared
from sactk.formulas.design import Design
from sactk.formulas.features import Features
from sactk.formulas.sides import FORECAST_SIDES, SAMPLED_SIDES
from sactk.formulas.syntax import Formula
from sactk.inference.spec.linear import BySide
from sactk.io.parsing.labels import Lookup

_BEYOND_CHANCE = 10  # pairs of one step that would differ, were the values shuffled


@dataclass(frozen=True)
class Structure:
    """The part of the model that Stan samples, by side."""

    designs: dict[str, Design]
    bases: dict[str, Floats]  # (design columns, coordinates): from Stan's coordinates to effects
    shared_bias_basis: Floats  # directions that whole steps share, left to the calibration
    average_row: Floats  # of the bias design, over all forecasts
    forecasters: list[str]  # those with a bias of their own

    @property
    def bias(self) -> Design:
        return self.designs["bias"]

    @cached_property
    def position_of(self) -> Lookup:
        """Among the forecasters with a bias of their own."""
        return Lookup(self.forecasters)

    def in_coordinates(self, rows: BySide) -> dict[str, Floats]:
        return {side: coordinates(rows[side], basis) for side, basis in self.bases.items()}

    def shared_bias(self, features: Features) -> Floats:
        """(forecasts, directions): the coordinates of bias that are left to the calibration."""
        return features.rows(self.bias, self.shared_bias_basis)


class _Learnt(NamedTuple):
    design: Design
    rows: Floats  # (distinct rows, design columns)
    counts: Floats
    row: Ints  # the row of each forecast, or of each question when idle and when active


def learn_structure(
    formulas: Mapping[str, Formula], panel: Panel, *, reference: Any = None, strict: bool = True
) -> Structure:
    """Unless `strict`, effects that the data cannot tell apart are left to the prior."""
    reference = reference_levels(reference, formulas)
    squares = (panel.log_odds**2).sum(axis=1).round(6)

    def learn(side: str) -> _Learnt:
        frame = frames.side_frame(panel, formulas[side])
        design = frame.learn(formulas[side], reference)
        rows = frame.rows(design)
        if strict:
            design.check_identified(rows)
        if side not in FORECAST_SIDES:
            return _Learnt(design, rows, frame.counts, frame.index)
        # Ordered by what they hold, the groups come out the same whatever they are called.
        order = np.lexsort([np.bincount(frame.index, squares).round(4), frame.counts])
        return _Learnt(design, rows[order], frame.counts[order], np.argsort(order)[frame.index])

    learnt = {side: learn(side) for side in SAMPLED_SIDES}
    designs = {side: each.design for side, each in learnt.items()}
    if (
        unused := set(reference)
        - _grouped(list(designs.values()))
        - set(formulas["weight"].columns)
    ):
        raise SactkError(f"The reference names {listed(unused)}, which is not read as groups.")
    bases = {side: contrast_basis(each.rows, each.counts) for side, each in learnt.items()}
    bias = learnt["bias"]
    shared = []
    for occasion in _occasions(panel, bias.design.columns):
        pairs = distinct(occasion, bias.row)[0]
        bases["bias"], directions = split_shared(
            bases["bias"], bias.rows, bias.counts, occasion=occasion[pairs], row=bias.row[pairs]
        )
        shared.append(directions)
    forecasters = []
    if formulas["bias"].by_forecaster:
        present = np.unique(panel.forecaster[panel.forecaster >= 0])
        forecasters = [panel.forecasters[number] for number in present]
    return Structure(
        designs=designs,
        bases=bases,
        shared_bias_basis=np.hstack(shared),
        average_row=bias.counts @ bias.rows / bias.counts.sum(),
        forecasters=forecasters,
    )


def belongs_to_step(panel: Panel, column: str) -> bool:
    """Whether all forecasts of a step share this column's value, and not by chance.

    Where steps have one forecast each, even a forecaster's own features never vary within one.
    """
    if column not in panel.forecasts:
        return True
    frame = frames.forecast_frame(panel, [column])
    followed = ~panel.ends_step[:-1]  # by another forecast of the same step
    chance_to_differ = 1 - ((frame.counts / frame.counts.sum()) ** 2).sum()
    differs = np.diff(frame.index)[followed].any()
    return not differs and followed.sum() * chance_to_differ >= _BEYOND_CHANCE


def _occasions(panel: Panel, columns: list[str]) -> list[Ints]:
    """Ways to sort the forecasts into sets within which no bias that they share can be seen."""
    of_steps = [name for name in columns if belongs_to_step(panel, name)]
    return [panel.question, *([frames.forecast_frame(panel, of_steps).index] if of_steps else [])]


def _grouped(designs: list[Design]) -> set[str]:
    return {f.expression.columns[0] for design in designs for f in design.factors if f.levels}


def reference_levels(reference: Any, formulas: Mapping[str, Formula]) -> dict[str, Any]:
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
