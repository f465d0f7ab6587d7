"""False findings on real data: give each forecaster a coin flip, and fit its effect.

A second fit of each flip has a real effect: one side's log-odds are scaled by 0.7.
"""

import argparse
import itertools
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import show, tournament
from scipy import special

import sactk
from sactk.evaluation.parallel import run_tasks

SETS = ["spf", "predictionbook", "replication", "knowledge"]
SCALE = 0.7


def flipped(name: str, seed: int, scale: float) -> sactk.Tournament:
    data = tournament(name)
    forecasts = data.forecasts[["question", "forecaster", "date", "probability"]]
    people = forecasts["forecaster"].cat
    heads = (np.random.default_rng(seed).random(len(people.categories)) < 0.5)[people.codes]
    probability = forecasts["probability"]
    if scale != 1:
        scaled = special.expit(scale * special.logit(probability.clip(0.01, 0.99)))
        probability = probability.mask(heads, scaled)
    forecasts = forecasts.assign(probability=probability, coin=np.where(heads, "heads", "tails"))
    return sactk.read(forecasts, data.questions, data.step)


def findings(case: tuple[str, int], options: argparse.Namespace) -> dict[str, object]:
    warnings.simplefilter("ignore", sactk.SactkWarning)
    name, seed = case

    def effect(side: str, scale: float = 1) -> pd.Series:
        fit = sactk.fit(
            f"{side} ~ coin", flipped(name, seed, scale), reference={"coin": "tails"}, seed=seed,
            method=options.method, quick=not options.full, cores=1, progress=False,
        )  # fmt: skip
        return fit.effects().iloc[0]

    row: dict[str, object] = {"Data": name}
    for side in options.sides:
        found = effect(side)
        row[f"False, {side}"] = float(found["lower"] > 0 or found["upper"] < 0)
    if seed < options.scaled:
        row[f"Found, {SCALE}"] = float(effect("bias", SCALE)["upper"] < 0)
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", default=SETS)
    parser.add_argument("--flips", type=int, default=60)
    parser.add_argument("--scaled", type=int, default=20, help="flips that are also fitted scaled")
    parser.add_argument("--method", default="sac-log")
    parser.add_argument("--sides", nargs="+", default=["bias", "noise"])
    parser.add_argument("--full", action="store_true", help="default fits in place of quick ones")
    options = parser.parse_args()
    rows = []
    cases = list(itertools.product(options.data, range(options.flips)))
    run_tasks(partial(findings, options=options), cases, lambda _, row: rows.append(row))
    table = pd.DataFrame(rows)
    table = pd.concat([table, table.assign(Data="together")]).groupby("Data", sort=False)
    cells = table.agg(lambda found: f"{found.sum():.0f} of {found.count()} ({found.mean():.1%})")
    show(str(vars(options)), cells.reset_index())
