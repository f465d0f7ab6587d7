"""The calls whose results release cb0419a recorded in fixtures/cb0419a. Its data is simulated.

It has yes/no, named, ordered and numeric questions. The calls use the public interface alone, so
that this file runs under that release too.
"""

from pathlib import Path

import pandas as pd

import sactk
from tests.recording import numbers

FOLDER = Path(__file__).parent / "fixtures" / "cb0419a"
FITS = {
    "sac-log": (["bias ~ group + topic", "volatility ~ active + topic"], "sac-log"),
    "weights": (["bias ~ group + (1 | forecaster)", "weight ~ skill + group"], "sac-brier"),
    "auto": (["bias ~ group", "noise ~ group"], "auto"),
}
BASELINES = [
    "mean", "median", "recency-median", "neyman", "extremized", "recalibrated-mean",
    "recalibrated-median", "contribution", "elite", "ewma", "ewmla", "ewmba", "linear-pool",
    "cooke",
]  # fmt: skip
STREAMED = ["q0", "q1", "q3", "n0", "n1"]
VARYING = [
    "bias ~ (1 | group/forecaster)",
    "lean ~ group + (1 | forecaster)",
    "noise ~ (1 | forecaster)",
    "weight ~ (1 | forecaster)",
]
EARLY, LATE = range(1, 4), range(4, 7)  # the steps before a stream was saved, and after


def tournament():
    return sactk.read(FOLDER / "forecasts.csv", FOLDER / "questions.csv")


def fitted(name):
    formulas, method = FITS[name]
    return sactk.fit(formulas, tournament(), method=method, seed=1, quick=True, draws=10)


def opened(fit, data):
    stream = fit.stream()
    for row in data.questions.drop(columns=["closed", "outcome"]).to_dict("records"):
        stream.open(**row)
    return stream


def feed(stream, data, steps):
    rows = data.forecasts[data.forecasts["date"].isin(steps)]
    keys = ["question", "date", "forecaster"]
    for (question, date, person), own in rows.groupby(keys, observed=True, sort=False):
        features = own[["group", "ended"]].iloc[0]
        if own["value"].notna().any():
            stated = dict(zip(own["quantile_level"], own["value"], strict=True))
            stream.update_numeric(question, date, stated, person, **features)
        else:
            stated = dict(zip(own["option"], own["probability"], strict=True))
            stated = stated if len(own) > 1 else own["probability"].item()
            stream.update(question, date, stated, person, **features)


def streamed(stream, name):
    if name.startswith("n"):
        return [*stream.quantiles(name).values(), stream.exceedance(name, 40)]
    answers = stream.probability(name), *stream.interval(name)
    return pd.DataFrame(answers).to_numpy().ravel().tolist()


def results(fit, stream):
    """`stream` has had the early steps."""
    data = tournament()
    resumed = {f"resumed {name}": streamed(stream, name) for name in STREAMED}
    feed(stream, data.select(STREAMED), LATE)
    return {
        "bias": numbers(fit.bias()),
        "effects": numbers(fit.effects()),
        "difficulty": numbers(fit.difficulty()[::3]),
        "belief": numbers(fit.belief()[::7]),
        "predict": numbers(fit.predict(data)[::7]),
        "quantiles": numbers(fit.quantiles(data)[["value"]][::7]),
        **resumed,
        **{name: streamed(stream, name) for name in STREAMED},
    }


def evaluated():
    result = sactk.evaluate(
        tournament(), BASELINES, formulas="bias ~ group", folds=2, seed=1, workers=1
    )
    tables = result.predictions[["method", "probability"]], result.quantiles[["method", "value"]]
    return {
        f"{name} {table.columns[1]}": numbers(own[::9])
        for table in tables
        for name, own in table.groupby("method")
    }
