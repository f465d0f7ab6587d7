"""A column takes a role on the evidence of its values, and the reader says when it is unsure."""

import pandas as pd
import pytest

import sactk
from tests.builders import forecasts_table, pooled, printed, read_text, steps_by_question


def dates(data):
    return data.forecasts["date"].dt.strftime("%m-%d %H:%M").tolist()


def test_a_clean_table_is_read_without_a_word(tmp_path):
    data, warnings = read_text(
        tmp_path,
        """
        question,forecaster,date,probability,team,keen
        rain,Ana,2026-05-01,0.3,east,yes
        rain,Ben,2026-05-01,0.6,west,no
        rain,Ben,2026-05-04,0.2,west,no
        """,
        "question,outcome,topic\nrain,0,weather",
    )
    assert (warnings, data.notes, data.features) == ("", (), ["team", "keen", "topic"])


BOTH_SIDES = """
    question,forecaster,date,{name},probability
    rain,Ana,2026-05-01{time},{yes},0.7
    rain,Ana,2026-05-01{time},{no},0.3
    rain,Ben,2026-05-01{time},{no},0.1
    rain,Ben,2026-05-01{time},{yes},0.9
    """


@pytest.mark.parametrize("time", ["", " 08:30"])
@pytest.mark.parametrize("name", ["Answer", "svar"])
@pytest.mark.parametrize("people", ["forecaster", "x"])
def test_rows_for_yes_and_for_no_are_one_forecast(tmp_path, name, time, people):
    text = BOTH_SIDES.format(name=name, time=time, yes="Yes", no="No")
    data, warnings = read_text(tmp_path, text.replace("forecaster", people))
    assert pooled("mean", data) == [0.8] and f"{name!r} was read as the option" in warnings


@pytest.mark.parametrize("time", ["", " 08:30"])
def test_other_rows_that_tie_name_the_column_in_which_they_differ(tmp_path, time):
    text = BOTH_SIDES.format(name="svar", time=time, yes="ja", no="nej")
    _, warnings = read_text(tmp_path, text)
    assert "rows 2 and 3" in warnings and "differ in 'svar'" in warnings
    data, warnings = read_text(tmp_path, text, columns={"option": "svar"})
    assert pooled("mean", data) == [0.8, 0.2] and not warnings


def test_yes_and_no_by_their_initials_or_as_numbers(tmp_path):
    for yes, no in ("YN", "10"):
        text = BOTH_SIDES.format(name="answer", time="", yes=yes, no=no)
        assert pooled("mean", read_text(tmp_path, text)[0]) == [0.8]


def test_options_under_an_unknown_name_are_pointed_out_without_a_forecaster(tmp_path):
    _, warnings = read_text(tmp_path, "question,pick,p\nq,red,0.5\nq,green,0.3\nq,blue,0.2")
    assert "--column option=pick" in warnings


def test_a_tie_on_a_day_is_an_update_and_one_at_a_moment_is_not(tmp_path):
    text = "question,forecaster,date,probability\nq,Ana,{0},0.2\nq,Ana,{0},0.4"
    assert read_text(tmp_path, text.format("2026-05-01"))[1] == ""
    assert "No other column" in read_text(tmp_path, text.format("2026-05-01 08:30"))[1]


def test_the_side_that_someone_chose_is_not_an_option(tmp_path):
    text = "question,forecaster,date,answer,probability\nq,Ana,1,yes,0.7\nq,Ben,1,no,0.3"
    data, _ = read_text(tmp_path, text)
    assert pooled("mean", data) == [0.5] and data.features == ["answer"]


@pytest.mark.parametrize(
    "header",
    [
        "created_at,forecast_timestamp",
        "created_at,timestamp",
        "date,submitted_at",
        "created_at,logged",
        "day,Start Time",
    ],
)
def test_a_date_that_never_varies_within_a_question_is_not_the_forecasts(tmp_path, header):
    data, _ = read_text(
        tmp_path,
        f"""
        question,forecaster,{header},probability
        rain,Ana,2026-04-20,2026-05-01 08:00,0.3
        rain,Ana,2026-04-20,2026-05-06 09:00,0.6
        """,
    )
    assert dates(data) == ["05-01 08:00", "05-06 09:00"]


def test_of_a_day_and_a_moment_within_it_the_moment_is_the_date(tmp_path):
    rows = [f"q,Ana,2026-05-0{day},2026-05-0{day} 08:00,0.3" for day in (1, 6)]
    data, _ = read_text(tmp_path, "\n".join(["question,user,forecast_date,timestamp,p", *rows]))
    assert dates(data) == ["05-01 08:00", "05-06 08:00"]


def test_the_questions_table_settles_guesses_in_the_forecasts_table(tmp_path):
    data, _ = read_text(
        tmp_path,
        "question,question_id,user,date,p,StartDate\nRain?,7,Ana,2026-05-02,0.2,2026-05-02",
        "question_id,opened,resolution,result\n7,2026-05-01,Yes if the gauge shows any,1",
    )
    assert data.questions.iloc[0][["question", "opened", "outcome"]].tolist() == [
        "7", pd.Timestamp("2026-05-01"), 1,
    ]  # fmt: skip


def test_what_looks_like_a_rival_leaves_a_right_reading_alone(tmp_path):
    data, _ = read_text(
        tmp_path,
        "question,user,timestamp,born,p\nq,A,2026-05-01,1990-02-03,0.2\nq,B,2026-05-01,1985-06-07,0.4",
        "question,resolution\nq,yes\ncars,120\nbuses,14\ntrams,3.5",
    )
    assert dates(data) == ["05-01 00:00"] * 2 and data.questions["outcome"].tolist() == [1]


def test_dates_under_an_unknown_name_are_pointed_out(tmp_path):
    text = "question,forecaster,{}wann,probability\nq,A,{}2026-05-01,0.3\nq,B,{}2026-05-06,0.6"
    with pytest.raises(sactk.SactkError, match="--column date=wann"):
        read_text(tmp_path, text.format("", "", ""))
    data, _ = read_text(tmp_path, text.format("", "", ""), columns={"date": None})
    assert steps_by_question(data) == [1]
    _, warnings = read_text(tmp_path, text.format("date,", "2026-04-01,", "2026-04-01,"))
    assert "--column date=wann" in warnings


@pytest.mark.parametrize(
    ("header", "late", "early", "options"),
    [
        ("date,time", "2026-05-14,18:15", "2026-05-14,07:45", {}),
        ("Forecast Date,Forecast Time", "14/05/2026,6:15 PM", "14/05/2026,7:45 AM", {}),
        ("date,time", "2026-05-14,20:15:00+02:00", "2026-05-14,07:45:00Z", {}),
        ("date,time", "46156,18:15", "46156,07:45", {}),
        ("year,month,day,time", "2026,5,14,18:15", "2026,5,14,07:45", {}),
        (
            "dag,klok",
            "2026-05-14,18:15",
            "2026-05-14,07:45",
            {"columns": {"date": ["dag", "klok"]}},
        ),
    ],
)
def test_a_date_in_several_columns_is_one_moment(tmp_path, header, late, early, options):
    text = f"question,forecaster,{header},probability\nq,Ana,{late},0.8\nq,Ana,{early},0.3"
    data, _ = read_text(tmp_path, text, **options)
    assert dates(data) == ["05-14 07:45", "05-14 18:15"] and pooled("mean", data) == [0.8]


def test_a_missing_forecaster_is_announced_with_the_likely_column(tmp_path):
    text = """
        question,date,probability,team,wer
        q,1,0.3,east,Ana
        q,1,0.6,east,Ben
        q,1,0.6,west,Cy
        """
    _, warnings = read_text(tmp_path, text)
    assert "a different person's" in warnings and "'wer' is the forecaster" in warnings
    assert read_text(tmp_path, text, columns={"forecaster": None})[1] == ""


def test_a_column_taken_for_the_forecaster_stays_open_to_formulas(tmp_path):
    data, _ = read_text(tmp_path, "question,model,date,probability\nq,m1,1,0.3\nq,m2,1,0.6")
    assert data.forecasts["forecaster"].tolist() == ["m1", "m2"] and data.features == ["model"]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("expert", "yes no yes no"),
        ("name", "Rain Rain Snow Snow"),
        ("expert", "high high low high"),
    ],
)
def test_a_group_is_not_taken_for_a_person(name, values):
    frame = pd.DataFrame({"question": list("aabb"), "probability": [0.1, 0.2, 0.3, 0.4]})
    data = sactk.read(frame.assign(date=1, **{name: values.split()}))
    assert "forecaster" not in data.forecasts and "Tournament: 4 forecasts," in repr(data)


def test_a_missing_closing_date_or_outcome_is_announced_with_the_likely_column(tmp_path):
    _, warnings = read_text(
        tmp_path,
        "question,user,date,p\na,A,2026-05-01,0.3\na,B,2026-05-03,0.4\nb,A,2026-05-02,0.6",
        "question,posted,settled,happened\na,2026-04-01,2026-06-01,0\nb,2026-04-02,2026-06-09,1",
    )
    assert "--column closed=settled" in warnings and "--column outcome=happened" in warnings
    assert "posted" not in warnings


SURVEY = """
    Start time,End time,EndDate,question,respondent,probability,result,title,notes,x,x
    2026-05-01 08:00,2026-05-01 08:06,2026-05-01,q,Ana,0.3,17,Dr,hurried,1,2
    2026-05-03 11:00,2026-05-03 11:04,2026-05-03,q,Ben,0.5,21,Ms,,3,4
    """


def test_guesses_that_the_data_contradict_are_dropped_and_unused_columns_block_nothing(tmp_path):
    data, _ = read_text(tmp_path, SURVEY, "question,outcome,notes\nq,1,see the minutes")
    assert pooled("mean", data) == [0.3, 0.3, 0.4] and data.questions["outcome"].tolist() == [1]
    for name in ("End time", "EndDate", "result", "title"):
        assert f"{name!r} was not read as" in repr(data) and name in data.features
    with pytest.raises(sactk.SactkError, match="both tables have a column"):
        sactk.fit("bias ~ notes", data)


def test_a_role_can_be_switched_off(tmp_path):
    text = "question,forecaster,date,probability,opened,start_date\nq,Ana,5,0.3,1,2"
    assert read_text(tmp_path, text)[0].questions["opened"].tolist() == [1]
    data, _ = read_text(tmp_path, text, columns={"opened": None})
    assert data.questions["opened"].tolist() == [5]


def test_a_key_of_several_columns_joins_the_two_tables(tmp_path):
    data, _ = read_text(
        tmp_path,
        "seat,ward,user,date,p\nchair,01,A,1,0.2\nchair,02,A,1,0.4\nclerk,01,A,1,0.6",
        "ward,seat,outcome\n1,clerk,1\n2,chair,0\n1,chair,",
        columns={"question": ["seat", "ward"]},
    )
    assert data.questions[["question", "outcome"]].fillna(-1).to_numpy().tolist() == [
        ["chair / 1", -1], ["chair / 2", 0], ["clerk / 1", 1],
    ]  # fmt: skip


def test_a_number_and_a_name_for_the_same_people_are_no_ambiguity(tmp_path):
    text = "question,user_id,username,date,p\nq,7,Ana,1,0.2\nq,8,{},1,0.4"
    assert read_text(tmp_path, text.format("Ben"))[0].forecasts["forecaster"].tolist() == ["7", "8"]
    with pytest.raises(sactk.SactkError, match="could be the forecaster"):
        read_text(tmp_path, text.format("Ana"))


PLATFORM = """
    Question ID,Forecaster ID,Start Time,End Time,Probability Yes
    90,1,2026-05-01 08:00:00+00:00,,0.2
    90,2,2026-05-01 09:00:00+00:00,2026-05-03 07:00:00+00:00,0.7
    90,3,2026-05-02 10:00:00+00:00,2026-05-03 07:00:00+00:00,0.8
    90,1,2026-05-09 10:00:00+00:00,,0.99
    """
PLATFORM_QUESTIONS = """
    Question ID,Question Title,Open Time,Scheduled Close Time,Actual Close Time,Resolution
    90,Will the ferry run?,2026-05-01 00:00Z,2026-09-01 00:00Z,2026-05-04 12:00Z,no
    """


def test_a_platforms_names_are_understood(tmp_path):
    data, warnings = read_text(tmp_path, PLATFORM, PLATFORM_QUESTIONS)
    assert pooled("median", data) == [0.45, 0.7, 0.2, 0.2]
    assert "1 forecast made after the question closed" in warnings
    assert data.questions["title"].tolist() == ["Will the ferry run?"] and not data.features


def test_check_shows_the_roles_and_the_first_rows(tmp_path):
    read_text(tmp_path, PLATFORM, PLATFORM_QUESTIONS)
    shown = printed("check", tmp_path / "forecasts.csv", tmp_path / "questions.csv")
    assert "- date: Start Time (of" in shown and "- closed: Actual Close Time (of" in shown
    assert "2 90 1 2026-05-01 08:00:00 0.2" in " ".join(shown.split())
    alone = printed("check", forecasts_table(("q", "a", 1, 0.5)))
    assert "- outcome: none, so every question is open" in alone


def test_a_long_table_is_weighed_on_whole_questions(monkeypatch):
    monkeypatch.setattr("sactk.io.layout.evidence._ROWS", 10)
    rows = [(k, "Ana", 1, side, p) for side, p in (("no", 0.1), ("yes", 0.9)) for k in range(30)]
    data = sactk.read(pd.DataFrame(rows, columns=["question", "user", "date", "answer", "p"]))
    assert pooled("mean", data) == [0.9] * 30
