"""Replicated forecasts and standardised innovations, for posterior predictive checks."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sactk.arrays import Floats, Ints, evenly
from sactk.data.clipping import clipped
from sactk.data.panel import Panel
from sactk.inference.statespace import kalman
from sactk.inference.statespace.censoring import Censoring
from sactk.inference.statespace.kalman import Belief, Evidence
from sactk.inference.statespace.observations import Observations
from sactk.inference.statespace.residuals import Residuals

BINS = 21  # centred on 0%, 5% and so on
_REPLICATES = 40
_MOST_PROBABILITIES = 20_000


@dataclass(frozen=True)
class Replicates:
    """Histograms of the stated probabilities. The first row is observed, the others replicated."""

    histograms: Floats  # (1 + replicates, BINS)
    at_bounds: Floats  # (1 + replicates,), of the forecasts


def replicate(
    panel: Panel, censoring: Censoring, at: Residuals, rng: np.random.Generator
) -> Replicates | None:
    """Simulate forecasts by the same people at the same steps, from draws of smoothed beliefs.

    They are made for the kinds whose piles at the bounds the model accounts for, if there are any.
    """
    width = panel.probabilities.shape[1] - 1
    rows = np.flatnonzero(panel.kinds.is_censored[panel.question])
    if not len(rows):
        return None
    rows = rows[evenly(len(rows), _MOST_PROBABILITIES // width)]
    kinds, node, b = panel.kinds[panel.question[rows]], at.node[rows], at.b[rows, None]
    n_options = kinds.n_options
    stated = np.arange(width + 1) < panel.rows_each[panel.question[rows], None]
    binary, margins = panel.binary[panel.question[rows]], censoring.margins(n_options, width + 1)

    def histogram(probabilities: Floats) -> Floats:
        place = np.round(probabilities[stated] * (BINS - 1)).astype(int)
        return np.bincount(place, minlength=BINS) / len(place)

    histograms = [histogram(panel.probabilities[rows])]
    below = [censoring.below(panel.probabilities[rows], kinds)]
    belief_sd, noise_sd = np.sqrt(at.at_nodes.variance), np.sqrt(at.noise_variance[rows])
    lean = at.lean[rows, None]
    nodes, node = np.unique(node, return_inverse=True)
    for _ in range(_REPLICATES):
        beliefs = rng.normal(at.at_nodes.mean[nodes], belief_sd[nodes, None])
        made_up = kinds.to_probabilities(rng.normal(lean + b * beliefs[node], noise_sd[:, None]))
        histograms.append(
            histogram(clipped(made_up, panel.clip, n_options=n_options, binary=binary))
        )
        below.append(made_up < margins)
    return Replicates(np.array(histograms), np.any(below, axis=2).mean(axis=1))


def standardised_innovations(
    observed: Observations, at: Residuals, rng: np.random.Generator
) -> Floats:
    """Each forecast's error given the earlier ones, in units of its sd: (forecasts, coordinates).

    If the model is right they are independent and standard normal. What a censored forecast leaves
    unsaid is drawn at random.
    """
    predicted = at.smoother.predicted[at.node]
    belief = kalman.condition(
        Belief(predicted.mean[..., 0], predicted.variance[..., 0]),
        Evidence(_earlier(at.precision[:, None], at.node), _earlier(at.signal, at.node)),
    )
    b = at.b[:, None]
    sd = np.sqrt(b**2 * belief.variance + at.noise_variance[:, None])
    errors = (at.parts.sums / at.parts.weights[:, None] - b * belief.mean) / sd
    rows = np.flatnonzero(observed.is_censored)
    cell = np.searchsorted(observed.censored, observed.cell_of[rows])
    limits, sd = observed.limits[cell].less_lean(at.lean[rows]), sd[rows]
    unknown = np.sqrt(observed.pseudo.scatter[cell] / limits.dimensions)[:, None]
    errors[rows] += rng.standard_normal(limits.edge.shape) * unknown / sd

    side = limits.side
    beyond = side * ((b * belief.mean)[rows] - limits.edge)[:, 0] / sd[:, 0]
    drawn = -side * special.ndtri_exp(special.log_ndtr(beyond) - rng.exponential(size=len(rows)))
    errors[rows, 0] = np.where(limits.n_options == 2, drawn, errors[rows, 0])
    return errors


def _earlier(values: Floats, node: Ints) -> Floats:
    """Sums over the earlier forecasts at the same node. A node's forecasts are consecutive."""
    before = np.cumsum(values, axis=0) - values
    starts = np.diff(node, prepend=-1) != 0
    return before - before[starts][np.cumsum(starts) - 1]
