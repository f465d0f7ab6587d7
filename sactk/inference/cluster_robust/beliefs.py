"""The variance inflation of the beliefs, from errors correlated within a person and question."""

import numpy as np
from scipy import sparse

from sactk.arrays import Floats, Ints, chunks, distinct
from sactk.data.panel import Panel
from sactk.inference.spec.parameters import Parameters
from sactk.inference.statespace.observations import Observations
from sactk.inference.statespace.residuals import Parts, Residuals
from sactk.inference.statespace.smoother import Smoother

_FLIPS, _AT_ONCE = 16, 4


def belief_inflation(
    panel: Panel, observed: Observations, point: Parameters, rng: np.random.Generator
) -> float:
    """The factor by which the beliefs' variance is too small, on average over the nodes.

    There are too many beliefs for a sandwich matrix, so this is a wild bootstrap. If the smoothed
    errors move further when all of a person's errors on a question change sign together than when
    each does so alone, that is the excess.
    """
    if panel.pair.max() + 1 == len(panel.pair):
        return 1.0
    at = Residuals(observed, point, Parts.forecasts(observed, panel.log_odds))
    errors = at.signal - at.precision[:, None] * at.belief.mean
    size, dimensions = len(observed.nodes.question), observed.dimensions[observed.nodes.question]

    def moved(unit: Ints) -> Floats:
        """The mean square (nodes,) of the beliefs' moves, with a random sign for each `unit`."""
        units = unit.max() + 1
        tables = [sparse.csr_array((column, (at.node, unit)), (size, units)) for column in errors.T]
        signal = np.empty((size, len(tables), _FLIPS))
        for some in chunks(_FLIPS, _AT_ONCE):
            signs = 2.0 * rng.integers(2, size=(units, _AT_ONCE), dtype=bool) - 1
            signal[..., some] = np.stack([table @ signs for table in tables], 1)
        moves = Smoother(observed, point, signal).at_nodes().mean
        return (moves**2).mean(axis=2).sum(axis=1) / dimensions

    alone = distinct(at.node, panel.forecaster)[1]  # numbered whatever the order of the rows
    excess = (moved(panel.pair) - moved(alone)) / at.at_nodes.variance
    return 1 + max(float(excess.mean()), 0)
