"""Approximating what Stan takes as data: pseudo-observations, and the varying effects.

Both depend on the parameters, and the parameters on them. So both are revised after each round of
the warm start's search, until that converges. docs/engines.md says how much they move a result.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sactk.arrays import Ints
from sactk.inference.sampling.groupings import GroupingEffects
from sactk.inference.sampling.individuals import Individuals, approximate, can_approximate
from sactk.inference.sampling.many_questions import Integrated, has_many_questions, integrate
from sactk.inference.sampling.warm_start.search import Search, converge
from sactk.inference.spec.linear import less_lean
from sactk.inference.spec.parameters import Parameters
from sactk.inference.statespace.kalman import Belief
from sactk.inference.statespace.merging import (
    Merger,
    only_questions,
    with_groupings_known,
    with_own_biases,
    with_uncertain_leans,
)
from sactk.inference.statespace.observations import Observations, StateSpaceModel
from sactk.inference.statespace.pseudo_observations import revised
from sactk.inference.statespace.residuals import Parts, Residuals

_LEAST_ROUNDS = 4
_DAMPING = 0.7
_LONGEST_MOVE = 0.5  # of a log bias
_LEFT = 0.4  # the share of a person's Newton step that should remain after a round


@dataclass(frozen=True)
class Approximation:
    model: StateSpaceModel  # with its pseudo-observations
    by_person: Observations  # with the effects of any groupings folded in
    summed: Observations  # over people, with their own biases as weights
    start: Search
    mode: Parameters  # a batch of one
    groupings: GroupingEffects | None
    individuals: Individuals | None
    samples_individuals: bool  # whether Stan does, since their approximation would be poor
    last_move: float  # in posterior sds; below CONVERGED unless the rounds ran out
    integrated: Integrated | None = None

    def with_fewer_questions(self) -> "Approximation":
        """The approximation with most questions integrated out, if there are many."""
        if self.sampled_individuals or not has_many_questions(self.model, self.start):
            return self
        return replace(self, integrated=integrate(self.model, self.start))

    @property
    def sampled_questions(self) -> Ints | slice:
        return self.integrated.sampled if self.integrated else slice(None)

    @property
    def sampled_individuals(self) -> Individuals | None:
        return self.individuals if self.samples_individuals else None

    @cached_property
    def for_stan(self) -> StateSpaceModel:
        if self.sampled_individuals:
            return replace(self.model, observations=self.by_person)
        if self.integrated:
            return replace(
                self.model, observations=only_questions(self.summed, self.integrated.sampled)
            )
        return replace(self.model, observations=self.summed)


def propagate(model: StateSpaceModel) -> Approximation:
    state = _Propagation(model)
    last_move = converge(state.revise, least_rounds=_LEAST_ROUNDS)
    return Approximation(
        model=state.model,
        by_person=state.by_person(),
        summed=state.summed,
        start=state.search,
        mode=state.mode(),
        groupings=state.groupings,
        individuals=state.individuals() if model.structure.forecasters else None,
        samples_individuals=not can_approximate(model),
        last_move=last_move,
    )


def first_look_at_individuals(model: StateSpaceModel) -> Individuals:
    """Approximate the individual effects from a fit without them, far faster than `propagate`."""
    state = _Propagation(model)
    converge(state.search.improve)
    return state.individuals()


class _Propagation:
    def __init__(self, model: StateSpaceModel) -> None:
        self.model = model
        self.groupings = GroupingEffects(model) if model.structure.groupings else None
        self._merge = Merger(self.by_person())
        self._rows = model.structure.in_coordinates(model.observations.rows)
        self._effects = np.zeros(len(model.structure.forecasters))
        self._last_change = np.zeros_like(self._effects)
        self._stride = np.ones_like(
            self._effects
        )  # multiplies each person's step, by a secant rule
        self._variance = np.zeros(len(model.observations.counts))  # of each cell's log bias
        self.summed = self._sum()
        self.search = Search(replace(model, observations=self.summed))

    def revise(self) -> float:
        """Run one round of updates. Returns how far it moved, in posterior sds."""
        moved = max(self.search.improve(), self._revise_groupings(), self._revise_individuals())
        self._revise_pseudo_observations()
        self.summed = self._sum()
        self.search.look_at(self.summed)
        return moved

    def by_person(self) -> Observations:
        if not (groupings := self.groupings):
            return self.model.observations
        return with_groupings_known(self.model.observations, groupings.means, groupings.variances)

    def _sum(self) -> Observations:
        observed = self.by_person()
        if self._effects.size:
            cell_effects = np.append(self._effects, 0)[observed.forecaster][observed.cell_group]
            observed = with_own_biases(observed, cell_effects, self._variance)
        return self._merge(observed)

    @property
    def _point(self) -> Parameters:
        point, varying = self.search.point, self.groupings.means if self.groupings else {}
        effects = point.effects | {key: values[None] for key, values in varying.items()}
        return replace(point, effects=effects, forecaster=self._effects[None])

    def mode(self) -> Parameters:
        """The present point, with Stan's coordinates turned back into effects."""
        point, bases = self._point, self.model.structure.bases
        effects = {side: point.effects[side] @ basis.T for side, basis in bases.items()}
        return replace(point, effects=point.effects | effects)

    def _revise_groupings(self) -> float:
        if not self.groupings:
            return 0
        observed, point = replace(self.model.observations, rows=self._rows), self._point
        observed = with_uncertain_leans(observed, self.groupings.variances)
        moved, changes = self.groupings.revise(
            Residuals(observed, point, Parts.cells(observed)), point, self.search
        )
        for side, change in changes.items():
            self.search.shared.mean[self.search.parts[side]] += change
        return moved

    @np.errstate(all="ignore")
    def individuals(self) -> Individuals:
        observed = self.by_person()
        observed = replace(observed, rows={side: self._rows[side] for side in observed.rows})
        observed, point = with_own_biases(observed, 0 * self._variance, self._variance), self._point
        cells = Residuals(observed, point, Parts.cells(observed))
        return approximate(self.model, cells, effects=self._effects, bias=point.bias[0])

    def _revise_individuals(self) -> float:
        """Take a joint Newton step in the individual and group biases.

        Returns how far the individual ones moved.
        """
        if not self._effects.size:
            return 0
        individuals, observed = self.individuals(), self.model.observations
        effects, variance, change_of_bias = individuals.best()
        change = effects - self._effects
        share = _DAMPING / max(abs(change_of_bias).max(initial=0) / _LONGEST_MOVE, 1)
        # Pseudo-observations follow their author's bias, so Newton's step can be far too short.
        last, self._last_change = self._last_change, change
        left = np.divide(change, last, out=np.full(len(last), _LEFT), where=last != 0)
        self._stride *= ((1 - _LEFT) / (1 - left).clip(1e-9)).clip(0.5, 1.5)
        step = share * self._stride * change
        self._effects = self._effects + step.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        self._effects -= individuals.share @ self._effects
        self.search.shared.mean[self.search.parts["bias"]] += share * change_of_bias
        self._variance = (
            np.append(variance, 0)[observed.forecaster][observed.cell_group] * individuals.left
        )
        # The effects are centred, so each takes on some of the others' uncertainty.
        centred = variance * (1 - 2 * individuals.share) + individuals.share**2 @ variance
        return float(np.quantile(abs(change) / np.sqrt(centred + 1e-12), 0.98))

    def _revise_pseudo_observations(self) -> None:
        if len(self.model.observations.censored):
            observed = replace(self.model.observations, rows=self._rows)
            for _ in range(2):
                observed = revise_pseudo_observations(observed, self._point, share=_DAMPING)
            observed = replace(observed, rows=self.model.observations.rows)
            self.model = replace(self.model, observations=observed)


def revise_pseudo_observations(
    observed: Observations, point: Parameters, *, share: float
) -> Observations:
    """Update the pseudo-observations from the smoothed beliefs, going this `share` of the way."""
    at = Residuals(observed, point, Parts.cells(observed, observed.censored))
    old = observed.pseudo
    expected = Belief(
        less_lean(at.b[:, None] * at.belief.mean, -at.lean), at.b**2 * at.belief.variance
    )
    new = revised(old, observed.limits, expected, at.noise_variance)
    return observed.with_pseudo_observations(old.toward(new, share))
