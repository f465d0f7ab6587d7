"""Scores and reliability, against published figures and closed forms."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sactk


class Never:
    """Scores 0 where nothing happens, so a difference from it is the other method's mean."""

    name = "never"

    def train(self, data):
        pass

    def predict(self, new):
        return new.forecasts.assign(probability=0.0)


def evaluated(probability, outcome, days=1, methods=("mean",), **columns):
    """One forecast a question, which is scored on so many days."""
    table = pd.DataFrame({"probability": probability, "outcome": outcome, "date": 1} | columns)
    table = table.assign(question=[f"q{k:04}" for k in table.index], closed=1 + np.array(days))
    data = sactk.read(table, clip=None, probability_scale="fraction")
    return sactk.evaluate(data, list(methods), folds=2, seed=1, workers=1)


def mean_of(values, by="day", score="brier", **options):
    """The mean of these scores, and its interval."""
    stated = np.sqrt(values) if score == "brier" else -np.expm1(-np.array(values))
    result = evaluated(stated, 0, methods=["mean", Never()], **options)
    row = result.differences("never", score=score, by=by).set_index("method").loc["mean"]
    return row[score], (row["lower"], row["upper"])


def scores_of(stated, outcome):
    """The Brier and log scores of one forecast. It is on two questions, since folds need two."""
    table = pd.DataFrame({"option": list(stated), "probability": list(stated.values())})
    table = pd.concat(table.assign(question=name, outcome=outcome) for name in "qr")
    result = sactk.evaluate(sactk.read(table, clip=None), ["mean"], folds=2, seed=1)
    return result.scores[["brier", "log"]].iloc[0].tolist()


def test_brier_score_as_in_scoringutils():
    cases = zip([0.1, 0.9, 0.8, 0.2], [0, 1, 1, 0], strict=True)
    scores = [scores_of({"": stated}, outcome)[0] for stated, outcome in cases]
    np.testing.assert_allclose(scores, [0.01, 0.01, 0.04, 0.04])


def test_log_score_as_in_scoringrules():
    assert scores_of({"": 0.481}, 0)[1] == pytest.approx(0.6558514)


def test_many_option_scores_keep_the_scale():
    np.testing.assert_allclose(scores_of({"a": 0.5, "b": 0.3, "c": 0.2}, "a"), [0.19, np.log(2)])
    np.testing.assert_allclose(scores_of({"a": 0, "b": 1, "c": 0}, "a"), [1, np.inf])


def test_repeating_a_questions_score_does_not_shrink_its_error():
    values = np.random.default_rng(0).random(12)
    _, interval = mean_of(values, days=30)
    assert interval == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_related_questions_are_one_observation():
    values = np.random.default_rng(0).random(36)
    _, interval = mean_of(values, cluster=np.arange(36) // 3)
    expected = stats.ttest_1samp(values.reshape(12, 3).mean(axis=1), 0).confidence_interval()
    assert interval == pytest.approx(expected)


def test_a_weight_of_two_is_a_copy_in_the_same_cluster_and_one_of_zero_hides_even_infinity():
    mean, weighted = mean_of([0.1, 0.4, 0.2, np.inf], score="log", question_weight=[2, 1, 1, 0])
    _, copied = mean_of([0.1, 0.1, 0.4, 0.2], score="log", cluster=[0, 0, 1, 2])
    assert mean == pytest.approx(0.2)
    assert weighted == pytest.approx(copied)


def test_weighting_by_day_and_by_question():
    assert [mean_of([0.0, 1], by, days=[3, 1])[0] for by in ("day", "question")] == [0.25, 0.5]


def test_corp_as_in_reliabilitydiag(shared_data):
    table = pd.read_csv(shared_data / "niamey.csv")
    parts = evaluated(table["probability"], table["outcome"]).decomposition().iloc[0]
    names = ["brier", "miscalibration", "discrimination", "uncertainty"]
    assert [float(f"{part:.3g}") for part in parts[names]] == [0.232, 0.0183, 0.0305, 0.244]


@pytest.mark.parametrize("outcomes", sorted(set(itertools.permutations([0, 0, 1, 1]))))
def test_corp_pools_ties(outcomes):
    assert evaluated(0.5, outcomes).decomposition()["miscalibration"].item() == 0


@pytest.mark.parametrize("days", [1, 25])
def test_bands_are_binomial_in_questions_not_days(days):
    table = evaluated(0.35, 1 * (np.arange(100) < 30), days).reliability()
    assert table[["from", "questions", "frequency"]].to_numpy().tolist() == [[0.3, 100, 0.3]]
    binomial = stats.binom(100, 0.35).ppf([0.025, 0.975]) / 100
    np.testing.assert_allclose(table[["lower", "upper"]].iloc[0], binomial, atol=0.011)


def test_bands_hold_the_calibrated_and_not_the_overconfident():
    rng = np.random.default_rng(0)
    truth = rng.random(1000)
    outcome = 1 * (rng.random(1000) < truth)
    calibrated = evaluated(truth, outcome)
    plain, joint = (calibrated.reliability(bonferroni=b) for b in (False, True))
    repeats = [
        pd.Series(rng.random(1000) < truth).groupby((10 * truth).astype(int)).mean()
        for _ in range(300)
    ]
    inside = [
        np.array([each.between(t["lower"], t["upper"]) for each in repeats]) for t in (plain, joint)
    ]
    assert inside[0].mean() == pytest.approx(0.95, abs=0.02) and inside[1].all(axis=1).mean() > 0.9
    assert (joint["upper"] - joint["lower"] > plain["upper"] - plain["lower"]).all()
    bold = evaluated(truth**2 / (truth**2 + (1 - truth) ** 2), outcome).reliability()
    assert bold["frequency"].between(bold["lower"], bold["upper"]).mean() < 0.6
