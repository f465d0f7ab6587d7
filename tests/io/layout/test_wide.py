"""Wide tables give the tournament that their long form does."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sactk
from tests.builders import read_text


def rows(data, *more):
    table = data.forecasts[["question", "forecaster", "probability", *more]]
    return sorted(map(tuple, table.astype(object).to_numpy().tolist()))


FORM = """
    Timestamp,Your name,Desk,Age,Ferry runs?,Snow by May?
    2026/04/06 7:30:00 AM GMT-5,Ana,east,41,25,70
    2026/04/07 9:10:00 PM GMT-5,Ben,west,29,,90
    """
RAIN = """
    day,north,south,west,wet
    2026-04-06,0.1,-9,1,0
    2026-04-07,0.8,0.6,NA,1
    2026-04-08,0.4,0.3,0,0
    """


@pytest.mark.parametrize("questions", [None, "question,outcome\nferry runs?,1\nSnow by May?,"])
def test_a_column_per_question(tmp_path, questions):
    data, warnings = read_text(tmp_path, FORM, questions, across="question")
    assert sorted(row[1:] for row in rows(data, "Desk")) == [
        ("Ana", 0.25, "east"), ("Ana", 0.7, "east"), ("Ben", 0.9, "west"),
    ]  # fmt: skip
    assert data.features == ["Desk", "Age"] and "1 blank" in warnings
    assert "2 columns as the forecasts" in warnings and "not the numbers in 'Age'" in warnings
    assert data.forecasts["date"].max() == pd.Timestamp("2026-04-08 02:10")


@pytest.mark.parametrize("values", ["Q*", ["q1", "Q2"], ["Q1", "Q[2]"]])
def test_values_pick_the_columns_and_each_row_is_a_person(tmp_path, values):
    data, _ = read_text(tmp_path, "Q1,Q2,share\n.1,.2,.5\n.3,,.6", across="question", values=values)
    assert rows(data) == [("Q1", "row 2", 0.1), ("Q1", "row 3", 0.3), ("Q2", "row 2", 0.2)]


@pytest.mark.parametrize(
    ("text", "forecasts"), [(FORM, 3), (RAIN.replace("wet", "result").replace("-9", ""), 7)]
)
@pytest.mark.parametrize("separator", [",", ";"])
def test_the_error_gives_the_options_that_read_a_wide_table(tmp_path, text, forecasts, separator):
    text = text if separator == "," else text.replace(",", ";").replace("0.", "0,")
    with pytest.raises(sactk.SactkError, match=r"is wide.*--across") as refusal:
        read_text(tmp_path, text)
    call = ast.parse(f"read({re.search(r'in Python, (.*)[)]', str(refusal.value))[1]})")
    options = {each.arg: ast.literal_eval(each.value) for each in call.body[0].value.keywords}
    data, _ = read_text(tmp_path, text, **options)
    assert len(data.forecasts) == forecasts
    assert data.questions["outcome"].sum() == ("result" in text)


def test_a_bad_cell_is_named_by_its_own_row_and_column(tmp_path):
    options = {"across": "forecaster", "columns": {"outcome": "wet"}}
    with pytest.raises(sactk.SactkError, match=r"row 2, column 'south': '-9'.*bad_rows"):
        read_text(tmp_path, RAIN, **options)
    data, warnings = read_text(tmp_path, RAIN, bad_rows="skip", **options)
    assert "1 unreadable cell" in warnings and len(data.forecasts) == 7
    balanced = sactk.balance(data)  # rows share their number, which must trip nothing
    assert balanced.restore(balanced.data.forecasts)["probability"].tolist() == pytest.approx(
        data.forecasts["probability"].tolist()
    )


def test_a_first_column_that_tells_the_rows_apart_is_the_question(tmp_path):
    text = "Event,ana,ben,Result\nrain,70,60,yes\nsnow,40,55,no"
    with pytest.raises(sactk.SactkError, match="--across forecaster --column question=Event"):
        read_text(tmp_path, text)
    data, warnings = read_text(tmp_path, text, across="forecaster")
    assert data.questions["outcome"].tolist() == [1, 0] and "'Event' was read as the" in warnings


def test_a_row_that_sums_up_the_others_is_pointed_out(tmp_path):
    _, warnings = read_text(tmp_path, "name,a,b\nAna,.1,.3\nAverage,.1,.3", across="question")
    assert "'Average' was read as a forecaster" in warnings


QUALTRICS = [
    "StartDate,EndDate,Progress,Duration (in seconds),RecordedDate,ResponseId,Q1_1,Q2_1",
    "Start Date,End Date,Progress,Duration (in seconds),Recorded Date,Response ID,"
    '"Ferry\nruns?",Snow?',
    ",".join(f'"{{""ImportId"":""{name}""}}"' for name in "abcdefgh"),
    "2026-04-06 07:30,2026-04-06 07:31,100,60,2026-04-06 07:32,R_a,25,70",
    "2026-04-06 09:10,2026-04-06 09:12,100,95,2026-04-06 09:13,R_b,40,90",
]


@pytest.mark.parametrize("import_row", [True, False])
@pytest.mark.parametrize("names", [None, ["Q1_1", "Q2_1"], ["Ferry runs?", "Snow?"]])
def test_qualtrics(tmp_path, import_row, names):
    lines = [line for line in QUALTRICS if import_row or "ImportId" not in line]
    questions = names and "\n".join(["question", *names])
    data, _ = read_text(tmp_path, "\n".join(lines), questions, across="question")
    assert [row[1:] for row in rows(data)] == [
        ("R_a", 0.25),
        ("R_b", 0.4),
        ("R_a", 0.7),
        ("R_b", 0.9),
    ]
    assert data.questions["title"].tolist() == ["Ferry runs?", "Snow?"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": "Q*"}, "Also set across"),
        ({"across": "question", "values": "Z*"}, "no column that matches 'Z"),
        ({"across": "questions"}, "Did you mean 'question'"),
        ({"across": "question", "columns": {"probability": "Age"}}, "option values"),
    ],
)
def test_options_that_do_not_fit(tmp_path, options, message):
    with pytest.raises(sactk.SactkError, match=message):
        read_text(tmp_path, FORM, **options)


cells = st.dictionaries(
    st.tuples(
        st.sampled_from(["q1", "Rain?", "12", "a b"]), st.sampled_from("ABC"), st.integers(1, 3)
    ),
    st.integers(0, 100),
    min_size=1,
    max_size=14,
)


@settings(max_examples=30)
@given(
    cells=cells,
    across=st.sampled_from(["question", "forecaster"]),
    dated=st.booleans(),
    percent=st.booleans(),
    as_file=st.booleans(),
)
def test_long_and_wide_forms_give_the_same_tournament(
    tmp_path, cells, across, dated, percent, as_file
):
    keys = ["question", "forecaster", "date"]
    long = pd.DataFrame([(*key, p if percent else p / 100) for key, p in cells.items()])
    long = long.set_axis([*keys, "probability"], axis=1)
    long["date"] = pd.Timestamp("2026-04-06") + pd.to_timedelta(long["date"], "D")
    if not dated:
        long = long.drop(columns=keys.pop()).drop_duplicates(keys)
    wide = long.pivot(
        index=[key for key in keys if key != across], columns=across, values="probability"
    )
    if as_file:
        wide.to_csv(tmp_path / "wide.csv")
        wide = tmp_path / "wide.csv"
    scale = "percent" if percent else "fraction"
    from_wide = sactk.read(wide, across=across, probability_scale=scale)
    expected = sactk.read(long, probability_scale=scale)
    assert rows(from_wide, "date") == rows(expected, "date")
    pd.testing.assert_frame_equal(
        from_wide.questions.reset_index(drop=True), expected.questions.reset_index(drop=True)
    )
    order = (each.forecasts[["question", "date"]].to_numpy() for each in (from_wide, expected))
    np.testing.assert_array_equal(*order)
    headlines = {
        repr(each).splitlines()[0] for each in (from_wide, expected)
    }  # which count the steps
    assert from_wide.step == expected.step and len(headlines) == 1


def test_the_flare_forecasts_as_published_are_the_tidy_ones(shared_data):
    folder = shared_data / "flares"
    tidy = sactk.read(folder / "forecasts.csv", folder / "questions.csv")
    columns = {"question": "VALID_DATE", "date": "VALID_DATE", "outcome": "rlz.C1"}
    wide = sactk.read(
        folder / "published.csv", across="forecaster", columns=columns, bad_rows="skip"
    )
    assert len(wide.forecasts) == 7420 and not wide.features
    ours, theirs = (pd.DataFrame(rows(data, "date")).drop(columns=0) for data in (wide, tidy))
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-6)  # the tidy copy has six decimals
    assert wide.questions["outcome"].tolist() == tidy.questions["outcome"].tolist()


def test_long_headers_do_not_bury_the_remedy():
    wording = [
        f"Will thing number {number} happen before the end of the year?" for number in range(30)
    ]
    sheet = pd.DataFrame(0.4, range(5), wording).assign(name=list("ABCDE"))
    with pytest.raises(sactk.SactkError, match="--across question") as refusal:
        sactk.read(sheet)
    assert len(str(refusal.value)) < 1000
