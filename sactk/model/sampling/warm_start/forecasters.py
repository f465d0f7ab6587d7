"""The warm start's guess at individual biases."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, sum_by
from sactk.model.sampling.warm_start.gaussians import REACH, Gaussian, Sites, fit_population
from sactk.model.spec.parameters import Parameters
from sactk.model.spec.priors import LogPrior
from sactk.model.statespace.observations import Observations
from sactk.model.statespace.residuals import Parts, Residuals


@dataclass(frozen=True)
class ForecasterGuess:
    sites: Sites  # for a forecaster's effect plus `typical_bias` times the bias coordinates
    spread: Gaussian
    typical_bias: Floats  # (forecasters, bias coordinates)
    directions: Floats  # (forecasters, patterns): orthonormal ways in which effects move together
    stretch: Floats  # how much more freely they do so than the sites would have it
    bias_information: Floats  # what is left for the bias coordinates


def guess_forecasters(
    observed: Observations, point: Parameters, bias_information: Floats, spread_prior: LogPrior
) -> ForecasterGuess:
    """`point` has no individual effects, and `bias_information` is what holds without them.

    Sites treat forecasters one by one, which misses two collective moves. A group's effects can
    rise as its coefficient falls, and they can all rise as the beliefs that they report on shrink.
    docs/derivations.md has the algebra.
    """
    size, width = point.forecaster.shape[1], len(bias_information)
    if not size:
        none, standard = np.zeros(0), Gaussian(np.zeros(()), np.ones(()))
        return ForecasterGuess(
            sites=Sites(none, none),
            spread=standard,
            typical_bias=np.zeros((0, width)),
            directions=np.zeros((0, 0)),
            stretch=none,
            bias_information=bias_information,
        )
    by_cell, owner = _cell_sites(observed, point), observed.forecaster[observed.cell_group] + 1
    summed = _by_forecaster(observed, by_cell, size)
    score, total = summed.score, summed.information
    information = np.maximum(total, abs(score) / REACH)
    spread, prior_precision = _spread(Sites(information, score), spread_prior)

    rows = observed.rows["bias"][observed.cell_group]
    typical = sum_by(owner, by_cell.information[:, None] * rows, size + 1)[1:]
    typical /= total[:, None] + 1e-12
    patterns = np.column_stack([np.ones(size), typical])
    # Precisions of each pattern: by the prior, as the sites imply, and with X integrated out.
    prior, implied = (
        prior_precision * (patterns**2).sum(axis=0) + 1e-12,
        total @ patterns**2 + 1e-12,
    )
    between = bias_information * implied[1:] / (by_cell.information @ rows**2 + 1e-9)
    real = np.minimum(np.append(0, between), implied)
    typical *= (real / (prior + real) * (prior + implied) / implied)[1:]
    directions = np.linalg.qr(patterns * np.sqrt(prior_precision + information)[:, None])[0]
    return ForecasterGuess(
        sites=Sites(information, score + information * (typical @ point.bias[0])),
        spread=spread,
        typical_bias=typical,
        directions=directions,
        stretch=np.sqrt((prior + implied) / (prior + real))[: directions.shape[1]],
        bias_information=bias_information - (real**2 / (prior + real))[1:],
    )


def improved_individuals(
    observed: Observations, point: Parameters, spread_prior: LogPrior
) -> Floats:
    """(forecasters,): half of a Newton step from the point's individual effects."""
    (effects,) = point.forecaster
    sites = _by_forecaster(observed, _cell_sites(observed, point), len(effects))
    information = np.maximum(sites.information, abs(sites.score) / REACH)
    sites = Sites(information, sites.score + information * effects)
    best = sites.score / (information + _spread(sites, spread_prior)[1])
    return (effects + best - np.average(best, weights=information + 1e-12)) / 2


def _cell_sites(observed: Observations, point: Parameters) -> Sites:
    """What each cell says of a change in its log bias, with everything else held."""
    residuals = Residuals(observed, point, Parts.cells(observed))
    return Sites(residuals.bias_information, residuals.bias_score)


def _by_forecaster(observed: Observations, by_cell: Sites, size: int) -> Sites:
    owner = observed.forecaster[observed.cell_group] + 1
    return Sites(
        *(sum_by(owner, each, size + 1)[1:] for each in (by_cell.information, by_cell.score))
    )


def _spread(sites: Sites, prior: LogPrior) -> tuple[Gaussian, Floats]:
    """Of the individual effects: their raw spread, and the precision that it gives each."""
    no_design, unused = np.zeros((len(sites.score), 1)), Sites(np.ones(1), np.zeros(1))
    spread = fit_population(sites, base=0, design=no_design, prior=unused, spread_prior=prior)[0]
    return spread, np.exp(-2 * (prior[0] + prior[1] * spread.mean))
