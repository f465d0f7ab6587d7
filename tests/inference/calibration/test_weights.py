"""The `weight` formula."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import sactk
from sactk.data.standing_forecasts import StandingAt
from sactk.data.tournament import panel_of
from sactk.formulas.features import TableFeatures
from sactk.inference.calibration.blend import weighted_at
from sactk.inference.statespace.corrected_forecasts import CorrectedForecasts, Covariates
from tests.builders import panel_survey, predictor_of, simulate_from_model
from tests.learnt_weights import learnt_weights

MADE = panel_survey(questions=80)


@pytest.fixture(scope="module")
def by_skill():
    return sactk.fit("weight ~ skill", MADE.data, seed=1, quick=True)


def effect(fit, term):
    return fit.effects().set_index("term").loc[term]


def test_weights_are_those_of_a_plain_search_for_the_best_score():
    fit = sactk.fit("weight ~ school", MADE.data, reference={"school": "low"}, seed=1, quick=True)
    data, high = MADE.data, np.arange(30) < 9
    y = special.logit(data.forecasts["probability"].clip(0.01, 0.99)).to_numpy().reshape(80, 30)
    signs = 2 * data.questions["outcome"].to_numpy(float) - 1
    plain = sactk.fit([], MADE.data, method="sdlm", seed=1, quick=True).predict(MADE.data)
    belief = special.logit(plain["probability"].to_numpy())

    def log_odds(values):
        shift = np.average(y, axis=1, weights=np.exp(values[1] * high)) - y.mean(axis=1)
        return np.exp(values[0]) * (belief + shift)

    def loss(values):
        prior = (values[0] / 0.7) ** 2 / 2 + values[1] ** 2 / (2 * 0.5**2) / 2
        return prior - special.log_expit(signs * log_odds(values)).sum()

    best = optimize.minimize(loss, [0, 0]).x
    assert effect(fit, "school[high]")["mean"] == pytest.approx(best[1], abs=0.1)
    assert effect(fit, "school[high]")["lower"] > 0
    predicted = fit.predict(MADE.data)["probability"]
    np.testing.assert_allclose(predicted, special.expit(log_odds(best)), atol=0.02)


def test_the_pools_derivatives_are_its_differences(rich_fit, mixed):
    weighting, panel = predictor_of(rich_fit).calibration.blend.weighting, panel_of(mixed)
    at, rows = StandingAt(panel, *panel.every_step()), weighting.rows(TableFeatures(panel))
    weighting = replace(weighting, point=np.append(weighting.point, 0.8))  # with a fade
    here = weighted_at(weighting, at, rows)
    for number, nudge in enumerate(1e-6 * np.eye(len(weighting.point))):
        change = weighted_at(replace(weighting, point=weighting.point + nudge), at, rows) - here
        expected = change[:, 1] / 1e-6
        np.testing.assert_allclose(here[:, 2 + number], expected, atol=1e-4)


def test_the_resistant_filters_derivatives_are_its_differences(rich_fit, mixed):
    predictor, panel = predictor_of(rich_fit), panel_of(mixed)
    at, pooler = StandingAt(panel, *panel.every_step()), predictor.belief_pooler
    covariates = Covariates.unpacked(pooler.covariates(TableFeatures(panel)), pooler.structure)
    corrected = CorrectedForecasts.of(panel, covariates)
    here = predictor.resistant.at(at, corrected, pooler.theta)
    for number, nudge in enumerate(1e-6 * np.eye(len(pooler.theta))):
        change = predictor.resistant.at(at, corrected, pooler.theta + nudge).mean - here.mean
        np.testing.assert_allclose(here.slopes[:, number], change / 1e-6, atol=1e-4)


def test_skill_is_found_and_a_newcomer_has_the_average_weight(by_skill, tmp_path):
    assert effect(by_skill, "skill")["lower"] > 0
    by_skill.save(tmp_path / "model")
    loaded = sactk.load(tmp_path / "model")

    def against_a_newcomer(who):
        table = pd.DataFrame(
            {"question": "new", "forecaster": [who, "x"], "probability": [0.9, 0.1]}
        )
        stream = loaded.stream()
        for row in table.to_dict("records"):
            stream.update(date=None, **row)
        (probability,) = loaded.predict(table)["probability"]
        assert stream.probability("new") == pytest.approx(probability)
        return probability

    assert against_a_newcomer("p00") > 0.7 > 0.4 > against_a_newcomer("p29")
    assert against_a_newcomer("y") == pytest.approx(0.5)


def test_shuffled_outcomes_show_no_skill():
    questions = MADE.questions.assign(
        outcome=np.random.default_rng(1).permutation(MADE.questions["outcome"])
    )
    data = sactk.read(MADE.forecasts, questions)
    assert effect(sactk.fit("weight ~ skill", data, seed=1, quick=True), "skill")["lower"] < 0
    assert not (sactk.leaderboard(data)["lower"] > 0).any()


def test_a_coin_flip_earns_no_say_although_people_differ():
    made, false = panel_survey(questions=400, people=24, informed=0.5), 0
    person = made.forecasts["forecaster"].str[1:].astype(int)
    for seed in range(10):
        heads = np.random.default_rng(seed).permutation(24) < 12
        data = sactk.read(made.forecasts.assign(coin=heads[person] * 1), made.questions)
        coin = sactk.fit("weight ~ coin", data, seed=1, quick=True).effects().iloc[0]
        false += coin["lower"] > 0 or coin["upper"] < 0
    assert false <= 1


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("weight ~ topic", {"topic": lambda t: t["question"].str[-1]}, "never varies within"),
        ("weight ~ skill", {"skill": 1}, "own meaning"),
        ("weight ~ skill", {"forecaster": None}, "needs a forecaster"),
        ("weight ~ school", {"outcome": None}, "learnt from outcomes"),
    ],
)
def test_mistakes_are_explained(formula, change, message):
    data = sactk.read(MADE.forecasts.merge(MADE.questions).assign(**change))
    with pytest.raises(sactk.SactkError, match=message):
        sactk.fit(formula, data, quick=True)


def test_a_feature_named_skill_stays_the_users_under_auto():
    levels = MADE.forecasts["school"].map({"high": 2, "low": 1})
    data = sactk.read(MADE.forecasts.assign(skill=levels), MADE.questions)
    fit = sactk.fit("bias ~ skill", data, method="auto", seed=1, quick=True)
    assert fit.bias()["group"].tolist() == ["1", "2"] and len(fit.predict(data)) == 80


def test_the_fade_and_skill_are_what_a_plain_search_finds():
    """The objective is written out, for questions with a forecast in each of three steps."""
    made = simulate_from_model(
        questions=300, steps=3, per_step=1, busy=1, tau=0.01, sigma=2, people=200
    )
    forecasts = made.forecasts.assign(probability=np.random.default_rng(1).uniform(0.05, 0.95, 900))
    outcomes = forecasts.groupby("question")["probability"].mean() > 0.5
    data = sactk.read(forecasts, outcomes.reset_index(name="outcome").assign(closed=9))
    panel, weights = panel_of(data), learnt_weights(data, "weight ~ skill", "sac-log")
    examples, arrays = (
        weights.task.examples,
        (panel.log_odds, weights.weighting.rows(TableFeatures(panel)), panel.forecaster),
    )
    y, skill, person = (each.reshape(300, 3)[examples.question] for each in arrays)
    age = np.minimum(examples.step, 3)[:, None] - [1, 2, 3]
    later = (person[:, :, None] == person[:, None]) & np.tri(3, k=-1, dtype=bool).T
    stands = (age >= 0) & ~(later & (age >= 0)[:, None]).any(axis=2)
    mean, sd = np.array([0, 0, 1.0]), 0.7

    def objective(values):
        log_slope, of_skill, fade = values
        faded = stands * (1.0 + age.clip(0)) ** -fade
        skilled = np.average(y, axis=1, weights=faded * np.exp(of_skill * skill))
        belief = examples.mean_belief[:, 0] + skilled - np.average(y, axis=1, weights=faded)
        right = (1 - 2 * examples.winner) * np.exp(log_slope) * belief
        return (((values - mean) / sd) ** 2).sum() / 2 - examples.weight @ special.log_expit(right)

    best = optimize.minimize(objective, mean, bounds=[(None, None), (None, None), (0, None)])
    # Both start from the same beliefs, so no Monte Carlo error is left. The search stops at a
    # move of 0.02, which costs 0.02² / (2 variance), and no sd here is below 0.1.
    ours = weights.best + np.append(0, weights.weighting.point)
    assert objective(ours) - best.fun < 0.02**2 / (2 * 0.1**2)
