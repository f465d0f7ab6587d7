"""Does this checkout give the same numbers as another? For changes that should change no result.

Make the other with `git worktree add DIR REVISION`. Both run seeded fits, streams and evaluations
through the public interface, and the largest difference in each result is printed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from common import NUMERIC_LEAGUE, available, numeric_tournament, show, tournament

import sactk

POOLS = [
    "mean", "median", "recency-median", "neyman", "extremized", "recalibrated-mean",
    "recalibrated-median", "contribution", "elite", "ewma", "ewmla", "ewmba",
]  # fmt: skip
OF_NUMBERS = ["auto", "sac-log", "mean", "median", "linear-pool", "cooke"]
MIXED = Path(__file__).resolve().parents[1] / "tests/fixtures/cb0419a"
RICH = [
    "bias ~ expertise * topic + (1 | forecaster)",
    "noise ~ education + log(time_left + 1)",
    "volatility ~ active + topic",
    "calibration ~ 1 + belief + belief:log(time_left + 1)",
    "weight ~ skill + education",
]


def data_of(name: str) -> sactk.Tournament:
    if name == "mixed":  # simulated yes/no, named, ordered and numeric questions
        return sactk.read(MIXED / "forecasts.csv", MIXED / "questions.csv")
    if name != "simulated":
        return numeric_tournament(name) if name in NUMERIC_LEAGUE else tournament(name)
    data = sactk.simulate(30, crowd=0.05, bias_spread=0.3, own_view=0.3, seed=1).data
    days = pd.to_timedelta(np.random.default_rng(1).integers(40, size=len(data.forecasts)), "D")
    ended = (data.forecasts["date"] + days).where(days.days < 10)
    return sactk.read(data.forecasts.assign(ended=ended), data.questions)


def fitted(name: str, formulas: object = (), **options: object) -> dict[str, pd.DataFrame]:
    data = data_of(name)
    fit = sactk.fit(formulas, data, seed=1, **options)
    tables = ("bias", "effects", "difficulty", "belief", "checks")
    results = {table: getattr(fit, table)() for table in tables}
    if name not in NUMERIC_LEAGUE:
        results["predict"] = fit.predict(data)
    if "value" in data.forecasts:
        results |= {"quantiles": fit.quantiles(data), "exceedance": fit.exceedance(data, 40)}
    if name in ("simulated", "mixed"):
        results["stream"] = streamed(fit, data)
    return results


def streamed(fit: sactk.Fit, data: sactk.Tournament) -> pd.DataFrame:
    """The answer after each of the first forecasts."""
    stream, answers, keys = fit.stream(), [], ["question", "date", "forecaster"]
    for row in data.questions.to_dict("records"):
        stream.open(**row)
    parts = ["probability", "option", "value", "quantile_level"]
    for key, rows in islice(data.forecasts.groupby(keys, observed=True, sort=False), 400):
        (question, date, person), given = key, rows.reindex(columns=parts)
        features = rows.drop(columns=[*keys, *parts, "_part"], errors="ignore").iloc[0]
        if given["value"].notna().any():
            stated = given.set_index("quantile_level")["value"].to_dict()
            stream.update_numeric(question, date, stated, person, **features)
            answers.append([*stream.quantiles(question).values()])
        else:
            stated = given.set_index("option")["probability"]
            stated = stated.to_dict() if stated.index.notna().all() else stated.iloc[-1]
            stream.update(question, date, stated, person, **features)
            now = stream.probability(question), *stream.interval(question)
            answers.append(pd.DataFrame(now).to_numpy().ravel())
    return pd.DataFrame(np.concatenate(answers))


def evaluated(name: str, methods: list[str], **options: object) -> dict[str, pd.DataFrame]:
    data = data_of(name)
    result = sactk.evaluate(data, methods, folds=2, seed=1, quick=True, workers=1, **options)
    return {
        "predictions": result.predictions,
        "scores": result.scores.sort_values(["method", "by", "length"], ignore_index=True),
        "differences": result.differences(methods[0]).sort_values("method", ignore_index=True),
        "leaderboard": sactk.leaderboard(data),
        "quantiles": result.quantiles,
    } | ({} if name in NUMERIC_LEAGUE else {"reliability": result.reliability(methods[0])})


BIAS = "bias ~ expertise"
JOBS = [
    partial(fitted, "simulated", BIAS),
    partial(fitted, "simulated", BIAS, method="bsac", quick=True),
    partial(fitted, "simulated", BIAS, priors="paper", calibrate_on="smoothed", quick=True),
    partial(fitted, "simulated", RICH, method="sac-brier", quick=True),
    partial(fitted, "simulated", BIAS, method="auto"),
    partial(fitted, "simulated", method="sdlm", quick=True),
    partial(fitted, "mixed", "bias ~ group", quick=True),
    partial(fitted, "mixed", ["bias ~ group", "weight ~ skill"], method="sac-brier", quick=True),
    partial(fitted, "mixed", "bias ~ group", method="auto", quick=True),
    partial(fitted, "cooke", method="auto", quick=True),
    partial(fitted, "spf-us", quick=True),
    partial(fitted, "predictionbook", "bias ~ experience"),
    partial(fitted, "flares", method="auto"),
    partial(fitted, "football"),
    partial(fitted, "spf", "bias ~ industry", method="auto", quick=True),
    partial(fitted, "metaculus-updates", method="auto", quick=True),
    partial(evaluated, "simulated", [*POOLS, "auto", "sdlm"], formulas=BIAS),
    partial(evaluated, "simulated", [*POOLS, "sac-log"], backtest=True),
    partial(evaluated, "mixed", [*POOLS[2:], *OF_NUMBERS, "sdlm"], formulas="bias ~ group"),
    partial(evaluated, "cooke", OF_NUMBERS),
    partial(evaluated, "spf-us", OF_NUMBERS),
    partial(evaluated, "predictionbook", POOLS),
    partial(evaluated, "spf", POOLS),
    partial(evaluated, "replication", [*POOLS, "auto"]),
    partial(evaluated, "metaculus-updates", [*POOLS, "auto"]),
]


def record(path: Path) -> None:
    warnings.simplefilter("ignore", sactk.SactkWarning)
    jobs = [(number, job) for number, job in enumerate(JOBS, 1) if available(job.args[0])]
    pd.to_pickle({f"{n}. {job.args[0]}, {job.func.__name__}": job() for n, job in jobs}, path)


def largest_difference(first: pd.DataFrame, second: pd.DataFrame) -> float:
    """Infinite if they differ in anything but the values of their numbers."""
    numbers = [table.select_dtypes("number") for table in (first, second)]
    rest = [table.select_dtypes(exclude="number") for table in (first, second)]
    if not (rest[0].equals(rest[1]) and numbers[0].isna().equals(numbers[1].isna())):
        return np.inf
    return np.nanmax(abs(numbers[0] - numbers[1]).to_numpy(float), initial=0)


def compare(before: Path, after: Path) -> None:
    theirs, rows = pd.read_pickle(before), []
    for job, results in pd.read_pickle(after).items():
        gaps = {name: largest_difference(theirs[job][name], new) for name, new in results.items()}
        rows.append([job, ", ".join(f"{name} {gap:.0e}" for name, gap in gaps.items() if gap)])
    show("Results that differ at all", pd.DataFrame(rows, columns=["Job", "Largest differences"]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=lambda path: Path(path).resolve())
    parser.add_argument("--record", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.record:
        record(options.other)
        sys.exit()
    with tempfile.TemporaryDirectory() as scratch:
        paths = {
            options.other: Path(scratch, "other"),
            Path(__file__).parents[1]: Path(scratch, "own"),
        }
        for checkout, path in paths.items():
            command = [sys.executable, __file__, str(path), "--record"]
            subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout)}, check=True)
        compare(*paths.values())
