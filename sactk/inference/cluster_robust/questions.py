"""Design effects of clusters of related questions.

Stan takes each question as new evidence. A design effect is the factor by which its variances are
too small for that. It is measured, so it is 1 where a cluster's forecasts have nothing in common,
and 5 where five questions are copies of one.
"""

from dataclasses import replace

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.data.panel import Panel
from sactk.inference.spec.parameters import Parameters
from sactk.scoring.sandwich import design_effect


def of_forecasts(panel: Panel, influence: Floats) -> float:
    """The design effect of the clusters: the larger of that within people and that across them.

    `influence` is (forecasts, estimates).
    """
    if not panel.has_clusters:
        return 1.0
    return max(
        design_effect(influence, panel.pair, panel.cluster_pair),
        design_effect(influence, panel.question, panel.cluster[panel.question]),
    )


def of_questions(cluster: Ints, draws: Parameters, quantity: int) -> float:
    """The design effect of the clusters on the mean of the questions' log γ, log σ or log τ."""
    values = draws.question[:, quantity].mean(axis=0)[:, None]
    return design_effect(values - values.mean(), np.arange(len(values)), cluster)


def widened(draws: Floats, factor: float) -> Floats:
    """Draws (draws, ...) with their variance multiplied by a design effect."""
    return draws + (np.sqrt(factor) - 1) * (draws - draws.mean(axis=0))


def with_wider_population(cluster: Ints, draws: Parameters) -> Parameters:
    """Each question's γ, σ and τ, with the part that they take from the population widened."""
    if cluster.max() + 1 == len(cluster):
        return draws
    question = draws.question.copy()
    for quantity in range(3):
        log_values = draws.question[:, quantity]
        population = np.column_stack([draws.location[:, quantity], draws.spread[:, quantity]])
        population -= population.mean(axis=0)
        shared = population @ np.linalg.lstsq(population, log_values, rcond=1e-6)[0]
        question[:, quantity] += widened(shared, of_questions(cluster, draws, quantity)) - shared
    return replace(draws, question=question)
