"""The method `auto`."""

import numpy as np
import pytest

import sactk
from tests.builders import simulate_from_model


@pytest.mark.parametrize(
    ("shape", "chosen", "not_chosen"),
    [
        ({"forecaster_sd": 0.5, "busy": 1}, "(1 | forecaster)", "volatility ~ active"),
        ({"forecaster_sd": 0.0, "busy": 0.3}, "volatility ~ active", "(1 | forecaster)"),
    ],
)
def test_auto_chooses_from_the_data_and_says_what(shape, chosen, not_chosen):
    data = simulate_from_model(questions=30, steps=20, **shape).data
    summary = sactk.fit("bias ~ group", data, method="auto", seed=1, quick=True).summary()
    assert chosen in summary and not_chosen not in summary and "recency-weighted median" in summary


def test_auto_keeps_the_formulas_that_it_is_given():
    formulas = ["volatility ~ 1", "calibration ~ 0 + belief"]
    fit = sactk.fit(
        formulas, simulate_from_model(questions=12).data, method="auto", seed=1, quick=True
    )
    assert not {"active", "intercept"} & set(fit.effects()["term"])


def test_autos_intervals_hold_the_truth_where_its_probabilities_are_shrunk():
    truth = sactk.simulate(60, crowd=0.05, bias=(0.3,) * 5, seed=1)
    fit = sactk.fit([], truth.data, method="auto", seed=1, quick=True)
    bias = fit.bias().iloc[0]
    plain = sactk.fit("calibration ~ 1 + belief", truth.data, seed=1, quick=True).bias().iloc[0]
    assert bias["lower"] < 0.3 < bias["upper"]
    assert list(bias[1:]) == pytest.approx(list(plain[1:]), rel=0.12)
    belief = fit.belief().merge(truth.belief.rename(columns={"probability": "true"}))
    assert belief["true"].between(belief["lower"], belief["upper"]).mean() > 0.88


def test_auto_uses_the_users_prior_for_the_calibration():
    data = simulate_from_model(questions=20, slope=3).data
    fit = sactk.fit([], data, method="auto", priors={"calibration": 0.001}, seed=1, quick=True)
    np.testing.assert_allclose(fit.bias()["mean"], 1, atol=0.05)
    np.testing.assert_allclose(fit._record.predictor.calibration.tuned.slope, 0, atol=0.01)
