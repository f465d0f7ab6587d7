"""What the calibration formula means: the designs of the map's slope and of its offset."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sactk.arrays import Floats, Ints, Rows
from sactk.data.panel import Panel
from sactk.errors import SactkError, listed
from sactk.forms.kinds.mixture import Kinds
from sactk.formulas import frames
from sactk.formulas.basis import contrast_basis, coordinates
from sactk.formulas.design import Design
from sactk.formulas.features import StepFeatures
from sactk.formulas.syntax import Formula
from sactk.inference.spec.named_priors import among, with_priors
from sactk.inference.spec.priors import Priors
from sactk.inference.spec.structure import Structure


@dataclass(frozen=True)
class MapDesigns(Rows):
    """Each is (steps, coefficients).

    The slope's columns are a 1, the biases that are left to the calibration, and the formula's.
    """

    slope: Floats
    offset: Floats


@dataclass(frozen=True)
class CalibrationTerms:
    """The calibration formula. Terms with `belief` scale the slope; others add to the log-odds."""

    design: Design
    slope_basis: Floats  # (design columns, coordinates)
    offset_basis: Floats
    prior_mean: Floats | None = None  # of both sets of coordinates. It is not saved.

    def prior_sd(self, priors: Priors) -> Floats:
        """Of the slope's coordinates, and then of the offset's."""
        sd = np.full(
            self.slope_basis.shape[1] + self.offset_basis.shape[1], priors.calibration_terms
        )
        if [] in self.design.recipe:
            sd[self.slope_basis.shape[1]] = priors.intercept
        return sd

    def with_priors(self, priors: Priors) -> "CalibrationTerms":
        """With the priors of single coefficients in its bases."""
        design, normals = self.design, among(priors.coefficients, self.design)
        of_slope = {
            column: each for column, each in normals.items() if design.uses("belief")[column]
        }
        of_offset = {column: each for column, each in normals.items() if column not in of_slope}
        sds = np.split(self.prior_sd(priors), [self.slope_basis.shape[1]])
        slope, slope_mean = with_priors(design, self.slope_basis, sds[0], of_slope)
        offset, offset_mean = with_priors(design, self.offset_basis, sds[1], of_offset)
        return CalibrationTerms(design, slope, offset, np.append(slope_mean, offset_mean))

    def designs(self, rows: Floats, *, shared_bias: Floats, kinds: Kinds) -> MapDesigns:
        """Only some kinds have a direction to offset in."""
        slope = [np.ones(len(rows)), shared_bias, coordinates(rows, self.slope_basis)]
        offset = coordinates(rows, self.offset_basis) * kinds.has_intercept[:, None]
        return MapDesigns(np.column_stack(slope), offset)

    def at(self, steps: StepFeatures, structure: Structure) -> MapDesigns:
        """A belief has the shared bias of the latest forecast in it, so the map takes that out."""
        rows = steps.rows(self.design)
        shared: Floats = np.zeros((len(rows), 0))
        if structure.shared_bias_basis.size:
            shared = steps.of_latest(structure.shared_bias)
        return self.designs(rows, shared_bias=shared, kinds=steps.kinds)


def learn_terms(formula: Formula, panel: Panel, *, strict: bool = True) -> CalibrationTerms:
    uses = [factor for factor in formula.factors if "belief" in factor.columns]
    alone = len(uses) == 1 and uses[0].is_name and [formula.factors.index(uses[0])] in formula.terms
    if not alone:
        raise SactkError(
            f"{formula.text!r} must have belief as a term, untransformed, as in "
            "'calibration ~ 1 + belief + belief:log(time_left + 1)'."
        )
    if strict and not panel.kinds.has_intercept.any():
        formula = _without_offsets(formula)
    frame = frames.step_frame(panel, formula.columns, *panel.every_step())
    design = frame.learn(formula)
    rows, scales = frame.rows(design), design.uses("belief")
    plain = np.array([len(product) <= 1 for product in design.recipe])

    def basis(columns: Ints, *, centred: bool) -> Floats:
        part = rows[:, columns]
        if strict and len(columns):
            replace(design, recipe=[design.recipe[c] for c in columns]).check_identified(part)
        scaling = np.eye(len(columns)) / np.sqrt((part**2).mean(axis=0) + 1e-300)
        if centred:
            scaling = contrast_basis(part, frame.counts)
        return np.eye(len(design.recipe))[:, columns] @ scaling

    slope_columns = np.append(np.flatnonzero(scales & plain), np.flatnonzero(scales & ~plain))
    offset = basis(np.flatnonzero(~scales), centred=formula.intercept)
    if formula.intercept:
        offset = np.column_stack([np.eye(len(design.recipe))[0], offset])
    return CalibrationTerms(design, basis(slope_columns, centred=True), offset)


def _without_offsets(formula: Formula) -> Formula:
    """For data with no yes/no question. An intercept that is only implied is left out."""
    offsets = [
        ":".join(formula.factors[factor].text for factor in term)
        for term in formula.terms
        if not any("belief" in formula.factors[factor].columns for factor in term)
    ]
    if formula.intercept and re.search(r"[~+]\s*1\s*(\+|$)", formula.text):
        offsets.insert(0, "1")
    if offsets:
        raise SactkError(
            f"{formula.text!r}: {listed(offsets)} would add to the log-odds of yes, and the data "
            "has no yes/no question. Keep only the terms with belief, as in 'calibration ~ 0 + "
            "belief + belief:age'."
        )
    return replace(formula, intercept=False)
