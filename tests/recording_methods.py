"""The models and streams in fixtures/format-4, on the simulated data of `recording_mixed`.

Until that format is released, `python -m tests.recording_methods` writes them anew.
"""

import json

import numpy as np
import pandas as pd

import sactk
from tests import recording_mixed
from tests.recording import numbers
from tests.recording_mixed import BASELINES, EARLY, LATE, STREAMED, VARYING, feed, opened

FOLDER = recording_mixed.FOLDER.with_name("format-4")
METHODS = ["sac-log", *BASELINES]


def answered(method):
    if method in ("linear-pool", "cooke"):
        return [name for name in STREAMED if name.startswith("n")]
    both = method in ("sac-log", "mean", "median")
    return [name for name in STREAMED if both or name.startswith("q")]


def results(method, fit, stream):
    """`stream` has had the early steps."""
    names = answered(method)
    data, given = recording_mixed.tournament().select(names), {}
    feed(stream, data, LATE)
    for name in names:
        if name.startswith("n"):
            table, now = fit.quantiles(data.select(name))[["value"]], stream.exceedance(name, 40)
        else:
            table, now = fit.predict(data.select(name))[["probability"]], stream.probability(name)
        given[name] = [*numbers(table[::9]), *np.ravel(pd.Series(now)).tolist()]
    return given


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    data, expected = recording_mixed.tournament(), {}
    for method in METHODS:
        formulas = VARYING if method == "sac-log" else "bias ~ group"
        fit = sactk.fit(formulas, data, method=method, seed=1, quick=True, draws=10)
        asked = data.select(answered(method))
        stream = opened(fit, asked)
        feed(stream, asked, EARLY)
        fit.save(FOLDER / f"{method}.model.sactk")
        stream.save(FOLDER / f"{method}.stream.sactk")
        expected[method] = results(method, fit, stream)
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n", "utf-8")
