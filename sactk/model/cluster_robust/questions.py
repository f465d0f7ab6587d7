"""How much less the forecasts say because some questions are related.

Stan takes each question as new evidence. A design effect is the factor by which its variances are
too small for that. It is measured, so it is 1 where a cluster's forecasts have nothing in common,
and 5 where five questions are copies of one.
"""

import numpy as np

from sactk.arrays import Floats
from sactk.data.tournament.panel import Panel
from sactk.model.spec.parameters import Parameters
from sactk.scoring.sandwich import design_effect


def of_forecasts(panel: Panel, influence: Floats) -> float:
    """From each forecast's influence (forecasts, estimates), within people and across them."""
    if not panel.has_clusters:
        return 1.0
    return max(
        design_effect(influence, panel.view, panel.cluster_view),
        design_effect(influence, panel.question, panel.cluster[panel.question]),
    )


def of_questions(panel: Panel, point: Parameters, quantity: int) -> float:
    """From how alike a cluster's questions are in log σ or in log τ."""
    values = point.question[0, quantity, :, None]
    return design_effect(values - values.mean(), np.arange(len(values)), panel.cluster)
