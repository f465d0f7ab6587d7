"""The data sets that the benchmarks share, how they measure, and their output."""

import contextlib
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import sactk

FORMULAS = {
    "spf": "bias ~ industry",
    "predictionbook": "bias ~ experience",
    "simulated": "bias ~ expertise",
}
YES_OR_NO = [
    "predictionbook", "spf", "manifold", "election2016", "metaculus-final", "replication", "flares",
    "gjopen", "gjp-orders", "llm-runs", "knowledge",
]  # fmt: skip
LEAGUE = [*YES_OR_NO, "metaculus-updates", "football", "flu-peak"]
NUMERIC_LEAGUE = ["cooke", "flu", "fpt", "metaculus", "spf-ecb", "spf-us"]
DAY = pd.Timedelta(days=1)


def published_resolutions(questions: pd.DataFrame) -> pd.Series:
    table = pd.read_csv(data_folder("metaculus-published") / "forecasts.csv.gz", dtype=str)
    return questions["question"].map(table.groupby("question_id")["actual_resolve_time"].first())


def after_quarter(quarters: pd.Series) -> pd.DatetimeIndex:
    return (pd.PeriodIndex(quarters, freq="Q") + 1).start_time


ANNOTATIONS = {
    "spf": {
        "cluster": lambda q: q["question"].str[:4],  # the year
        "resolved": lambda q: after_quarter(q["question"]) + 30 * DAY,  # GDP's first estimate
    },
    "election2016": {"cluster": "2016"},
    "flu-peak": {"cluster": lambda q: q["season"]},
    "flares": {
        "cluster": lambda q: q["question"].str[3:10],  # the month, about one turn of the sun
        "resolved": lambda q: pd.to_datetime(q["question"].str[3:]) + DAY,
    },
    "metaculus-final": {"resolved": lambda q: after_quarter(q["quarter"])},
    "metaculus-updates": {"resolved": published_resolutions},
    "football": {"resolved": lambda q: pd.to_datetime(q["closed"]) + DAY},
}


def available(name: str) -> bool:
    """Whether a job can have its data. If not, this says that the job is skipped."""
    if name in LEAGUE + NUMERIC_LEAGUE and "SACTK_DATA" not in os.environ:
        print(f"Skipped {name}, since SACTK_DATA does not name the folder of public forecasts.")
        return False
    return True


def data_folder(name: str) -> Path:
    if "SACTK_DATA" not in os.environ:
        sys.exit(f"{name} needs SACTK_DATA to name the folder of public forecasts.")
    return Path(os.environ["SACTK_DATA"], name).resolve()


def tournament(name: str, *, annotated: bool = False) -> sactk.Tournament:
    """`annotated` adds the columns `cluster` and `resolved`, where they can be worked out."""
    if name == "simulated":
        return sactk.simulate(seed=1).data
    folder = data_folder(name)
    step = {"spf": "quarter", "flu-peak": "week"}.get(name, "day")
    if not annotated:
        return sactk.read(folder / "forecasts.csv", folder / "questions.csv", step)
    questions = pd.read_csv(folder / "questions.csv", dtype=str)
    return sactk.read(folder / "forecasts.csv", questions.assign(**ANNOTATIONS.get(name, {})), step)


def numeric_tournament(name: str) -> sactk.Tournament:
    folder = data_folder(f"numeric/{name}")
    step = {"flu": "week", "spf-ecb": "quarter", "spf-us": "quarter"}.get(name, "day")
    return sactk.read(folder / "forecasts.csv.gz", folder / "questions.csv", step)


def losses_by_question(result: sactk.Evaluation) -> pd.DataFrame:
    """Columns by score and method of each question's summed losses, and its number of `steps`."""
    table = result.predictions
    probability, happened = table["probability"], table["outcome"] == 1
    binary = table["option"] == "" if "option" in table else True
    table = table.assign(
        Brier=np.where(binary, 1, 0.5) * (probability - happened) ** 2,
        log=-np.log(np.where(happened, probability, 1 - binary * probability)),
    )
    losses = table.pivot_table(["Brier", "log"], "question", "method", "sum")
    return losses.assign(steps=table.groupby("question")["date"].nunique())


def losses_by_cluster(result: sactk.Evaluation, data: sactk.Tournament) -> pd.DataFrame:
    losses = losses_by_question(result)
    cluster = data.questions.set_index("question").get("cluster")
    return losses if cluster is None else losses.groupby(cluster.astype(str)).sum()


def watch(pid: int, done: Callable[[], bool], limit: float) -> tuple[float, bool]:
    """The peak MB of a process with its children, and whether it was done before being stopped."""
    process, peak, deadline = psutil.Process(pid), 0, time.monotonic() + limit
    while not done():
        with contextlib.suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
            if time.monotonic() > deadline:
                for member in family:
                    member.kill()
                return peak / 1e6, False
        time.sleep(0.05)
    return peak / 1e6, True


def show(title: str, table: pd.DataFrame) -> None:
    """Print a table as Markdown, ready for docs/."""
    rows = [table.columns, ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    print(f"\n{title}\n", *("| " + " | ".join(row) + " |" for row in rows), sep="\n", flush=True)
