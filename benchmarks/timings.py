"""How long jobs take and how much memory they need, beside another checkout if one is given.

Make the other with `git worktree add DIR REVISION`. Each job runs in a process of its own, first
in this checkout and then in the other. All jobs run once before any is repeated, so that a slow
spell of the machine does not fall on one of them alone.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import available, show, watch
from jobs import JOBS

import sactk
from sactk.forms.kinds.distributions import LEVELS, NORMAL_SCORES

DIFFER = {"bias_spread": 0.3, "noise_spread": 0.3, "skill_spread": 0.5, "activity_spread": 1.0}
SIMULATED = {
    "first": {"questions": 30},
    "alike": {},
    "differ": DIFFER,
    "more questions": DIFFER | {"questions": 1660},
    "more forecasters": DIFFER | {"crowd": 10},
    "large": DIFFER | {"questions": 500, "crowd": 1.55, "forecasters": 8000},
}
_WORTH_THE_WAIT = 600  # seconds, for this checkout and for the comparison of `evaluate`


def write_hub(folder: Path) -> None:
    """5.1 million rows: 35 models give 23 quantiles for 53 places, 4 horizons and 30 rounds."""
    rng, levels = np.random.default_rng(1), LEVELS[1:-1].round(3)
    days = pd.date_range("2024-11-23", periods=34, freq="7D").strftime("%Y-%m-%d")
    places = np.array([f"{number:02}" for number in range(1, 54)])
    log_count = rng.normal(5, 1, 53) + rng.normal(0, 0.2, (len(days), 53)).cumsum(axis=0)
    horizon, place, level = (each.ravel() for each in np.indices((4, 53, len(levels))))
    for model, week in np.ndindex(35, 30):
        error = rng.normal(0, 0.2, (4, 53))[horizon, place] + 0.2 * NORMAL_SCORES[1:-1][level]
        path = folder / f"model-output/team{model}-m/{days[week]}-team{model}-m.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame({
            "reference_date": days[week], "target": "admissions", "horizon": horizon,
            "target_end_date": days[week + horizon], "location": places[place],
            "output_type": "quantile", "output_type_id": levels[level],
            "value": np.exp(log_count[week + horizon, place] + error),
        }).to_csv(path, index=False)  # fmt: skip
    (folder / "target-data").mkdir()
    pd.DataFrame({
        "target_end_date": days.repeat(53), "location": np.tile(places, len(days)),
        "observation": np.exp(log_count).round().ravel(),
    }).to_csv(folder / "target-data/time-series.csv", index=False)  # fmt: skip


def write_open_questions(folder: Path) -> None:
    """Each is moved in time so that its last forecast is of one day."""
    forecasts = sactk.simulate(200, seed=2).data.forecasts
    last = forecasts.groupby("question", observed=True)["date"].transform("max").dt.normalize()
    forecasts = forecasts.assign(date=forecasts["date"] + (last.max() - last))
    folder.mkdir()
    forecasts.to_csv(folder / "forecasts.csv", index=False)
    forecasts[["question"]].drop_duplicates().to_csv(folder / "questions.csv", index=False)


def write_inputs(folder: Path) -> None:
    write_hub(folder / "hub")
    for name, options in SIMULATED.items():
        data = sactk.simulate(seed=1, **options).data
        print(f"{name}: {str(data).splitlines()[0]}")
        (folder / name).mkdir()
        data.forecasts.to_parquet(folder / name / "forecasts.parquet", index=False)
        data.questions.to_parquet(folder / name / "questions.parquet", index=False)
    write_open_questions(folder / "open")
    rng, size = np.random.default_rng(1), 3_000_000
    question = rng.integers(500, size=size)
    seconds = question * 200_000 + rng.integers(10**7, size=size)
    pd.DataFrame({
        "question": question + 1000, "forecaster": rng.integers(10_000, size=size),
        "date": np.datetime64("2011-09-01T00:00:00") + seconds,
        "probability": rng.integers(101, size=size) / 100, "expertise": rng.integers(1, 6, size),
    }).to_csv(folder / "large.csv", index=False)  # fmt: skip


class Measured(NamedTuple):
    seconds: float = np.nan
    peak: float = np.nan
    remark: str = ""


def measure(job: str, checkout: Path, folder: Path, limit: float) -> Measured:
    with subprocess.Popen(
        [sys.executable, Path(__file__).resolve().with_name("jobs.py"), job],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(checkout)},
        stdout=subprocess.PIPE,
    ) as run:
        peak, finished = watch(run.pid, lambda: run.poll() is not None, limit)
        output = run.stdout.read()
    if not finished:
        return Measured(remark=f"stopped at {limit:.0f} s")
    if run.returncode:
        return Measured(remark="refused")
    found = json.loads(output)
    return Measured(found["seconds"], peak, found.get("remark", ""))


def cells(runs: list[Measured]) -> list[str]:
    """The median time and peak memory."""
    seconds, peak = np.median([run[:2] for run in runs], axis=0)
    remark = max(run.remark for run in runs)
    if np.isnan(seconds):
        return [remark, ""]
    time = f"{seconds:.1f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
    return [f"{time} {remark}".strip(), f"{peak:,.0f} MB"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=lambda path: Path(path).resolve())
    parser.add_argument("--only", nargs="+", default=[""], help="words in the jobs' names")
    parser.add_argument("--limit", type=float, default=60, help="seconds that the other is given")
    parser.add_argument("--repeats", type=int, default=3, help="runs of which the median is taken")
    options = parser.parse_args()
    checkouts = [Path(__file__).resolve().parents[1], *filter(None, [options.other])]
    runs = {
        job: [[] for _ in checkouts]
        for job, work in JOBS.items()
        if any(word in job for word in options.only)
        and all(map(available, getattr(work, "args", ())))
    }
    with tempfile.TemporaryDirectory() as scratch:
        write_inputs(Path(scratch))
        for _, job, (turn, checkout) in product(range(options.repeats), runs, enumerate(checkouts)):
            limit = options.limit if turn and "evaluate" not in job else _WORTH_THE_WAIT
            runs[job][turn].append(measure(job, checkout, Path(scratch), limit))
            print(job, checkout, *cells(runs[job][turn][-1:]), sep=", ", flush=True)
    rows = [[job, *(cell for own in each for cell in cells(own))] for job, each in runs.items()]
    columns = ["Job", "Time", "Memory", "The other's time", "Its memory"]
    show("Timings", pd.DataFrame(rows, columns=columns[: 5 if options.other else 3]))
