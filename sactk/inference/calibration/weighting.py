"""What the `weight` formula means: each forecast has a row x, and the log weight x · θ."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sactk.arrays import Floats, Ints, distinct, sum_by
from sactk.data.panel import Panel
from sactk.errors import SactkError, listed
from sactk.formulas import frames
from sactk.formulas.basis import contrast_basis
from sactk.formulas.design import Design
from sactk.formulas.features import Features, TableFeatures
from sactk.formulas.syntax import Formula
from sactk.scoring.track_records import TrackRecords

Normal = tuple[float, float]  # a mean and an sd
_EFFECT = (0.0, 0.5)  # the prior of the effects other than skill's, as for the biases


@dataclass(frozen=True)
class Weighting:
    design: Design
    basis: Floats  # (design columns, coordinates): from θ to the formula's effects
    records: TrackRecords | None  # if it uses skill
    point: Floats  # θ, and in a Blend then the fade
    pool_share: float = 0  # of the fading mean, in a model that an earlier auto saved

    @property
    def size(self) -> int:
        """Of θ."""
        return self.basis.shape[1]

    @property
    def has_fade(self) -> bool:
        return len(self.point) > self.size

    def priors(self, skill: Normal) -> list[Normal]:
        normals = [skill] * ("skill" in self.design.labels)
        return normals + [_EFFECT] * (self.size - len(normals))

    @property
    def least(self) -> list[float]:
        """Of θ in a resistant pool, where a worse record never earns more say."""
        bounds = [0.0] * ("skill" in self.design.labels)
        return bounds + [-np.inf] * (self.size - len(bounds))

    def rows(self, features: Features) -> Floats:
        """Each forecast's x: (forecasts, coordinates)."""
        given = {"skill": skill_of(self.records, features)} if self.records else {}
        return features.rows(self.design, self.basis, **given)


def weight_rows(weighting: Weighting | None, features: Features) -> Floats:
    return weighting.rows(features) if weighting else np.zeros((len(features), 0))


def skill_of(records: TrackRecords, features: Features) -> Floats:
    """The skill of each forecast's author, from the clusters other than its question's."""
    question = features.questions(records.question_number)
    return records.skill(question, features.forecasters(records.forecaster_number))


def learn_weighting(
    formula: Formula,
    panel: Panel,
    *,
    reference: Mapping[str, Any],
    strict: bool,
    track_records: Callable[[], TrackRecords],
) -> Weighting:
    """The formula's design, with θ at 0. Skill keeps its own unit."""
    records = track_records() if "skill" in formula.columns else None
    given = {"skill": skill_of(records, TableFeatures(panel))} if records else {}
    frame = frames.frame_of(panel, formula.columns, np.arange(len(panel.question)), None, **given)
    design = frame.learn(formula, reference)
    rows, is_skill = frame.rows(design), np.array(design.labels) == "skill"
    if strict:
        _check_weighs(design, rows, frame.index, panel)
    # Skill makes nearly every row distinct, which must not change the prior of the other effects.
    others, row = np.unique(rows[:, ~is_skill], axis=0, return_inverse=True)
    of_others = contrast_basis(others, sum_by(row.ravel(), frame.counts, len(others)))
    columns = np.eye(len(is_skill))
    basis = np.hstack([columns[:, is_skill], columns[:, ~is_skill] @ of_others])
    return Weighting(design, basis, records, point=np.zeros(basis.shape[1]))


def _check_weighs(design: Design, rows: Floats, row: Ints, panel: Panel) -> None:
    plain = np.flatnonzero(~design.uses("skill"))
    replace(design, recipe=[design.recipe[c] for c in plain]).check_identified(rows[:, plain])
    pairs = distinct(panel.question, row)[0]
    same_question = np.diff(panel.question[pairs]) == 0
    varies = np.diff(rows[row[pairs]], axis=0)[same_question].any(axis=0)
    if fixed := [design.labels[column] for column in plain[1:] if not varies[column]]:
        raise SactkError(
            f"{design.text!r}: {listed(fixed, 3)} never varies within a question, so it cannot "
            "give one forecast more say than another. Use it only in an interaction, such as a:b."
        )
