"""The warm start's guess at individual biases."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, sum_by
from sactk.model.sampling.warm_start.gaussians import REACH, Gaussian, Sites, fit_population
from sactk.model.spec.parameters import Parameters
from sactk.model.spec.priors import Normal
from sactk.model.statespace.observations import Observations
from sactk.model.statespace.smoother import Kalman


@dataclass(frozen=True)
class ForecasterGuess:
    sites: Sites  # for a forecaster's effect plus `typical_bias` times the bias coordinates
    spread: Gaussian
    typical_bias: Floats
    directions: Floats  # orthonormal patterns in which whole groups of effects move together
    stretch: Floats  # how much more freely they do so than the sites would have it
    bias_information: Floats  # what is left for the bias coordinates


def guess_forecasters(
    data: Observations, point: Parameters, bias_information: Floats, spread_prior: Normal
) -> ForecasterGuess:
    """`point` has no individual effects, and `bias_information` is what holds without them.

    Sites treat forecasters one by one, which misses two collective moves. A group's effects can
    rise as its coefficient falls, and they can all rise as the beliefs that they report on shrink.
    """
    size, width = point.forecaster.shape[1], len(bias_information)
    if not size:
        none, standard = np.zeros(0), Gaussian(np.zeros(()), np.ones(()))
        return ForecasterGuess(
            Sites(none, none), standard, np.zeros((0, width)), np.zeros((0, 0)), none,
            bias_information,
        )  # fmt: skip
    by_cell, owner = _cell_sites(data, point), data.forecaster[data.cell_group] + 1
    score = sum_by(owner, by_cell.score, size + 1)[1:]
    total = sum_by(owner, by_cell.information, size + 1)[1:]
    information = np.maximum(total, abs(score) / REACH)
    unused = Sites(np.ones(1), np.zeros(1))
    spread = fit_population(
        Sites(information, score), 0, np.zeros((size, 1)), unused, spread_prior
    )[0]
    pull = np.exp(-2 * (spread_prior[0] + spread_prior[1] * spread.mean))

    rows = data.bias_rows[data.cell_group]
    typical = sum_by(owner, by_cell.information[:, None] * rows, size + 1)[1:]
    typical /= total[:, None] + 1e-12
    patterns = np.column_stack([np.ones(size), typical])
    # Precisions of each pattern: by the prior, as the sites imply, and with X integrated out.
    prior, implied = pull * (patterns**2).sum(axis=0) + 1e-12, total @ patterns**2 + 1e-12
    between = bias_information * implied[1:] / (by_cell.information @ rows**2 + 1e-9)
    real = np.minimum(np.append(0, between), implied)
    typical *= (real / (prior + real) * (prior + implied) / implied)[1:]
    directions = np.linalg.qr(patterns * np.sqrt(pull + information)[:, None])[0]
    return ForecasterGuess(
        Sites(information, score + information * (typical @ point.bias[0])),
        spread,
        typical,
        directions,
        np.sqrt((prior + implied) / (prior + real))[: directions.shape[1]],
        bias_information - (real**2 / (prior + real))[1:],
    )


def _cell_sites(data: Observations, point: Parameters) -> Sites:
    """What each cell says of a change in its log bias, with everything else held."""
    kalman = Kalman(data, point)
    mean, variance = (values[data.cell_node, :, 0] for values in kalman.smooth_nodes())
    b = np.exp(point.log_bias(data.bias_rows, data.forecaster))[data.cell_group, 0]
    log_sd = kalman.log_sigma[data.cell_question, 0] + kalman.log_s[data.cell_group, 0]
    weight = np.exp(-2 * log_sd) * b
    precision, strength = weight * b * data.counts, (mean**2).sum(axis=1)
    doubt = data.dimensions[data.cell_question] * variance[:, 0]
    return Sites(
        precision * strength * (1 - precision * variance[:, 0]).clip(0),
        weight * (mean * data.sums).sum(axis=1) - precision * (strength + doubt),
    )
