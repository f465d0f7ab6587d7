"""The rules that turn tables into steps, and the limits on them."""

import gzip

import numpy as np
import pandas as pd
import pytest

import sactk
from sactk.data import limits
from tests.builders import folds_of, forecasts_table, mean_by_step, pooled, printed, warnings_given

OPTION_COLUMNS = ("question", "forecaster", "date", "option", "probability")


def test_steps_run_from_opening_to_closing_and_stray_forecasts_are_accounted_for():
    forecasts = forecasts_table(
        ("q", "a", "2024-01-01", 0.1), ("q", "b", "2024-01-04", 0.2),
        ("q", "c", "2024-01-06 23:00", 0.3), ("q", "d", "2024-01-07", 0.4),
    )  # fmt: skip
    questions = pd.DataFrame(
        {"question": ["q", "r"], "opened": "2024-01-03", "closed": "2024-01-06"}
    )
    with pytest.warns(sactk.SactkWarning) as caught:
        data = sactk.read(forecasts, questions)
    table = mean_by_step(data)
    assert list(table["date"]) == list(pd.date_range("2024-01-03", "2024-01-06"))
    assert list(table["probability"]) == pytest.approx([0.1, 0.15, 0.15, 0.2])
    assert "Left out 1 forecast made after the question closed" in str(caught[0].message)
    assert "1 question without forecasts" in str(caught[1].message)
    assert "1 forecast made before the question opened" in repr(data)


def test_a_forecasters_last_forecast_in_a_step_stands_and_row_order_breaks_ties():
    data = sactk.read(
        forecasts_table(
            ("q", "a", "2024-01-01 18:00", 0.1), ("q", "a", "2024-01-01 09:00", 0.2),
            ("q", "b", "2024-01-02", 0.3), ("q", "b", "2024-01-02", 0.4),
            ("q", "", "2024-01-02", 0.5), ("q", "", "2024-01-02", 0.6),
        )
    )  # fmt: skip
    assert repr(data).startswith("Tournament: 4 forecasts")
    assert pooled("mean", data) == [0.1, pytest.approx((0.1 + 0.4 + 0.5 + 0.6) / 4)]


@pytest.mark.parametrize(
    ("step", "starts"),
    [
        ("hour", ["2024-03-31 23:00", "2024-04-01 00:00"]), ("day", ["2024-03-31", "2024-04-01"]),
        ("week", ["2024-03-25", "2024-04-01"]), ("month", ["2024-03-01", "2024-04-01"]),
        ("quarter", ["2024-01-01", "2024-04-01"]),
    ],
)  # fmt: skip
def test_each_kind_of_step_is_dated_by_its_start(step, starts):
    rows = ("q", "a", "2024-03-31 23:59", 0.5), ("q", "a", "2024-04-01 00:01", 0.5)
    table = mean_by_step(sactk.read(forecasts_table(*rows), step=step))
    assert list(table["date"]) == list(pd.to_datetime(starts))


@pytest.mark.parametrize(
    ("clip", "ends"), [(0.01, [0.01, 0.99]), ((0.1, 0.8), [0.1, 0.8]), (None, [0, 1])]
)
def test_clipping(clip, ends):
    data = sactk.read(forecasts_table(("q", "a", 1, 0), ("r", "b", 1, 1)), clip=clip)
    assert list(mean_by_step(data)["probability"]) == ends
    assert list(data.forecasts["probability"]) == [0, 1]
    if clip is None:
        with pytest.raises(sactk.SactkError, match=r"row 0.*no log-odds"):
            sactk.fit("bias ~ 1", data)


def test_scoring_starts_at_the_second_step_once_there_is_a_forecast():
    forecasts = forecasts_table(
        ("early", "a", 1, 0.5), ("late", "a", 3, 0.5), ("open", "a", 1, 0.5)
    )
    questions = pd.DataFrame({"question": ["early", "late", "open"], "opened": 1, "closed": 4})
    data = sactk.read(forecasts, questions.assign(outcome=[1, 0, None]))
    scored = sactk.evaluate(data, ["mean"], folds=2, seed=1).predictions
    assert scored[["question", "date"]].to_numpy().tolist() == [
        ["early", 2], ["early", 3], ["early", 4], ["late", 3], ["late", 4],
    ]  # fmt: skip


def test_question_columns_may_stand_in_the_forecasts_table():
    forecasts = forecasts_table(("q", "a", 1, 0.5), ("q", "a", 2, 0.5)).assign(
        closed=5, outcome=["", "yes"]
    )
    assert sactk.read(forecasts).questions[["closed", "outcome"]].to_numpy().tolist() == [[5, 1]]


def test_the_two_tables_must_agree():
    forecasts = forecasts_table(("q1", "a", 1, 0.5)).assign(outcome=1)
    with pytest.raises(sactk.SactkError, match=r"row 0.*contradicts"):
        sactk.read(forecasts, pd.DataFrame({"question": ["q1"], "outcome": 0}))
    with pytest.raises(sactk.SactkError, match=r"'q1' is not in the questions.*Did you mean 'q11'"):
        sactk.read(forecasts, pd.DataFrame({"question": ["q11"]}))


def test_reading_leaves_the_users_frame_alone():
    frame = forecasts_table((7, " a", "1 May 2024", "55%")).rename(columns=str.upper)
    before = frame.copy()
    sactk.read(frame)
    pd.testing.assert_frame_equal(frame, before)


def test_missing_features_matter_only_where_used():
    frame = forecasts_table(*[(question, who, 1, 0.5) for question in "qr" for who in "abc"])
    data = sactk.read(frame.assign(skill=["1", "NA", "2", "1", "2", "2"], note="", outcome=1))

    def given(formulas, missing):
        folds = folds_of(data, ["ewma"], formulas=formulas, missing=missing, folds=2)
        return next(new.forecasts for _, new in folds if "q" in set(new.questions["question"]))

    with warnings_given() as warnings:
        pd.testing.assert_frame_equal(given([], "error"), data.select("q").forecasts)
    assert not warnings
    with pytest.raises(sactk.SactkError, match=r"row 1, column 'skill'.*drop.*level"):
        given("bias ~ skill", "error")
    with pytest.warns(sactk.SactkWarning, match="Left out 1 forecast with no skill"):
        assert list(given("bias ~ skill", "drop")["forecaster"]) == ["a", "c"]
    assert list(given("bias ~ skill", "level")["skill"]) == ["1", "missing", "2"]
    with pytest.raises(sactk.SactkError, match="planned end"):
        given("bias ~ time_left", "level")


def test_rows_of_options_become_one_forecast_in_any_order():
    rows = [
        ("q", "a", 1, "red", 0.5), ("q", "b", 1, "Red", 0.34), ("q", "a", 1, "blue", 0.3),
        ("q", "b", 1, "green", 0.34), ("q", "a", 1, "green", 0.2), ("q", "b", 1, "blue", 0.34),
        ("r", "a", 1, "", 0.7), ("s", "a", 1, "No", 0.1), ("s", "a", 1, "Yes", 0.9),
    ]  # fmt: skip
    questions = pd.DataFrame({"question": list("qrs"), "outcome": ["GREEN", "no", "yes"]})
    data = sactk.read(forecasts_table(*rows, columns=OPTION_COLUMNS), questions)
    table, stated = mean_by_step(data), np.array([[0.3, 0.2, 0.5], [1 / 3] * 3])
    means = table.set_index(["question", table["option"].str.lower()])["probability"].to_dict()
    named = dict(
        zip([("q", "blue"), ("q", "green"), ("q", "red")], stated.mean(axis=0), strict=True)
    )
    assert means == pytest.approx(named | {("r", ""): 0.7, ("s", ""): 0.9}, rel=1e-7)
    scores = sactk.leaderboard(data, by_question=True).sort_values(["question", "forecaster"])
    on_green = ((stated - [0, 1, 0]) ** 2).sum(axis=1) / 2
    np.testing.assert_allclose(scores["brier"], [*on_green, 0.7**2, 0.1**2])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a", "x", 0.5), ("a", "y", 0.3)], "do not sum to 1"),
        ([("a", "x", 0.5), ("a", "y", 0.5), ("b", "x", 1)], "row 2.*lacks some"),
        ([("a", "x", 0.5)], "only option"),
        ([("a", "x", 0.5), ("a", "", 0.5)], "option is missing"),
        ([("a", f"o{n}", 1 / 40) for n in range(40)], "over 32 options"),
    ],
)
def test_unsound_options_are_refused(rows, message):
    table = forecasts_table(
        *[("q", who, 1, option, p) for who, option, p in rows], columns=OPTION_COLUMNS
    )
    with pytest.raises(sactk.SactkError, match=message):
        sactk.read(table)


def test_too_many_steps_are_refused():
    with pytest.raises(sactk.SactkError, match="limit of 100,000 steps"):
        sactk.read(forecasts_table(("q", "a", 1, 0.5), ("q", "a", 10**6, 0.5)))
    rows = [(f"q{k}", "a", step, 0.5) for k in range(300) for step in (1, 90_000)]
    with pytest.raises(sactk.SactkError, match="steps in all"):
        sactk.read(forecasts_table(*rows))


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_ROWS", "rows"), ("MAX_UNPACKED_BYTES", "unpacked")]
)
def test_too_large_a_file_is_refused(tmp_path, monkeypatch, limit, message):
    path = tmp_path / "forecasts.csv.gz"
    path.write_bytes(gzip.compress(b"question,date,p\n" + b"q,1,0.5\n" * 2000))
    monkeypatch.setattr(limits, limit, 1000)
    with pytest.raises(sactk.SactkError, match=f"over 1,000 .*{message}"):
        sactk.read(path)


def test_description_gives_the_papers_tables():
    rows = ("q", "a", 1, 0.5), ("q", "a", 4, 0.5), ("q", "b", 4, 0.5), ("r", "a", 1, 1)
    shown = printed("check", forecasts_table(*rows).assign(expertise=[1, 1, 1, 2]))
    header, *lines = next(part for part in shown.split("\n\n") if "Q1" in part).splitlines()
    assert header.split() == ["min", "Q1", "median", "mean", "Q3", "max"]
    ends = [[float(cell) for cell in line.split()[-6::5]] for line in lines]
    assert ends == [[1, 4], [1, 3], [1, 2], [1, 2], [1, 2]]
    assert "1: 75.0%, 2: 25.0%" in shown and "1 forecast clipped" in shown


def test_greedy_partition():
    table = forecasts_table(*[(question, "a", 1, 0.5) for question in "pqrs"])
    data = sactk.read(table.assign(closed=[3, 8, 5, 4], outcome=0))
    assert sactk.balance(data).flipped == {"r", "s"}


def test_balancing_evens_out_the_outcomes_and_can_be_undone(simulation):
    data, balanced = simulation.data, sactk.balance(simulation.data)
    lengths = mean_by_step(balanced.data).groupby("question").size()
    outcomes = balanced.data.questions.set_index("question")["outcome"]
    yes, no = (lengths[outcomes == side].sum() for side in (1, 0))
    assert abs(yes - no) <= lengths.min() + 5 and len(balanced.flipped) > 5
    for name in ("forecasts", "questions"):
        restored = balanced.restore(getattr(balanced.data, name))
        pd.testing.assert_frame_equal(restored, getattr(data, name))
    band = pd.DataFrame({"question": [min(balanced.flipped)], "lower": 0.125, "upper": 0.25})
    assert balanced.restore(band).iloc[0, 1:].tolist() == [0.75, 0.875]
