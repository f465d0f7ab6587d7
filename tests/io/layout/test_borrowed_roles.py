"""The roles `resolved`, `cluster` and `question_weight`, and the warnings about independence."""

import numpy as np
import pandas as pd
import pytest

import sactk
from tests.builders import (
    clusters_of,
    forecasters_in,
    printed,
    read_text,
    simulate_from_model,
    steps_by_question,
    warnings_given,
)

FORECASTS = """
    question,forecaster,date,probability
    a,x,2024-03-01,0.6
    a,y,2024-03-05 12:00,0.7
    a,z,2024-03-06,0.99
    b,x,2024-03-20,0.2
    c,x,2024-03-20,0.2
"""


def questions_with(header, a, b="", c=""):
    return f"question,closed,outcome,{header}\na,2024-03-31,1,{a}\nb,2024-03-31,0,{b}\nc,,,{c}"


def all_resolved(data):
    """Clusters and weights show only in the scores, which open questions lack."""
    data.questions["outcome"] = data.questions["outcome"].fillna(0)
    return data


def weights_of(data):
    rows = sactk.leaderboard(data, by_question=True)
    return rows.groupby("question")["question_weight"].first().tolist()


@pytest.mark.parametrize("header", ["resolved", "Resolved At", "resolution_date"])
@pytest.mark.parametrize(
    ("date", "kept", "words"),
    [
        ("2024-03-05", 4, ["Left out 1 forecast made once", "row 4", "Kept 1 forecast"]),
        ("2024-03-05 12:00", 3, ["Left out 2 forecasts made once", "row 3"]),
        ("2024-04-20", 5, []),
    ],
)
def test_forecasts_made_once_the_outcome_was_known_are_left_out(
    tmp_path, header, date, kept, words
):
    """The date of c is a plan, since it has no outcome."""
    data, warned = read_text(tmp_path, FORECASTS, questions_with(header, date, c="2024-03-02"))
    assert len(data.forecasts) == kept and all(each in warned for each in words)
    assert bool(warned) == bool(words) and data.features == [header]
    assert steps_by_question(data)[0] == (31 if kept == 5 else 5)
    again = sactk.read(data.forecasts, data.questions)
    assert again.questions["resolved"].equals(data.questions["resolved"].reset_index(drop=True))


def test_the_other_dates_settle_the_order_of_day_and_month(tmp_path):
    questions = "question,closed,outcome,resolved\na,31/03/2024,1,05/03/2024\nb,,,\nc,,,"
    data, _ = read_text(tmp_path, FORECASTS, questions)
    assert data.questions["resolved"].iloc[0] == pd.Timestamp("2024-03-05")


@pytest.mark.parametrize(
    ("header", "values"),
    [("resolved", ["yes", "no"]), ("resolved", [1, 0]), ("question_weight", ["high", "low"])],
)
def test_a_column_that_means_something_else_stays_a_feature(tmp_path, header, values):
    data, warned = read_text(tmp_path, FORECASTS, questions_with(header, *values))
    assert not warned and data.features == [header] and len(data.forecasts) == 5
    assert data.questions[header][:2].tolist() == values
    assert weights_of(all_resolved(data)) == [1, 1, 1]


def test_a_cluster_of_people_stays_a_feature():
    made = simulate_from_model()
    data = sactk.read(made.forecasts.rename(columns={"group": "cluster"}), made.questions)
    assert "cluster" in data.features and clusters_of(data) == [[f"q{k}"] for k in range(6)]


def test_people_and_questions_may_each_have_a_column_cluster():
    made = simulate_from_model()
    forecasts = made.forecasts.rename(columns={"group": "cluster"})
    data = sactk.read(forecasts, made.questions.assign(cluster=[*"xxyyzz"]))
    assert set(data.forecasts["cluster"]) == {*"ABC"}
    assert clusters_of(data) == [["q0", "q1"], ["q2", "q3"], ["q4", "q5"]]


@pytest.mark.parametrize(
    ("role", "values", "problem"),
    [
        (
            "question_weight",
            [2, -1],
            "row 3, column 'question_weight': '-1' is no question's weight",
        ),
        ("question_weight", [2, "heavy"], "row 3, column 'question_weight': 'heavy'"),
        ("resolved", ["2024-03-05", "soon"], "row 3, column 'resolved': 'soon'"),
        ("resolved", [4, 5], "row 2, column 'resolved': '4' is not of the kind"),
    ],
)
def test_a_bad_value_is_refused_only_in_a_column_that_was_named(tmp_path, role, values, problem):
    tables = FORECASTS, questions_with(role, *values)
    _, warned = read_text(tmp_path, *tables)
    assert problem in warned and "is not read as" in warned
    files = tmp_path / "forecasts.csv", tmp_path / "questions.csv"
    assert f"- {role}: " not in printed("check", *files)
    read_text(tmp_path, FORECASTS, questions_with(role, "2024-04-01" if role == "resolved" else 2))
    assert f"- {role}: " in printed("check", *files)
    with pytest.raises(sactk.SactkError, match=problem):
        read_text(tmp_path, *tables, columns={role: role}, bad_rows="skip")


@pytest.mark.parametrize("one_table", [False, True])
def test_columns_with_these_roles_still_serve_in_formulas(one_table):
    made, half = simulate_from_model(questions=8), np.arange(8) % 2
    questions = made.questions.assign(
        cluster=np.arange(8) // 2, question_weight=1 + half, resolved=20 + np.arange(8) // 4
    )
    data = sactk.read(
        *[made.forecasts.merge(questions)] if one_table else (made.forecasts, questions)
    )
    assert clusters_of(data) == [[f"q{k}", f"q{k + 1}"] for k in (0, 2, 4, 6)]
    assert weights_of(data) == [1, 2] * 4
    fit = sactk.fit(
        ["noise ~ cluster + question_weight", "volatility ~ resolved"], data, seed=1, quick=True
    )
    terms = fit.effects()["term"].str.partition("[")[0].tolist()
    assert terms == [*["cluster"] * 3, "question_weight", "resolved"]


def test_a_column_with_another_role_can_be_borrowed_and_a_blank_is_its_own_cluster(tmp_path):
    data, _ = read_text(
        tmp_path, FORECASTS, questions_with("kind", "k"), columns={"cluster": "closed"}
    )
    assert steps_by_question(data)[0] == 31
    assert clusters_of(all_resolved(data)) == [["a", "b"], ["c"]]
    data, _ = read_text(tmp_path, FORECASTS, questions_with("cluster", "k"))
    assert clusters_of(all_resolved(data)) == [["a"], ["b"], ["c"]]


def test_in_a_wide_table_a_weight_is_no_forecaster(tmp_path):
    sheet = "question,outcome,question_weight,x,y\na,1,0.5,0.7,0.6\nb,0,1,0.2,0.4"
    data, _ = read_text(tmp_path, sheet, across="forecaster")
    assert forecasters_in(data) == ["x", "y"] and weights_of(data) == [0.5, 1]


def test_an_edit_counts_or_is_refused(tmp_path):
    data, _ = read_text(
        tmp_path, FORECASTS, questions_with("resolved,question_weight", "2024-04-01,1", ",1", ",1")
    )
    assert weights_of(all_resolved(data)) == [1, 1, 1]
    data.questions["question_weight"] = 3
    assert weights_of(data) == [3, 3, 3]
    data.questions["resolved"] = pd.Timestamp("2024-03-02")
    with pytest.raises(sactk.SactkError, match="once its question's outcome was known"):
        sactk.leaderboard(data)
    data.questions["question_weight"] = -3
    with pytest.raises(sactk.SactkError, match="no number from 0 up"):
        sactk.leaderboard(data)


@pytest.mark.parametrize(
    ("questions", "changes", "columns", "warns"),
    [
        (12, {}, None, True), (9, {}, None, False), (12, {"closed": range(12, 24)}, None, False),
        (12, {"cluster": "a"}, None, False), (12, {}, {"cluster": None}, False),
    ],
)  # fmt: skip
def test_many_questions_with_one_closing_date_get_a_warning(questions, changes, columns, warns):
    made = simulate_from_model(questions=questions)
    with warnings_given() as warnings:
        sactk.read(made.forecasts, made.questions.assign(**changes), columns=columns)
    assert any("share one closing date" in each for each in warnings) == warns


@pytest.mark.parametrize(
    ("row", "warns"),
    [("Crowd,,10,10", True), ("All of us,,53,37", True), ("All of us,,53,45", False)],
)
def test_a_row_that_looks_like_the_crowds_average_gets_a_warning(tmp_path, row, warns):
    rows = ["Name,Email,Rain,Frost", "K,k@a.org,80,20", "L,l@a.org,10,70", "M,m@a.org,70,20", row]
    _, warned = read_text(tmp_path, "\n".join(rows), across="question")
    assert (f"{row.split(',')[0]!r} was read as a forecaster, but looks like" in warned) == warns
