"""On numeric questions: whether the biases' intervals hold, false findings, and typos."""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import NUMERIC_LEAGUE, numeric_tournament, show

import sactk
from sactk.data.tournament import panel_of
from sactk.evaluation.parallel import run_tasks

SIMULATIONS = {
    "Quantiles": {},
    "Bins": {"form": "bins"},
    "20 questions, one round": {"questions": 20, "steps": 1},
    "200 questions, people who differ": {"questions": 200, "steps": 2, "noise_spread": 0.5},
}


def quick_fit(formula: str, data: sactk.Tournament, seed: int, method: str = "auto") -> sactk.Fit:
    warnings.simplefilter("ignore", sactk.SactkWarning)
    return sactk.fit(formula, data, method=method, seed=seed, quick=True, cores=1, progress=False)


def recovery(case: tuple[str, int]) -> dict[str, object]:
    name, seed = case
    truth = sactk.simulate_numeric(**{"forecasters": 30} | SIMULATIONS[name], seed=seed)
    row: dict[str, object] = {"Simulation": name}
    for method in ("auto", "sac-log"):
        fit, true = quick_fit("bias ~ group", truth.data, seed, method), truth.bias["bias"]
        bias = fit.bias()
        row[method] = true.between(bias["lower"], bias["upper"]).mean()
    return row


def placebo(case: tuple[str, int]) -> dict[str, object]:
    name, seed = case
    data = numeric_tournament(name)
    people = data.forecasts["forecaster"].cat
    coin = np.random.default_rng(seed).choice(["heads", "tails"], len(people.categories))
    data.forecasts["coin"] = coin[people.codes]
    row: dict[str, object] = {"Data": name}
    for side, method in (
        ("bias", "auto"),
        ("bias", "sac-log"),
        ("noise", "sac-log"),
        ("weight", "sac-log"),
    ):
        found = quick_fit(f"{side} ~ coin", data, seed, method).effects().iloc[0]
        row[f"{side}, {method}"] = float(found["lower"] > 0 or found["upper"] < 0)
    return row


def typo(name: str) -> dict[str, object]:
    """On each question, a new account copies the last forecast and multiplies it by a million."""
    data = numeric_tournament(name)
    fit, table, panel = quick_fit("bias ~ 1", data, 1), data.forecasts, panel_of(data)
    keys = ["question", "forecaster", "date"]
    copied = table.merge(table[keys].drop_duplicates("question", keep="last"))
    numbers = {c: 1e6 * copied[c] for c in ("value", "bin_lower", "bin_upper") if c in table}
    spoilt = pd.concat([table, copied.assign(forecaster="new", **numbers)])
    before, after = (
        panel.axes.on_axis(fit.quantiles(each, as_of="latest")["value"].to_numpy().reshape(-1, 5))
        for each in (data, sactk.read(spoilt, data.questions, data.step))
    )
    moved = abs(after - before).max(axis=1) / np.ptp(before, axis=1)
    return {
        "Data": name,
        "Median": np.median(moved),
        "Nine in ten": np.quantile(moved, 0.9),
        "Most": moved.max(),
    }


def tabulate(title: str, function, cases: list) -> None:
    rows = {}
    run_tasks(function, cases, rows.__setitem__)
    table = pd.DataFrame([rows[case] for case in cases])
    show(
        title, table.groupby(table.columns[0], sort=False).mean().map("{:.1%}".format).reset_index()
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = range(parser.parse_args().runs)
    tabulate("95% intervals that hold", recovery, [(name, n) for name in SIMULATIONS for n in runs])
    tabulate(
        "Coin flips called an effect",
        placebo,
        [(name, n) for name in ("fpt", "spf-us") for n in runs],
    )
    tabulate("The largest move of a quantile, as a share of the 90% interval", typo, NUMERIC_LEAGUE)
