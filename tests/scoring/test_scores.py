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


def mean_of(values, question, by, cluster=None, weight=None):
    size = question.max() + 1
    cluster, weight = np.arange(size) if cluster is None else cluster, weight or [1] * size
    return clustered_mean(values, question, by, cluster=cluster, weight=np.array(weight, float))


def bands(probability, outcome, question, bonferroni=False):
    return reliability_table(probability, outcome, question, np.arange(1000), 10, bonferroni)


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
    mean = mean_of(values.repeat(30), np.arange(12).repeat(30), "day")
    assert mean.interval == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_related_questions_are_one_observation():
    values = np.random.default_rng(0).random(36)
    mean = mean_of(values, np.arange(36), "day", cluster=np.arange(36) // 3)
    expected = stats.ttest_1samp(values.reshape(12, 3).mean(axis=1), 0).confidence_interval()
    assert mean.interval == pytest.approx(expected)


def test_a_weight_of_two_is_a_copy_in_the_same_cluster_and_one_of_zero_hides_even_infinity():
    weighted = mean_of(np.array([0.1, 0.4, 0.2, np.inf]), np.arange(4), "day", weight=[2, 1, 1, 0])
    copied = mean_of(np.array([0.1, 0.1, 0.4, 0.2]), np.arange(4), "day", np.array([0, 0, 1, 2]))
    assert weighted.value == pytest.approx(0.2)
    assert weighted.interval == pytest.approx(copied.interval)


def test_weighting_by_day_and_by_question():
    values, question = np.array([0.0, 0, 0, 1]), np.array([4, 4, 4, 9])
    assert [mean_of(values, question, by).value for by in ("day", "question")] == [0.25, 0.5]


def test_corp_as_in_reliabilitydiag(shared_data):
    table = pd.read_csv(shared_data / "niamey.csv")
    parts = list(decompose(*table[["probability", "outcome"]].to_numpy().T, np.ones(92)).values())
    assert [float(f"{part:.3g}") for part in parts[:4]] == [0.232, 0.0183, 0.0305, 0.244]


@pytest.mark.parametrize("outcomes", sorted(set(itertools.permutations([0, 0, 1, 1]))))
def test_corp_pools_ties(outcomes):
    assert decompose(np.full(4, 0.5), np.array(outcomes), np.ones(4))["miscalibration"] == 0


@pytest.mark.parametrize("days", [1, 25])
def test_bands_are_binomial_in_questions_not_days(days):
    question = np.arange(100).repeat(days)
    table = bands(np.full(len(question), 0.35), question < 30, question)
    assert table[["from", "questions", "frequency"]].to_numpy().tolist() == [[0.3, 100, 0.3]]
    binomial = stats.binom(100, 0.35).ppf([0.025, 0.975]) / 100
    np.testing.assert_allclose(table[["lower", "upper"]].iloc[0], binomial, atol=0.011)


def test_bands_hold_the_calibrated_and_not_the_overconfident():
    rng = np.random.default_rng(0)
    truth = rng.random(1000)
    outcome, question = rng.random(1000) < truth, np.arange(1000)
    plain, joint = (bands(truth, outcome, question, b) for b in (False, True))
    repeats = [
        pd.Series(rng.random(1000) < truth).groupby((10 * truth).astype(int)).mean()
        for _ in range(300)
    ]
    inside = [
        np.array([each.between(t["lower"], t["upper"]) for each in repeats]) for t in (plain, joint)
    ]
    assert inside[0].mean() == pytest.approx(0.95, abs=0.02) and inside[1].all(axis=1).mean() > 0.9
    assert (joint["upper"] - joint["lower"] > plain["upper"] - plain["lower"]).all()
    bold = bands(truth**2 / (truth**2 + (1 - truth) ** 2), outcome, question)
    assert bold["frequency"].between(bold["lower"], bold["upper"]).mean() < 0.6
