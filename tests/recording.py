"""The calls whose results release 39d9de7 recorded in fixtures/39d9de7. Its data is simulated.

They use the public interface alone, so that this file runs under that release too.
"""

from pathlib import Path

import numpy as np

import sactk

FOLDER = Path(__file__).parent / "fixtures" / "39d9de7"
FITS = {
    "sac-log": (["bias ~ group", "noise ~ group"], "sac-log"),
    "weights": (["bias ~ group + (1 | forecaster)", "weight ~ skill + group"], "sac-brier"),
    "auto": (["bias ~ group"], "auto"),
}
BASELINES = [
    "mean", "median", "recency-median", "neyman", "extremized", "recalibrated-mean",
    "recalibrated-median", "contribution", "elite", "ewma",
]  # fmt: skip
STREAMED = ["q0", "q2"]


def tournament():
    return sactk.read(FOLDER / "forecasts.csv", FOLDER / "questions.csv")


def fitted(name):
    formulas, method = FITS[name]
    return sactk.fit(formulas, tournament(), method=method, seed=1, quick=True)


def feed(stream, data, steps):
    rows = data.forecasts[data.forecasts["question"].isin(STREAMED)]
    keys = ["question", "date", "forecaster"]
    for (question, date, person), own in rows.groupby(keys, observed=True):
        if date in steps:
            stated = dict(zip(own["option"], own["probability"], strict=True))
            stated = stated if len(own) > 1 else own["probability"].item()
            features = own[["group", "ended"]].iloc[0]
            stream.update(question, date, stated, person, **features)


def numbers(table):
    return table.select_dtypes("float").to_numpy().round(9).ravel().tolist()


def results(fit, stream):
    """`stream` has had the first four steps."""
    data = tournament()
    feed(stream, data, range(5, 9))
    streamed = [
        each for name in STREAMED for each in (stream.probability(name), *stream.interval(name))
    ]
    return {
        "bias": numbers(fit.bias()),
        "effects": numbers(fit.effects()),
        "difficulty": numbers(fit.difficulty().drop(columns="hardness", errors="ignore")),
        "belief": numbers(fit.belief()[::5]),
        "predict": numbers(fit.predict(data)[::3]),
        "stream": np.hstack(
            [[*v.values()] if isinstance(v, dict) else v for v in streamed]
        ).tolist(),
    }


def evaluated():
    data = tournament()
    result = sactk.evaluate(data, BASELINES, folds=2, seed=1, workers=1)
    scores = result.scores.query("length == 'all'")
    return {name: numbers(own) for name, own in scores.groupby("method")}
