"""Simulation on a user's own people, questions and dates."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sactk
from tests.builders import effect_of, team_survey

DESIGN = ["question", "forecaster", "date", "option", "group"]
# Everything is fixed but the beliefs, the noise and the outcomes.
KNOWN = dict.fromkeys(("drift_spread", "disagreement_spread", "volatility_spread"), (-20, 0))
KNOWN |= {
    "drift": (np.log(0.9), 0),
    "disagreement": (np.log(0.5), 0),
    "volatility": (np.log(0.4), 0),
}
KNOWN |= {"initial": (np.log(2), 0), "calibration": 1e-9}


def test_the_design_stays_and_the_rest_is_new(mixed, rich_fit):
    repeated = pd.concat(
        [mixed.forecasts, mixed.forecasts.query("question == 'q0'")[:1].assign(probability=0.5)]
    )
    data = sactk.read(repeated, mixed.questions.assign(outcome=mixed.questions["outcome"][1:]))
    for make in (
        lambda seed: sactk.simulate_from(data, "bias ~ group", seed=seed),
        lambda seed: rich_fit.simulate(data, seed),
    ):
        new, same, other = map(make, (1, 1, 2))
        pd.testing.assert_frame_equal(new.forecasts[DESIGN], data.forecasts[DESIGN])
        pd.testing.assert_frame_equal(new.forecasts, same.forecasts)
        assert (new.forecasts["probability"] != other.forecasts["probability"]).all()
        assert new.questions["outcome"].isna().tolist() == data.questions["outcome"].isna().tolist()
        assert not new.questions["outcome"].equals(
            data.questions["outcome"]
        ) and "simulated" in repr(new)
        assert len(sactk.read(new.forecasts, new.questions).forecasts) == len(data.forecasts)


def test_the_forecasts_and_outcomes_have_the_models_moments():
    """Two people answer each of many questions at the steps 1 and 4."""
    question, step, person = np.indices((6000, 2, 2)).reshape(3, -1)
    rows = pd.DataFrame({"question": question, "date": 1 + 3 * step, "forecaster": person})
    design = sactk.read(rows.assign(arm=person, probability=0.4))
    effects = {"bias: arm[1]": np.log(4), "lean: arm[1]": 1, "calibration: intercept": -1}
    new = sactk.simulate_from(
        design, ["bias ~ arm", "lean ~ arm"], effects, 1, priors=KNOWN, reference=0
    )
    y = special.logit(new.forecasts["probability"].to_numpy()).reshape(-1, 4)
    b, first = np.array([0.5, 2, 0.5, 2]), 0.81 * 4 + 0.16
    last = 0.9**6 * first + 0.16 * (1 + 0.81 + 0.81**2)
    of_beliefs = np.kron([[first, 0.9**3 * first], [0.9**3 * first, last]], np.ones((2, 2)))
    np.testing.assert_allclose(y.mean(axis=0), [-0.5, 0.5] * 2, atol=0.15)
    np.testing.assert_allclose(
        np.cov(y.T), of_beliefs * np.outer(b, b) + 0.25 * np.eye(4), rtol=0.07
    )
    belief = ((y[:, 2:] - [-0.5, 0.5]) @ b[2:]) / (b[2:] @ b[2:] + 0.25 / last)
    fitted = sactk.calibrate(special.expit(belief), new.questions["outcome"], intercept=True)
    assert [fitted.slope, fitted.intercept] == pytest.approx([1, -1], abs=0.1)


def test_a_fit_recovers_what_was_fixed_and_its_own_simulation_repeats_that():
    design, formulas = team_survey(20, teams=100, size=2).data, ["bias ~ arm", "lean ~ (1 | team)"]
    truth = {"bias: arm[b]": -0.4, "lean: sd(team)": 0.5}
    data = sactk.simulate_from(design, formulas, truth, 1, priors=KNOWN, reference="a")
    fit = sactk.fit(formulas, data, seed=1, quick=True, reference="a")
    again = sactk.fit(formulas, fit.simulate(data, seed=2), seed=1, quick=True, reference="a")
    for name, value in truth.items():
        first, second = (effect_of(each, *name.split(": ")) for each in (fit, again))
        assert first["lower"] < value < first["upper"] < first["lower"] + 0.2
        assert second["mean"] == pytest.approx(first["mean"], abs=0.06)
    leans = (each.draws()["lean_by_team"].mean(axis=(0, 1)) for each in (fit, again))
    assert np.corrcoef(*leans)[0, 1] > 0.95


def test_what_cannot_be_simulated_is_explained(mixed, numeric_simulation):
    for data, effects, message in (
        (mixed, {"bias: group[Z]": 1}, "no coefficient"),
        (mixed, {"bias: group[B]": "large"}, "a name and a number"),
        (numeric_simulation.data, {}, "simulate_numeric"),
    ):
        with pytest.raises(sactk.SactkError, match=message):
            sactk.simulate_from(data, "bias ~ group", effects)


def test_the_stock_simulator_takes_any_groups_and_can_keep_people_in_them():
    for fixed in (True, False):
        made = sactk.simulate(20, crowd=0.05, bias=(0.5, 1, 2), fixed_groups=fixed, seed=1)
        rows = made.data.forecasts
        assert (rows.groupby("forecaster")["expertise"].nunique().max() == 1) == fixed
        boldness = abs(rows["probability"] - 0.5).groupby(rows["expertise"]).mean()
        assert boldness.index.tolist() == [1, 2, 3] and boldness.is_monotonic_increasing
    assert made.bias.to_numpy().tolist() == [["1", 0.5], ["2", 1], ["3", 2]]
