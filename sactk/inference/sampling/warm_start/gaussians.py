"""The Gaussian approximations that the warm start is made of."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats
from sactk.inference.spec.priors import LogPrior

REACH = 1.5  # how far from the present value a parabola may put its peak, on a log scale


@dataclass
class Gaussian:
    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class Sites:
    """Likelihoods approximated as exp(score · value − information · value² / 2)."""

    information: Floats
    score: Floats

    @classmethod
    def through(cls, at: Floats, *, slope: Floats, information: Floats) -> "Sites":
        """The sites with this slope and curvature of the log likelihood at a point."""
        return cls(information, slope + information * at)

    def posterior(self, centre: Floats, precision: Floats) -> Gaussian:
        """The posterior under the prior N(centre, 1/precision). Precisions and scores add."""
        variance = 1 / (self.information + precision)
        return Gaussian((self.score + precision * centre) * variance, variance)


def fit_population(
    sites: Sites, *, base: float, design: Floats, prior: Sites, spread_prior: LogPrior | Floats
) -> tuple[Gaussian, Gaussian]:
    """Fit a random-effects regression, with values N(base + design · coefficients, spread²).

    Returns the posteriors of the raw spread and of the coefficients.

    With a value integrated out, its site passes on the share 1 / (1 + information · spread²).
    """
    score = sites.score - sites.information * base
    grid = np.linspace(-8, 8, 33)
    for _ in range(2):  # a coarse grid, then one around the peak
        variance = np.exp(2 * (spread_prior[0] + spread_prior[1] * grid))[:, None]
        weight = 1 / (1 + sites.information * variance)
        precision = (design.T * (weight * sites.information)[:, None]) @ design
        precision += np.diag(prior.information)
        total_score = (weight * score) @ design + prior.score
        covariance = np.linalg.inv(precision)
        means = np.einsum("gij,gj->gi", covariance, total_score)
        density = (np.log(weight) + variance * weight * score**2).sum(axis=1) - grid**2
        density += (means * total_score).sum(axis=1) - np.linalg.slogdet(precision)[1]
        mass = np.exp((density - density.max()) / 2)
        mass /= mass.sum()
        centre = mass @ grid
        spread = Gaussian(centre, mass @ (grid - centre) ** 2 + (grid[1] - grid[0]) ** 2 / 12)
        grid = centre + np.sqrt(spread.variance) * np.linspace(-4, 4, 33)
    variances = mass @ (np.diagonal(covariance, axis1=1, axis2=2) + (means - mass @ means) ** 2)
    return spread, Gaussian(mass @ means, variances)
