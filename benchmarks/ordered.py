"""The ranked probability score on the ordered data sets, with their order and without it."""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import data_folder, show

import sactk
from sactk.evaluation.parallel import run_tasks

STEPS = {"flu-trend": "week", "fpt-bins": "day"}
METHODS = ["auto", "sac-log", "mean", "median", "recalibrated-mean"]


def scores(job: tuple[str, bool, int]) -> pd.Series:
    """By method, worked out here since `evaluate` gives none without the order."""
    warnings.simplefilter("ignore", sactk.SactkWarning)
    (name, ordered, seed), folder = job, data_folder(f"ordered/{job[0]}")
    data = sactk.read(
        folder / "forecasts.csv.gz", folder / "questions.csv", STEPS[name],
        columns={"order": "order" if ordered else None},
    )  # fmt: skip
    result = sactk.evaluate(data, METHODS, folds=5, seed=seed, quick=True, workers=1)
    options = data.questions["order"].iloc[0].split("|")
    table = result.predictions.assign(error=lambda t: t["probability"] - t["outcome"])
    errors = table.pivot(index=["method", "question", "date"], columns="option", values="error")
    return np.square(errors[options].cumsum(axis=1)).sum(axis=1).groupby("method").mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    seeds, found = parser.parse_args().seeds, {}
    jobs = [(name, ordered, seed) for name in STEPS for ordered in (True, False) for seed in seeds]
    run_tasks(scores, jobs, found.__setitem__)
    table = pd.DataFrame(found).T.groupby(level=[0, 1]).mean()[METHODS].map("{:.4f}".format)
    show("Ranked probability score", table.rename_axis(["Data", "Ordered"]).reset_index())
