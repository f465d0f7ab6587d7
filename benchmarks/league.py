"""The league: every method on the fourteen public data sets, by cross-validation and by backtest.

Ratios are to the reference method's score, and are combined over the sets by their geometric mean.
Its interval comes from resampling the clusters of each set, so it speaks of these sets alone. A set
that is one cluster adds nothing to it.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import LEAGUE, YES_OR_NO, losses_by_cluster, show, tournament

import sactk
from sactk.evaluation.parallel import run_tasks
from sactk.forms.options import OPTIONS
from sactk.methods.registry import METHODS, method_named

REFERENCE, UNTRAINED = "recalibrated-mean", ["mean", "median", "recency-median"]
RESAMPLES = 2000


def losses(job: tuple[str, int | None, list[str], bool, bool]) -> pd.DataFrame | None:
    """A seed of None is the backtest, which needs questions that follow one another."""
    name, seed, methods, quick, annotated = job
    warnings.simplefilter("ignore", sactk.SactkWarning)  # reading and folds have many
    data = tournament(name, annotated=annotated)
    if "option" in data.forecasts and data.forecasts["option"].notna().all():
        methods = [method for method in methods if method != "bsac"]  # it needs yes/no questions
    try:
        result = sactk.evaluate(
            data, methods, folds=5, seed=seed or 1, backtest=seed is None, quick=quick, workers=1,
            progress=False,
        )  # fmt: skip
    except sactk.SactkError as error:
        if seed is None and "backtest" in str(error):
            return None
        raise
    for line in str(result).splitlines():
        if "looks ahead" in line:
            print(f"{name} {line}", flush=True)
    return losses_by_cluster(result, data)


def ratios(sets: dict[str, pd.DataFrame], score: str, method: str, against: str) -> str:
    """The geometric mean, with its 95% interval."""
    if any(method not in table[score] for table in sets.values()):
        return ""
    rng, logs = np.random.default_rng(1), []
    for table in sets.values():
        own = table[score][[method, against]].to_numpy()
        totals = np.vstack(
            [own.sum(axis=0), own[rng.integers(len(own), size=(RESAMPLES, len(own)))].sum(axis=1)]
        )
        logs.append(np.log(totals[:, 0] / totals[:, 1]))
    change = 100 * np.expm1(np.mean(logs, axis=0))
    return "{:+.1f}% ({:+.1f} to {:+.1f})".format(
        change[0], *np.quantile(change[1:], [0.025, 0.975])
    )


def report(title: str, sets: dict[str, pd.DataFrame]) -> None:
    means = {
        score: pd.DataFrame({name: t[score].sum() / t["steps"].sum() for name, t in sets.items()})
        for score in ("Brier", "log")
    }
    order = np.log(means["Brier"] / means["Brier"].loc[REFERENCE]).mean(axis=1).sort_values().index
    for score, table in means.items():
        cells = table.loc[order].map(lambda value: "" if np.isnan(value) else f"{value:.4f}")
        show(
            f"{title}: {score} score by day",
            cells.rename("`{}`".format).reset_index(names="Method"),
        )

    groups = {"Brier": ("Brier", list(sets)), "Log": ("log", list(sets))}
    if set(YES_OR_NO) <= set(sets):
        groups["Brier, the eleven yes/no sets"] = "Brier", YES_OR_NO
        groups["The same without knowledge"] = "Brier", [n for n in YES_OR_NO if n != "knowledge"]
    rows = [
        [
            f"`{method}`",
            *(
                ratios({n: sets[n] for n in names}, score, method, REFERENCE)
                for score, names in groups.values()
            ),
        ]
        for method in order.drop(REFERENCE)
    ]
    show(f"{title}: against {REFERENCE}", pd.DataFrame(rows, columns=["Method", *groups]))
    rows = [
        [f"`{method}`", *(ratios(sets, score, "auto", method) for score in means)]
        for method in order.drop("auto")
        if all(method in table["Brier"] for table in sets.values())
    ]
    show(f"{title}: auto against each", pd.DataFrame(rows, columns=["Method", *means]))
    gaps = means["Brier"].loc["auto"] / means["Brier"].loc[UNTRAINED].min() - 1
    show(f"{title}: auto against the best untrained pool", gaps.map("{:+.1%}".format).to_frame().T)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", default=LEAGUE)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    methods = [name for name in METHODS if OPTIONS in method_named(name).forms]
    parser.add_argument("--methods", nargs="+", default=methods, choices=methods)
    parser.add_argument("--full", action="store_true", help="default fits in place of quick ones")
    parser.add_argument("--as-given", action="store_true", help="without cluster and resolved")
    parser.add_argument("--save", type=Path, help="a file for the losses by cluster")
    options = parser.parse_args()
    methods = list(dict.fromkeys([*options.methods, "auto", REFERENCE, *UNTRAINED]))
    jobs = [
        (name, seed, methods, not options.full, not options.as_given)
        for name in options.data
        for seed in [*options.seeds, None]
    ]
    found: dict[tuple[str, int | None], pd.DataFrame | None] = {}
    run_tasks(losses, jobs, lambda job, table: found.update({job[:2]: table}))
    if options.save:
        pd.to_pickle(found, options.save)
    report(
        f"Cross-validation, seeds {options.seeds}",
        {name: sum(found[name, seed] for seed in options.seeds) for name in options.data},
    )
    if backtests := {n: found[n, None] for n in options.data if found[n, None] is not None}:
        report("Backtest", backtests)
