"""Pools and moving averages, against published figures and the paper's formulas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import sactk
from sactk.methods.trained_pools import Extremized
from tests.builders import (
    MODELS,
    WITH_OPTIONS,
    forecasts_table,
    pooler_of,
    predicted_by,
    simulate_from_model,
)


def in_turn(probabilities, people=range(9)):
    rows = [("q", people[n], n, p) for n, p in enumerate(probabilities)]
    return sactk.read(forecasts_table(*rows))


def pooled(name, data):
    return sactk.fit([], data, method=name).predict(data)["probability"].iloc[-1]


@pytest.mark.parametrize(
    ("name", "probabilities", "expected"),
    [
        ("recency-median", (0.8, 0.6), 0.7),  # from Metaculus's tests
        ("recency-median", (0.8, 0.7, 0.6), 0.7),
        ("recency-median", (0.8, 0.7, 0.5, 0.6), 0.6),
        ("neyman", (0.7, 0.2, 0.1), 0.2157016),
        ("neyman", (0.7,), 0.7),
        ("mean", (0.7, 0.2, 0.3), 0.4),
        ("median", (0.7, 0.2, 0.3), 0.3),
    ],
)
def test_published_values(name, probabilities, expected):
    assert pooled(name, in_turn(probabilities)) == pytest.approx(expected, abs=1e-7)


def test_only_each_forecasters_latest_forecast_counts():
    assert pooled("mean", in_turn((0.9, 0.2, 0.4), "aba")) == pytest.approx(0.3)


def test_extremized_fades_and_scales():
    expected = special.expit(2 * np.average(special.logit([0.8, 0.4]), weights=[0.5, 1]))
    table = predicted_by(Extremized(factor=2, decay=np.log(2)), in_turn((0.8, 0.4)))
    assert table["probability"].iloc[-1] == pytest.approx(expected)


def test_the_recency_median_shares_the_weights_of_one_moment_evenly():
    """Against a plain loop, with the mean of the weights over every order of the rows."""
    rng = np.random.default_rng(1)
    dates, stated = np.sort(rng.integers(1, 4, (40, 6))), rng.uniform(0.05, 0.95, (40, 6))
    rows = [(f"q{q:02}", n, dates[q, n], stated[q, n]) for q in range(40) for n in range(6)]
    data = sactk.read(forecasts_table(*rows))
    predicted = sactk.fit([], data, method="recency-median").predict(data)
    for moments, values, ours in zip(
        dates, stated, predicted.groupby("question")["probability"].last(), strict=True
    ):
        weights = pd.Series(np.exp(np.sqrt(np.arange(1, 7)))).groupby(moments).transform("mean")
        running = weights.to_numpy()[np.argsort(values)].cumsum() / weights.sum()
        halves = np.searchsorted(running, [0.5 - 1e-9, 0.5 + 1e-9])
        assert ours == pytest.approx(np.sort(values)[halves].mean())


def test_extremized_learns_to_undo_underconfidence():
    made = simulate_from_model(questions=500, steps=3, busy=1, bias=(0.5,) * 3, tau=0.02, sigma=0.1)
    alone = sactk.fit([], made.data, method="extremized").predict(in_turn([special.expit(1)]))
    assert special.logit(alone["probability"].item()) == pytest.approx(2, abs=0.35)


@pytest.mark.parametrize(
    ("name", "step", "expected"),
    [
        ("predictionbook", "day", [0.10842, 0.10475, 0.10142]),
        ("spf", "quarter", [0.09808, 0.09712, 0.09505]),
    ],
)
def test_pools_on_the_public_data(shared_data, name, step, expected):
    data = sactk.read(
        shared_data / name / "forecasts.csv", shared_data / name / "questions.csv", step, clip=None
    )
    methods = ["mean", "median", "recency-median"]
    scores = sactk.evaluate(data, methods, folds=2, seed=1).scores[:3].set_index("method")
    assert scores["brier"][methods].round(5).tolist() == expected


@pytest.mark.parametrize("name", ["ewma", "ewmla", "ewmba"])
def test_moving_averages_follow_the_papers_recursions(name):
    made = simulate_from_model(per_step=2)
    method = pooler_of(sactk.fit("bias ~ group", made.data, method=name))
    alpha, shapes, coefficients = 0.3, (1.5, 2.5), np.array([0.8, 0.4, -0.5])
    method = replace(method, parameters=np.array([alpha, *np.log(shapes), *coefficients]))
    rows = method.design.rows({"group": np.array(list("ABC"), dtype=object)}, 3)
    effect = pd.Series(rows @ coefficients, list("ABC"))
    predicted = predicted_by(method, made.data).set_index(["question", "date"])["probability"]
    for question, history in made.forecasts.groupby("question"):
        value = None
        for step in range(history["date"].min(), 13):
            if len(today := history[history["date"] == step]):
                means = today.groupby("group")["probability"].mean()
                new = np.average(means, weights=np.exp(effect[means.index]))
                if name == "ewmba":
                    new = stats.beta(*shapes).cdf(new)
                if name == "ewmla":
                    new = special.expit(
                        (today["group"].map(effect) * special.logit(today["probability"])).mean()
                    )
                value = new if value is None else alpha * new + (1 - alpha) * value
            assert predicted[question, step] == pytest.approx(value)


def test_ewma_learns_which_group_to_trust():
    made = simulate_from_model(
        questions=150, steps=4, busy=1, per_step=9, bias=(0, 1, 0), tau=0.02, sigma=0.2
    )
    method = pooler_of(sactk.fit("bias ~ group", made.data, method="ewma"))
    rows = method.design.rows({"group": np.array(list("ABC"), dtype=object)}, 3)
    assert special.softmax(rows @ method.parameters[3:])[1] > 0.7


@pytest.fixture(
    scope="module",
    params=[name for name in WITH_OPTIONS if name not in MODELS],
)
def trained(request, mixed):
    return sactk.fit("bias ~ group", mixed, method=request.param)


@pytest.fixture(scope="module")
def whole(trained, mixed):
    return trained.predict(mixed)


@pytest.fixture(scope="module")
def as_it_stood(mixed):
    """By step, with no later forecast and no outcome."""
    forecasts, questions = mixed.forecasts, mixed.questions.drop(columns="outcome")
    return {
        today: sactk.read(forecasts[forecasts["date"] <= today], questions.assign(closed=today))
        for today in range(2, 12)
    }


@given(today=st.integers(2, 11))
def test_no_baseline_looks_ahead(trained, whole, as_it_stood, today):
    past = trained.predict(as_it_stood[today])
    pd.testing.assert_frame_equal(past, whole[whole["date"] <= today].reset_index(drop=True))
    sums = whole[whole["option"] != ""].groupby(["question", "date"])["probability"].sum()
    np.testing.assert_allclose(sums, 1)
