"""`auto` against the other methods, in 10-fold cross-validation averaged over three seeds."""

import sys

import numpy as np
import pandas as pd
from common import FORMULAS, show, tournament

import sactk
from sactk.evaluation.methods import METHODS
from sactk.evaluation.scores import clustered_mean

SEEDS = (1, 2, 3)


def compare(name: str) -> pd.DataFrame:
    data, losses = tournament(name), []
    for seed in SEEDS:
        result = sactk.evaluate(data, METHODS, formulas=FORMULAS[name], seed=seed)
        print(f"\n{name}\n{result}", flush=True)
        table = result.predictions
        table["loss"] = (table["probability"] - table["outcome"]) ** 2
        losses.append(table.pivot(index=["question", "date"], columns="method", values="loss"))
    loss = sum(losses) / len(SEEDS)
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
    for name in sys.argv[1:] or FORMULAS:
        show(f"{name}, mean of seeds {SEEDS}", compare(name))
