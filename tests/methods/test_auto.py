"""The method `auto`."""

import numpy as np
import pytest
from scipy import optimize, special

import sactk
from sactk.data.tournament import panel_of
from sactk.formulas.features import TableFeatures
from tests.builders import panel_survey, predictor_of, simulate_from_model
from tests.learnt_weights import learnt_weights
from tests.monte_carlo import Z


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
    assert chosen in summary and not_chosen not in summary and "auto chose" in summary


def test_auto_keeps_the_formulas_that_it_is_given():
    formulas = ["volatility ~ 1", "calibration ~ 0 + belief"]
    fit = sactk.fit(
        formulas, simulate_from_model(questions=12).data, method="auto", seed=1, quick=True
    )
    assert not {"active", "intercept"} & set(fit.effects()["term"])


def test_autos_biases_hold_the_truth_where_its_probabilities_are_shrunk():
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
    np.testing.assert_allclose(predictor_of(fit).calibration.centre.slope, 0, atol=0.01)


def brier_scores(data, *methods):
    result = sactk.evaluate(data, ["auto", *methods], folds=3, seed=1, quick=True, workers=1)
    return result.scores[: len(methods) + 1].set_index("method")["brier"]


def test_auto_follows_the_outcomes_where_a_crowd_is_very_underconfident():
    """The simulation's repeats are fresh evidence, so nobody is named and both methods use them."""
    old, new = (
        sactk.simulate(size, crowd=0.12, bias=(0.3,) * 5, open_share=0, seed=seed)
        for size, seed in ((100, 1), (40, 11))
    )
    brier = {}
    known, asked = (
        sactk.read(each.data.forecasts.drop(columns="forecaster"), each.data.questions)
        for each in (old, new)
    )
    for method in ("auto", "sac-log"):
        predicted = sactk.fit(
            "calibration ~ 1 + belief", known, method=method, seed=1, quick=True
        ).predict(asked)
        predicted = predicted.merge(new.belief.rename(columns={"probability": "true"}))
        brier[method] = predicted.eval("(probability - true) ** 2 + true * (1 - true)").mean()
        stated, true = special.logit(predicted[["probability", "true"]].to_numpy().T)
        # 100 outcomes fix the log slope to about 0.17, and the crowd's own is 1.2 too low.
        assert abs(np.log(stated @ true / (stated @ stated))) < Z * 0.17
    assert brier["auto"] < 1.04 * brier["sac-log"]


def test_auto_learns_who_is_good():
    scores = brier_scores(panel_survey(questions=90).data, "recalibrated-mean", "sac-log")
    assert scores["auto"] < 0.8 * scores[["recalibrated-mean", "sac-log"]].min()


def test_auto_gains_nothing_and_does_no_harm_where_all_are_alike_and_calibrated():
    scores = brier_scores(
        panel_survey(questions=150, informed=1).data, "recalibrated-mean", "median"
    )
    assert scores["auto"] == pytest.approx(scores["median"], rel=0.03)


def test_auto_gains_nothing_from_shuffled_outcomes():
    made = panel_survey(questions=150)
    outcomes = np.random.default_rng(1).permutation(made.questions["outcome"])
    data = sactk.read(made.forecasts, made.questions.assign(outcome=outcomes))
    assert 0.245 < brier_scores(data)["auto"] < 0.265


def test_the_search_finds_what_a_plain_search_finds():
    """auto's objective under the wide priors, written out for a single round."""
    data = panel_survey(questions=40, people=8).data
    panel, weights = panel_of(data), learnt_weights(data, [], "auto")
    y, skill = (
        panel.log_odds.reshape(40, 8),
        weights.weighting.rows(TableFeatures(panel)).reshape(40, 8),
    )
    mean, sd = np.array([(0, 0.7), (0, 0.5), (0.5, 2)]).T

    def pooled(y, weight):
        scale = optimize.brentq(lambda k: np.minimum(k * weight, 0.45).sum() - 1, 0, 1e12)
        pull = np.minimum(scale * weight, 0.45) / 0.25
        return optimize.brentq(lambda m: np.sin(np.arctan(pull * (y - m))).sum(), -9, 9)

    def objective(values):
        belief = np.array([*map(pooled, y, np.exp(values[2] * skill))])
        right = (1 - 2 * panel.winner) * (np.exp(values[0]) * belief + values[1])
        return (((values - mean) / sd) ** 2).sum() / 2 - special.log_expit(right).sum()

    best = optimize.minimize(objective, mean, method="Nelder-Mead", options={"fatol": 1e-3})
    ours = weights.best + mean - weights.task.prior.mean
    # The search stops at a move of 0.02, which costs 0.02² / (2 variance), and no sd is below 0.1.
    assert best.x[2] > 1 and objective(ours) - best.fun < 0.02**2 / (2 * 0.1**2)


def test_auto_on_real_data(shared_data):
    """It is far ahead where people differ, and level where there is nothing to gain."""
    for name, baseline, most in (
        ("knowledge", "recalibrated-mean", 0.65),
        ("metaculus-final", "mean", 1.015),
    ):
        data = sactk.read(
            shared_data / name / "forecasts.csv", shared_data / name / "questions.csv"
        )
        scores = brier_scores(data, baseline)
        assert scores["auto"] < most * scores[baseline]
