"""The effective number of outcomes in a cluster of related questions, against the priors.

Were its outcomes fully related, it would be one. How related they are shows in whether its
questions pull the calibration the same way. docs/derivations.md has the equation.
"""

from dataclasses import replace

import numpy as np

from sactk.arrays import Floats, Ints, distinct, sum_by
from sactk.inference.calibration.optimiser import TrainingSet
from sactk.scoring.sandwich import design_effect
from sactk.scoring.scores import effective_number

_PRIOR_CLUSTERS = 2  # for which fully related outcomes count, since few clusters show little


def with_measured_relatedness(examples: TrainingSet) -> TrainingSet:
    """Scale up weights that count each cluster as one outcome, by `outcomes_per_cluster`."""
    belief, kinds = examples.mean_belief, examples.kinds
    of_intercept = (np.arange(belief.shape[1]) == 0) * kinds.has_intercept[:, None]
    moves = kinds.log_probability_moves(
        np.array([belief, of_intercept]), kinds.to_probabilities(belief)
    )
    pulls = (moves[:, np.arange(len(belief)), examples.winner] * examples.weight).T
    factor = outcomes_per_cluster(examples.question, examples.cluster, examples.weight, pulls)
    return replace(examples, weight=examples.weight * factor)


def outcomes_per_cluster(question: Ints, cluster: Ints, weight: Floats, pulls: Floats) -> float:
    """The effective number of independent outcomes per cluster, from a measured design effect.

    `weight` is each step's, and `pulls` (steps, coefficients) are the steps' weighted scores for
    the calibration.
    """
    first, question = distinct(question)
    cluster = distinct(cluster[first])[1]
    if (freedom := int(cluster.max())) + 1 == len(first):
        return 1.0
    weight, scores = sum_by(question, weight, 0), sum_by(question, pulls, len(first))
    scores -= np.outer(weight / weight.sum(), scores.sum(axis=0))

    most = effective_number(weight) / effective_number(sum_by(cluster, weight, 0))
    seen = max(design_effect(score[:, None], np.arange(len(first)), cluster) for score in scores.T)
    return float(most / np.average([most, min(seen, most)], weights=[_PRIOR_CLUSTERS, freedom]))
