"""Sheets with a column for each option or quantile, mixed sheets, and the hints that lead there."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import sactk
from tests.builders import mean_quantiles, read_text

MATCHES = """
    day,host,guest,p_win,p_tie,p_loss,host_goals,result
    2026-03-07,Ash,Elm,0.5,0.3,0.2,1,win
    2026-03-07,Oak,Fir,0.2,0.3,0.5,0,tie
    2026-03-14,Elm,Oak,0.35,0.25,0.4,0,loss
    """
INTERVALS = """
    question,expert,5%,50%,95%,outcome
    Flow,A,3,8,20,11
    Flow,B,30,9,2,11
    Flow,C,,10,14,11
    Price,A,"2,000","3,500","9,000","4,200"
    Price,B,800,"1,500","30,000","4,200"
    """
SURVEY = """
    StartDate,Status,ResponseId,Q_RecaptchaScore,Q1,Q3_Page Submit,Q2
    Start Date,Response Type,Response ID,Q_RecaptchaScore,Ferry?,Timing - Page Submit,Snow?
    2026-04-06 07:30,{},R_a,0.4,1,2.5,2
    2026-04-06 08:30,{},R_b,0.9,25,14.5,70
    2026-04-06 09:30,{},R_c,0.8,40,31.5,90
    2026-04-06 10:30,{},R_d,0.1,3,0.5,99
    """


def following_the_hint(folder, text, questions=None, **options):
    with pytest.raises(sactk.SactkError, match="in Python") as refusal:
        read_text(folder, text, questions, **options)
    call = ast.parse(f"read({re.search(r'in Python, (.*)[)]', str(refusal.value))[1]})")
    suggested = {each.arg: ast.literal_eval(each.value) for each in call.body[0].value.keywords}
    return suggested, *read_text(folder, text, questions, **suggested)


def test_columns_that_sum_to_one_are_options(tmp_path):
    with pytest.raises(sactk.SactkError, match=r"'p_tie' \(0.3, 0.25\): one option"):
        read_text(tmp_path, MATCHES)
    key = {"question": ["host", "guest"]}
    assert following_the_hint(tmp_path, MATCHES.replace("host,", "question,"))[0] == {
        "across": "option"
    }
    data, _ = read_text(tmp_path, MATCHES, across="option", columns=key)
    assert data.questions["outcome"].tolist() == ["win", "tie", "loss"]
    assert data.forecasts[["option", "probability"]][:3].to_numpy().tolist() == [
        ["loss", 0.2],
        ["tie", 0.3],
        ["win", 0.5],
    ]


@pytest.mark.parametrize(
    ("headers", "outcome"),
    [
        ("Red,Blue", "Blue"),
        ("P(Red),P(Blue)", "Blue"),
        ("p_Red,p_Blue", "p_Blue"),
        ("Team Red,Team Blue", "Blue"),
        ("Red (%),Blue (%)", "Blue"),
    ],
)
def test_options_are_named_as_the_outcomes_name_them(tmp_path, headers, outcome):
    text = f"question,name,age,{headers}\nq,A,41,30,70\nq,B,29,45,55"
    data, _ = read_text(tmp_path, text, f"question,outcome\nq,{outcome}", across="option")
    assert data.forecasts.query("option == @outcome")["probability"].tolist() == [0.7, 0.55]


@pytest.mark.parametrize("german", [False, True])
def test_columns_that_rise_are_quantiles(tmp_path, german):
    text = re.sub(r'"(\d+);(\d+)"', r"\1.\2", INTERVALS.replace(",", ";")) if german else INTERVALS
    options, data, warnings = following_the_hint(tmp_path, text)
    assert options == {"across": "quantile"}
    assert data.forecasts["value"].tolist() == [
        3,
        8,
        20,
        2,
        9,
        30,
        10,
        14,
        2000,
        3500,
        9000,
        800,
        1500,
        30000,
    ]
    assert data.forecasts["quantile_level"][5:8].tolist() == [0.95, 0.5, 0.95]
    assert data.questions["outcome"].tolist() == [11, 4200]
    assert "Sorted the quantiles of 1 forecast" in warnings and "was read as 2000" in warnings


def test_where_nothing_settles_a_comma_it_asks(tmp_path):
    with pytest.raises(sactk.SactkError, match=r"row 5, column '5%'.*thousands or the decimals"):
        read_text(tmp_path, INTERVALS.replace("800", '"1,100"'), across="quantile")
    text = 'question,name,value,axis\nq,A,"1,250",linear\nq,B,{},linear'
    for other, meant in ((2, 1.25), (900, 1250)):
        assert read_text(tmp_path, text.format(other))[0].forecasts["value"].iloc[0] == meant
    with pytest.raises(sactk.SactkError, match="thousands or the decimals"):
        read_text(tmp_path, text.format(40))


def test_rows_without_a_forecaster_stay_whole(tmp_path):
    data, _ = read_text(tmp_path, "question,p10,p50,p90\nq,1,,3\nq,10,20,30", across="quantile")
    assert "Tournament: 2 forecasts," in repr(data) and mean_quantiles(data) == [(2 + 20) / 2]
    assert data.forecasts["value"].tolist() == [1, 3, 10, 20, 30]


@pytest.mark.parametrize(
    "headers",
    [
        "p025 p500 p975",
        "q0.025 median q0.975",
        "2.5% 50% 97.5%",
        "P2,5 P50 P97,5",
        "0.025 0.5 0.975",
        "2.5th_percentile 50th q_97.5",
    ],
)
def test_spellings_of_levels(headers):
    table = pd.DataFrame(
        [["q", 1, 2, 3, 4, 5]], columns=["question", *headers.split(), "2024", "goals"]
    )
    rows = sactk.read(table, across="quantile").forecasts[["quantile_level", "value"]]
    assert rows.to_numpy().tolist() == [[0.025, 1], [0.5, 2], [0.975, 3]]


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("question,expert,low,best,high\na,A,10,20,45\na,B,25,30,35\nb,A,1,4,9", "Which is which"),
        ("match,H,D,A\na,1.9,3.4,4.2\nb,3.1,3.3,2.3\nc,1.5,4.2,6.5", r"'H' \(1.9, 3.1, 1.5\): "),
        ("Item,ana,ben\nRain?,20,35\nSnow?,40,55", "Which is which"),
        ("name,Fun,Useful,Clear\nA,1,4,5\nB,3,2,4\nC,5,5,2", "Rename one"),
        ("question,name,guess,sure\na,A,0.2,0.9\na,B,0.4,0.3", "Rename one"),
        ("Name,Height,Weight\nA,1810,xx\nB,1650,yy", "Rename one"),
    ],
)
def test_no_options_are_suggested_that_would_give_nonsense(tmp_path, text, remark):
    with pytest.raises(sactk.SactkError, match=remark) as refusal:
        read_text(tmp_path, text)
    assert "in Python" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("question,name,guess\na,A,0.2\na,B,0.4", {"columns": {"probability": "guess"}}),
        (SURVEY.format(1, 0, 0, 8), {"across": "question"}),
    ],
)
def test_other_hints(tmp_path, text, expected):
    assert following_the_hint(tmp_path, text)[0] == expected


def test_a_hint_leaves_the_order_of_day_and_month_to_the_user(tmp_path):
    with pytest.raises(sactk.SactkError, match="fits both day-first and month-first"):
        following_the_hint(tmp_path, "Timestamp,Name,a,b\n01/02/2026,A,20,35\n03/02/2026,B,40,85")


def test_skipping_is_not_offered_where_it_would_lose_most_rows(tmp_path):
    with pytest.raises(sactk.SactkError, match="not a probability") as refusal:
        read_text(tmp_path, "question,probability\na,likely\nb,unlikely\nc,0.5")
    assert "bad_rows" not in str(refusal.value)


@pytest.mark.parametrize(
    "statuses", [("Survey Preview", "IP Address", "Imported", "Spam"), (2, 0, 4, 12)]
)
@pytest.mark.parametrize("values", [None, "Q*"])
def test_a_surveys_previews_spam_and_timers_are_left_out(tmp_path, statuses, values):
    data, warnings = read_text(tmp_path, SURVEY.format(*statuses), across="question", values=values)
    assert data.forecasts["probability"].tolist() == [0.25, 0.4, 0.7, 0.9]
    assert "Left out 2 responses" in warnings


@pytest.mark.parametrize("axis", ["", "linear"])
def test_a_sheet_that_mixes_chances_with_quantities(tmp_path, axis):
    sheet = "Name,Ferry,Cars,Fare\nA,80,41,2.5\nB,65,155,3.5"
    questions = f"question,outcome,axis\nFerry,no,\nCars,47,\nFare,,{axis}"
    data, warnings = read_text(tmp_path, sheet, questions, across="question")
    assert data.forecasts["value"].dropna().tolist() == [41, 155, *[2.5, 3.5] * bool(axis)]
    assert data.forecasts["probability"].tolist()[-2:] == [0.8, 0.65]
    assert ("('Fare') as chances of yes" in warnings) == (not axis)


@pytest.mark.parametrize("cell", ["#NULL!", "#N/A", "#DIV/0!", "#WERT!"])
def test_an_error_cell_is_no_answer(tmp_path, cell):
    for text, options in (
        (f"Name,a,b\nA,80,{cell}\nB,,10", {"across": "question"}),
        (f"question,probability\na,80%\nb,{cell}\nb,10%", {}),
    ):
        data, warnings = read_text(tmp_path, text, **options)
        assert data.forecasts["probability"].tolist() == [0.8, 0.1]
        assert f"1 error cell such as '{cell}'" in warnings


@pytest.mark.parametrize("options", [{}, {"probability_scale": "percent"}])
def test_a_scale_that_changes_is_pointed_out_by_its_rows(tmp_path, options):
    def text(last):
        rows = [f"q,{day},{p}" for day, p in enumerate([82, 88, 91] * 3 + last)]
        return "\n".join(
            ["question,date,probability", *rows, "rare,1,2", "rare,2,0.5", "rare,3,3"]
            + ["r,1,50"] * 3
        )

    assert (
        "rows 11 and 12: the scale seems to change"
        in read_text(tmp_path, text([0.85, 0.9]), **options)[1]
    )
    assert "scale seems" not in read_text(tmp_path, text([1, 90]), **options)[1]
    with pytest.raises(sactk.SactkError, match=r"row 2.*one scale"):
        read_text(tmp_path, text([0.85] * 9))


def test_a_workbook_of_many_columns_gives_only_our_own_warnings(tmp_path):
    rng = np.random.default_rng(1)
    columns = {f"Q{n}": rng.integers(2, 99, 4) for n in range(50)}
    columns |= {
        f"x{n}": [*"abcd"] if n % 10 == 0 else rng.integers(200, 900, 4) for n in range(130)
    }
    pd.DataFrame({"Name": [*"ABCD"]} | columns).to_excel(tmp_path / "wide.xlsx", index=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = sactk.read(tmp_path / "wide.xlsx", across="question").select(["Q1", "Q2"])
    assert {each.category for each in caught} == {sactk.SactkWarning} and len(data.forecasts) == 8


def test_thousands_of_columns(tmp_path):
    chances = np.random.default_rng(1).integers(2, 99, (5, 2000))
    pd.DataFrame(chances, [*"ABCDE"]).add_prefix("Q").to_csv(tmp_path / "wide.csv")
    data = sactk.read(tmp_path / "wide.csv", across="question")
    np.testing.assert_allclose(data.forecasts["probability"], chances.T.ravel() / 100)


def test_a_slip_in_one_row_of_options_is_named(tmp_path):
    with pytest.raises(sactk.SactkError, match=r"row 3, column 'p_tie': 'o.3'"):
        read_text(
            tmp_path,
            MATCHES.replace("0.2,0.3", "0.2,o.3"),
            across="option",
            columns={"question": "host"},
        )


def test_points_between_thousands_are_settled_by_decimal_commas_or_pointed_out(tmp_path):
    bins = "question;bin_lower;bin_upper;probability\nq;1.000;2.500;0,25\nq;2.500;4.000;0,75"
    assert read_text(tmp_path, bins)[0].forecasts["bin_upper"].tolist() == [2500, 4000]
    assert (
        "'1.200' was read as 1.2"
        in read_text(tmp_path, "question;p10;p90\nq;1.200;4.000", across="quantile")[1]
    )
