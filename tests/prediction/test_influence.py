"""`Fit.weights`: each influence is a prediction without that person, and the shares rebuild it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sactk
from sactk.methods.registry import METHODS
from tests import recording_mixed
from tests.builders import forecasts_table, simulate_from_model

DAY = 4


@pytest.fixture(scope="module")
def data():
    return recording_mixed.tournament()


def result_of(fit, data, option):
    if data.questions["question"].item().startswith("n"):
        return fit.quantiles(data, [0.5], as_of=DAY)["value"].item()
    table = fit.predict(data, as_of=DAY)
    return table.loc[table["option"] == option if option else table.index, "probability"].item()


@pytest.mark.parametrize(
    "method", [name for name in METHODS if name not in ("sac-brier", "bsac", "sdlm")]
)
def test_an_influence_is_the_result_less_the_result_without_that_person(method, data):
    fit = sactk.fit("bias ~ group", data, method=method, seed=1, quick=True, draws=10)
    table = fit.weights(data.select(recording_mixed.STREAMED), as_of=DAY)
    assert (table["date"] <= DAY).all() and not table.duplicated(["question", "forecaster"]).any()
    np.testing.assert_allclose(table.groupby("question")["weight"].sum(), 1)
    for row in table.groupby("question").tail(1).to_dict("records"):
        whole = data.select(row["question"])
        others = whole.forecasts[whole.forecasts["forecaster"] != row["forecaster"]]
        rest = replace(whole, forecasts=others)
        option = row.get("option") if pd.notna(row.get("option")) else ""
        expected = result_of(fit, whole, option) - result_of(fit, rest, option)
        assert row["influence"] == pytest.approx(expected, abs=1e-7), row


@pytest.mark.parametrize("method", ["mean", "contribution", "ewma", "extremized", "elite"])
def test_the_shares_rebuild_the_pool(method):
    data = sactk.simulate(60, crowd=0.02, skill_spread=1.5 * (method != "extremized"), seed=1).data
    fit = sactk.fit("bias ~ expertise", data, method=method)
    new = sactk.read(data.forecasts.drop_duplicates(["question", "forecaster"]), data.questions)
    rows = fit.weights(new).merge(new.forecasts.astype({"question": str, "forecaster": str}))
    stated, result = (
        rows["probability"].clip(0.01, 0.99),
        fit.predict(new, as_of="latest")["probability"],
    )
    on_scale = special.logit(stated) if method == "extremized" else stated
    pooled = (rows["weight"] * on_scale).groupby(rows["question"], sort=False).sum().to_numpy()
    if method in ("extremized", "elite"):  # which then multiply the log-odds by one factor
        factors = special.logit(result) / (special.logit(pooled) if method == "elite" else pooled)
        np.testing.assert_allclose(factors, factors[0])
    else:
        np.testing.assert_allclose(pooled, result)
    assert method == "mean" or rows.groupby("question")["weight"].std().mean() > 0.01


@pytest.mark.parametrize("method", ["sac-log", "auto"])
def test_a_models_shares_favour_the_recent_and_the_precise(method):
    data = simulate_from_model(20, noise=(0.5, 1, 2), bias=(1, 1, 1)).data
    fit = sactk.fit(["noise ~ group", "weight ~ 1"], data, method=method, seed=1, quick=True)
    rows = forecasts_table(
        *[("q", name, day, 0.6) for name, day in zip("abcde", (1, 9, 9, 9, 9), strict=True)]
    )
    weight = fit.weights(rows.assign(group=[*"BBBBC"])).set_index("forecaster")["weight"]
    assert max(weight["a"], weight["e"]) < 0.6 * weight["b"] == pytest.approx(0.6 * weight["c"])


def test_a_function_has_influences_but_no_shares_and_a_lone_forecast_has_no_influence():
    rows = forecasts_table(("q", "ann", 1, 0.2), ("q", "bob", 1, 0.9), ("r", "ann", 1, 0.5))
    table = sactk.fit([], sactk.read(rows), method=lambda t: t["probability"].max()).weights(rows)
    np.testing.assert_allclose(table["influence"], [0, 0.7, np.nan])
    assert table["weight"].isna().all()
