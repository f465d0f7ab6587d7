"""An ordinary file gives the same tournament as a clean one, or a message that settles it."""

import bz2
import datetime
import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sactk
from sactk.io.writing import write_csv
from tests.builders import steps_by_question

CLEAN = """question,forecaster,date,probability,team
007,Zoë,2024-03-01,0.55,north
007,NA,2024-03-02,0.2,south
007,Zoë,2024-03-14,0.07,north
q2,Bo,2024-03-25,1,south
"""
DATES = pd.to_datetime(["2024-03-01", "2024-03-02", "2024-03-14", "2024-03-25"])


def clean_frame(**changes):
    frame = pd.read_csv(io.StringIO(CLEAN), dtype=str, keep_default_na=False)
    return frame.assign(**{"date": DATES, "probability": [0.55, 0.2, 0.07, 1]} | changes)


def content(data):
    forecasts = data.forecasts.reset_index(drop=True).astype(object)
    return forecasts.to_dict("list"), data.questions.astype(str).to_dict("list")


def read_bytes(tmp_path, data, **options):
    path = tmp_path / "forecasts.csv"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return sactk.read(path, **options)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me first"])
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def rows_of(frame):
    return [list(frame.columns), *frame.astype(object).to_numpy().tolist()]


def with_header(header):
    return header + CLEAN[CLEAN.index("\n") :]


FILES = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace("0.", "0,"),
    "tabs": CLEAN.replace(",", "\t"),
    "Excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "title": 'Panel "B", spring; final\n\n' + CLEAN,
    "empty rows": CLEAN.replace("south\n", "south\n\n,,,,\n  \n"),
    "trailing separators": CLEAN.replace("th\n", "th,\n"),
    "spaces": CLEAN.replace(",", " , "),
    "quotes": clean_frame().to_csv(index=False, quoting=1),
    "an unnamed index column": clean_frame().to_csv(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped(**{"a/forecasts.csv": CLEAN, "__MACOSX/a/._forecasts.csv": "x"}),
    "xlsx": workbook([["Title"], [], *rows_of(clean_frame())]),
    "Parquet": clean_frame().to_parquet(),
    "JSON Lines": clean_frame().to_json(orient="records", lines=True, date_format="iso"),
    "JSON": clean_frame().to_json(orient="records", indent=1, date_format="iso"),
    "case and spaces in the header": with_header(" Question ,FORECASTER,Date,Probability,team"),
    "other names": with_header("Question ID,user_id,timestamp,prob,team"),
    "forecast for probability": with_header("question,user,time,forecast,team"),
}


@pytest.mark.parametrize("form", FILES)
def test_files(form, tmp_path):
    assert content(read_bytes(tmp_path, FILES[form])) == content(sactk.read(clean_frame()))


def test_the_clean_file_is_read_as_written(tmp_path):
    forecasts = read_bytes(tmp_path, CLEAN).forecasts
    assert list(forecasts["question"]) == ["007", "007", "007", "q2"]
    assert list(forecasts["forecaster"]) == ["Zoë", "NA", "Zoë", "Bo"]
    assert list(forecasts["date"]) == list(DATES)
    assert list(forecasts.index) == [2, 3, 4, 5]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode())))
    assert content(sactk.read("-")) == content(sactk.read(clean_frame()))


def test_an_explicit_mapping_wins_over_our_own_name():
    frame = clean_frame(mine=lambda t: t["probability"]).assign(probability=0.5)
    forecasts = sactk.read(frame, columns={"probability": "MINE"}).forecasts
    assert list(forecasts["probability"]) == [0.55, 0.2, 0.07, 1]


def test_another_code_page_is_read_when_named(tmp_path):
    data = read_bytes(tmp_path, CLEAN.replace("Zoë", "Ирина").encode("cp1251"), encoding="cp1251")
    assert data.forecasts["forecaster"].iloc[0] == "Ирина"


@pytest.mark.parametrize(
    ("cells", "options", "announced"),
    [
        (["0,55", ".2", "7e-2", "1,0"], {}, False),
        (["55%", "20 %", "7,0%", "100%"], {}, False),
        (["55%", "0.2", "0.07", "1"], {}, False),
        ([55, 20, 7, 100], {}, True),
        (["55", "20.0", "7", "100%"], {}, True),
        ([55, 20, 7, 100], {"probability_scale": "percent"}, False),
        (np.array([0.55, 0.2, 0.07, 1], dtype="float32"), {}, False),
        (pd.array([0.55, 0.2, 0.07, 1], dtype="Float64"), {}, False),
    ],
)
def test_probabilities(cells, options, announced):
    data = sactk.read(clean_frame(probability=cells), **options)
    assert list(data.forecasts["probability"]) == [0.55, 0.2, 0.07, 1]
    assert any("percentages" in note for note in data.notes) == announced


SECONDS = (DATES - pd.Timestamp("1970")) // pd.Timedelta(seconds=1)
DATE_FORMS = {
    pattern: DATES.strftime(pattern)
    for pattern in (
        "%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y",
        "%d-%m-%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%A, %B %d, %Y",
    )
} | {
    "unpadded": ["2024-3-1", "2024-3-2", "2024-3-14", "2024-3-25"],
    "mixed": ["2024-03-01", "2 March 2024", "14/03/2024", "2024-03-25 00:00"],
    "Excel": [45352, 45353, 45365, 45376],
    "seconds": SECONDS,
    "milliseconds": (SECONDS * 1000).astype(str),
    "nanosecond type": DATES.astype("datetime64[ns]"),
    "second type": DATES.astype("datetime64[s]"),
    "zoned type": DATES.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    "period type": DATES.to_period("D"),
    "date objects": DATES.date,
    "categories": pd.Categorical(DATES),
    "arrow timestamps": pd.array(DATES, dtype="timestamp[ms][pyarrow]"),
    "arrow dates": pd.array(DATES.date, dtype="date32[pyarrow]"),
}  # fmt: skip


@pytest.mark.parametrize("form", DATE_FORMS)
def test_dates(form):
    assert list(sactk.read(clean_frame(date=DATE_FORMS[form])).forecasts["date"]) == list(DATES)


@pytest.mark.parametrize(
    ("cell", "options", "expected"),
    [
        ("01/02/2024", {"date_format": "day-first"}, "2024-02-01"),
        ("01/02/2024", {"date_format": "month-first"}, "2024-01-02"),
        ("24|02|01", {"date_format": "%y|%m|%d"}, "2024-02-01"),
        ("02/02/2024", {}, "2024-02-02"),
        ("2024Q2", {}, "2024-04-01"),
        (45352.75, {}, "2024-03-01 18:00"),
        ("2024-03-01T23:30:00-05:00", {}, "2024-03-02 04:30"),
        ("1 March 2024 23:30 -0500", {}, "2024-03-02 04:30"),
        ("2024-03-02T04:30:00Z", {"timezone": "America/New_York"}, "2024-03-01 23:30"),
        ("2024-03-02 04:30", {"timezone": "America/New_York"}, "2024-03-02 04:30"),
        (1709353800, {"timezone": "America/New_York"}, "2024-03-01 23:30"),
    ],
)
def test_dates_with_options_and_zones(cell, options, expected):
    data = sactk.read(clean_frame(date=cell), **options)
    assert data.forecasts["date"].iloc[0] == pd.Timestamp(expected)


@pytest.mark.parametrize(
    ("cells", "options"),
    [([1, 2, 5, 9], {}), ([45352, 45353, 45356, 45360], {"date_format": "steps"})],
)
def test_whole_numbers_are_steps(cells, options):
    data = sactk.read(clean_frame(date=cells), **options)
    assert list(data.forecasts["date"]) == cells and steps_by_question(data) == [5, 1]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([1, 0], [1, 0]), ([1.0, np.nan], [1, np.nan]), (["YES", " no"], [1, 0]),
        ([True, False], [1, 0]), (["TRUE", ""], [1, np.nan]), (["1.0", "NA"], [1, np.nan]),
        (pd.array([True, None], dtype="boolean"), [1, np.nan]), (["0", "Voided"], [0]),
    ],
)  # fmt: skip
def test_outcomes(cells, expected):
    data = sactk.read(clean_frame(), pd.DataFrame({"question": ["007", "q2"], "outcome": cells}))
    np.testing.assert_array_equal(data.questions["outcome"], expected)
    assert any("1 voided question" in note for note in data.notes) == (len(expected) == 1)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("007", 7), (7, "007"), (7.0, "7"), ("7.0", 7), ("Q7 ", "q7"), ("NA", "NA")],
)
def test_identifiers_match_however_each_table_stored_them(ours, theirs):
    data = sactk.read(
        clean_frame(question=ours), pd.DataFrame({"question": [theirs], "outcome": 1})
    )
    assert list(data.questions["outcome"]) == [1] and len(data.forecasts) == 4


def test_identifiers_that_differ_only_in_zeros_stay_apart():
    frame = clean_frame(question=["007", "007", "7", "7"])
    data = sactk.read(frame, pd.DataFrame({"question": ["7", "007"], "outcome": [1, 0]}))
    assert dict(zip(data.questions["question"], data.questions["outcome"], strict=True)) == {
        "7": 1,
        "007": 0,
    }


def test_levels_that_differ_in_case_or_spaces_are_merged_and_reported():
    with pytest.warns(sactk.SactkWarning, match="merged into 'far north'"):
        data = sactk.read(clean_frame(team=["far north", "Far  North ", "far north", "south"]))
    assert list(data.forecasts["team"]) == ["far north"] * 3 + ["south"]


REFUSED = {
    "a stray 1.2": (CLEAN.replace("0.2,", "1.2,"), "row 3, column 'probability': '1.2' is above 1"),
    "a stray 55": (CLEAN.replace("0.55", "55"), "row 2.*'55' is above 1.*probability_scale"),
    "1 among percentages": (
        CLEAN.replace("0.55", "55%").replace("0.2", "20%").replace("0.07", "7%"),
        "1% or 100%",
    ),
    "negative": (CLEAN.replace("0.2", "-0.2"), "row 3.*not between 0 and 1"),
    "words": (CLEAN.replace("0.2", "likely"), "row 3.*'likely' is not a probability"),
    "no probability": ("question,date,p\nq,1,", "holds no probability"),
    "no date": (CLEAN.replace("2024-03-02", ""), "row 3, column 'date': the date is missing"),
    "no question": (CLEAN.replace("q2", ""), "row 5, column 'question'"),
    "30 February": (CLEAN.replace("03-02", "02-30"), "row 3.*not a date"),
    "month 14": (CLEAN.replace("03-14", "14-03"), "row 4.*not a date"),
    "no year": (CLEAN.replace("2024-03-02", "2 March"), "row 3.*not a date"),
    "a zone by its letters": (
        CLEAN.replace("2024-03-02", "2024-03-02 10:00 EST"),
        "not a date|format",
    ),
    "year 9999": (CLEAN.replace("2024-03-02", "9999-03-02"), "row 3.*(outside 1800|not a date)"),
    "year 0139": (CLEAN.replace("2024-03-02", "0139-03-02"), "row 3.*(outside 1800|not a date)"),
    "either order": ("question,date,p\nq,01/02/2024,0.5", "row 2.*day-first or month-first"),
    "both orders": ("question,date,p\nq,13/02/2024,0.5\nq,02/13/2024,0.5", "row 3.*but row 2"),
    "year first or last": ("question,date,p\nq,24-02-13,0.5", "year first or last"),
    "fractions of steps": ("question,date,p\nq,1.5,0.5", "whole number of steps"),
    "an unquoted decimal comma": ("question,date,p\nq,1,0,55", "row 2: more cells"),
    "far too many cells": (CLEAN + "q,a,2024-03-25,0.5,x,1,2,3,4", "row 6: more cells"),
    "an open quote": (CLEAN.replace("NA", '"NA'), "row 3: a quote opens"),
    "a misspelt column": (
        with_header("question,forecaster,date,probabilty,team"),
        "--column probability=probabilty",
    ),
    "two candidates": (
        "question,date,prob,forecast\nq,1,0.2,0.3",
        "--column probability=",
    ),
    "a column twice": (
        with_header("question,date,date,probability,team"),
        "two columns named 'date'",
    ),
    "two outcomes": ("question,date,p,outcome\nq,1,0.5,1\nq,2,0.5,no", "row 3.*one outcome"),
    "an unknown outcome": ("question,date,p,outcome\nq,1,0.5,2", "row 2.*'2' is not an outcome"),
    "closing before opening": (
        "question,date,p,opened,closed\nq,1,0.5,5,2",
        "closes before it opens",
    ),
    "dates beside steps": ("question,date,p,closed\nq,1,0.5,2024-01-01", "does not match"),
    "another code page": (CLEAN.replace("Zoë", "Ирина").encode("cp1251"), "row 2.*encoding"),
    "empty": ("", "is empty"),
    "header alone": ("question,date,p\n", "no rows"),
    "binary": (bytes(range(128)), "not a table"),
    "old Excel": (b"\xd0\xcf\x11\xe0" + bytes(50), "Save it as xlsx"),
    "cut gzip": (FILES["gzip"][:-20], "cannot be unpacked"),
    "cut Parquet": (FILES["Parquet"][:-20], "damaged Parquet"),
    "bad JSON": (FILES["JSON Lines"] + "{oops\n", "row 5: not a JSON object"),
    "two files in a zip": (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
    "two sheets": (workbook(*2 * [rows_of(clean_frame())]), "all look like the table"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_refusals_name_the_file_and_the_cause(form, tmp_path):
    data, message = REFUSED[form]
    with pytest.raises(sactk.SactkError, match=message) as refusal:
        read_bytes(tmp_path, data)
    assert "forecasts.csv" in str(refusal.value)


labels = st.text("abÉ0 ,;\"'=+-@<$", min_size=1, max_size=6).map(str.strip).filter(bool)
tables = st.lists(
    st.tuples(
        labels,
        labels,
        st.dates(datetime.date(1990, 1, 1), datetime.date(2030, 1, 1)),
        st.integers(0, 1000).map(lambda n: n / 1000),
    ),
    min_size=1,
    max_size=8,
).map(lambda rows: pd.DataFrame(rows, columns=["question", "forecaster", "date", "probability"]))


@settings(max_examples=35)
@given(
    table=tables,
    separator=st.sampled_from(",;\t"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.booleans(),
    pattern=st.sampled_from(["%Y-%m-%d", "%d %b %Y", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d"]),
    style=st.sampled_from(["point", "comma", "percent"]),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_tables_survive_any_mix_of_forms(
    tmp_path, table, separator, ending, encoding, title, pattern, style, pack
):
    table = table.replace(r"^'", "x", regex=True)  # a leading apostrophe is our own escape
    written = table.assign(
        date=[date.strftime(pattern) for date in table["date"]],
        probability=[
            f"{100 * p:.1f}%"
            if style == "percent"
            else str(p).replace(".", "," if style == "comma" else ".")
            for p in table["probability"]
        ],
    )
    text = "My panel\n\n" * title + written.to_csv(sep=separator, index=False, lineterminator="\n")
    order = {"%d/%m/%Y": "day-first", "%m/%d/%Y": "month-first"}.get(pattern)
    data = read_bytes(
        tmp_path, pack(text.replace("\n", ending).encode(encoding)), date_format=order
    )
    assert content(data) == content(sactk.read(table))


@settings(max_examples=25)
@given(table=tables, form=st.sampled_from(["our CSV", "Parquet", "JSON Lines", "xlsx"]))
def test_tables_survive_other_containers(tmp_path, table, form):
    path = tmp_path / "table"
    if form == "our CSV":
        write_csv(table, path)
        cells = pd.read_csv(path, dtype=str, keep_default_na=False).to_numpy().ravel()
        assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    elif form == "Parquet":
        table.to_parquet(path)
    elif form == "xlsx":
        table = table.replace(r"^=", "x", regex=True)  # openpyxl would store a formula
        path.write_bytes(workbook(rows_of(table)))
    else:
        table.to_json(path, orient="records", lines=True, date_format="iso")
    assert content(sactk.read(path)) == content(sactk.read(table))
