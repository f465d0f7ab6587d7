"""The method `auto`."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import sactk
from sactk.data.tournament import panel_of
from sactk.formulas.features import TableFeatures
from sactk.prediction import tables
from tests.builders import panel_survey, predictor_of, quick_training, simulate_from_model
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


def brier_scores(data, *methods, formulas=()):
    result = sactk.evaluate(
        data, ["auto", *methods], formulas=formulas, folds=3, seed=1, quick=True, workers=1
    )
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
    """What is left is the cost of learning three numbers, which varies from crowd to crowd."""
    crowds = (panel_survey(questions=150, informed=1, seed=seed).data for seed in range(8))
    scores = sum(brier_scores(data, "median", formulas="weight ~ skill") for data in crowds)
    assert scores["auto"] == pytest.approx(scores["median"], rel=0.03)


@pytest.mark.parametrize(
    ("shape", "is_steady"),
    [({"people": 8}, True), ({"people": 8, "answering": 0.7}, False), ({"people": 45}, False)],
)
def test_a_panel_has_its_own_weights_if_it_is_steady_and_smaller_than_its_outcomes(
    shape, is_steady
):
    fit = sactk.fit([], panel_survey(40, **shape).data, method="auto", seed=1, quick=True)
    assert ("weight ~ skill + (1 | forecaster)" in fit.summary()) == is_steady
    assert ("prior sd of 2" in fit.summary()) == is_steady
    assert fit.effects().query("formula == 'weight'")["term"].tolist() == ["skill"]


def test_own_weights_discount_those_who_repeat_one_another():
    """Two sources are equally good, but six people pass on the first and two the second."""
    rng, size = np.random.default_rng(0), 600
    sources = rng.normal(0, 1.5, (size, 2))
    stated = sources[:, [0] * 6 + [1] * 2] + rng.normal(0, 0.1, (size, 8))
    question, person = np.indices(stated.shape).reshape(2, -1)
    forecasts = {
        "question": question,
        "forecaster": person,
        "probability": special.expit(stated).ravel(),
    }
    outcome = rng.random(size) < special.expit(sources.sum(axis=1))
    data = sactk.read(
        pd.DataFrame(forecasts), pd.DataFrame({"question": range(size), "outcome": outcome * 1})
    )
    fit = sactk.fit([], data, method="auto", seed=1, quick=True)
    predicted = fit.predict(data).astype({"question": int}).sort_values("question")
    design = np.column_stack([sources, np.ones(size)])
    first, second, _ = np.linalg.lstsq(design, special.logit(predicted["probability"]))[0]
    # Each is 1, and 600 outcomes fix it to about 0.1. Equal weights would give 3 to 1.
    assert [first, second] == pytest.approx([1, 1], abs=Z * 0.1)


def test_auto_gains_nothing_from_shuffled_outcomes():
    made = panel_survey(questions=150)
    outcomes = np.random.default_rng(1).permutation(made.questions["outcome"])
    data = sactk.read(made.forecasts, made.questions.assign(outcome=outcomes))
    assert 0.245 < brier_scores(data)["auto"] < 0.265


@pytest.mark.parametrize(("share", "boldness"), [(0.3, 1), (1, 0.15)])
def test_the_search_finds_what_a_plain_search_finds(share, boldness):
    """auto's objective, written out for a single round with the pull that it predicts with."""
    data = panel_survey(questions=60, people=8, informed=share).data
    data = sactk.read(
        data.forecasts.assign(
            probability=special.expit(boldness * special.logit(data.forecasts["probability"]))
        ),
        data.questions,
    )
    panel, weights = panel_of(data), learnt_weights(data, "weight ~ skill", "auto")
    predictor = quick_training("weight ~ skill", data, "auto").predictor
    y, skill = (
        panel.log_odds.reshape(60, 8),
        weights.weighting.rows(TableFeatures(panel)).reshape(60, 8),
    )
    log_ratio, bound = np.log(predictor.diversity), predictor.resistant.pull
    mean, sd = np.array([(log_ratio / 2, np.hypot(0.28, log_ratio / 12**0.5)), (0, 0.5), (1, 1)]).T

    def pooled(y, weight):
        scale = optimize.brentq(lambda k: np.minimum(k * weight, 0.45).sum() - 1, 0, 1e12)
        pull = np.minimum(scale * weight, 0.45) / bound
        return optimize.brentq(lambda m: np.sin(np.arctan(pull * (y - m))).sum(), -9, 9)

    def objective(values):
        belief = np.array([*map(pooled, y, np.exp(values[2] * skill))])
        right = (1 - 2 * panel.winner) * (np.exp(values[0]) * belief + values[1])
        z = (values - mean) / sd
        prior = stats.t.logpdf(z[0] * np.sqrt(3 / 4), 3) + stats.norm.logpdf(z[1:]).sum()
        return -prior - special.log_expit(right).sum()

    best = optimize.minimize(objective, mean, method="Nelder-Mead", options={"fatol": 1e-3})
    ours = weights.best + mean - weights.task.prior.mean
    # The search stops at a move of 0.02, which costs 0.02² / (2 variance), and no sd is below 0.1.
    assert objective(ours) - best.fun < 0.02**2 / (2 * 0.1**2)
    assert (bound < 0.25) == (boldness < 1) and 2.6 * bound * np.exp(ours[0]) <= 1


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


def test_a_fold_takes_the_mode_and_forecasts_as_a_fit_does():
    data = simulate_from_model(questions=30, steps=20, busy=0.5).data
    at_mode, sampled = (
        quick_training("bias ~ group", data, "auto", intervals=i) for i in (False, True)
    )
    assert len(at_mode.posterior.draws) == 1 < len(sampled.posterior.draws)
    ours, theirs = (
        tables.probabilities(each.predictor, tables.Request(data))["probability"]
        for each in (at_mode, sampled)
    )
    assert abs(ours - theirs).max() < 0.02
