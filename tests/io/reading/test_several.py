"""Several files at once, picking rows, and input past the limits."""

import gzip
import json
import tracemalloc

import openpyxl
import pandas as pd
import pytest

import sactk
from sactk import cli
from sactk.data import limits
from sactk.io.parsing import packing
from tests.builders import forecasters_in


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "ana.csv").write_text(
        "question,date,probability\na,2026-01-05,0.2\nb,2026-01-05,0.3\n"
    )
    (tmp_path / "ben.csv").write_text(
        "Probability;Question;Date\n0,4;a;2026-01-06\n0,5;b;2026-01-07\n"
    )
    pd.DataFrame(
        {"question": ["a"], "date": pd.Timestamp("2026-01-08"), "probability": 0.6}
    ).to_parquet(tmp_path / "cem.parquet")
    (tmp_path / "questions.csv").write_text("question,outcome\na,1\nb,0\n")
    return tmp_path


def test_a_list_or_a_pattern(folder, capsys):
    files = [folder / name for name in ("ana.csv", "ben.csv", "cem.parquet")]
    for given in ([*files, files[0]], folder / "*.*"):
        data = sactk.read(given, folder / "questions.csv", columns={"forecaster": "file"})
        assert data.forecasts["probability"].tolist() == [0.2, 0.4, 0.6, 0.3, 0.5]
        assert forecasters_in(data) == ["ana", "ben", "cem"]
    cli.cli(["check", *map(str, files), "--only", "question=a"], standalone_mode=False)
    assert "Read 3 forecasts, 1 question" in capsys.readouterr().out


def test_a_fault_is_named_by_its_own_file_and_row(folder):
    (folder / "dan.csv").write_text(
        "question,date,probability,desk\na,2026-01-05,0.2,x\nb,2026-01-05,oops,x\n"
    )
    with (
        pytest.warns(sactk.SactkWarning, match=r"2 files lacked columns.*ana.csv, without 'desk'"),
        pytest.raises(sactk.SactkError, match=r"dan.csv, row 3, column 'probability': 'oops'"),
    ):
        sactk.read(folder / "???.csv")
    with pytest.raises(sactk.SactkError, match="No file matches"):
        sactk.read(folder / "*.xlsx")


def test_sheets_of_several_weeks_may_ask_different_questions(tmp_path):
    for name, question in (("one", "Ferry?"), ("two", "Snow?")):
        rows = [
            "StartDate,ResponseId,Q_" + name,
            f"Start Date,Response ID,{question}",
            f"2026-04-06 07:30,R_{name},25%",
        ]
        (tmp_path / f"{name}.csv").write_text("\n".join(rows))
    data = sactk.read(tmp_path / "*.csv", across="question")
    assert data.questions["title"].tolist() == ["Ferry?", "Snow?"] and len(data.forecasts) == 2


def test_too_many_columns_in_any_container(tmp_path):
    headers = [f"q{n}" for n in range(16_384 + 1)]
    (tmp_path / "a.csv").write_text(",".join(headers) + "\n" + ",".join("1" * len(headers)))
    (tmp_path / "b.csv").write_text("A title\n" + (tmp_path / "a.csv").read_text())
    (tmp_path / "c.json").write_text(json.dumps([{header: 1} for header in headers]))
    for source in (*tmp_path.iterdir(), pd.DataFrame(0.5, [0], headers)):
        with pytest.raises(sactk.SactkError, match="over 16,384 columns"):
            sactk.read(source, across="question")


@pytest.mark.parametrize(
    ("limit", "text", "options"),
    [
        ("MAX_TABLE_CELLS", "question,probability\na,1\nb,1\n", {}),
        ("MAX_ROWS", "name,a,b\nA,1,0\nB,1,0", {"across": "question"}),
        ("MAX_NUMERIC_FORECASTS", "question,value,axis\n" + "a,5,log\n" * 4, {}),
    ],
)
def test_other_limits(tmp_path, monkeypatch, limit, text, options):
    monkeypatch.setattr(limits, limit, 3)
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(sactk.SactkError, match=r"over 3 .*the limit"):
        sactk.read(tmp_path / "a.csv", **options)


def test_a_workbook_with_one_far_cell_is_refused_before_it_is_filled_in(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["question", "probability"])
    book.active.cell(5_000, 16_000, "stray")
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(sactk.SactkError, match="over 20,000,000 cells"):
        sactk.read(tmp_path / "a.xlsx")


def test_a_packed_file_is_measured_before_it_is_kept(tmp_path, monkeypatch):
    content = b"question,probability\n" + b"a" * 20_000_000 + b",1\n"
    (tmp_path / "a.gz").write_bytes(gzip.compress(content, 1))
    monkeypatch.setattr(packing, "_BLOCK", 2**18)
    monkeypatch.setattr(packing, "_UNMEASURED", 2**20)
    assert packing.open_files(tmp_path / "a.gz")[0].content == content
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 19_000_000)
    tracemalloc.start()
    with pytest.raises(sactk.SactkError, match="unpacked"):
        sactk.read(tmp_path / "a.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5_000_000
