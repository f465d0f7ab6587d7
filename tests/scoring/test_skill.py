"""Track records, the leaderboard and the trained baselines, against sums done by hand."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import sactk
from sactk.data.tournament.standing import Changes
from sactk.data.tournament.tables import panel_of
from sactk.pools import standing_forecasts
from sactk.pools.baselines import Pool
from sactk.pools.trained import Contribution, Elite, Recalibrated
from sactk.scoring.leaderboard import permutation_summary
from sactk.scoring.track_records import TrackRecords
from tests.builders import forecasts_table, panel_survey, simulate_from_model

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


def test_peer_scores_are_those_of_metaculuss_tests():
    """Two forecast throughout, and a third from halfway."""
    rows = ("q", "a", 0, 0.1), ("q", "b", 0, 0.5), ("q", "c", 5, 0.9)
    peer = sactk.leaderboard(resolved(rows, closed=9)).set_index("forecaster")["peer"]
    assert peer.sort_index().tolist() == pytest.approx([
        50 * np.log(0.1 / 0.5) + 50 * np.log(0.1 / stats.gmean([0.5, 0.9])),
        50 * np.log(0.5 / 0.1) + 50 * np.log(0.5 / stats.gmean([0.1, 0.9])),
        50 * np.log(0.9 / stats.gmean([0.1, 0.5])),
    ])  # fmt: skip


@given(rows=histories)
def test_peer_and_brier_scores_equal_a_walk_through_every_step(rows):
    peer, losses = dict.fromkeys((row[1] for row in rows), 0.0), {}
    for question in {row[0] for row in rows}:
        for step in range(1, 8):
            latest = {
                r[1]: r
                for r in sorted(rows, key=lambda r: r[2])
                if r[0] == question and r[2] <= step
            }
            standing = {who: r[3] for who, r in latest.items() if r[4] is None or r[4] > step}
            for who, p in standing.items():
                others = [np.log(q) for other, q in standing.items() if other != who]
                peer[who] += 100 / 7 * (np.log(p) - np.mean(others)) if others else 0
                losses.setdefault(who, {}).setdefault(question, []).append((1 - p) ** 2)
    board = sactk.leaderboard(resolved(rows, WITH_ENDS, opened=1, closed=7)).set_index("forecaster")
    assert board["peer"].to_dict() == pytest.approx(peer) and abs(board["peer"].sum()) < 1e-6
    for who, own in losses.items():
        if len(own) == board["questions"][who]:
            assert board["brier"][who] == pytest.approx(np.mean([*map(np.mean, own.values())]))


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


def test_a_views_score_is_its_lead_over_the_others_of_its_step_or_the_steps_beside():
    rows = [("q", "a", 1, 0.9), ("q", "b", 1, 0.5), ("q", "c", 3, 0.7), ("q", "c", 4, 0.6)]
    leads = np.array([0.25 - 0.01, 0.01 - 0.25, (0.01 + 0.25) / 2 - 0.09])  # c's last has no peer
    np.testing.assert_allclose(
        TrackRecords.of(panel_of(resolved(rows))).score, leads - leads.mean(), atol=1e-7
    )


def test_the_leaderboard_tells_the_best_from_the_lucky():
    made = panel_survey()
    once = pd.DataFrame(
        {"question": ["q0"], "forecaster": "lucky", "probability": made.questions["outcome"][0]}
    )
    board = sactk.leaderboard(sactk.read(pd.concat([made.forecasts, once]), made.questions))
    assert list(board) == [
        "forecaster",
        "questions",
        "brier",
        "peer",
        "skill",
        "lower",
        "upper",
        "rank",
    ]
    lucky = board.set_index("forecaster").loc["lucky"]
    assert lucky["brier"] == board["brier"].min() and lucky["lower"] < 0 and lucky["rank"] > 9
    assert sorted(board["forecaster"][board["lower"] > 0]) == [f"p{n:02}" for n in range(9)]


def test_skill_intervals_hold_the_lead_on_new_questions():
    made, held = panel_survey(questions=2000, people=60, answering=0.3), []
    truth = sactk.leaderboard(made.data).set_index("forecaster")["skill"]
    for start in range(0, 500, 100):
        part = made.data.select([f"q{k}" for k in range(start, start + 100)])
        board = sactk.leaderboard(part).set_index("forecaster")
        held += list(truth[board.index].between(board["lower"], board["upper"]))
    assert 0.89 < np.mean(held) < 0.99


def test_easy_questions_and_late_answers_earn_nothing():
    data = sactk.simulate(150, crowd=0.05, bias=(1,) * 5, open_share=0, seed=1).data
    table, rng = data.forecasts.astype({"forecaster": str}), np.random.default_rng(0)
    ends = data.questions.set_index("question").loc[table["question"]]
    progress = (table["date"].to_numpy() - ends["opened"]) / (ends["closed"] - ends["opened"])
    easy = (
        abs(table.groupby("question", observed=True)["probability"].transform("mean") - 0.5) > 0.35
    )
    table.loc[progress.to_numpy() > 0.9, "forecaster"] = "late"
    table.loc[easy & (rng.random(len(table)) < 0.03), "forecaster"] = "easy"
    board = sactk.leaderboard(sactk.read(table, data.questions)).set_index("forecaster")
    for who in ("late", "easy"):
        assert board["brier"][who] < 0.8 * board["brier"].median() and board["lower"][who] < 0
    assert (board["lower"] > 0).mean() < 0.02


def test_the_skill_applied_to_a_question_is_that_from_the_others_alone(mixed):
    panel, everything = panel_of(mixed), TrackRecords.of(panel_of(mixed))
    applied = everything.skill_in(panel)
    assert applied.std() > 0.05
    for number in (0, 1, 3):  # of two, three and four options
        others = mixed.select(panel.names[:number] + panel.names[number + 1 :])
        expected = TrackRecords.of(panel_of(others)).skill_in(panel)
        own = panel.question == number
        np.testing.assert_allclose(applied[own], expected[own], atol=1e-9)


def test_a_leaderboard_says_what_it_lacks():
    with pytest.raises(sactk.SactkError, match="Add the column outcome"):
        sactk.leaderboard(sactk.read(forecasts_table(("q", "a", 1, 0.5))))


@pytest.mark.parametrize(
    ("name", "pool"), [("recalibrated-mean", "mean"), ("recalibrated-median", "recency-median")]
)
def test_recalibration_is_a_logistic_regression(name, pool):
    data = simulate_from_model(questions=200, steps=4, slope=1.5, intercept=-0.7).data
    table = Pool(pool).predict(data).merge(data.questions).query("date > 1")
    x = np.column_stack([special.logit(table["probability"]), np.ones(len(table))])
    expected = optimize.fsolve(lambda b: x.T @ (table["outcome"] - special.expit(x @ b)), [1, 0])
    found = Recalibrated(name).train(data).predict(data).query("date > 1")["probability"]
    np.testing.assert_allclose(found, special.expit(x @ expected), atol=0.002)


def test_contributions_by_hand():
    data = resolved([("q", "a", 1, 0.9), ("q", "b", 1, 0.7), ("q", "c", 1, 0.2)])
    trained = Contribution().train(data)
    a, b, c = 0.55**2 - 0.4**2, 0.45**2 - 0.4**2, 0.2**2 - 0.4**2
    assert trained.contributions == pytest.approx({"a": a, "b": b, "c": c})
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
    trained = Elite().train(made.data)
    assert trained.constants[0] > 1
    rows = [("r", "x", 1, 0.9), ("r", "y", 2, 0.5), ("r", "y", 3, 0.2), ("r", "z", 3, 0.8)]
    fixed = Elite(records=trained.records, recent_share=0.5, constants=(1, 1, 2))
    expected = special.expit(2 * special.logit((2 * 0.2 + 0.8) / 3))
    assert fixed.predict(resolved(rows))["probability"].iloc[-1] == pytest.approx(expected)


@pytest.mark.parametrize("informed", [0.3, 1])
def test_luck_alone_explains_a_leader_only_where_all_are_alike(informed):
    data = panel_survey(informed=informed).data
    table = sactk.leaderboard(data)
    words = permutation_summary(panel_of(data), table)
    leader, typical, rare = map(float, re.findall(r"[+-]\d\.\d+", words))
    assert leader == round(table["skill"][0], 4) and 0 < typical < rare
    assert leader > 1.5 * rare if informed < 1 else typical / 1.5 < leader < 1.2 * rare
