"""Cells that are blank, unreadable, mistyped or written in a zone."""

import bz2
import gzip
import zipfile

import openpyxl
import pandas as pd
import polars
import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sactk
from tests.builders import forecasts_table, read_text, steps_by_question

HEADER = "question,forecaster,date,probability\n"
MOMENT = pd.Timestamp("2026-05-14 21:05")
ZONED_FORMS = [
    "%Y/%m/%d %I:%M:%S %p GMT{short}", "%a %b %d %Y %H:%M:%S GMT{plain} (Local Time)",
    "%a %b %d %H:%M:%S {plain} %Y", "%Y-%m-%d %H:%M UTC{colon}", "%Y-%m-%dT%H:%M:%S.000{colon}",
    "%d.%m.%Y %H:%M {plain}", "%a, %d %b %Y %H:%M:%S {plain}", "%Y-%m-%d %H:%M:%S {colon}",
]  # fmt: skip


def read_dates(cells, **options):
    data = sactk.read(
        forecasts_table(*[("q", n, cell, 0.5) for n, cell in enumerate(cells)]), **options
    )
    return data.forecasts["date"].sort_index().tolist()


@pytest.mark.parametrize("form", ZONED_FORMS)
@given(quarters=st.integers(-48, 56))
def test_every_written_offset_has_its_right_sign(form, quarters):
    sign, (hours, minutes) = "-+"[quarters >= 0], divmod(15 * abs(quarters), 60)
    text = MOMENT.strftime(form).format(
        short=f"{sign}{hours}" + (f":{minutes}" if minutes else ""),
        plain=f"{sign}{hours:02}{minutes:02}",
        colon=f"{sign}{hours:02}:{minutes:02}",
    )
    in_tokyo = MOMENT - pd.Timedelta(minutes=15 * quarters) + pd.Timedelta(hours=9)
    assert read_dates([text, str(MOMENT)], timezone="Asia/Tokyo") == [in_tokyo, MOMENT]


@pytest.mark.parametrize(
    ("cell", "options", "expected"),
    [
        ("2026-05-14 09:05 PM", {}, "21:05"),
        ("2026-05-14 21:05:00 UTC", {}, "21:05"),
        ("2026-05-14 21:05:00 UTC", {"timezone": "Europe/Paris"}, "23:05"),
        ("2026/05/14 9:05:00 PM EDT", {"timezone": "America/New_York"}, "21:05"),
        ("14 MAY 2026 21:05", {}, "21:05"),
        ("14|05|2026 21:05 GMT+9", {"date_format": "%d|%m|%Y %H:%M"}, "12:05"),
        ("14|05|2026 +0900 21:05", {"date_format": "%d|%m|%Y %z %H:%M"}, "12:05"),
    ],
)
def test_other_written_times(cell, options, expected):
    assert read_dates([cell], **options) == [pd.Timestamp(f"2026-05-14 {expected}")]


def test_forecasts_left_out_as_late_by_a_zone_say_so(tmp_path):
    text = HEADER + "q,A,2026-05-13 21:00-07:00,0.2\nq,B,2026-05-14 21:00-07:00,0.4"
    _, warnings = read_text(tmp_path, text, "question,closed\nq,2026-05-14")
    assert "likely cause is the option timezone" in warnings
    zone = "America/Los_Angeles"
    assert read_text(tmp_path, text, "question,closed\nq,2026-05-14", timezone=zone)[1] == ""


@pytest.mark.parametrize("year", ["2006", "2025", "2062"])
def test_a_stray_year_is_pointed_out(tmp_path, year):
    text = HEADER + "q,A,2026-05-01,0.2\nq,B,{}-05-02,0.4\nq,C,2026-05-09,0.4\nr,A,2026-05-04,0.1"
    assert (
        f"row 3, column 'date': {year}-05-02 lies far" in read_text(tmp_path, text.format(year))[1]
    )
    assert read_text(tmp_path, text.format(2026))[1] == ""


def test_a_stray_year_within_the_years_of_the_data_is_pointed_out(tmp_path):
    rows = [
        f"q{y},{who},{y}-05-0{day},0.2"
        for y in range(2000, 2027)
        for day, who in enumerate("ABC", 1)
    ]
    text = HEADER + "\n".join(rows)
    assert read_text(tmp_path, text)[1] == ""
    assert "row 81," in read_text(tmp_path, text.replace("2026-05-02", "2006-05-02"))[1]


def test_years_and_months_are_not_taken_for_steps(tmp_path):
    text = HEADER + "q,A,202511,0.2\nq,A,202512,0.3\nq,A,202601,0.4"
    with pytest.raises(sactk.SactkError, match=r"row 2.*a year and a month.*%Y%m"):
        read_text(tmp_path, text)
    with pytest.raises(sactk.SactkError, match="a year and a week"):
        read_text(tmp_path, text.replace("202512", "202552"))
    data, _ = read_text(tmp_path, text, date_format="%Y%m", step="month")
    assert steps_by_question(data) == [3]
    assert "set the option step" in read_text(tmp_path, text, date_format="%Y%m")[1]


@pytest.mark.parametrize(
    "twin", ["Côte\u00a0vote", "Côte  vote", "Co\u0302te vote", "Côte vote\u200b"]
)
def test_names_that_look_the_same_are_one(tmp_path, twin):
    data, warnings = read_text(tmp_path, HEADER + f"Côte vote,{twin},1,0.2\n{twin},Côte vote,2,0.3")
    assert len(data.questions) == data.forecasts["forecaster"].nunique() == 1
    assert "merged" in warnings


def test_a_blank_probability_is_no_answer_but_its_outcome_counts(tmp_path):
    text = "question,forecaster,date,probability,outcome\nq,A,1,0.2,\nq,B,,NA,\nq,C,2,,1"
    data, warnings = read_text(tmp_path, text)
    assert len(data.forecasts) == 1 and data.questions["outcome"].tolist() == [1]
    assert "2 rows with a blank probability" in warnings and "row 3" in warnings


def test_bad_rows_are_left_out_only_on_request_and_with_a_count(tmp_path):
    text = HEADER + "\n".join([
        "q,A,2026-05-01,20", "q,B,soon,30", "q,C,2026-05-02,likely", "q,D,2026-05-02,40",
        "Total,,,90", "q,E,2026-05-03,0,5,1,2", "zz,F,2026-05-03,60", "q,G,2026-05-03,101",
    ])  # fmt: skip
    with pytest.raises(sactk.SactkError):
        read_text(tmp_path, text, "question\nq")
    data, warnings = read_text(tmp_path, text, "question\nq", bad_rows="skip")
    assert data.forecasts["probability"].to_dict() == {2: 0.2, 5: 0.4}
    assert warnings.count("Left out 1 unreadable row") == 6 and warnings.count("percentages") == 1
    assert list(data.notes) == warnings.splitlines()


@pytest.mark.parametrize(
    ("rows", "message"),
    [("q,A,01/02/2026,0.2\nq,B,2026-05-01,0.2", "day-first"), ("q,A,1,x\nq,B,1,y", "'x' is not")],
)
def test_skipping_hides_no_doubt_about_the_whole_table(tmp_path, rows, message):
    with pytest.raises(sactk.SactkError, match=message):
        read_text(tmp_path, HEADER + rows, bad_rows="skip")


@pytest.mark.parametrize("kind", [polars.DataFrame, polars.LazyFrame, pyarrow.table])
def test_tables_of_polars_and_arrow(kind):
    columns = {
        "question": ["q", "q"], "forecaster": [2**60 + 1, None], "probability": [0.2, 0.4],
        "date": [MOMENT.to_pydatetime()] * 2,
    }  # fmt: skip
    data = sactk.read(kind(columns), kind({"question": ["q"], "outcome": [True]}))
    assert data.forecasts.iloc[0].tolist() == ["q", str(2**60 + 1), MOMENT, 0.2]
    assert data.questions["outcome"].tolist() == [1]


@pytest.mark.parametrize("level", [1, 5])
def test_bzip2_of_any_level(tmp_path, level):
    (tmp_path / "f").write_bytes(bz2.compress((HEADER + "q,A,1,0.2").encode(), level))
    assert sactk.read(tmp_path / "f").forecasts["probability"].tolist() == [0.2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"RDX3\nX\n\0\0\0\3\xfd"), "an R data file"),
        (bz2.compress(b"X\n\0\0\0\3\0\4\xfd"), "an R data file"),
        (b"$FL2@(#) IBM \xfd", "an SPSS file"),
        (b"\n<!DOCTYPE html><html>", "a web page"),
    ],
    ids=["R, gzip", "R, bzip2", "SPSS", "HTML"],
)
def test_a_foreign_file_is_called_what_it_is(tmp_path, content, message):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(sactk.SactkError, match=message):
        sactk.read(tmp_path / "f")


def test_a_formula_without_a_saved_result_is_not_an_empty_cell(tmp_path):
    def saved(header):
        book = openpyxl.Workbook()
        book.active.append([*HEADER.strip().split(","), header])
        book.active.append(["q", "A", 1, 0.2, "=IF(D2>0,1,0)"])
        book.save(tmp_path / "f.xlsx")
        return tmp_path / "f.xlsx"

    with pytest.warns(sactk.SactkWarning, match="cell E2"):
        sactk.read(saved("unused"))
    with pytest.raises(sactk.SactkError, match="row 2, column 'outcome': cell E2 is a formula"):
        sactk.read(saved("outcome"))
    # As Excel saves a formula whose result is empty text.
    with zipfile.ZipFile(saved("outcome")) as old, zipfile.ZipFile(tmp_path / "g.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'<c r="E2"', b'<c r="E2" t="str"'))
    assert sactk.read(tmp_path / "g.xlsx").questions["outcome"].isna().all()
