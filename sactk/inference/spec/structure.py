"""What the formulas mean for one tournament: the designs, and the bases they are sampled in."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sactk.arrays import Floats, Ints, distinct
from sactk.data.panel import Panel
from sactk.errors import SactkError, listed, suggestion
from sactk.formulas import frames
from sactk.formulas.basis import contrast_basis, coordinates, split_shared
from sactk.formulas.design import Design, Grouping
from sactk.formulas.features import Features
from sactk.formulas.sides import QUESTION_SIDES, SAMPLED_SIDES
from sactk.formulas.syntax import PEOPLE, Formula
from sactk.inference.spec.linear import BySide
from sactk.inference.spec.named_priors import among, with_priors
from sactk.inference.spec.priors import Priors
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
    groupings: list[Grouping] = field(default_factory=list)  # all but that of the line above
    shared_leans: list[str] = field(default_factory=list)  # design columns that are not estimable
    # By side, for its coordinates. Only the sampling needs it, so it is not saved.
    prior_means: dict[str, Floats] = field(default_factory=dict)

    @property
    def bias(self) -> Design:
        return self.designs["bias"]

    @cached_property
    def position_of(self) -> Lookup:
        """Among the forecasters with a bias of their own."""
        return Lookup(self.forecasters)

    @property
    def all_groupings(self) -> list[Grouping]:
        return self.groupings + [Grouping("bias", PEOPLE, self.forecasters)] * bool(
            self.forecasters
        )

    @property
    def has_lean(self) -> bool:
        return "lean" in self.designs

    @property
    def forecast_sides(self) -> list[str]:
        return [side for side in self.designs if side not in QUESTION_SIDES]

    def prior_mean(self, side: str) -> Floats:
        return self.prior_means.get(side, np.zeros(self.bases[side].shape[1]))

    def with_priors(self, priors: Priors) -> "Structure":
        """With the priors of single coefficients in its bases."""
        bases, means = dict(self.bases), {}
        shared = {"bias": _involved(self.bias, self.shared_bias_basis), "lean": self.shared_leans}
        for side, design in self.designs.items():
            normals = among(priors.coefficients, design)
            if both := [
                design.labels[n] for n in normals if design.labels[n] in shared.get(side, ())
            ]:
                raise SactkError(
                    f"Whole questions or steps share the {side} of {listed(both)}, so it is learnt "
                    "from the outcomes. Move the term to the calibration, with its prior."
                )
            bases[side], means[side] = with_priors(
                design, bases[side], priors.effects[side], normals
            )
        return replace(self, bases=bases, prior_means=means)

    def forecast_rows(self, features: Features) -> dict[str, np.ndarray]:
        """Each forecast's row of each design, and its level of each grouping."""
        rows = {side: features.rows(self.designs[side]) for side in self.forecast_sides}
        return rows | {each.text: features.levels(each)[:, None] for each in self.groupings}

    def in_coordinates(self, rows: BySide) -> dict[str, Floats]:
        return {**rows, **{side: coordinates(rows[side], b) for side, b in self.bases.items()}}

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
        rows, counts = frame.rows(design), frame.counts
        if side == "lean":
            counts = np.bincount(frame.index, panel.forecast_kinds.has_intercept).astype(float)
        if strict:
            design.check_identified(rows[counts > 0])
        if side in QUESTION_SIDES:
            return _Learnt(design, rows, counts, frame.index)
        # Ordered by what they hold, the groups come out the same whatever they are called.
        order = np.lexsort([np.bincount(frame.index, squares).round(4), counts])
        return _Learnt(design, rows[order], counts[order], np.argsort(order)[frame.index])

    has_lean = formulas["lean"].has_effects and panel.kinds.has_intercept.any()
    learnt = {side: learn(side) for side in SAMPLED_SIDES if side != "lean" or has_lean}
    designs = {side: each.design for side, each in learnt.items()}
    if (
        unused := set(reference)
        - _grouped(list(designs.values()))
        - set(formulas["weight"].columns)
    ):
        raise SactkError(f"The reference names {listed(unused)}, which is not read as groups.")
    bases = {side: contrast_basis(each.rows, each.counts) for side, each in learnt.items()}
    bias = learnt["bias"]
    bases["bias"], shared_bias = _split_by_occasion(panel, bias, bases["bias"])
    shared_leans = []
    if lean := learnt.get("lean"):
        bases["lean"], shared = _split_by_occasion(panel, lean, bases["lean"])
        shared_leans = _involved(lean.design, shared)
        if strict and shared.size and not bases["lean"].size:
            raise SactkError(
                f"{lean.design.text!r}: all the forecasts of a step share {listed(shared_leans)}, "
                "so only outcomes can tell that lean from the belief. Move it to the calibration, "
                f"as in 'calibration ~ 1 + belief + {lean.design.factors[0].text}'."
            )
    return Structure(
        designs=designs,
        bases=bases,
        shared_bias_basis=shared_bias,
        average_row=bias.counts @ bias.rows / bias.counts.sum(),
        forecasters=_named(panel) if formulas["bias"].by_forecaster else [],
        groupings=[
            _learn_grouping(side, columns, panel, strict)
            for side in learnt
            for columns in formulas[side].groupings
            if (side, columns) != ("bias", PEOPLE) and (columns != PEOPLE or _named(panel))
        ],
        shared_leans=shared_leans,
    )


def _split_by_occasion(panel: Panel, side: _Learnt, basis: Floats) -> tuple[Floats, Floats]:
    """The directions that forecasts can show, and those that whole questions or steps share."""
    shared = []
    for occasion in _occasions(panel, side.design.columns):
        pairs = distinct(occasion, side.row)[0]
        basis, directions = split_shared(
            basis, side.rows, side.counts, occasion=occasion[pairs], row=side.row[pairs]
        )
        shared.append(directions)
    return basis, np.hstack(shared)


def _involved(design: Design, directions: Floats) -> list[str]:
    """The labels of the effects that move along some directions."""
    return np.array(design.labels)[1:][abs(directions[1:]).sum(axis=1) > 1e-7].tolist()


def _named(panel: Panel) -> list[str]:
    return [panel.forecasters[n] for n in np.unique(panel.forecaster[panel.forecaster >= 0])]


def _learn_grouping(side: str, columns: list[str], panel: Panel, strict: bool) -> Grouping:
    if columns == PEOPLE:
        return Grouping(side, columns, _named(panel))
    frame = frames.forecast_frame(panel, columns)
    grouping = Grouping(side, columns, frame.in_order(columns[0], [*set(frame.labels)]))
    if strict and len(distinct(panel.question, frame.index)[0]) == len(panel.names):
        raise SactkError(
            f"{grouping.text!r}: {grouping.name} never varies within a question, so its effects "
            "cannot be told from the beliefs. A term with a bar is for a grouping of people."
        )
    return grouping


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
        columns = formulas["bias"].columns or formulas["lean"].columns
        if len(columns) != 1:
            raise SactkError("Say which column the reference is of, as in {'expertise': 3}.")
        return {columns[0]: reference}
    known = [name for formula in formulas.values() for name in formula.columns]
    for name in reference:
        if name not in known:
            hint = suggestion(str(name), known)
            raise SactkError(f"The reference names {name!r}, which no formula uses.{hint}")
    return dict(reference)
