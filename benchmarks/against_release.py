"""The scores of this checkout on the public data, beside those of another one.

Make the other with `git worktree add DIR REVISION`. Each job runs in a process of its own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import losses_by_question, show, tournament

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


def losses(name: str) -> pd.DataFrame:
    return losses_by_question(
        sactk.evaluate(tournament(name), METHODS, folds=5, seed=1, quick=True)
    )


def both(name: str, other: Path) -> list:
    """The losses in the other checkout, and in this one."""
    results = []
    for checkout in (other, Path(__file__).parents[1]):
        with tempfile.TemporaryDirectory() as scratch:
            command = [sys.executable, __file__, str(other), "--job", name, f"{scratch}/result"]
            subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout)}, check=True)
            results.append(pd.read_pickle(f"{scratch}/result"))
    return results


def scores(other: Path, names: list[str]) -> pd.DataFrame:
    from sactk.scoring.scores import clustered_mean

    rows = []
    for name in names:
        before, now = both(name, other)
        for method in METHODS:
            steps, row = now["steps"].to_numpy(), [name, f"`{method}`"]
            question = np.repeat(np.arange(len(steps)), steps)
            for score in ("Brier", "log"):
                own, change = now[score][method], (now[score] - before[score])[method]
                gap = clustered_mean(
                    (change.to_numpy() / steps)[question], question, "day",
                    cluster=np.arange(len(steps)), weight=np.ones(len(steps)),
                )  # fmt: skip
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
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        warnings.simplefilter("ignore", sactk.SactkWarning)
        name, path = options.job
        pd.to_pickle(losses(name), path)
    else:
        show("Scores by day; changes in units of 0.0001", scores(options.other, options.data))
