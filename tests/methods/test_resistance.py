"""What one account can do to the probabilities of `auto`, stated as properties."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import sactk
from sactk.data.standing_forecasts import StandingAt
from sactk.data.tournament import panel_of
from sactk.formulas.features import TableFeatures
from sactk.inference.statespace import resistant_filter
from sactk.inference.statespace.corrected_forecasts import CorrectedForecasts, Covariates
from tests.builders import (
    MODELS,
    WITH_OPTIONS,
    forecasts_table,
    panel_survey,
    predictor_of,
    simulate_from_model,
)

pytestmark = pytest.mark.filterwarnings("ignore::sactk.SactkWarning")

PEOPLE = [f"p{number}" for number in range(12)]
probabilities = st.floats(0.01, 0.99)
days = st.integers(1, 60)
crowds = st.dictionaries(st.sampled_from(PEOPLE[1:]), st.tuples(days, probabilities), min_size=2)
posts = st.dictionaries(days, probabilities, min_size=1, max_size=6)
often = settings(max_examples=40)


@pytest.fixture(scope="module")
def fit():
    """A hard case: the slope is steep, and p0 has by far the best record."""
    made = simulate_from_model(questions=120, steps=4, per_step=4, bias=(1, 1, 1), slope=2, seed=2)
    forecasts = made.forecasts.copy()
    outcome = forecasts["question"].map(made.questions.set_index("question")["outcome"])
    is_best = (forecasts["forecaster"] == "p0") & (forecasts.index % 4 > 0)
    forecasts.loc[is_best, "probability"] = 0.25 + 0.5 * outcome[is_best].astype(float)
    trained = sactk.fit(
        [], sactk.read(forecasts, made.questions), method="auto", seed=1, quick=True
    )
    assert predictor_of(trained).belief_pooler.theta[0] > 0.5
    assert predictor_of(trained).calibration.centre.slope[0, 0] > np.log(1.6)
    return trained


def rows_of(crowd, posted=None, name="p0", question="q"):
    rows = [(question, person, day, stated) for person, (day, stated) in crowd.items()]
    return rows + [(question, name, day, stated) for day, stated in (posted or {}).items()]


def log_odds(fit, *questions, as_of=61):
    """Of each list of rows, which are predicted together."""
    rows = [
        (f"q{n:02}", *row[1:]) for n, question_rows in enumerate(questions) for row in question_rows
    ]
    predicted = fit.predict(forecasts_table(*rows), as_of=as_of).sort_values("question")
    return special.logit(predicted["probability"].to_numpy())


@often
@given(crowds, posts, st.sampled_from(["p0", "newcomer"]))
def test_one_person_cannot_take_it_far_beyond_what_the_others_say(fit, crowd, posted, name):
    stated = [p for _, p in crowd.values()]
    alone = [[("q", "a", 1, p)] for p in (min(stated), max(stated))]
    low, high, pooled = log_odds(fit, *alone, rows_of(crowd, posted, name))
    assert low - 1 <= pooled <= high + 1


@often
@given(crowds, probabilities, st.sampled_from([0.01, 0.99]))
def test_where_the_others_agree_the_move_is_at_most_one(fit, crowd, agreed, extreme):
    crowd = {person: (day, agreed) for person, (day, _) in crowd.items()}
    before, after = log_odds(fit, rows_of(crowd), rows_of(crowd, {61: extreme}))
    assert abs(after - before) <= 1


@often
@given(crowds, posts)
def test_only_a_persons_latest_forecast_counts(fit, crowd, posted):
    latest = {max(posted): posted[max(posted)]}
    tables = (forecasts_table(*rows_of(crowd, each)) for each in (posted, latest))
    pd.testing.assert_frame_equal(*(fit.predict(table, as_of=61) for table in tables), atol=1e-9)


@often
@given(crowds, days, st.lists(probabilities, min_size=2, max_size=5), st.sampled_from(["p0", "x"]))
def test_raising_a_forecast_never_lowers_the_probability(fit, crowd, day, stated, name):
    pooled = log_odds(fit, *(rows_of(crowd, {day: p}, name) for p in sorted(stated)))
    assert (np.diff(pooled) >= -1e-9).all()


@given(st.integers(0, 2**31))
def test_raising_one_of_several_options_never_lowers_it(rich_fit, mixed, seed):
    rng, table = np.random.default_rng(seed), mixed.forecasts.dropna(subset="option")
    table = table[table["question"] == rng.choice(table["question"])].copy()
    row = table.iloc[rng.integers(len(table))]
    is_same_forecast = (table["forecaster"] == row["forecaster"]) & (table["date"] == row["date"])
    raised = table["probability"].mask(
        is_same_forecast, 0.5 * table["probability"] + 0.5 * (table["option"] == row["option"])
    )
    questions = mixed.questions[mixed.questions["question"] == row["question"]]
    before, after = (
        rich_fit.predict(each, questions=questions).set_index("option")["probability"][
            row["option"]
        ]
        for each in (table, table.assign(probability=raised))
    )
    assert (after >= before - 1e-9).all() and (after > before).any()


def test_a_useless_forecaster_at_99_percent_does_not_pull_it_down():
    fit = sactk.fit([], panel_survey(questions=90).data, method="auto", seed=1, quick=True)
    good, useless = ["p0", "p1"], "p29"
    crowd = dict.fromkeys(good, (1, 0.5))
    records = predictor_of(fit).calibration.blend.weighting.records
    assert np.bincount(records.forecaster, records.score).min() < 0
    before, after = log_odds(fit, rows_of(crowd), rows_of(crowd, {1: 0.99}, useless), as_of=1)
    assert before < after < before + 1


def test_several_people_who_turn_move_it_at_once(fit):
    crowd = {f"old {n}": (1 + n % 5, 0.8) for n in range(10)}
    turned = [{f"new {n}": (6, 0.1) for n in range(size)} for size in (0, 1, 12)]
    before, one, twelve = log_odds(fit, *(rows_of(crowd | each) for each in turned), as_of=6)
    assert before - 1 < one < before and twelve < 0


@given(crowds, posts, st.randoms())
def test_a_stream_in_any_order_within_a_day_gives_what_predict_gives(fit, crowd, posted, random):
    rows, stream = rows_of(crowd, posted), fit.stream()
    (expected,) = fit.predict(forecasts_table(*rows), as_of=61).to_numpy()[:, 2:].tolist()
    random.shuffle(rows)
    for question, person, day, stated in sorted(rows, key=lambda row: row[2]):
        stream.update(question, day, stated, person)
    assert [stream.probability("q", 61), *stream.interval("q", 61)] == pytest.approx(expected)


def test_no_method_depends_on_the_order_of_the_rows():
    made = simulate_from_model(questions=12, steps=5, per_step=5, options=(2, 3), seed=1)
    methods = ["auto", *(name for name in WITH_OPTIONS if name not in MODELS)]
    shuffled = made.forecasts.sample(frac=1, random_state=1)
    first, second = (
        sactk.evaluate(
            sactk.read(table, made.questions), methods, folds=2, seed=1, quick=True, workers=1
        )
        for table in (made.forecasts, shuffled)
    )
    # The trained pools' optimisers stop within 1e-4 of their optimum.
    pd.testing.assert_frame_equal(first.predictions, second.predictions, atol=1e-4)


def test_hindsight_resists_too_and_ends_at_the_live_probability():
    made = simulate_from_model(questions=10, bias=(1, 1, 1))
    rows = rows_of({f"a{n}": (n, 0.8) for n in range(1, 7)}, dict.fromkeys(range(7, 30), 0.01))
    data = sactk.read(
        pd.concat([made.forecasts[forecasts_table().columns], forecasts_table(*rows)])
    )
    fit = sactk.fit([], data, method="auto", seed=1, quick=True)
    smoothed, live = (table.query("question == 'q'") for table in (fit.belief(), fit.predict(data)))
    (others,) = log_odds(fit, [("q", "a", 1, 0.8)])
    assert special.logit(smoothed["probability"]).between(others - 1, others).all()
    pd.testing.assert_frame_equal(smoothed[-1:], live[-1:], atol=1e-6, check_dtype=False)


def test_without_resistance_it_is_the_kalman_filter_and_smoother(fit):
    """Against a dense Gaussian: a random walk from a flat start, which each person sees once."""
    predictor, day = predictor_of(fit), np.repeat([1, 2, 4, 5, 9], 3)
    stated = np.random.default_rng(1).uniform(0.2, 0.8, len(day))
    rows = [("q", f"new {n}", *each) for n, each in enumerate(zip(day, stated, strict=True))]
    panel = panel_of(sactk.read(forecasts_table(*rows)))
    effects, no_weights = predictor.draws.mean_effects, np.zeros((len(day), 0))
    covariates = Covariates.of(TableFeatures(panel), predictor.structure, effects, no_weights)
    corrected = CorrectedForecasts.of(panel, covariates)
    timing = replace(corrected.timing, idle=np.full(len(day), 0.5), active=np.full(len(day), 2.0))
    corrected = replace(corrected, timing=timing)
    plain = resistant_filter.ResistantFilter(0.1, 0.7, 0.07, initial_variance=1, pull=1e6)
    steps = panel.every_step()
    track = plain.at(StandingAt(panel, *steps), corrected, np.zeros(0))
    track = replace(track, scatter=np.ones(9))
    extrapolation = replace(predictor.extrapolation, drift_sd=0)

    walk = 0.07 * np.where(np.isin(np.arange(1, 10), day), 2, 0.5).cumsum()
    prior = 1e7 + np.minimum.outer(walk, walk)

    def dense(until):
        seen = np.eye(9)[day[day <= until] - 1]
        covariance = np.linalg.inv(np.linalg.inv(prior) + seen.T @ seen / 0.7)
        return covariance @ seen.T @ special.logit(stated[day <= until]) / 0.7, np.diag(covariance)

    filtered = np.array([np.array(dense(t + 1))[:, t] for t in range(9)]).T
    for belief, expected in (
        (track.at(steps[1], extrapolation), filtered),
        (resistant_filter.smoothed(track, *steps, extrapolation), dense(9)),
    ):
        np.testing.assert_allclose([belief.mean[:, 0], belief.variance], expected, atol=1e-5)


def test_the_summary_says_who_can_be_steered(fit):
    assert "One person cannot steer" in fit.summary() and "Many accounts" in fit.summary()
    assert (
        "For a live forecast that resists this, fit with the method auto"
        in sactk.fit([], simulate_from_model().data, seed=1, quick=True).summary()
    )


def test_one_account_flips_no_real_question_and_is_named(shared_data):
    folder = shared_data / "predictionbook"
    data = sactk.read(folder / "forecasts.csv", folder / "questions.csv")
    fit = sactk.fit(
        [], data.select(data.questions["question"][:150]), method="auto", seed=1, quick=True
    )
    table = data.forecasts[forecasts_table().columns]
    table = table[table["question"].isin(data.questions["question"][150:])]

    def latest(table):
        return fit.predict(table, as_of="latest").set_index("question")["probability"]

    def joined(accounts, days):
        last = table.groupby("question", observed=True)["date"].max()
        rows = [
            (name, f"new {n}", last[name] + pd.Timedelta(days=day), 0.01 if p > 0.5 else 0.99)
            for name, p in clear.items()
            for n in range(accounts)
            for day in range(1, days + 1)
        ]
        return pd.concat([table, forecasts_table(*rows)])

    def flipped(accounts, days):
        return ((latest(joined(accounts, days))[clear.index] > 0.5) != (clear > 0.5)).mean()

    clear = latest(table).loc[lambda p: abs(p - 0.5) >= 0.3]
    assert len(clear) > 200 and flipped(1, 3) <= 0.01 >= flipped(1, 30) and flipped(12, 3) >= 0.8
    assert (fit.alerts(joined(1, 3))["forecaster"] == "new 0").sum() >= 0.9 * len(clear)
