"""How often the 95% intervals hold the truth, and how often the checks fail, in simulation.

The forecasts are rounded to whole percent, and clipped as by default.
"""

import argparse
import itertools
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import show

import sactk
from sactk.evaluation.parallel import run_tasks

CROWDS = {"alike": {}, "differ and stick": {"bias_spread": 0.3, "own_view": 0.5}}
FORMULAS = ["bias ~ expertise + education", "noise ~ education"]


def covered(case: tuple[str, str, int], options: argparse.Namespace) -> dict[str, object]:
    warnings.simplefilter("ignore", sactk.SactkWarning)
    crowd, method, seed = case
    truth = sactk.simulate(options.questions, crowd=options.crowd, seed=seed, **CROWDS[crowd])
    fit = sactk.fit(
        FORMULAS, truth.data, method=method, seed=seed, reference={"expertise": 1},
        quick=not options.full, cores=1, progress=False,
    )  # fmt: skip
    true_bias = truth.bias.set_index("group")["bias"]
    effects = fit.effects().query("term.str.endswith(']')")
    level = effects["term"].str.extract(r"expertise\[(\d)", expand=False)
    bias = fit.bias()
    group = bias["group"].str.extract(r"expertise=(\d)", expand=False)
    belief = fit.belief().merge(truth.belief.rename(columns={"probability": "true"}))
    checks = fit.checks()
    of_model = ~checks["check"].str.startswith("sampler")

    def held(table: pd.DataFrame, true: pd.Series) -> float:
        return true.between(table["lower"], table["upper"]).mean()

    return {
        "Crowd": crowd,
        "Method": method,
        "Effects": held(effects, np.log(level.map(true_bias) / true_bias["1"]).fillna(0)),
        "Biases": held(bias, group.map(true_bias)),
        "Beliefs": held(belief, belief["true"]),
        "A check of the model fails": float(not checks["passed"][of_model].all()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tournaments", type=int, default=100)
    parser.add_argument("--questions", type=int, default=60)
    parser.add_argument("--crowd", type=float, default=0.15)
    parser.add_argument("--methods", nargs="+", default=["sac-log", "auto"])
    parser.add_argument("--full", action="store_true", help="default fits in place of quick ones")
    options = parser.parse_args()
    rows = []
    cases = list(itertools.product(CROWDS, options.methods, range(options.tournaments)))
    run_tasks(partial(covered, options=options), cases, lambda _, row: rows.append(row))
    table = pd.DataFrame(rows).groupby(["Crowd", "Method"])
    cells = table.agg(lambda shares: f"{shares.mean():.1%} ± {shares.sem():.1%}")
    show(str(vars(options)), cells.reset_index())
