"""The prior of auto's slope, which comes from how much the crowd disagrees."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import sactk
from sactk.data.tournament import panel_of
from sactk.inference.calibration.diversity import diversity, slope_prior
from sactk.inference.statespace.corrected_forecasts import CorrectedForecasts
from sactk.inference.statespace.kalman_weights import Timing
from sactk.inference.statespace.resistant_filter import ResistantFilter
from tests.builders import predictor_of

pytestmark = pytest.mark.filterwarnings("ignore::sactk.SactkWarning")


def table_of(log_odds, date=1, names="p"):
    """From (questions, people), where a blank is no forecast."""
    question, person = np.nonzero(~np.isnan(log_odds))
    return pd.DataFrame({
        "question": [f"q{k:03}" for k in question], "forecaster": [f"{names}{n}" for n in person],
        "date": np.broadcast_to(date, log_odds.shape)[question, person],
        "probability": special.expit(log_odds[question, person]),
    })  # fmt: skip


def ratio(*tables, volatility_ratio=0.1):
    panel = panel_of(sactk.read(pd.concat(tables)))
    ones, y = np.ones(len(panel.step)), panel.log_odds
    timing = Timing(panel.step, ones, ones, ones)
    corrected = CorrectedForecasts(y, y, panel.forecast_kinds, timing, y[:, :0])
    return diversity(panel, ResistantFilter(volatility_ratio, 1, 1, 1, 1), corrected)


def crowd(questions, people, noise, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 0.7, (questions, 1)) + rng.normal(0, noise, (questions, people))


@given(st.integers(0, 2**31))
def test_it_is_the_ratio_of_mean_squares_without_the_most_influential_person(seed):
    rng, y = np.random.default_rng(seed), crowd(8, 5, 0.8, seed).clip(-4, 4)
    y[:, 1:][rng.random((8, 4)) < 0.5] = np.nan

    def agreement(y):
        y = pd.DataFrame(y)
        return (1 + (y.mean(axis=1) ** 2).sum()) / (1 + (y**2).mean(axis=1).sum())

    left_out = [agreement(np.delete(y, person, axis=1)) for person in range(5)]
    expected = max(left_out, key=lambda each: abs(each - agreement(y)))
    assert ratio(table_of(y)) == pytest.approx(1 / expected)


def test_where_people_have_independent_evidence_it_is_their_number():
    """The right slope is then 5, and the 4 people left have r = 4 with an error of about 6%."""
    evidence = np.random.default_rng(0).standard_normal((500, 5))
    assert ratio(table_of(evidence)) == pytest.approx(4, rel=0.18)


def test_prices_that_move_fast_are_not_taken_for_disagreement():
    prices = np.random.default_rng(0).normal(0, 0.7, (30, 12)).cumsum(axis=1).clip(-4, 4)
    table = table_of(prices, date=np.arange(1, 13))
    fading, lasting = (ratio(table, volatility_ratio=each) - 1 for each in (1e3, 0))
    assert 0 <= fading < lasting / 100


posts = st.lists(st.floats(-4.5, 4.5) | st.just(np.nan), min_size=6, max_size=6)


@settings(max_examples=40)
@given(posts, st.integers(2, 6))
def test_one_account_cannot_make_those_who_agree_look_diverse(posted, people):
    agreed = np.array([[-4.5], [-2], [-1], [0.5], [2], [4.5]])
    assert ratio(table_of(np.hstack([agreed] * people + [np.c_[posted]]))) == pytest.approx(1)


@settings(max_examples=20)
@given(st.floats(-9, 9), st.floats(0, 4), st.integers(1, 30))
def test_one_account_moves_the_slope_little_whatever_it_posts_and_whenever(gain, scatter, day):
    y = crowd(40, 20, 1)
    posted = gain * y.mean(axis=1) + scatter * np.random.default_rng(1).standard_normal(40)
    honest, account = table_of(y), table_of(posted.clip(-4.5, 4.5)[:, None], day, names="x")
    assert np.sqrt(ratio(honest, account) / ratio(honest)) == pytest.approx(1, abs=0.05)


def test_the_prior_stays_within_the_range_of_the_users():
    assert slope_prior(4, 0.7)[0] == pytest.approx(np.log(2))
    assert slope_prior(400, 0.01)[0] == pytest.approx(0.02)


@pytest.mark.parametrize(("noise", "slope"), [(0.02, 1), (1, np.sqrt(1.49 / 0.54))])
def test_without_outcomes_the_pool_is_as_bold_as_its_average_member(noise, slope):
    y = crowd(200, 20, noise)
    fit = sactk.fit([], sactk.read(table_of(y)), method="auto", seed=1, quick=True)
    predicted = special.logit(
        fit.predict(table_of(y))[["lower", "probability", "upper"]].to_numpy()
    )
    assert predicted[:, 1] @ predicted[:, 1] / 200 == pytest.approx((y**2).mean(), rel=0.05)
    assert np.exp(predictor_of(fit).calibration.centre.slope[0, 0]) == pytest.approx(slope, rel=0.1)
    assert (np.diff(predicted) > 0).all() and (fit.bias()["mean"] == 1).all()
    assert f"diversity ratio is {predictor_of(fit).diversity:.2f}" in fit.summary()
