"""How many outcomes are enough? Cross-validation in which a method is told only some of them.

It still sees the forecasts on all training questions, as it would in a young tournament.
"""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from common import YES_OR_NO, losses_by_question, show, tournament
from league import ratios

import sactk
from sactk.evaluation.parallel import run_tasks

COUNTS = [0, 5, 10, 20, 50]
TRAINED, REFERENCE = ["auto", "sac-log", "recalibrated-mean"], "recency-median"


def with_outcomes(data: sactk.Tournament, count: int) -> sactk.Tournament:
    questions = data.questions.copy()
    hidden = np.random.default_rng(len(questions)).permutation(len(questions)) >= count
    questions["outcome"] = questions["outcome"].mask(hidden)
    return sactk.read(data.forecasts, questions, data.step)


@dataclass
class ToldOnlySome:
    name: str
    count: int

    def train(self, data: sactk.Tournament) -> object:
        told = with_outcomes(data, self.count)
        return sactk.fit([], told, method=self.name, seed=1, quick=True, cores=1)


def measure(job: tuple[str, int]) -> tuple[pd.DataFrame, float]:
    """The losses, and the factor by which the interval of the crowd's bias reaches either way."""
    warnings.simplefilter("ignore", sactk.SactkWarning)
    data, count = tournament(job[0]), job[1]
    methods = [*(ToldOnlySome(name, count) for name in TRAINED), REFERENCE]
    result = sactk.evaluate(data, methods, folds=5, seed=1, workers=1, progress=False)
    bias = sactk.fit([], with_outcomes(data, count), seed=1, quick=True, cores=1).bias().iloc[0]
    return losses_by_question(result), np.sqrt(bias["upper"] / bias["lower"])


if __name__ == "__main__":
    found: dict[tuple[str, int], tuple[pd.DataFrame, float]] = {}
    run_tasks(measure, list(itertools.product(YES_OR_NO, COUNTS)), found.__setitem__)
    for title, names in (("All", YES_OR_NO), ("Without knowledge", YES_OR_NO[:-1])):
        rows = [
            [
                count,
                *(
                    ratios({n: found[n, count][0] for n in names}, "Brier", m, REFERENCE)
                    for m in TRAINED
                ),
                f"{np.median([found[name, count][1] for name in names]):.1f}" if count else "",
            ]
            for count in COUNTS
        ]
        columns = ["Outcomes", *TRAINED, "The bias is known within a factor of"]
        show(f"{title}: Brier score against {REFERENCE}", pd.DataFrame(rows, columns=columns))
