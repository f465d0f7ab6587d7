"""This checkout beside another one: the time of a default fit, and scores on the public data.

Make the other with `git worktree add DIR REVISION`. Each job runs in a process of its own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import FORMULAS, losses_by_question, show, tournament

import sactk

SETS = [
    "spf",
    "predictionbook",
    "manifold",
    "election2016",
    "metaculus-updates",
    "football",
    "flu-peak",
]
METHODS = ["sac-log", "auto"]


def seconds(name: str) -> float:
    data = tournament(name)
    sactk.fit([], sactk.simulate(5, crowd=0.02, seed=1).data, draws=10)  # imports
    start = time.perf_counter()
    sactk.fit(FORMULAS[name], data, seed=1)
    return time.perf_counter() - start


def losses(name: str) -> pd.DataFrame:
    return losses_by_question(
        sactk.evaluate(tournament(name), METHODS, folds=5, seed=1, quick=True)
    )


def both(job: str, name: str, other: Path) -> list:
    """The job's result in the other checkout, and in this one."""
    results = []
    for checkout in (other, Path(__file__).parents[1]):
        with tempfile.TemporaryDirectory() as scratch:
            command = [
                sys.executable,
                __file__,
                str(other),
                "--job",
                job,
                name,
                f"{scratch}/result",
            ]
            subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout)}, check=True)
            results.append(pd.read_pickle(f"{scratch}/result"))
    return results


def timings(other: Path, repeats: int) -> pd.DataFrame:
    rows = []
    for name in FORMULAS:
        times = [both("seconds", name, other) for _ in range(repeats)]
        before, now = np.median(times, axis=0)
        rows.append([name, f"{before:.1f} s", f"{now:.1f} s", f"{now / before:.2f}"])
    return pd.DataFrame(rows, columns=["Data", "Other", "This", "Ratio"])


def scores(other: Path, names: list[str]) -> pd.DataFrame:
    from sactk.scores import clustered_mean

    rows = []
    for name in names:
        before, now = both("losses", name, other)
        for method in METHODS:
            steps, row = now["steps"].to_numpy(), [name, f"`{method}`"]
            question = np.repeat(np.arange(len(steps)), steps)
            for score in ("Brier", "log"):
                own, change = now[score][method], (now[score] - before[score])[method]
                gap = clustered_mean((change.to_numpy() / steps)[question], question, "day")
                low, high = (round(1e4 * end) for end in gap.interval)
                row += [
                    f"{own.sum() / steps.sum():.4f}",
                    f"{1e4 * gap.value:+.0f} ({low:+} to {high:+})",
                ]
            rows.append(row)
    return pd.DataFrame(rows, columns=["Data", "Method", "Brier", "Change", "Log", "Change"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=lambda path: Path(path).resolve())
    parser.add_argument("--data", nargs="*", default=SETS)
    parser.add_argument("--repeats", type=int, default=3, help="of each timing")
    parser.add_argument("--job", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        warnings.simplefilter("ignore", sactk.SactkWarning)
        job, name, path = options.job
        pd.to_pickle({"seconds": seconds, "losses": losses}[job](name), path)
        sys.exit()
    if options.repeats:
        show("A default fit", timings(options.other, options.repeats))
    if options.data:
        show("Scores by day; changes in units of 0.0001", scores(options.other, options.data))
