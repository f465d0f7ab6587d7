"""The method `auto`."""

import numpy as np
import pytest
from scipy import optimize, special

import sactk
from sactk.data.tournament.tables import panel_of
from sactk.formulas.syntax import parse_formulas
from sactk.model.methods import METHODS
from sactk.model.pipeline import train
from sactk.model.sampling.tuning import SamplerSettings
from sactk.model.settings import Settings
from tests.builders import forecasts_table, panel_survey, simulate_from_model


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
    np.testing.assert_allclose(fit._record.predictor.calibration.centre.slope, 0, atol=0.01)


def brier_scores(data, *methods):
    result = sactk.evaluate(data, ["auto", *methods], folds=3, seed=1, quick=True, workers=1)
    return result.scores[: len(methods) + 1].set_index("method")["brier"]


def test_auto_follows_the_outcomes_where_a_crowd_is_very_underconfident():
    old, new = (
        sactk.simulate(size, crowd=0.12, bias=(0.3,) * 5, open_share=0, seed=seed)
        for size, seed in ((100, 1), (40, 11))
    )
    brier, sharpness = {}, {}
    for method in ("auto", "sac-log"):
        found = sactk.fit([], old.data, method=method, seed=1, quick=True).predict(new.data)
        found = found.merge(new.belief.rename(columns={"probability": "true"}))
        brier[method] = found.eval("(probability - true) ** 2 + true * (1 - true)").mean()
        sharpness[method] = found["probability"].std()
    assert sharpness["auto"] > 0.95 * sharpness["sac-log"]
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


def best_by_plain_search(examples, y, skill, person):
    """auto's objective, written out for questions with a forecast in each of three steps."""
    y, skill, person = (each[examples.question] for each in (y, skill, person))
    age = np.minimum(examples.step, 3)[:, None] - [1, 2, 3]
    later = (person[:, :, None] == person[:, None]) & np.tri(3, k=-1, dtype=bool).T
    stands = (age >= 0) & ~(later & (age >= 0)[:, None]).any(axis=2)
    belief, median = examples.mean_belief[:, 0], examples.blend_terms.targets[:, 0, 0]
    mean, sd = np.array([(0, 0.7), (0, 0.5), (0.15, 0.2), (0.15, 0.3), (0.5, 0.7), (1, 0.7)]).T

    def objective(values):
        log_slope, intercept, of_median, of_pool, of_skill, fade = values
        weights = stands * (1.0 + age.clip(0)) ** -fade
        pool = np.average(y, axis=1, weights=weights)
        shift = np.average(y, axis=1, weights=weights * np.exp(of_skill * skill)) - pool
        blend = belief + shift + of_median * (median - belief) + of_pool * (pool - belief)
        right = (1 - 2 * examples.winner) * (np.exp(log_slope) * blend + intercept)
        return (((values - mean) / sd) ** 2).sum() / 2 - examples.weight @ special.log_expit(right)

    bounds = [(0, None) if n in (2, 3, 5) else (None, None) for n in range(6)]
    return optimize.minimize(objective, mean, bounds=bounds), objective


def test_outcomes_set_how_fast_forecasts_fade():
    """The forecasts are the same, and scatter alike. What happens follows the last, or them all."""
    made = simulate_from_model(
        questions=300, steps=3, per_step=1, busy=1, tau=0.01, sigma=2, people=200
    )
    forecasts = made.forecasts.assign(probability=np.random.default_rng(1).uniform(0.05, 0.95, 900))
    new, found = forecasts_table(("q", "a", 1, 0.2), ("q", "b", 2, 0.2), ("q", "c", 3, 0.8)), {}
    for telling in ("last", "mean"):
        outcomes = forecasts.groupby("question")["probability"].agg(telling) > 0.5
        panel = panel_of(
            sactk.read(forecasts, outcomes.reset_index(name="outcome").assign(closed=9))
        )
        settings = Settings(seed=1, sampler=SamplerSettings(quick=True))
        training = train(panel, parse_formulas([]), METHODS["auto"], settings, runs={})
        blended, weighting = training.blended, training.blended.blend.weighting
        ours = blended.best + np.append(np.zeros(4), weighting.point)
        arrays = panel.log_odds, weighting.rows(panel), panel.forecaster
        best, objective = best_by_plain_search(
            blended.task.examples, *np.reshape([*map(np.ravel, arrays)], (3, 300, 3))
        )
        # Both start from the same beliefs, so no Monte Carlo error is left. The search stops at
        # a move of 0.02, which costs 0.02² / (2 variance), and no sd here is below 0.1.
        assert objective(ours) - best.fun < 0.02**2 / (2 * 0.1**2)
        found[telling] = ours[-1], training.predictor.predict(new)["probability"][2]
    assert found["last"][0] > found["mean"][0] + 0.5
    assert found["last"][1] > 0.8 > 0.2 > found["mean"][1]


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
