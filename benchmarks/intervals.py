"""How often the 95% intervals hold the truth, over simulated tournaments of the paper's shape."""

import argparse
from functools import partial

import pandas as pd
from common import show

import sactk
from sactk.evaluation.parallel import run_tasks


def covered(seed: int, questions: int, quick: bool) -> dict[str, float]:
    truth = sactk.simulate(questions, seed=seed)
    fit = sactk.fit("bias ~ expertise", truth.data, seed=seed, quick=quick, cores=1, progress=False)
    bias = fit.bias().merge(truth.bias)
    belief = fit.belief().merge(truth.belief.rename(columns={"probability": "true"}))
    return {
        "Biases": bias["bias"].between(bias["lower"], bias["upper"]).mean(),
        "Beliefs": belief["true"].between(belief["lower"], belief["upper"]).mean(),
        "Mean bias over true bias": (bias["mean"] / bias["bias"]).mean(),
    } | ({} if quick else {"Fits that passed their checks": "all checks passed" in fit.summary()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tournaments", type=int, default=40)
    parser.add_argument("--questions", type=int, default=166)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    rows = []
    task = partial(covered, questions=options.questions, quick=options.quick)
    run_tasks(task, range(options.tournaments), lambda _, row: rows.append(row))
    table = pd.DataFrame(rows).astype(float).agg(["mean", "sem"]).T.round(3)
    show(str(vars(options)), table.reset_index(names="Share"))
