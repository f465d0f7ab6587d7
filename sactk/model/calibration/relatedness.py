"""How many outcomes a cluster of related questions counts for against the priors.

Were its outcomes fully related, it would be one. How related they are shows in whether its
questions pull the calibration the same way. docs/estimator.md has the equation.
"""

from dataclasses import replace

import numpy as np

from sactk.arrays import distinct, sum_by
from sactk.model.calibration.optimiser import TrainingSet
from sactk.scoring.sandwich import design_effect
from sactk.scoring.scores import effective_number

_PRIOR_CLUSTERS = 2  # for which fully related outcomes count, since few clusters show little


def with_measured_relatedness(examples: TrainingSet) -> TrainingSet:
    """From weights that count each cluster as one outcome."""
    (first, question), kinds = distinct(examples.question), examples.kinds
    cluster = distinct(examples.cluster[first])[1]
    if (freedom := int(cluster.max())) + 1 == len(first):
        return examples
    belief, weight = examples.mean_belief, sum_by(question, examples.weight, 0)
    of_intercept = (np.arange(belief.shape[1]) == 0) * kinds.has_intercept[:, None]
    moves = kinds.log_probability_moves(
        np.array([belief, of_intercept]), kinds.to_probabilities(belief)
    )
    by_step = moves[:, np.arange(len(belief)), examples.winner] * examples.weight
    scores = sum_by(question, by_step.T, len(first))
    scores -= np.outer(weight / weight.sum(), scores.sum(axis=0))

    most = effective_number(weight) / effective_number(sum_by(cluster, weight, 0))
    seen = max(design_effect(own[:, None], np.arange(len(first)), cluster) for own in scores.T)
    effect = np.average([most, min(seen, most)], weights=[_PRIOR_CLUSTERS, freedom])
    return replace(examples, weight=examples.weight * most / effect)
