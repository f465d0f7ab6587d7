"""What the leaderboard guarantees, as properties."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sactk
from tests.builders import forecasts_table

START, HOURS = pd.Timestamp("2024-01-01 00:30"), 12
chances = st.integers(0, 100).map(lambda n: n / 100)
# By question, forecaster and hour: the probability of what happens, and the hours until it ends.
histories = st.dictionaries(
    st.tuples(st.sampled_from("qrs"), st.sampled_from("abcd"), st.integers(0, HOURS - 1)),
    st.tuples(chances, st.none() | st.integers(1, 6)),
    min_size=4,
    max_size=20,
)
spots = st.booleans()


def tournament(history):
    rows = [
        (*key, p, np.nan if lasts is None else key[2] + lasts)
        for key, (p, lasts) in history.items()
    ]
    table = pd.DataFrame(rows, columns=["question", "forecaster", "date", "probability", "ended"])
    for name in ("date", "ended"):
        table[name] = START + pd.to_timedelta(table[name], "h")
    questions = pd.DataFrame({"question": [*"qrs"], "outcome": 1, "question_weight": [1, 2, 1]})
    questions = questions.assign(opened=START, closed=START + pd.Timedelta(hours=HOURS))
    return sactk.read(table, questions, columns={"ended": "ended"})


def board(history, spot, **options):
    history = history | {("q", "constant", 0): (0.5, None)}  # so that something stands at the close
    found = sactk.leaderboard(tournament(history), spot=spot, **options)
    return found.set_index("forecaster").sort_index(kind="stable")


def assert_no_worse(before, after, who):
    if who in before.index:
        change = after.loc[who] - before.loc[who]
        assert change["brier"] < 1e-12 and change["peer"] > -1e-9 and change["skill"] > -1e-12
        assert change["rank"] <= 0


@given(history=histories)
def test_scores_equal_a_walk_through_every_hour(history):
    rows = []
    for question in "qrs":
        for hour in range(HOURS):
            made = sorted((k[2], k[1], *v) for k, v in history.items() if k[0] == question)
            latest = {who: (p, at + (lasts or HOURS)) for at, who, p, lasts in made if at <= hour}
            standing = {who: p for who, (p, ends) in latest.items() if ends > hour}
            for who, p in standing.items():
                others = np.array([q for other, q in standing.items() if other != who] or [p])
                peer = 100 * np.log(max(p, 1e-4) / others.clip(1e-4)).mean()
                lead = ((1 - others) ** 2).mean() - (1 - p) ** 2
                rows.append((who, question, (1 - p) ** 2, peer / HOURS, 1 / HOURS, lead / HOURS))
    how = {"brier": "mean", "peer": "sum", "coverage": "sum", "lead": "sum"}
    keys = ["forecaster", "question"]
    expected = pd.DataFrame(rows, columns=[*keys, *how]).groupby(keys).agg(how)
    found = sactk.leaderboard(tournament(history), spot=False, by_question=True).set_index(keys)
    np.testing.assert_allclose(found.sort_index()[[*how]], expected, atol=1e-9)


@given(history=histories, spot=spots, random=st.randoms())
def test_rows_can_be_shuffled(history, spot, random):
    shuffled = dict(random.sample([*history.items()], len(history)))
    pd.testing.assert_frame_equal(board(history, spot), board(shuffled, spot))


@given(history=histories, spot=spots, rank_by=st.sampled_from(["skill", "peer", "brier"]))
def test_twins_tie(history, spot, rank_by):
    history = history | {("r", "a", HOURS - 1): (0.3, None)}
    twin = {(q, "twin", hour): value for (q, who, hour), value in history.items() if who == "a"}
    found = board(history | twin, spot, rank_by=rank_by)
    assert found.loc["a"].tolist() == pytest.approx(found.loc["twin"].tolist(), abs=1e-12)


@given(history=histories, spot=spots)
def test_peer_scores_sum_to_zero_on_every_question(history, spot):
    sums = board(history, spot, by_question=True).groupby("question")[["peer", "lead"]].sum()
    assert abs(sums).max(axis=None) < 1e-9


@given(history=histories, spot=spots, share=chances, data=st.data())
def test_moving_a_forecast_toward_the_outcome_never_hurts(history, spot, share, data):
    key, (p, lasts) = data.draw(st.sampled_from([*history.items()]))
    better = history | {key: (p + share * (1 - p), lasts)}
    assert_no_worse(board(history, spot), board(better, spot), key[1])


@given(history=histories, spot=spots, share=chances, data=st.data())
def test_an_update_that_is_nearer_to_the_outcome_never_hurts(history, spot, share, data):
    history = {(q, who, hour // 2 * 2): (p, None) for (q, who, hour), (p, _) in history.items()}
    (question, who, hour), (p, _) = data.draw(st.sampled_from([*history.items()]))
    updated = history | {(question, who, hour + 1): (p + share * (1 - p), None)}
    assert_no_worse(board(history, spot), board(updated, spot), who)


@given(history=histories, spot=spots, belief=st.integers(5, 95), shift=st.integers(3, 60))
def test_an_honest_belief_has_the_best_expected_score(history, spot, belief, shift):
    data = tournament(history | {("q", "honest", 3): (0.5, None), ("q", "other", 0): (0.5, None)})

    def scores(stated, outcome):
        data.forecasts.loc[data.forecasts["forecaster"] == "honest", "probability"] = stated
        data.questions.loc[0, "outcome"] = outcome
        return sactk.leaderboard(data, spot=spot).set_index("forecaster").loc["honest"]

    def expected(stated):
        no, yes = (scores(np.clip(stated / 100, 0, 1), outcome) for outcome in (0, 1))
        return (belief * yes + (100 - belief) * no)[["brier", "peer", "skill"]] * [-1, 1, 1]

    honest = expected(belief)
    assert (honest > expected(belief + shift)).all() and (honest > expected(belief - shift)).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_leader_of_a_larger_contest_gains_nothing_by_shading_an_even_chance(seed):
    """Here K is estimated, since all are alike, and the leader has the most say in it."""
    question, person = np.indices((30, 15)).reshape(2, -1)
    stated = np.random.default_rng(seed).uniform(0.2, 0.8, 450)
    table = pd.DataFrame({"question": question, "forecaster": person, "probability": stated})
    data = sactk.read(table.assign(outcome=1))
    leader = sactk.leaderboard(data)["forecaster"][0]

    def skill(probability, outcome):
        data.forecasts.loc[int(leader), "probability"] = probability
        data.questions["outcome"] = np.where(np.arange(30) == 0, outcome, 1.0)
        return sactk.leaderboard(data).set_index("forecaster")["skill"][leader]

    assert max((0.45, 0.5, 0.55), key=lambda p: skill(p, 0) + skill(p, 1)) == 0.5


def test_honesty_is_best_where_a_yes_ends_the_question_early():
    """At even odds it happens by step 2. If not, it never will, as both then say."""

    def expected(stated):
        rows = [
            ("q", "me", 1, stated),
            ("q", "other", 1, 0.5),
            ("q", "me", 3, 0),
            ("q", "other", 3, 0),
        ]
        table = forecasts_table(*rows).assign(deadline=10)
        boards = (
            sactk.leaderboard(sactk.read(table.assign(outcome=outcome, closed=closed)), spot=False)
            for outcome, closed in ((1, 2), (0, 10))
        )
        return sum(each.set_index("forecaster").loc["me", ["peer", "skill"]] for each in boards)

    assert (expected(0.5) > expected(0.55)).all() and (expected(0.5) > expected(0.45)).all()
