"""Track records and the trained baselines, against sums done by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import sactk
from sactk.data import standing_forecasts
from sactk.data.standing import Changes
from sactk.data.tournament import panel_of
from sactk.formulas.features import TableFeatures
from sactk.inference.calibration.weighting import skill_of
from sactk.methods.trained_pools import Elite
from sactk.scoring.track_records import TrackRecords
from tests.builders import (
    forecasts_table,
    panel_survey,
    pooler_of,
    predicted_by,
    simulate_from_model,
)

WITH_ENDS = ("question", "forecaster", "date", "probability", "ended")
histories = st.lists(
    st.tuples(
        st.sampled_from("qr"), st.sampled_from("abcd"), st.integers(1, 6),
        st.integers(1, 99).map(lambda n: n / 100), st.none() | st.integers(0, 3),
    ).map(lambda row: (*row[:4], None if row[4] is None else row[2] + row[4])),
    min_size=1,
    max_size=12,
)  # fmt: skip


def resolved(rows, columns=WITH_ENDS[:4], **questions):
    table = forecasts_table(*rows, columns=columns).assign(**{"outcome": 1} | questions)
    return sactk.read(table, columns={name: name for name in columns})


@given(rows=histories, cells=st.sampled_from([2, 10, 1000]))
def test_pools_in_blocks_hold_the_forecasts_that_stand(rows, cells, monkeypatch):
    monkeypatch.setattr(standing_forecasts, "_BLOCK_CELLS", cells)
    panel = panel_of(resolved(rows, WITH_ENDS, closed=7))
    changes, expected = Changes.of(panel), []
    for question, step in zip(changes.question, changes.step, strict=True):
        made = np.flatnonzero((panel.question == question) & (panel.step <= step))
        latest = sorted({panel.forecaster[row]: row for row in made}.values())
        last_ended = [row for row in latest if panel.ended[row] == panel.ended[latest].max()]
        expected.append([row for row in latest if panel.ended[row] > step] or last_ended)
    blocks = standing_forecasts.StandingAt(panel, changes.question, changes.step).blocks()
    found = [list(own) for each in blocks for own in np.split(each.forecast, each.first[1:])]
    assert found == expected


def test_what_a_forecast_adds_is_judged_among_the_others_of_its_step_or_the_steps_beside():
    rows = [("q", "a", 1, 0.9), ("q", "b", 1, 0.5), ("q", "c", 3, 0.8), ("q", "c", 4, 0.6)]
    gains = 2 * np.array([0.5**2 - 0.3**2, 0.1**2 - 0.3**2, 0.3**2 - 0.25**2])  # c's last: no peer
    found = TrackRecords.of(panel_of(resolved(rows)), in_pool=True).score
    np.testing.assert_allclose(found, gains - gains.mean(), atol=1e-7)


def test_a_track_record_is_otherwise_made_of_the_leaderboards_leads(mixed):
    leads = sactk.leaderboard(mixed, by_question=True).groupby("forecaster")["lead"].sum()
    records = TrackRecords.of(panel_of(mixed))
    totals = np.bincount(records.forecaster, records.score)
    np.testing.assert_allclose(totals, leads[records.forecasters], atol=1e-6)


@pytest.mark.parametrize("in_pool", [False, True])
def test_no_outcome_of_its_own_cluster_informs_the_skill_on_a_question(in_pool):
    made = panel_survey(questions=20, people=8)
    data = sactk.read(made.forecasts, made.questions.assign(cluster=np.arange(20) // 4))
    panel, others = panel_of(data), panel_of(data.select([f"q{k}" for k in range(4, 20)]))
    applied, expected = (
        skill_of(TrackRecords.of(p, in_pool=in_pool), TableFeatures(panel)) for p in (panel, others)
    )
    assert abs(applied - expected)[panel.question >= 4].max() > 0.01
    np.testing.assert_allclose(applied[panel.question < 4], expected[panel.question < 4], atol=1e-9)


def test_the_skill_applied_to_a_question_is_that_from_the_others_alone(mixed):
    panel, everything = panel_of(mixed), TrackRecords.of(panel_of(mixed))
    applied = skill_of(everything, TableFeatures(panel))
    assert applied.std() > 0.05
    for number in (0, 1, 3):  # of two, three and four options
        others = mixed.select(panel.names[:number] + panel.names[number + 1 :])
        expected = skill_of(TrackRecords.of(panel_of(others)), TableFeatures(panel))
        own = panel.question == number
        np.testing.assert_allclose(applied[own], expected[own], atol=1e-9)


@pytest.mark.parametrize(
    ("name", "pool"), [("recalibrated-mean", "mean"), ("recalibrated-median", "recency-median")]
)
def test_recalibration_is_a_logistic_regression(name, pool):
    data = simulate_from_model(questions=200, steps=4, slope=1.5, intercept=-0.7).data
    table = sactk.fit([], data, method=pool).predict(data).merge(data.questions).query("date > 1")
    x = np.column_stack([special.logit(table["probability"]), np.ones(len(table))])
    expected = optimize.fsolve(lambda b: x.T @ (table["outcome"] - special.expit(x @ b)), [1, 0])
    found = sactk.fit([], data, method=name).predict(data).query("date > 1")["probability"]
    np.testing.assert_allclose(found, special.expit(x @ expected), atol=0.002)


def test_contributions_by_hand():
    data = resolved([("q", "a", 1, 0.9), ("q", "b", 1, 0.7), ("q", "c", 1, 0.2)])
    trained = sactk.fit([], data, method="contribution")
    a, b, c = 0.55**2 - 0.4**2, 0.45**2 - 0.4**2, 0.2**2 - 0.4**2
    assert pooler_of(trained).contributions.values == pytest.approx([a, b, c])
    new = [
        ("r", "a", 1, 0.2),
        ("r", "b", 1, 0.6),
        ("r", "c", 1, 0.9),
        ("s", "c", 1, 0.3),
        ("s", "d", 1, 0.5),
    ]
    found = trained.predict(resolved(new))["probability"]
    assert found.tolist() == pytest.approx([(0.2 * a + 0.6 * b) / (a + b), 0.4])


def test_elite_by_hand_and_as_trained():
    made = panel_survey()
    trained = pooler_of(sactk.fit([], made.data, method="elite"))
    assert trained.constants[0] > 1
    rows = [("r", "x", 1, 0.9), ("r", "y", 2, 0.5), ("r", "y", 3, 0.2), ("r", "z", 3, 0.8)]
    fixed = Elite(records=trained.records, recent_share=0.5, constants=(1, 1, 2))
    expected = special.expit(2 * special.logit((2 * 0.2 + 0.8) / 3))
    assert predicted_by(fixed, resolved(rows))["probability"].iloc[-1] == pytest.approx(expected)
