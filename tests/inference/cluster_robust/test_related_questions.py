"""Questions in one cluster count as one piece of evidence, in every result."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special

import sactk
from sactk.inference.cluster_robust.questions import with_wider_population
from sactk.results import tables
from tests.builders import (
    WITH_OPTIONS,
    folds_of,
    panel_survey,
    predictor_of,
    quick_training,
    simulate_from_model,
)
from tests.monte_carlo import Z

FORMULAS = ["bias ~ group", "noise ~ topic", "volatility ~ topic", "calibration ~ 1 + belief"]


def copies(made, *, clustered=True):
    forecasts, questions = (
        pd.concat(
            table.assign(original=table["question"], question=table["question"] + f"-{number}")
            for number in range(5)
        )
        for table in (made.forecasts, made.questions)
    )
    return sactk.read(forecasts, questions, columns={"cluster": "original" if clustered else None})


def widths(table):
    return (table["upper"] - table["lower"]).to_numpy()


def reliability_bands(fit):
    ax = sactk.plots.reliability(fit, bins=5, bonferroni=True, ax=Figure().subplots())
    ends = np.array(ax.collections[0].get_segments())[..., 1]
    return pd.DataFrame(ends, columns=["lower", "upper"])


@pytest.fixture(scope="module")
def made():
    return simulate_from_model(questions=40, steps=6, people=24, per_step=6, seed=2)


@pytest.fixture(scope="module")
def fits(made):
    options = {"seed": 1, "chains": 2, "draws": 200, "cores": 1}
    return [sactk.fit(FORMULAS, data, **options) for data in (made.data, copies(made))]


def test_five_copies_change_no_interval_of_a_fit_by_a_fifth(fits, made):
    new = made.data.select(["q0", "q1", "q2"])
    for table in (
        lambda fit: fit.effects(),
        lambda fit: fit.bias(),
        lambda fit: fit.bias(relative=True),
        lambda fit: fit.predict(new, as_of="latest"),
        reliability_bands,
    ):
        once, five_times = (widths(table(fit)) for fit in fits)
        np.testing.assert_allclose(five_times, once, rtol=0.2)


def test_what_a_difficulty_takes_from_the_population_is_widened_by_the_design_effect(fits):
    """Here the questions move with the population, and five copies share a deviation from it."""
    draws, rng = predictor_of(fits[1]).draws, np.random.default_rng(0)
    deviation = rng.normal(size=40).repeat(5)
    draws = replace(draws, question=draws.location[:, :, None] + deviation)
    widened = with_wider_population(np.arange(200) // 5, draws).question
    ratio = widened.var(axis=0) / draws.question.var(axis=0)
    np.testing.assert_allclose(ratio, 5 * (40 / 39) / (200 / 199), rtol=0.01)


def test_five_copies_leave_an_individuals_bias_as_unsure_against_the_others(made):
    def spread(data):
        fit = sactk.fit("bias ~ (1 | forecaster)", data, seed=1, quick=True)
        draws = np.log(
            tables.bias_draws(fit._record, fit._record.findings.forecasters, individual=True)
        )
        return (draws - draws.mean(axis=1, keepdims=True)).std(axis=0).mean()

    assert spread(copies(made)) == pytest.approx(spread(made.data), rel=0.2)


def test_the_checks_count_clusters(fits):
    once, five_times = (fit.checks().set_index("check") for fit in fits)
    assert "200 outcomes in 40 clusters" in "".join(five_times["detail"])
    assert five_times["passed"][3:].equals(once["passed"][3:])


def test_five_copies_change_nothing_of_skill(made):
    once, five_times, unrelated = (
        sactk.leaderboard(data).set_index("forecaster")[["skill", "lower", "upper"]]
        for data in (made.data, copies(made), copies(made, clustered=False))
    )
    pd.testing.assert_frame_equal(once, five_times)
    assert widths(unrelated).mean() < 0.8 * widths(once).mean()


def test_five_copies_change_nothing_of_an_evaluation(made):
    once, five_times = (
        sactk.evaluate(data, ["mean", "recalibrated-mean"], folds=4, seed=1, workers=1)
        for data in (made.data, copies(made))
    )
    assert "200 questions in 40 clusters" in five_times.summary()
    for table in (lambda r: r.differences("mean"), lambda r: r.reliability("mean")):
        np.testing.assert_allclose(widths(table(five_times)), widths(table(once)), atol=1e-5)


def test_folds_keep_clusters_whole_and_are_no_more_than_those(made):
    data = sactk.read(made.forecasts, made.questions.assign(cluster=np.arange(40) % 7))
    split = [(train.questions, test.questions) for train, test in folds_of(data, folds=3)]
    tested = pd.concat(test["question"] for _, test in split)
    assert sorted(tested) == sorted(made.questions["question"])
    assert not any(test["cluster"].isin(train["cluster"]).any() for train, test in split)
    with pytest.warns(sactk.SactkWarning, match="in 7 clusters"):
        assert "7-fold" in sactk.evaluate(data, ["mean"], seed=1).summary()


@pytest.fixture(scope="module")
def one_event():
    """Every outcome is yes, against a crowd that leans neither way."""
    made = panel_survey(questions=60, people=6, informed=1)
    return sactk.read(made.forecasts, made.questions.assign(outcome=1, cluster="election"))


def test_one_events_surprise_is_not_taken_for_the_crowds_lean(one_event):
    with pytest.warns(sactk.SactkWarning, match="lean cannot be told from that one event"):
        fit = sactk.fit([], one_event, method="auto", seed=1, quick=True)
    intercept = fit.effects().set_index("term").loc["intercept"]
    assert intercept["lower"] < -0.5 and intercept["upper"] > 0.5


def test_no_method_learns_from_the_only_cluster(one_event):
    with pytest.warns(sactk.SactkWarning, match="no method was given any outcome"):
        result = sactk.evaluate(one_event, WITH_OPTIONS, folds=2, seed=1, quick=True, workers=1)
    assert (result.predictions.groupby("method")["probability"].mean() < 0.6).all()
    assert "Only one cluster" in result.summary() and result.differences()["lower"].isna().all()


def test_a_cluster_counts_for_more_outcomes_the_less_they_are_related():
    def outcomes(data):
        return quick_training([], data).calibration_task.examples.weight.sum()

    assert outcomes(copies(panel_survey(questions=20, people=4))) == pytest.approx(20)
    made = panel_survey(questions=300, people=4)
    unrelated = made.questions.assign(cluster=np.arange(300) // 5)
    # Sixty clusters give the design effect of 1 a standard error of √(2/59).
    least = 300 / np.average([5, 1 + Z * np.sqrt(2 / 59)], weights=[2, 59])
    assert least < outcomes(sactk.read(made.forecasts, unrelated)) < 300


def test_the_intercepts_interval_holds_the_truth_where_outcomes_are_related():
    """The crowd's lean is drawn from its prior, and questions share a surprise in tens."""
    rng, runs, held = np.random.default_rng(0), {}, {"cluster": [], None: []}
    belief, cluster = rng.normal(0, 1.5, 100), np.arange(100) // 10
    stated = special.expit(belief.repeat(4) + rng.normal(0, 0.2, 400))
    forecasts = pd.DataFrame({"question": np.arange(100).repeat(4), "probability": stated})
    questions = pd.DataFrame({"question": range(100), "outcome": 1, "cluster": cluster})
    for column, hits in held.items():
        data = sactk.read(forecasts, questions, columns={"cluster": column})
        for _ in range(40):
            luck = 0.9 * rng.normal(size=10)[cluster] + np.sqrt(0.19) * rng.normal(size=100)
            lean = rng.normal(0, 0.5)
            data.questions["outcome"] = 1.0 * (special.ndtr(luck) < special.expit(belief + lean))
            trained = quick_training("calibration ~ 1 + belief", data, runs=runs)
            lower, upper = np.quantile(trained.predictor.calibration.draws.offset, [0.025, 0.975])
            hits.append(lower < lean < upper)
    assert np.mean(held["cluster"]) >= 0.9 and np.mean(held[None]) < 0.8
