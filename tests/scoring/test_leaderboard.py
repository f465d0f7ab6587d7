"""The leaderboard's rules, on cases worked by hand, and its intervals. The data is made up."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sactk
from tests.builders import forecasts_table, panel_survey, printed, read_text, warnings_given


def board_of(rows, *, step="day", options=None, **questions):
    data = sactk.read(forecasts_table(*rows).assign(**{"outcome": 1} | questions), step=step)
    return sactk.leaderboard(data, **options or {}).set_index("forecaster")


def round_of(stated, outcomes, **questions):
    """From each person's probabilities."""
    rows = [(f"q{k}", who, 1, p) for who, chances in stated.items() for k, p in enumerate(chances)]
    table = pd.DataFrame({"question": [f"q{k}" for k in range(len(outcomes))], "outcome": outcomes})
    return sactk.read(forecasts_table(*rows), table.assign(**questions))


def notes_under(data):
    """What the command says of luck, and of its rules."""
    *_, luck, rules = printed("leaderboard", data.forecasts, data.questions).split("\n\n")
    return luck, rules


def test_peer_scores_are_those_of_metaculuss_tests():
    """Two forecast throughout, and a third from halfway."""
    rows = ("q", "a", 0, 0.1), ("q", "b", 0, 0.5), ("q", "c", 5, 0.9)
    peer = board_of(rows, closed=9, options={"spot": False})["peer"]
    assert peer.sort_index().tolist() == pytest.approx([
        50 * np.log(0.1 / 0.5) + 50 * np.log(0.1 / stats.gmean([0.5, 0.9])),
        50 * np.log(0.5 / 0.1) + 50 * np.log(0.5 / stats.gmean([0.1, 0.9])),
        50 * np.log(0.9 / stats.gmean([0.1, 0.5])),
    ])  # fmt: skip


def test_peer_scores_are_those_that_metaculus_published(shared_data):
    folder = shared_data / "metaculus-published"
    ours = sactk.leaderboard(sactk.read(folder / "forecasts.csv.gz"), by_question=True)
    theirs = pd.read_csv(folder / "peer-scores.csv", dtype={"question_id": str})
    both = ours.merge(theirs.rename(columns={"question_id": "question"}))
    assert len(both) == len(ours) == len(theirs) == 958
    np.testing.assert_allclose(both["peer"], both["score"], rtol=0, atol=1e-6)


def test_a_close_at_midnight_in_metaculuss_export_is_that_moment(tmp_path):
    forecasts = """
        question_id,forecaster,forecast_timestamp,probability_yes,probability_yes_per_category,published_at,actual_close_time,resolution
        1,a,2025-01-01 00:00:00+00,0.2,,2025-01-01 00:00:00+00,2025-01-02 00:00:00+00,yes
        1,a,2025-01-01 12:00:00+00,0.4,,2025-01-01 00:00:00+00,2025-01-02 00:00:00+00,yes
        1,b,2025-01-01 18:00:00+00,0.8,,2025-01-01 00:00:00+00,2025-01-02 00:00:00+00,yes
    """
    board = sactk.leaderboard(read_text(tmp_path, forecasts)[0])
    assert board["peer"].tolist() == pytest.approx([25 * np.log(2), -25 * np.log(2)])


@pytest.mark.parametrize("step", ["hour", "day", "quarter"])
def test_hours_count_whatever_the_step(step):
    rows = [("q", who, "2024-05-06 10:00", p) for who, p in (("a", 0.8), ("b", 0.2))]
    board = board_of(
        [*rows, ("q", "b", "2024-05-06 13:00", 0.9)], closed="2024-05-06 14:00", step=step
    )
    assert board["peer"]["a"] == pytest.approx(75 * np.log(4) + 25 * np.log(8 / 9))
    assert board["brier"]["b"] == pytest.approx(0.75 * 0.64 + 0.25 * 0.01)
    assert board["rank"].to_dict() == {"a": 1, "b": 2}


def test_an_early_end_scores_only_its_share_of_the_planned_time():
    rows = ("q", "a", 1, 0.8), ("q", "b", 1, 0.4), ("q", "b", 2, 0.4), ("q", "c", 7, 0.99)
    for early in ({"closed": 5, "deadline": 20}, {"closed": 20, "resolved": 5}):
        board = board_of(rows, **early)
        assert board["peer"].to_dict() == pytest.approx({"a": 25 * np.log(2), "b": -25 * np.log(2)})
        assert board["coverage"].tolist() == [1, 1]


def test_a_form_is_one_round_and_a_note_says_so(tmp_path):
    form = """
        Timestamp,Name,Rain,Frost
        2024-02-01 08:00,early,65,35
        2024-02-01 09:00,wrong,15,85
        2024-02-03 20:00,late,90,10
    """
    data, _ = read_text(tmp_path, form, "question,outcome\nRain,1\nFrost,0", across="question")
    assert any("one round" in note for note in data.notes)
    with pytest.warns(sactk.SactkWarning, match="spot contest"):
        assert sactk.leaderboard(data)["forecaster"].tolist() == ["late", "early", "wrong"]
    with warnings_given() as warnings:
        assert sactk.leaderboard(data, spot=False)["forecaster"][0] == "early"
    assert all(text.startswith("The ranks rest on a guessed") for text in warnings)


def test_someone_who_sends_a_form_twice_cannot_change_the_rules_unnoticed():
    sent = [("a", 1), ("b", 2), ("c", 2), ("d", 3), ("a", 3)]
    rows = [(question, who, date, 0.6) for who, date in sent for question in "qr"]
    with pytest.warns(sactk.SactkWarning, match=r"but not 'a'.*spot=True"):
        board_of(rows)


def test_a_spot_contest_scores_only_what_stands_at_the_close():
    rows = [("q", "a", 1, 0.9, None), ("q", "a", 8, 0.3, None), ("q", "b", 9, 0.6, None)]
    columns = "question", "forecaster", "date", "probability", "ended"
    table = forecasts_table(*rows, ("q", "gone", 1, 0.99, 5), columns=columns)
    board = sactk.leaderboard(sactk.read(table.assign(outcome=1, closed=9)), spot=True)
    assert board["forecaster"].tolist() == ["b", "a"]
    assert board["peer"][0] == pytest.approx(100 * np.log(2))
    assert board["brier"].tolist() == pytest.approx([0.16, 0.49])


@pytest.mark.parametrize("rank_by", ["skill", "peer", "brier"])
def test_equal_records_share_a_rank(rank_by):
    stated = {"a": [0.6, 0.9, 0.2], "b": [0.8, 0.6, 0.1], "c": [0.5, 0.5, 0.5], "d": [1, 1, 0]}
    board = sactk.leaderboard(round_of(stated, [1, 1, 0]), rank_by=rank_by)
    assert dict(board[["forecaster", "rank"]].to_numpy()) == {"d": 1, "a": 2, "b": 2, "c": 4}


def test_the_organisers_rule_decides():
    stated = {"reckless": [1] * 11 + [0], "steady": [0.63] * 12, "once": [0.9]}
    data = round_of(stated, [1] * 12)
    winners = [
        sactk.leaderboard(data, rule)["forecaster"][0] for rule in ("skill", "peer", "brier")
    ]
    assert winners == ["reckless", "steady", "once"]


def test_certainty_is_scored_as_given_and_the_floor_is_stated():
    data = round_of({"sure": [1], "nearly": [0.99], "wrong": [0]}, [1])
    board = sactk.leaderboard(data)
    assert board["brier"].tolist() == pytest.approx([0, 1e-4, 1])
    assert board["peer"][2] == pytest.approx(100 * (np.log(1e-4) - np.log(0.99) / 2))
    assert "floor: a probability below 0.0001" in notes_under(data)[1]


def test_every_total_can_be_traced_to_its_questions(mixed):
    questions = mixed.questions.assign(question_weight=np.arange(30) % 3)
    data = sactk.read(mixed.forecasts, questions)
    board, rows = sactk.leaderboard(data), sactk.leaderboard(data, by_question=True)
    assert list(rows)[:5] == ["forecaster", "question", "brier", "peer", "coverage"]
    sums = rows.iloc[:, 2:6].assign(weight=1).mul(rows["question_weight"], axis=0)
    sums = sums.groupby(rows["forecaster"], sort=False).sum()
    stated = float(re.search(r"plus (\d+(\.\d+)?)", notes_under(data)[1])[1])
    shrinkage = sums["lead"].iloc[0] / board["skill"][0] - sums["weight"].iloc[0]  # unrounded
    assert stated == pytest.approx(shrinkage, rel=5e-4)
    expected = [
        sums["brier"] / sums["weight"],
        sums["peer"],
        sums["lead"] / (sums["weight"] + shrinkage),
        sums["coverage"] / 30,
    ]
    np.testing.assert_allclose(board[["brier", "peer", "skill", "coverage"]].T, expected)


def test_a_question_without_weight_might_as_well_not_be_there():
    stated = {"a": [0.6, 0.9, 0.2], "b": [0.8, 0.3, 0.9], "c": [0.5, 0.5, 0.5]}
    data = round_of(stated, [1, 1, 0], question_weight=[1, None, 0])
    weighted, expected = (sactk.leaderboard(each) for each in (data, data.select(["q0", "q1"])))
    pd.testing.assert_frame_equal(
        *(each.drop(columns="questions") for each in (weighted, expected))
    )


def test_the_leaderboard_tells_the_best_from_the_lucky():
    made = panel_survey()
    once = pd.DataFrame(
        {"question": ["q0"], "forecaster": "lucky", "probability": made.questions["outcome"][0]}
    )
    board = sactk.leaderboard(sactk.read(pd.concat([made.forecasts, once]), made.questions))
    assert " ".join(board) == "forecaster questions brier peer skill lower upper rank coverage"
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


def test_copying_the_answer_on_each_closing_day_stays_out_of_the_top_quarter(shared_data):
    forecasts, questions = (
        pd.read_csv(shared_data / "predictionbook" / f"{n}.csv") for n in ("forecasts", "questions")
    )
    copies = questions.rename(columns={"closed": "date", "outcome": "probability"})
    copies = copies[["question", "date", "probability"]].assign(forecaster="copier")
    board = sactk.leaderboard(sactk.read(pd.concat([forecasts, copies]), questions))
    assert board.set_index("forecaster")["rank"]["copier"] > len(board) / 4


@pytest.mark.parametrize("questions", [2, 4, 10, 50])
@pytest.mark.parametrize(("chance", "error"), [(0.8, 0.2), (0.9, 0.1)])
def test_boldness_is_not_taken_for_skill(questions, chance, error):
    """Both are as far from the chance, so they tie in the long run. Every result is tried."""
    data = round_of(
        {f"p{n}": [round(chance + error * (-1) ** n, 9)] * questions for n in range(10)},
        [1] * questions,
    )
    left_out = 0
    for upsets in range(questions + 1):
        data.questions["outcome"] = 1.0 * (np.arange(questions) >= upsets)
        board = sactk.leaderboard(data)
        share = ((board["lower"] > 0) | (board["upper"] < 0)).mean()
        left_out += share * stats.binom.pmf(upsets, questions, 1 - chance)
    assert left_out < 0.06


@pytest.mark.parametrize("others", [0.4, 0.9])
def test_two_questions_give_wide_intervals_and_words_that_agree(others):
    data = round_of({"a": [0.9, 0.1], "b": [others, 1 - others]}, [1, 0])
    board = sactk.leaderboard(data)
    assert (board["lower"] < -0.1).all() and (board["upper"] > 0.1).all()
    luck, _ = notes_under(data)
    assert "only 2 questions" in luck and "learly" not in luck


@pytest.mark.parametrize("informed", [0.3, 1])
def test_luck_alone_explains_a_leader_only_where_all_are_alike(informed):
    data = panel_survey(informed=informed).data
    board = sactk.leaderboard(data)
    leader, typical, rare = map(float, re.findall(r"[+-]\d\.\d+", notes_under(data)[0]))
    assert leader == round(board["skill"][0], 4) and 0 < typical < rare
    assert leader > 1.5 * rare if informed < 1 else typical / 1.5 < leader < 1.2 * rare


def test_people_who_never_meet_have_no_lead():
    data = sactk.read(forecasts_table(("q", "a", 1, 0.9), ("r", "b", 1, 0.2)).assign(outcome=1))
    board = sactk.leaderboard(data)
    assert board[["skill", "peer", "rank"]].to_numpy().tolist() == [[0, 0, 1]] * 2
    assert (board["upper"] > 0).all() and "nobody has a lead" in notes_under(data)[0]


def test_a_leaderboard_says_what_it_lacks():
    table = forecasts_table(("q", "a", 1, 0.5))
    with pytest.raises(sactk.SactkError, match="Add the column outcome"):
        sactk.leaderboard(sactk.read(table))
    with pytest.raises(sactk.SactkError, match="Did you mean 'peer'"):
        sactk.leaderboard(sactk.read(table.assign(outcome=1)), "peers")
    with pytest.raises(sactk.SactkError, match="question_weight of 0"):
        sactk.leaderboard(sactk.read(table.assign(outcome=1, question_weight=0)))
    with pytest.raises(sactk.SactkError, match="current at the close"):
        sactk.leaderboard(sactk.read(table.assign(outcome=1, ended=2, closed=3)), spot=True)


def with_withdrawals():
    """The gambler says 99% on everything, and withdraws the losers just before the close."""
    rows = [
        (f"q{k}", who, 1, p, 29 if who == "gambler" and k % 2 else None, 1 - k % 2)
        for k in range(4)
        for who, p in (("gambler", 0.99), ("mild", 0.6 - k % 2 / 5), ("good", 0.8 - k % 2 * 0.6))
    ]
    columns = "question", "forecaster", "date", "probability", "ended", "outcome"
    return sactk.read(forecasts_table(*rows, columns=columns).assign(closed=30))


@pytest.mark.parametrize("rank_by", ["skill", "peer", "brier"])
def test_withdrawing_the_losers_does_not_erase_the_time_that_they_stood(rank_by):
    with pytest.warns(sactk.SactkWarning, match="but not 'gambler', who came back"):
        board = sactk.leaderboard(with_withdrawals(), rank_by)
    assert board["forecaster"].tolist() == ["good", "mild", "gambler"]
    assert board["brier"][2] == pytest.approx((0.01**2 + 0.99**2) / 2)
    assert board["coverage"][2] == pytest.approx((1 + 28 / 30) / 2)


def test_a_spot_contest_says_whose_withdrawals_it_leaves_out():
    with pytest.warns(sactk.SactkWarning, match="Did not score 2 answers .* by 'gambler'"):
        sactk.leaderboard(with_withdrawals(), spot=True)


@pytest.mark.parametrize(
    ("late", "given", "guessed"),
    [
        (1, {}, ["close"]),
        (2, {}, ["close", "opening"]),
        (2, {"closed": 40}, ["opening"]),
        (1, {"closed": 40}, []),
        (2, {"opened": 1, "closed": 40}, []),
    ],
)
def test_an_end_of_the_time_that_one_entrant_can_move_is_warned_of(late, given, guessed):
    rows = ("q", "a", 1, 0.4), ("q", "b", late, 0.1), ("q", "b", 9, 0.9), ("q", "a", 30, 0.6)
    with warnings_given() as warnings:
        board_of(rows, **given)
    assert [text.split()[6] for text in warnings] == guessed
    assert all("One entrant can move" in text and "in a column" in text for text in warnings)


def test_one_update_cannot_end_a_spot_contest_unnoticed_even_on_a_single_question():
    with pytest.warns(sactk.SactkWarning, match="but not 'b'"):
        board_of([("q", "a", 1, 0.4), ("q", "b", 2, 0.1), ("q", "b", 3, 0.9)], opened=1, closed=5)
