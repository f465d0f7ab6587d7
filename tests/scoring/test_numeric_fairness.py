"""What the leaderboard guarantees on numeric questions, as properties."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import sactk
from tests.builders import quantile_table

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
values = st.integers(-20, 20)
distributions = st.lists(values, min_size=5, max_size=5).map(np.sort)
crowds = st.one_of(
    st.lists(distributions, min_size=2, max_size=9),
    st.lists(values.map(lambda value: [value]), min_size=2, max_size=9),
).map(lambda crowd: np.array(crowd, float))


def contest(questions, outcomes):
    levels = LEVELS if np.shape(questions[0])[1] > 1 else [0.5]
    table = quantile_table(*questions, levels=levels, axis="linear")
    return sactk.read(table.assign(outcome=np.array(outcomes)[pd.factorize(table["question"])[0]]))


def scores(questions, outcomes):
    """By column, an array (questions, people)."""
    table = sactk.leaderboard(contest(questions, outcomes), by_question=True)
    table["number"] = table["question"].str[1:].astype(int)
    return {
        name: table.pivot(index="number", columns="forecaster", values=name).to_numpy()
        for name in ("brier", "lead", "peer")
    }


def with_first(crowd, forecast):
    return np.vstack([np.broadcast_to(forecast, crowd[0].shape), crowd[1:]])


@pytest.mark.parametrize("rank_by", ["skill", "peer", "brier"])
def test_the_exact_answer_is_first_and_a_wild_guess_last(rank_by):
    data = contest([[[45], [48], [50], [52], [56], [240], [1e6]]], [240])
    table = sactk.leaderboard(data, rank_by)
    assert table["forecaster"].tolist() == ["p5", "p4", "p3", "p2", "p1", "p0", "p6"]
    assert table["rank"].tolist() == [*range(1, 8)]


@given(crowds, values)
def test_an_exact_forecast_has_strictly_the_best_score(crowd, outcome):
    crowd = with_first(crowd, outcome)
    loss, is_exact = scores([crowd], [outcome])["brier"][0], (crowd == outcome).all(axis=1)
    assert (loss[is_exact] == 0).all() and (loss[~is_exact] > 0).all()


@given(crowds, values, st.sampled_from([1, 30, 1e6]))
def test_moving_toward_the_outcome_never_hurts(crowd, outcome, distance):
    """All the way in steps, and then one quantile at a time from the median outward."""
    start = outcome + distance * (crowd[0] - outcome)
    together = [start + share * (outcome - start) for share in np.linspace(0, 1, 12)]
    order = np.argsort(abs(start - outcome), kind="stable")
    singly = [np.where(np.isin(range(len(start)), order[:n]), outcome, start) for n in range(6)]
    found = scores(
        [with_first(crowd, own) for own in [*together, *np.sort(singly)]], [outcome] * 18
    )
    for better in (-found["brier"], found["lead"], found["peer"]):
        assert all((np.diff(path) > -1e-9).all() for path in np.split(better[:, 0], [12]))


@given(st.lists(distributions, min_size=2, max_size=7), distributions, st.sampled_from([0, 1, 2]))
@example([], np.zeros(5), 0.5)
@example([], np.zeros(5), 1.5)
def test_the_honest_quantiles_have_the_best_expected_scores(others, change, stretch):
    """The outcome is one of 20 equally likely values, with a skew."""
    others = np.array([*others, [-9, -4, 0, 4, 9], [-8, -5, 1, 3, 7]], float)
    outcomes = 2 * stats.expon.ppf((np.arange(20) + 0.5) / 20) - 3
    honest = np.quantile(outcomes, LEVELS)
    other = np.sort(honest[2] + stretch * (honest - honest[2]) + change / 5)
    both = [np.vstack([own, others]) for own in (honest, other)]
    found = scores(np.repeat(both, 20, axis=0), np.tile(outcomes, 2))
    for better in (-found["brier"], found["lead"], found["peer"]):
        assert better[:20, 0].mean() > better[20:, 0].mean() - 1e-9


@given(crowds, values, st.sampled_from([2.0**-30, 2.0**30]), st.integers(-3000, 3000))
def test_no_score_depends_on_a_questions_unit_or_origin(crowd, outcome, factor, shift):
    found = scores(
        [crowd, factor * crowd, crowd + shift], [outcome, factor * outcome, outcome + shift]
    )
    for column in found.values():
        np.testing.assert_allclose(column[1:], column[[0, 0]], atol=1e-9)


@given(st.integers(0, 7), st.integers(0, 29), st.sampled_from([-1e12, 1e6, 1e90]))
def test_one_wild_value_does_not_decide_a_contest(person, question, wild):
    """The first is by far the best, and stays first even if the wild value is their own."""
    errors = np.random.default_rng(1).normal(size=(30, 8, 1)) * np.c_[[0.05, *[1] * 7]]
    errors[question, person] = wild
    assert sactk.leaderboard(contest(errors, np.zeros(30)))["forecaster"][0] == "p0"


def test_updating_often_gives_no_more_say_in_the_others_scale():
    once = quantile_table([[3], [5], [6], [9], [20]], levels=[0.5], outcome=7, closed=40)
    often = pd.concat([once, *(once[4:].assign(date=date) for date in range(2, 30))])
    tables = (sactk.leaderboard(sactk.read(own), spot=False) for own in (once, often))
    pd.testing.assert_frame_equal(*tables)


def test_point_estimates_have_peer_scores_even_within_a_range():
    table = quantile_table([[10], [20], [30]], levels=[0.5], outcome=90, range_min=0, range_max=100)
    peer = sactk.leaderboard(sactk.read(table)).set_index("forecaster")["peer"]
    assert peer["p0"] < peer["p1"] < peer["p2"]


def test_real_point_estimates_tell_people_apart_on_every_question(shared_data):
    folder = shared_data / "numeric/calories"
    data = sactk.read(folder / "forecasts.csv.gz", folder / "questions.csv")
    spread = sactk.leaderboard(data, by_question=True).groupby("question")["peer"].std()
    assert len(spread) == 36 and spread.min() > 1
