"""`auto` against the other methods, in 10-fold cross-validation averaged over seeds."""

import argparse

import numpy as np
import pandas as pd
from common import FORMULAS, show, tournament

import sactk
from sactk.evaluation.methods import METHODS
from sactk.scores import clustered_mean


def compare(name: str, methods: list[str], seeds: list[int], quick: bool) -> pd.DataFrame:
    data, losses = tournament(name), []
    for seed in seeds:
        result = sactk.evaluate(data, methods, formulas=FORMULAS[name], seed=seed, quick=quick)
        print(f"\n{name}\n{result}", flush=True)
        table = result.predictions
        table["loss"] = (table["probability"] - table["outcome"]) ** 2
        losses.append(table.pivot(index=["question", "date"], columns="method", values="loss"))
    loss = sum(losses) / len(seeds)
    question = pd.factorize(loss.index.get_level_values("question"))[0]
    rows, means = [], loss.mean().sort_values()
    for method in means.index:
        gap = clustered_mean(np.asarray(loss[method] - loss["auto"]), question, "day")
        rows.append(
            {
                "Method": method,
                "Brier": f"{means[method]:.5f}",
                "Against recency-median": f"{means[method] / means['recency-median'] - 1:+.1%}",
                "Less auto (95% interval)": "{:+.4f} ({:+.4f}, {:+.4f})".format(
                    gap.value, *gap.interval
                ),
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", default=list(FORMULAS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--without", nargs="+", default=[], choices=METHODS)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    methods = [method for method in METHODS if method not in options.without]
    for name in options.data:
        table = compare(name, methods, options.seeds, options.quick)
        show(f"{name}, mean of seeds {options.seeds}", table)
