"""Scores and reliability, against published figures and closed forms."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sactk.evaluation.reliability import decompose, reliability_table
from sactk.scoring.scores import brier_score, clustered_mean, log_score


def yes_no(probabilities):
    return np.column_stack([probabilities, 1 - np.array(probabilities)])


def test_brier_score_as_in_scoringutils():
    found = brier_score(yes_no([0.1, 0.9, 0.8, 0.2]), 1 - np.array([0, 1, 1, 0]))
    np.testing.assert_allclose(found, [0.01, 0.01, 0.04, 0.04])


def test_log_score_as_in_scoringrules():
    assert log_score(yes_no([0.481]), np.array([1])) == pytest.approx(0.6558514)


def test_many_option_scores_keep_the_scale():
    forecasts = np.array([[0.5, 0.3, 0.2], [0, 1, 0]])
    np.testing.assert_allclose(brier_score(forecasts, np.array([0, 0])), [0.19, 1])
    np.testing.assert_allclose(log_score(forecasts, np.array([0, 0])), [np.log(2), np.inf])


def test_repeating_a_questions_score_does_not_shrink_its_error():
    values = np.random.default_rng(0).random(12)
    mean = clustered_mean(values.repeat(30), np.arange(12).repeat(30), "day")
    assert mean.interval == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_weighting_by_day_and_by_question():
    values, question = np.array([0.0, 0, 0, 1]), np.array([4, 4, 4, 9])
    assert [clustered_mean(values, question, by).value for by in ("day", "question")] == [0.25, 0.5]


def test_corp_as_in_reliabilitydiag(shared_data):
    table = pd.read_csv(shared_data / "niamey.csv")
    parts = list(decompose(table["probability"].to_numpy(), table["outcome"].to_numpy()).values())
    assert [float(f"{part:.3g}") for part in parts[:4]] == [0.232, 0.0183, 0.0305, 0.244]


@pytest.mark.parametrize("outcomes", sorted(set(itertools.permutations([0, 0, 1, 1]))))
def test_corp_pools_ties(outcomes):
    assert decompose(np.full(4, 0.5), np.array(outcomes, float))["miscalibration"] == 0


@pytest.mark.parametrize("days", [1, 25])
def test_bands_are_binomial_in_questions_not_days(days):
    question = np.arange(100).repeat(days)
    table = reliability_table(np.full(len(question), 0.35), question < 30, question, 10, False)
    assert table[["from", "questions", "frequency"]].to_numpy().tolist() == [[0.3, 100, 0.3]]
    binomial = stats.binom(100, 0.35).ppf([0.025, 0.975]) / 100
    np.testing.assert_allclose(table[["lower", "upper"]].iloc[0], binomial, atol=0.011)


def test_bands_hold_the_calibrated_and_not_the_overconfident():
    rng = np.random.default_rng(0)
    truth = rng.random(1000)
    outcome, question = rng.random(1000) < truth, np.arange(1000)
    plain, joint = (reliability_table(truth, outcome, question, 10, b) for b in (False, True))
    repeats = [
        pd.Series(rng.random(1000) < truth).groupby((10 * truth).astype(int)).mean()
        for _ in range(300)
    ]
    inside = [
        np.array([each.between(t["lower"], t["upper"]) for each in repeats]) for t in (plain, joint)
    ]
    assert inside[0].mean() == pytest.approx(0.95, abs=0.02) and inside[1].all(axis=1).mean() > 0.9
    assert (joint["upper"] - joint["lower"] > plain["upper"] - plain["lower"]).all()
    bold = reliability_table(truth**2 / (truth**2 + (1 - truth) ** 2), outcome, question, 10, False)
    assert bold["frequency"].between(bold["lower"], bold["upper"]).mean() < 0.6
