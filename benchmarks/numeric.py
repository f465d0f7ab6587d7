"""The numeric league: the scaled score and the coverage of `auto`, beside the pools in use."""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import NUMERIC_LEAGUE, numeric_tournament, show

import sactk
from sactk.evaluation.parallel import run_tasks

UNTRAINED = ["median", "mean", "linear-pool"]
METHODS = ["auto", "sac-log", *UNTRAINED, "cooke"]


def scores(job: tuple[str, int, tuple[str, ...]]) -> pd.DataFrame:
    warnings.simplefilter("ignore", sactk.SactkWarning)
    name, seed, methods = job
    data = numeric_tournament(name)
    result = sactk.evaluate(data, methods, folds=5, seed=seed, quick=True, workers=1)
    return result.scores[: len(methods)].assign(data=name)


def league(seeds: list[int], methods: list[str]) -> None:
    found: dict[object, pd.DataFrame] = {}
    jobs = [(name, seed, (*methods,)) for name in [*NUMERIC_LEAGUE, "calories"] for seed in seeds]
    run_tasks(scores, jobs, found.__setitem__)
    means = pd.concat(found.values()).pivot_table(["scaled", "coverage_90"], "data", "method")
    scaled, held = means["scaled"][methods], means["coverage_90"]
    ratios = pd.DataFrame({
        "Against `median`": scaled["auto"] / scaled["median"],
        "Against the best untrained": scaled["auto"] / scaled[UNTRAINED].min(axis=1),
    })  # fmt: skip
    ratios.loc["league"] = np.exp(np.log(ratios.loc[NUMERIC_LEAGUE]).mean())
    held = held[["auto", "median"]].add_prefix("90% held: ")
    held.loc["league"] = held.loc[NUMERIC_LEAGUE].mean()
    parts = [
        scaled.map("{:.3f}".format),
        (ratios - 1).map("{:+.1%}".format),
        held.map("{:.0%}".format),
    ]
    table = pd.concat(parts, axis=1).loc[[*NUMERIC_LEAGUE, "league", "calories"]].fillna("")
    show("Scaled score, by 5 folds", table.rename_axis("Data").reset_index())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--methods", nargs="+", default=METHODS)
    options = parser.parse_args()
    league(options.seeds, options.methods)
