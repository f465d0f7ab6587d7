"""Settling the stand-ins of censored forecasts, which Stan then takes as data.

A stand-in depends on the parameters, and they on it. So the warm start's search for the middle of
the posterior runs with the stand-ins revised after each of its rounds.
"""

from dataclasses import replace

import numpy as np

from sactk.model.sampling.warm_start.forecasters import improved_individuals
from sactk.model.sampling.warm_start.search import MAX_ROUNDS, SETTLED, Search
from sactk.model.spec.parameters import Parameters
from sactk.model.statespace.kalman import Belief
from sactk.model.statespace.observations import Observations, StateSpaceModel
from sactk.model.statespace.residuals import Parts, Residuals
from sactk.model.statespace.stand_ins import revised

_LEAST_ROUNDS = 4
_DAMPING = 0.7


def with_settled_stand_ins(model: StateSpaceModel) -> StateSpaceModel:
    if not len(model.observations.censored):
        return model
    search = Search(model)
    with np.errstate(all="ignore"):
        for done in range(1, MAX_ROUNDS + 1):
            moved = search.improve()
            if search.individual.size:
                search.individual = improved_individuals(
                    search.observed, search.point, model.priors.forecaster_spread
                )
            for _ in range(2):
                search.observed = revise_stand_ins(search.observed, search.point, share=_DAMPING)
            if moved < SETTLED and done >= _LEAST_ROUNDS:
                break
    return replace(model, observations=model.observations.with_stand_ins(search.observed.stand_ins))


def revise_stand_ins(observed: Observations, point: Parameters, *, share: float) -> Observations:
    """Move them this share of the way to what the beliefs in hindsight ask for."""
    cells, old = observed.censored, observed.stand_ins
    at = Residuals(observed, point, Parts.cells(observed))
    b, belief = at.b[cells], at.belief[cells]
    expected = Belief(b[:, None] * belief.mean, b**2 * belief.variance)
    new = revised(old, observed.limits, expected, at.noise_variance[cells])
    return observed.with_stand_ins(old.toward(new, share))
