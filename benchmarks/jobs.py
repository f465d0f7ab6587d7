"""The jobs that timings.py measures. This file runs one, under whichever sactk Python finds.

The time leaves out imports and reading, but for commands. Older releases refuse numeric jobs.
"""

import importlib
import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import LEAGUE, NUMERIC_LEAGUE, numeric_tournament, tournament

import sactk

BIAS = "bias ~ expertise"


def timed(work: Callable[[], object]) -> dict[str, object]:
    start = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - start
    if not hasattr(result, "checks"):
        return {"seconds": seconds}
    failed = result.checks().query("check.str.startswith('sampler') and not passed")["check"]
    names = ", ".join(failed.str.removeprefix("sampler: "))
    return {"seconds": seconds, "remark": f"(failed: {names})" if names else ""}


def loaded(name: str) -> sactk.Tournament:
    """A set of the league, or one that timings.py has simulated into the working folder."""
    sactk.fit([], sactk.simulate(5, crowd=0.02, seed=1).data, draws=10)  # for its imports
    if name in LEAGUE:
        return tournament(name)
    if name in NUMERIC_LEAGUE:
        return numeric_tournament(name)
    return sactk.read(Path(name, "forecasts.parquet"), Path(name, "questions.parquet"))


def fit(name: str, formula: str = "bias ~ 1", **options: object) -> dict[str, object]:
    return timed(partial(sactk.fit, formula, loaded(name), seed=1, **options))


def fit_copies(name: str, copies: int) -> dict[str, object]:
    data = loaded(name)
    forecasts, questions = (
        pd.concat(
            table.assign(question=table["question"].astype(str) + f"/{n}") for n in range(copies)
        )
        for table in (data.forecasts, data.questions)
    )
    data = sactk.read(forecasts, questions, data.step)
    del forecasts
    return timed(partial(sactk.fit, [], data, method="auto", seed=1))


def evaluate(name: str, **options: object) -> dict[str, object]:
    return timed(partial(sactk.evaluate, loaded(name), folds=5, seed=1, **options))


def predict() -> dict[str, object]:
    data = loaded("alike")
    return timed(partial(sactk.fit(BIAS, data, seed=1, quick=True).predict, data))


def pool(name: str) -> dict[str, object]:
    data = loaded("alike")
    try:
        method = sactk.fit([], data, method=name)
    except sactk.SactkError:  # release cb0419a fits no pool
        method = importlib.import_module("sactk.pools.baselines").Pool(name)
    return timed(partial(method.predict, data))


def stream(**options: object) -> dict[str, object]:
    """For each forecast on the question that has the most."""
    data = loaded("alike")
    live = sactk.fit(BIAS, data, seed=1, quick=True, **options).stream()
    busiest = data.forecasts["question"].value_counts().index[0]
    times = []
    for row in data.select([busiest]).forecasts.to_dict("records"):
        times.append(timed(lambda row=row: (live.update(**row), live.probability(busiest))))
    return {"seconds": np.mean([each["seconds"] for each in times])}


def command(text: str) -> dict[str, object]:
    words = ["-c", text] if text.startswith("import") else ["-m", "sactk", *text.split()]
    return timed(partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True))


def daily_page() -> dict[str, object]:
    tables = "open/forecasts.csv --questions open/questions.csv"
    command("fit first/forecasts.parquet --questions first/questions.parquet --quick --out model")
    return command(f"predict model/model.sactk {tables} --report today.html")


JOBS = {
    "Plain fit, paper-sized": partial(fit, "alike", BIAS),
    "The same, forecasters differ": partial(fit, "differ", BIAS),
    "That with `(1 \\| forecaster)`": partial(fit, "differ", f"{BIAS} + (1 | forecaster)"),
    "That with `auto`": partial(fit, "differ", BIAS, method="auto"),
    "Plain fit, ten times the questions": partial(fit, "more questions", BIAS),
    "Plain fit, ten times the forecasters": partial(fit, "more forecasters", BIAS),
    "`auto`, ten times the questions": partial(fit, "more questions", BIAS, method="auto"),
    "`auto`, ten times the forecasters": partial(fit, "more forecasters", BIAS, method="auto"),
    "`auto`, large": partial(fit, "large", BIAS, method="auto"),
    "Plain fit, gjopen": partial(fit, "gjopen"),
    "`auto`, gjopen": partial(fit, "gjopen", method="auto"),
    "`auto`, flares": partial(fit, "flares", method="auto"),
    "`auto`, knowledge": partial(fit, "knowledge", method="auto"),
    "`auto`, football": partial(fit, "football", method="auto"),
    "`auto`, numeric flu": partial(fit, "flu", method="auto"),
    "`auto`, ten copies of numeric flu": partial(fit_copies, "flu", 10),
    "Quick 5-fold `evaluate`, flu-peak": partial(evaluate, "flu-peak", quick=True),
    "5-fold `evaluate` of `auto`, gjopen": partial(evaluate, "gjopen", methods=["auto"]),
    "Quick fit, paper-sized": partial(fit, "alike", BIAS, quick=True),
    "`predict`, paper-sized": predict,
    "The pool `mean` at the same steps": partial(pool, "mean"),
    "The pool `recency-median`": partial(pool, "recency-median"),
    "A stream's `update` and `probability`": stream,
    "The same under `auto`": partial(stream, method="auto"),
    "Importing sactk and reading 200 open questions": partial(
        command, "import sactk; sactk.read('open/forecasts.csv', 'open/questions.csv')"
    ),
    "`sactk predict --report` on those": daily_page,
    "`sactk fit`, paper-sized": partial(
        command,
        "fit alike/forecasts.parquet --questions alike/questions.parquet --formula bias~expertise "
        "--seed 1 --out out",
    ),
    "`sactk check`, 3 million rows": partial(command, "check large.csv"),
    "`sactk check`, a hub of 5 million rows": partial(command, "check hub --step week"),
    "`sactk --help`": partial(command, "--help"),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", sactk.SactkWarning)
    print(json.dumps(JOBS[sys.argv[1]]()))
