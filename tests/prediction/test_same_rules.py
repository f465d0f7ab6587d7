"""A table and a stream accept the same forecasts, and make the same of them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import sactk
from tests import recording_mixed

edges = st.sampled_from([None, -1, 0, 1, 2, 5])
chances = st.sampled_from([-0.1, 0, 0.25, 0.48, 0.5, 0.75, 1])
quantiles = st.dictionaries(
    st.sampled_from([0.1, 0.5, 0.9, 150]), st.sampled_from([-1, 0, 2, 3]), min_size=1
)
bins = st.dictionaries(
    st.tuples(edges, edges).filter(lambda e: e != (None, None)), chances, min_size=1, max_size=3
)
options = st.dictionaries(st.sampled_from(["yes", "no", "red", "blue"]), chances, min_size=1)


@pytest.fixture(scope="module")
def mean():
    return sactk.fit([], recording_mixed.tournament(), method="mean")


def assert_alike(by_table, by_stream):
    def outcome(call):
        try:
            return np.array([*call()], float)
        except sactk.SactkError:
            return np.array([])

    first, second = outcome(by_table), outcome(by_stream)
    assert len(first) == len(second)
    np.testing.assert_allclose(first, second, atol=1e-12)


def table_of(rows, *columns):
    return pd.DataFrame(rows, columns=columns).assign(question="q", forecaster="a", date=1)


@settings(max_examples=40)
@given(quantiles | bins, st.sampled_from(["linear", "log"]))
@example({(0, 1): 0.48, (1, None): 0.5}, "log")
@example({(None, 1): 0.25, (1, 5): 0.75}, "linear")
def test_quantities(mean, forecast, axis):
    table = table_of(forecast.items(), "quantile_level", "value")
    if isinstance(next(iter(forecast)), tuple):
        rows = np.array([(*key, p) for key, p in forecast.items()], float)
        table = table_of(rows, "bin_lower", "bin_upper", "probability")

    def by_stream():
        stream = mean.stream()
        stream.update_numeric("q", 1, forecast, axis=axis)
        return stream.quantiles("q").values()

    assert_alike(lambda: mean.quantiles(table.assign(axis=axis))["value"], by_stream)


@settings(max_examples=40)
@given(options)
@example({"yes": 0.75, "no": 0.25})
@example({"yes": 0.25})
@example({"red": 0.48, "blue": 0.5})
def test_options(mean, forecast):
    def by_stream():
        stream = mean.stream()
        stream.update("q", 1, forecast)
        answer = stream.probability("q")
        return answer.values() if isinstance(answer, dict) else [answer]

    table = table_of(forecast.items(), "option", "probability")
    assert_alike(
        lambda: mean.predict(table, columns={"option": "option"})["probability"], by_stream
    )


def test_options_match_whatever_their_case_and_certainty_suits_a_pool_without_log_odds():
    rows = [("a", "Red", 1.0), ("a", "Blue", 0.0), ("b", "red", 0.5), ("b", "BLUE", 0.5)]
    table = pd.DataFrame(rows, columns=["forecaster", "option", "probability"])
    data = sactk.read(table.assign(question="q", date=1), clip=None)
    fit = sactk.fit([], data, method="mean")
    stream = fit.stream()
    for person, given_by in table.groupby("forecaster"):
        stream.update("q", 1, dict(given_by[["option", "probability"]].to_numpy()), person)
    assert [*stream.probability("q").values()] == fit.predict(data)["probability"].tolist()
    assert stream.probability("q") == {"Blue": 0.25, "Red": 0.75}


def test_a_streamed_forecast_cannot_name_an_option_twice(mean):
    stream = mean.stream()
    with pytest.raises(sactk.SactkError, match="two options with one label"):
        stream.update("q", 1, {"Red": 0.2, "Red ": 0.3, "Blue": 0.5})
    assert not stream.questions
