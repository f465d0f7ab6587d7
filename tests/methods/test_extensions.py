"""Each extension finds the parameters of a simulation, and is the base model when it is off."""

import numpy as np
import pandas as pd
import pytest

import sactk
from sactk.inference.spec.parameters import Parameters
from sactk.inference.statespace import smoother
from tests.builders import Pieces, predictor_of, simulate_from_model

STILL = {"questions": 700, "steps": 4, "busy": 1, "tau": 0.02, "sigma": 0.3}


def effects(formulas, reference=None, **shape):
    made = simulate_from_model(**{"questions": 40, "steps": 25, "people": 60} | shape)
    fit = sactk.fit(formulas, made.data, seed=1, draws=100, chains=2, reference=reference)
    return fit.effects().set_index(["formula", "term"]), fit, made


def assert_found(table, key, truth, width):
    """Within an interval a third wider than the 95% one, which must itself be narrow."""
    row = table.loc[key]
    assert abs(row["mean"] - truth) < 0.67 * (row["upper"] - row["lower"]) < 0.67 * width


def test_noise():
    formulas = ["bias ~ group", "noise ~ group + log(time_left + 1)"]
    table, *_ = effects(formulas, {"group": "A"}, noise=(1, 0.5, 1.5), noise_by_time=0.3, sigma=0.4)
    assert_found(table, ("noise", "group[B]"), np.log(0.5), 0.3)
    assert_found(table, ("noise", "group[C]"), np.log(1.5), 0.3)
    assert_found(table, ("noise", "log(time_left + 1)"), 0.3, 0.15)
    assert_found(table, ("bias", "group[C]"), np.log(1.5 / 0.6), 0.2)


def test_volatility():
    formulas = ["bias ~ group", "volatility ~ active + topic"]
    table, *_ = effects(
        formulas,
        {"topic": "a"},
        questions=100,
        steps=80,
        busy=0.15,
        active=3,
        topic_volatility=2,
        tau=0.1,
        sigma=0.1,
    )
    assert_found(table, ("volatility", "active"), np.log(3), 1)
    assert_found(table, ("volatility", "topic[b]"), np.log(2), 0.5)


def test_calibration_intercept():
    table, fit, _ = effects(
        ["bias ~ group", "calibration ~ 1 + belief"], intercept=-0.8, slope=1.4, **STILL
    )
    assert_found(table, ("calibration", "intercept"), -0.8, 0.5)
    assert_found(fit.bias().set_index("group"), "B", 1 / 1.4, 0.3)


def test_calibration_slope_that_changes_with_time():
    # Beliefs that grow by a fifth each step, though nothing is learnt, need a slope that falls.
    made = simulate_from_model(**STILL | {"steps": 6})
    made.forecasts["probability"] = 1 / (
        1 + (1 / made.forecasts["probability"] - 1) ** (1.2 ** (made.forecasts["date"] - 4))
    )
    formulas = ["bias ~ group", "calibration ~ 0 + belief + belief:age"]
    free, shrunk = (
        sactk.fit(formulas, made.data, seed=1, quick=True, priors=priors).effects()["mean"].iloc[-1]
        for priors in ({"calibration_terms": 5}, {})
    )
    assert free == pytest.approx(-np.log(1.2), abs=0.03) and free < shrunk < 0


def test_a_bias_that_whole_questions_share_is_learnt_from_outcomes():
    made = simulate_from_model(**STILL)
    doubled = made.forecasts["question"].isin(made.questions.query("topic == 'b'")["question"])
    odds = (1 / made.forecasts["probability"] - 1) ** np.where(doubled, 2, 1)
    made.forecasts["probability"] = 1 / (1 + odds)
    fit = sactk.fit("bias ~ group * topic", made.data, seed=1, quick=True)
    for group, truth in (
        ("group=B, topic=a", 1),
        ("group=B, topic=b", 2),
        ("group=A, topic=b", 1.2),
    ):
        assert_found(fit.bias().set_index("group"), group, truth, 0.6 * truth)


def test_a_bias_that_whole_steps_share_is_not_found_where_there_is_none():
    data = sactk.simulate_brownian(20, seed=3).data
    effect = sactk.fit("bias ~ log(age + 1)", data, seed=1, quick=True).effects().iloc[0]
    assert effect["lower"] < 0 < effect["upper"]


@pytest.mark.parametrize("column", ["age", "round"])
def test_a_bias_that_whole_steps_share_is_learnt_from_outcomes(column):
    made = simulate_from_model(**STILL | {"bias": (0.4, 0.6, 0.8)})
    odds = (1 / made.forecasts["probability"] - 1) ** np.exp(0.25 * (made.forecasts["date"] - 1))
    forecasts = made.forecasts.assign(probability=1 / (1 + odds), round=made.forecasts["date"] - 1)
    data = sactk.read(forecasts, made.questions)
    fit = sactk.fit(
        f"bias ~ group + I({column})", data, reference={"group": "A"}, seed=1, quick=True
    )
    table = fit.effects().set_index("term")
    assert predictor_of(fit).structure.shared_bias_basis.shape[1] == 1
    assert table["mean"][f"I({column})"] == pytest.approx(0.25, abs=0.06)
    assert table["mean"]["group[C]"] == pytest.approx(np.log(2), abs=0.04)

    new, stream = data.select(["q0"]), fit.stream()
    for row in new.forecasts.to_dict("records"):
        stream.update(**row)
    expected = fit.predict(sactk.read(new.forecasts), until=9)["probability"]
    assert stream.probability("q0", 9) == pytest.approx(expected.iloc[-1])


def test_a_forecasters_own_feature_is_sampled_though_each_step_has_one_forecast():
    table, fit, _ = effects("bias ~ group + age", {"group": "A"}, per_step=1, tau=0.1, sigma=0.3)
    assert predictor_of(fit).structure.shared_bias_basis.shape[1] == 1
    assert_found(table, ("bias", "group[C]"), np.log(1.5 / 0.6), 0.25)


def test_individual_biases():
    table, fit, made = effects(
        "bias ~ group + (1 | forecaster)", people=45, forecaster_sd=0.4, per_step=6
    )
    assert_found(table, ("bias", "sd(forecaster)"), 0.4, 0.3)
    people = fit.forecasters()
    number = people["forecaster"].str[1:].astype(int)
    truth = np.log([0.6, 1, 1.5])[number % 3] + made.forecaster_effects[number]
    assert np.corrcoef(np.log(people["mean"]), truth)[0, 1] > 0.97
    assert people["forecasts"].sum() == len(made.forecasts)

    def alone(forecaster):
        row = {
            "question": "new",
            "forecaster": forecaster,
            "date": [1],
            "probability": 0.9,
            "group": "B",
        }
        return fit.predict(pd.DataFrame(row))["probability"].item()

    timid, bold = (
        f"p{3 * pick(made.forecaster_effects[1::3]) + 1}" for pick in (np.argmin, np.argmax)
    )
    assert alone(bold) < alone("stranger") == alone("") and alone("stranger") != alone(timid)


def test_many_options():
    table, fit, _ = effects(
        "bias ~ group", "A", options=(3, 2, 4), **STILL | {"questions": 400, "slope": 1.4}
    )
    assert_found(table, ("bias", "group[C]"), np.log(1.5 / 0.6), 0.05)
    assert_found(fit.bias().set_index("group"), "B", 1 / 1.4, 0.3)
    assert fit.difficulty()["disagreement"].median() == pytest.approx(0.3**2 + 0.1**2, rel=0.1)
    belief = fit.belief()
    sums = belief[belief["option"] != ""].groupby(["question", "date"])["probability"].sum()
    np.testing.assert_allclose(sums, 1, atol=1e-7)


def test_two_named_options_are_the_yes_no_model():
    made = simulate_from_model(questions=12)
    named = pd.concat([
        made.forecasts.assign(option="first"),
        made.forecasts.assign(option="second", probability=1 - made.forecasts["probability"]),
    ])  # fmt: skip
    questions = made.questions.replace({"outcome": {1: "first", 0: "second"}})
    plain, options = (
        sactk.fit("bias ~ group", data, seed=1, quick=True).belief()
        for data in (made.data, sactk.read(named, questions))
    )
    np.testing.assert_allclose(
        options.query("option == 'first'").iloc[:, 3:], plain.iloc[:, 2:], atol=1e-6
    )


@pytest.mark.parametrize(
    "formulas",
    [
        ["bias ~ group", "noise ~ group"],
        ["bias ~ group", "volatility ~ active"],
        ["bias ~ group + (1 | forecaster)"],
    ],
)
def test_with_its_terms_at_zero_an_extension_has_the_base_likelihood(formulas):
    data = simulate_from_model().data

    def likelihood(pieces):
        structure = pieces.structure
        zeros = {side: np.zeros((1, len(d.recipe))) for side, d in structure.designs.items()}
        draw = Parameters(
            effects=zeros | {"bias": np.array([[0, 0.3, -0.2]])},
            forecaster=np.zeros((1, len(structure.forecasters))),
            forecaster_spread=np.ones(1),
            log_initial_sd=np.zeros(1),
            question=np.random.default_rng(0).normal(0, 0.2, (1, 3, 6)),
            location=np.zeros((1, 3)),
            spread=np.ones((1, 3)),
        )
        return smoother.log_likelihood(pieces.observations, draw)

    np.testing.assert_allclose(
        likelihood(Pieces(formulas, data)), likelihood(Pieces("bias ~ group", data))
    )


def test_the_default_formulas_written_out_change_nothing():
    data = simulate_from_model(questions=12).data
    spelt = ["bias ~ group", "noise ~ 1", "volatility ~ 1", "calibration ~ 0 + belief"]
    first, second = (
        sactk.fit(formulas, data, seed=1, quick=True) for formulas in (spelt, spelt[0])
    )
    assert first.belief().equals(second.belief())
