"""Tournaments with many questions, of which Stan samples only some in full.

NUTS needs more steps for each draw as the parameters grow in number, so its cost outgrows the
data. The other questions have their own parameters integrated out. They reach Stan as one normal
likelihood of the parameters that all share, and their draws are made afterwards.
"""

import contextlib
from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Ints, evenly
from sactk.inference.sampling.quadrature import Quadrature, converged_quadrature
from sactk.inference.sampling.warm_start.gaussians import Gaussian, Sites
from sactk.inference.sampling.warm_start.search import Search
from sactk.inference.statespace.observations import StateSpaceModel

_MANY, _SAMPLED = 450, 150  # questions
_MOST_SHARED = 30  # beyond which the quadrature's derivatives cost more than they save
_LEAST_LOG_SPREAD = -10  # below which rounding swamps them


@dataclass(frozen=True)
class Integrated:
    quadrature: Quadrature
    sampled: Ints  # the questions that are left to Stan
    likelihood: Sites  # of the others

    @property
    def raw_spread(self) -> Gaussian:
        """The guess at the population's spreads, as Stan samples them."""
        quadrature = self.quadrature
        mean, sd = quadrature.priors.spreads.T
        variance = np.linalg.inv(quadrature.population.information).diagonal()[3:]
        return Gaussian((np.log(quadrature.spread) - mean) / sd, variance)

    def all_questions(self, sampled: Floats, shared: Floats, rng: np.random.Generator) -> Floats:
        """Draws (draws, 3, questions) for all questions, from those of Stan's and the shared."""
        draws = self.quadrature.draws(shared, rng)
        draws[..., self.sampled] = sampled
        return draws


def has_many_questions(model: StateSpaceModel, start: Search) -> bool:
    """Whether there are enough questions to integrate most out, and the model allows it.

    Only a population that is learnt ties the questions together through so few parameters.
    """
    priors = model.priors
    is_learnt = (priors.spreads[:, 1] > 0) & (priors.spreads[:, 0] > _LEAST_LOG_SPREAD)
    return bool(
        model.observations.n_questions > _MANY
        and priors.pooled
        and is_learnt.all()
        and len(start.shared.mean) <= _MOST_SHARED
    )


def integrate(model: StateSpaceModel, start: Search) -> Integrated | None:
    """Integrate out all but a sample of the questions.

    Returns None if the quadrature fails, which leaves all questions to Stan.
    """
    nodes, size = model.observations.nodes, model.observations.n_questions
    sampled = np.sort(nodes.question[evenly(size, _SAMPLED)])  # of every length
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        if quadrature := converged_quadrature(start, model.priors):
            likelihood = quadrature.likelihood(np.setdiff1d(np.arange(size), sampled))
            if np.isfinite(likelihood.information).all():
                return Integrated(quadrature, sampled, likelihood)
    return None
