"""Numeric questions in streams and alerts. The data is simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sactk
from tests.builders import SCORED_LEVELS, quantile_table

Z = stats.norm.ppf(SCORED_LEVELS)


def feed_numeric(stream, data):
    for (question, date, person), rows in data.forecasts.groupby(
        ["question", "date", "forecaster"], observed=True
    ):
        if "bin_lower" in rows:
            edges = rows[["bin_lower", "bin_upper"]].astype(object).where(lambda t: t.notna(), None)
            given = dict(zip(map(tuple, edges.to_numpy()), rows["probability"], strict=True))
        elif "quantile_level" in rows:
            given = dict(zip(rows["quantile_level"], rows["value"], strict=True))
        else:
            given = rows["value"].item()
        stream.update_numeric(question, date, given, person, group=rows["group"].iloc[0])


@pytest.mark.parametrize("form", ["quantiles", "bins", "points"])
def test_a_stream_agrees_with_the_table_and_resumes(numeric_fit, form, tmp_path):
    data = sactk.simulate_numeric(2, forecasters=12, steps=3, form=form, seed=5).data
    stream = numeric_fit.stream()
    feed_numeric(stream, data)
    stream.save(tmp_path / "stream")
    stream = numeric_fit.stream(tmp_path / "stream")
    expected = numeric_fit.quantiles(data, as_of="latest")["value"]
    quantiles = [value for name in stream.questions for value in stream.quantiles(name).values()]
    np.testing.assert_allclose(quantiles, expected, rtol=1e-9)
    assert stream.exceedance("q001", expected[1]) == pytest.approx(0.75)


def test_axes_withdrawals_and_late_forecasts(numeric_fit):
    stream = numeric_fit.stream()
    stream.open("q", opened=1, axis="log")
    for person, centre in (("a", 10), ("b", 1000)):
        stream.update_numeric(
            "q", 2, {0.1: centre / 2, 0.5: centre, 0.9: 2 * centre}, person, group=1
        )
    assert stream.quantiles("q")[0.5] == pytest.approx(100)
    with pytest.warns(sactk.SactkWarning, match="late"):
        stream.update_numeric("q", 1, 5, "a", group=1)
    stream.withdraw("q", 3, "b")
    assert stream.quantiles("q", [0.5]) == {0.5: pytest.approx(10)}


@pytest.mark.parametrize(
    ("given", "features", "message"),
    [
        ("3", {}, "Give a number"),
        ({}, {}, "Give a number"),
        ({0.5: np.nan}, {}, "Give a number"),
        ({5: 1, 95: 2}, {}, "not a level from 0 to 1"),
        ({0.1: 1}, {}, "only level, and not the median"),
        ({(0, 2): 0.5, (1, 3): 0.5}, {}, "overlap"),
        ({(0, 2): 0.5}, {}, "sum to 1"),
        ({(None, 2): 0.5, (2, None): 0.5}, {}, "only open-ended"),
        (0, {"axis": "log"}, "log axis"),
        (1, {"axis": "square"}, "linear, log or count"),
    ],
)
def test_a_refused_forecast_leaves_the_stream_as_it_was(numeric_fit, given, features, message):
    stream = numeric_fit.stream()
    with pytest.raises(sactk.SactkError, match=message):
        stream.update_numeric("q", 1, given, group=1, **features)
    assert stream.questions == []


def test_a_question_keeps_its_kind(numeric_fit):
    stream = numeric_fit.stream()
    stream.update_numeric("size", 1, 3, group=1)
    stream.update("rain", 1, 0.3, group=1)
    for call, message in (
        (lambda: stream.update("size", 1, 0.5, group=1), "to update_numeric"),
        (lambda: stream.update_numeric("rain", 1, 3, group=1), "to update\\."),
        (lambda: stream.probability("size"), "its quantiles"),
        (lambda: stream.quantiles("rain"), "its probability"),
    ):
        with pytest.raises(sactk.SactkError, match=message):
            call()


def test_a_lone_far_forecast_gets_an_alert(numeric_fit):
    crowd = [50 + offset + 2 * Z for offset in np.linspace(-2, 2, 8)]
    table = quantile_table([*crowd, 5000 + Z], crowd, group=1)
    (alert,) = numeric_fit.alerts(table).to_dict("records")
    assert (alert["question"], alert["kind"], alert["forecaster"]) == ("n0", "dissent", "p8")
    assert "Gave 5,000" in alert["detail"] and "other 8 is 50." in alert["detail"]
    follower = table[40:45].assign(forecaster="late", date=2)
    assert "had said much the same" in numeric_fit.alerts(pd.concat([table, follower]))["detail"][0]
