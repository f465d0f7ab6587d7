"""What the `weight` formula means: each forecast has a row x, and the log weight x · θ."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sactk.arrays import Floats, Ints, distinct, sum_by
from sactk.data.panel import Panel
from sactk.errors import SactkError, listed
from sactk.formulas import frames
from sactk.formulas.basis import contrast_basis
from sactk.formulas.design import Design
from sactk.formulas.features import Features, TableFeatures
from sactk.formulas.syntax import Formula
from sactk.inference.spec.named_priors import among, with_priors
from sactk.inference.spec.priors import Priors
from sactk.io.parsing.labels import Lookup
from sactk.scoring.track_records import TrackRecords

Normal = tuple[float, float]  # a mean and an sd
_EFFECT = (0.0, 0.5)  # the prior of the effects other than skill's, as for the biases
_MOST_DIRECTIONS = 40
_FIRST_SPREAD = 0.01  # of the individual weights, at which the pools are first linearised


@dataclass(frozen=True)
class IndividualWeights:
    """`(1 | forecaster)`: a person's own log weight is their loadings times the end of θ."""

    names: list[str]
    loadings: Floats  # (people, coordinates), with orthonormal columns
    spread: Floats  # (draws,): the sd of those log weights. One value is a prior that stays fixed.

    @property
    def is_fixed(self) -> bool:
        return len(self.spread) == 1

    @cached_property
    def position_of(self) -> Lookup:
        return Lookup(self.names)

    def rows(self, features: Features) -> Floats:
        person = features.forecasters(self.position_of)
        return self.loadings[person] * (person >= 0)[:, None]


@dataclass(frozen=True)
class Weighting:
    design: Design
    basis: Floats  # (design columns, coordinates): from θ to the formula's effects
    records: TrackRecords | None  # if it uses skill
    point: Floats  # θ, and in a Blend then the fade
    pool_share: float = 0  # of the fading mean, in a model that an earlier auto saved
    individuals: IndividualWeights | None = None  # whose columns of the basis are 0
    given_priors: dict[int, Normal] = field(default_factory=dict)  # by place in θ. Not saved.

    @property
    def size(self) -> int:
        """Of θ."""
        return self.basis.shape[1]

    @property
    def has_fade(self) -> bool:
        return len(self.point) > self.size

    @property
    def of_individuals(self) -> slice:
        """Their place in θ."""
        count = self.individuals.loadings.shape[1] if self.individuals else 0
        return slice(self.size - count, self.size)

    def priors(self, skill: Normal) -> list[Normal]:
        normals = [skill] * ("skill" in self.design.labels)
        normals += [_EFFECT] * (self.of_individuals.start - len(normals))
        spread = float(np.median(self.individuals.spread)) if self.individuals else 0
        normals += [(0, spread)] * (self.size - len(normals))
        return [self.given_priors.get(place, each) for place, each in enumerate(normals)]

    def with_individual_spread(self, spread: Floats) -> "Weighting":
        """With this sd of the individual log weights, if it has any."""
        return replace(
            self, individuals=self.individuals and replace(self.individuals, spread=spread)
        )

    def with_priors(self, priors: Priors) -> "Weighting":
        """With the priors of single coefficients."""
        if not (normals := among(priors.coefficients, self.design)):
            return self
        labels, basis = self.design.labels, self.basis.copy()
        skill = labels.index("skill") if "skill" in labels else None
        given = {0: normals.pop(skill)} if skill in normals else {}
        others = np.arange(int(skill is not None), self.of_individuals.start)
        basis[:, others], means = with_priors(self.design, basis[:, others], _EFFECT[1], normals)
        given |= {
            place: (mean, _EFFECT[1]) for place, mean in zip(others.tolist(), means, strict=True)
        }
        return replace(self, basis=basis, given_priors=given)

    @property
    def least(self) -> list[float]:
        """Of θ in a resistant pool, where a worse record never earns more say."""
        bounds = [0.0] * ("skill" in self.design.labels)
        return bounds + [-np.inf] * (self.size - len(bounds))

    def rows(self, features: Features) -> Floats:
        """Each forecast's x: (forecasts, coordinates)."""
        given = {"skill": skill_of(self.records, features)} if self.records else {}
        rows = features.rows(self.design, self.basis, **given)
        if self.individuals:
            return np.hstack(
                [rows[:, : self.of_individuals.start], self.individuals.rows(features)]
            )
        return rows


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
    individuals = _individuals(panel) if formula.by_forecaster else None
    if individuals:
        basis = np.pad(basis, [(0, 0), (0, individuals.loadings.shape[1])])
    return Weighting(design, basis, records, np.zeros(basis.shape[1]), individuals=individuals)


def _individuals(panel: Panel) -> IndividualWeights | None:
    """The directions in which people's weights can move the pools of the resolved questions.

    Each outcome informs one direction at most, so with many people the leading ones are enough.
    """
    (named,) = np.nonzero((panel.forecaster >= 0) & (panel.winner[panel.question] >= 0))
    people, person = np.unique(panel.forecaster[named], return_inverse=True)
    if len(people) < 2:
        return None
    loadings = np.eye(min(len(people), _MOST_DIRECTIONS))
    if len(people) > _MOST_DIRECTIONS:
        question, stated = panel.question[named], panel.log_odds[named]
        counts = np.bincount(question)[question, None]
        pulls = (stated - sum_by(question, stated, len(panel.names))[question] / counts) / counts
        place = question[:, None] * stated.shape[1] + np.arange(stated.shape[1])
        table = sparse.csr_array((pulls.ravel(), (person.repeat(stated.shape[1]), place.ravel())))
        # A randomised range finder, since the table may be large.
        loadings = np.random.default_rng(0).standard_normal((len(people), _MOST_DIRECTIONS))
        for _ in range(4):
            loadings = np.linalg.qr(table @ (table.T @ loadings) + 1e-12 * loadings)[0]
    names = [panel.forecasters[number] for number in people]
    return IndividualWeights(names, loadings, spread=np.full(2, _FIRST_SPREAD))


def _check_weighs(design: Design, rows: Floats, row: Ints, panel: Panel) -> None:
    plain = np.flatnonzero(~design.uses("skill"))
    replace(design, recipe=[design.recipe[c] for c in plain]).check_identified(rows[:, plain])
    pairs = distinct(panel.question, row)[0]
    same_question = np.diff(panel.question[pairs]) == 0
    varies = np.diff(rows[row[pairs]], axis=0)[same_question].any(axis=0)
    if fixed := [design.labels[column] for column in plain[1:] if not varies[column]]:
        raise SactkError(
            f"{design.text!r}: {listed(fixed, 3)} never varies within a question, so it cannot "
            "give one forecast more weight than another. Use it only in an interaction, as in a:b."
        )
