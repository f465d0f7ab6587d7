import re
import subprocess
import sys

import pandas as pd
import pytest

import sactk
from sactk import cli


@pytest.fixture
def run(monkeypatch, capsys, folder):
    def run(*arguments):
        monkeypatch.chdir(folder)
        monkeypatch.setattr(sys, "argv", ["sactk", *map(str, arguments)])
        try:
            cli.main()
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()
        return 0, *capsys.readouterr()

    return run


def shell(folder, command, **options):
    arguments = [sys.executable, "-m", "sactk", *command.split()]
    return subprocess.run(
        arguments, cwd=folder, capture_output=True, text=True, check=True, **options
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    cli.cli(["simulate", "--size=20", "--crowd=0.03", f"--out={folder}"], standalone_mode=False)
    shell(
        folder,
        "fit forecasts.csv --questions questions.csv --formula bias~expertise --quick --out fit",
    )
    return folder


TABLES = ("forecasts.csv", "--questions", "questions.csv")


def test_fit_writes_what_python_gives(folder):
    names = {path.name for path in (folder / "fit").iterdir()}
    assert names == {
        "about-these-files.txt",
        "current.csv",
        "model.sactk",
        "belief.csv",
        "bias.csv",
        "difficulty.csv",
        "leaderboard.csv",
        "performance.csv",
        "report.html",
    }
    fit = sactk.fit(
        "bias ~ expertise", sactk.simulate(20, crowd=0.03, seed=1).data, seed=1, quick=True
    )
    written = pd.read_csv(folder / "fit/belief.csv", parse_dates=["date"])
    pd.testing.assert_frame_equal(written, fit.belief(), check_dtype=False)
    index = (folder / "fit/about-these-files.txt").read_text("utf-8")
    assert re.search("belief.csv +Hindsight", index) and index.count("\n") == len(names) - 1


@pytest.mark.parametrize("method", ["sac-log", "auto"])
def test_the_current_forecasts_are_those_of_predict_and_quantiles(run, folder, method):
    chances = sactk.simulate(12, crowd=0.03, open_share=0.3, seed=1).data
    numbers = sactk.simulate_numeric(12, forecasters=8, steps=2, seed=1).data
    days = pd.Timestamp("2025-05-01") + pd.to_timedelta(numbers.forecasts["date"], "D")
    quantiles = numbers.forecasts[["question", "forecaster", "quantile_level", "value"]]
    tables = {
        "mixed.csv": [chances.forecasts[["question", "forecaster", "date", "probability"]]],
        "outcomes.csv": [chances.questions[["question", "closed", "outcome"]]],
    }
    for name, part in zip(
        tables,
        (quantiles.assign(date=days), numbers.questions[["question", "outcome"]]),
        strict=True,
    ):
        part = part.assign(question="n" + part["question"].astype(str))
        pd.concat([*tables[name], part]).to_csv(folder / name, index=False)
    flags = "--questions", "outcomes.csv", "--quick", "--method", method, "--out", method
    assert run("fit", "mixed.csv", *flags)[0] == 0
    data, fit = (
        sactk.read(*(folder / name for name in tables)),
        sactk.load(folder / method / "model.sactk"),
    )
    current = pd.read_csv(folder / method / "current.csv", parse_dates=["date"])
    is_open = data.questions.set_index("question")["outcome"].isna()[current["question"]]
    assert (current["status"] == "open").tolist() == is_open.tolist() == sorted(is_open)[::-1]
    for expected in (fit.predict(data, as_of="latest"), fit.quantiles(data, as_of="latest")):
        part, expected = (
            table.sort_values("question", kind="stable", ignore_index=True)
            for table in (current[list(expected)].dropna(), expected.astype({"question": str}))
        )
        pd.testing.assert_frame_equal(part, expected, check_dtype=False)


def test_predict(run, folder):
    assert run(
        "predict", "fit/model.sactk", *TABLES, "--as-of", "latest", "--out", "now.csv", "--quiet"
    ) == (0, "", "")
    table = pd.read_csv(folder / "now.csv")
    assert list(table) == ["question", "date", "probability", "lower", "upper"] and len(table) == 20


def test_the_daily_page_is_one_command(run, folder):
    assert run("predict", "fit/model.sactk", *TABLES, "--report", "today.html")[0] == 0
    page, questions = (
        (folder / "today.html").read_text("utf-8"),
        pd.read_csv(folder / "questions.csv"),
    )
    listed = [f'"name">{name}<' in page for name in questions["question"]]
    assert listed == questions["outcome"].isna().tolist() and any(listed)


@pytest.mark.parametrize("when", ["--as-of", "--until", None])
def test_the_table_and_the_page_are_the_same_together_as_apart(run, folder, when, monkeypatch):
    date = pd.read_csv(folder / "forecasts.csv")["date"].sort_values().iloc[-200][:10]
    common = "predict", "fit/model.sactk", *TABLES, *([when, date] if when else [])
    passes, predict = [], sactk.Fit.predict
    monkeypatch.setattr(sactk.Fit, "predict", lambda *a, **k: passes.append(1) or predict(*a, **k))
    assert run(*common, "--out", "both.csv", "--report", "both.html")[0] == 0
    assert len(passes) == 1
    assert run(*common, "--out", "one.csv")[0] == run(*common, "--report", "one.html")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv(folder / "both.csv"), pd.read_csv(folder / "one.csv"))
    page = (folder / "both.html").read_text("utf-8")
    assert page == (folder / "one.html").read_text("utf-8") and '"name">q' in page


def test_leaderboard_by_the_organisers_rule(run, folder):
    flags = "--rank-by", "brier", "--spot", "--by-question", "--out", "rows.csv"
    status, out, _ = run("leaderboard", *TABLES, *flags)
    assert status == 0 and "Ranked by Brier score" in out and "current at the close" in out
    data = sactk.read(folder / TABLES[0], folder / TABLES[2])
    expected = sactk.leaderboard(data, "brier", True, by_question=True)
    assert pd.read_csv(folder / "rows.csv")["peer"].tolist() == pytest.approx(
        expected["peer"], rel=1e-5
    )


def test_leaderboard(run, folder):
    status, out, _ = run("leaderboard", *TABLES, "--out", "leaders.csv")
    assert status == 0 and "By luck alone it would be about" in out
    assert (folder / "leaders.csv").read_text() == (folder / "fit/leaderboard.csv").read_text()
    assert run("leaderboard", *TABLES)[1].count("\n") > len(pd.read_csv(folder / "leaders.csv"))


def test_a_wide_file_is_read_by_every_command(run, folder):
    (folder / "wide.csv").write_text(
        "day,site,a,b,wet\n"
        + "".join(f"{n},x,0.{n},0.{10 - n},{n % 2}\n" for n in range(1, 10))
        + "10,x,-1,0.5,1"
    )
    wide = [
        "wide.csv",
        "--across",
        "forecaster",
        "--values",
        "a",
        "--values",
        "b",
        "--bad-rows",
        "skip",
    ]
    wide += [
        "--column",
        "question=site",
        "--column",
        "question=day",
        "--column",
        "outcome=wet",
        "--column",
        "date=",
    ]
    assert "19 forecasts" in run("check", *wide)[1] and "rank" in run("leaderboard", *wide)[1]
    assert run("fit", *wide, "--quick", "--out", "wide")[0] == 0
    assert run("evaluate", *wide, "--method", "mean", "--out", "wide-scores")[0] == 0
    assert run("predict", "wide/model.sactk", *wide, "--out", "wide-now.csv")[0] == 0
    assert pd.read_csv(folder / "wide-now.csv")["question"][0] == "x / 1"


def test_evaluate(run, folder):
    methods = ("--method", "sac-log", "--method", "median")
    status, out, _ = run(
        "evaluate", *TABLES, *methods, "--folds", 2, "--quick", "--workers", 1, "--out", "scored"
    )
    assert status == 0 and "best Brier score" in out
    assert {path.name for path in (folder / "scored").iterdir()} == {
        "scores.csv",
        "predictions.csv",
        "report.html",
    }
    assert set(pd.read_csv(folder / "scored/scores.csv")["method"]) == {"sac-log", "median"}


def test_check_reads_standard_input_and_maps_columns(folder):
    out = shell(
        folder, "check - --column probability=guess", input="question;date;guess\nq;1;55\nq;2;60\n"
    ).stdout
    assert "Read 2 forecasts" in out and "read as percentages" in out


def test_names_that_a_spreadsheet_would_run_stay_text(run, folder, mixed):
    names = {
        "question": {"q0": "=1+1", "q1": "-2"},
        "forecaster": {"p0": "@me"},
        "group": {"A": "+A"},
    }
    forecasts = mixed.forecasts.astype(object).replace(names)
    forecasts.to_csv(folder / "odd.csv", index=False)
    run("fit", "odd.csv", "--formula", "bias ~ group + (1 | forecaster)", "--quick", "--out", "odd")
    for name, cell in (
        ("belief", "'=1+1"),
        ("difficulty", "'-2"),
        ("bias", "'+A"),
        ("forecasters", "'@me"),
    ):
        assert f"\n{cell}," in (folder / f"odd/{name}.csv").read_text()
    assert "=1+1" in set(sactk.read(folder / "odd/belief.csv").questions["question"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "nothing.csv", "--out", "new/out"), "Cannot read nothing.csv"),
        (
            ("fit", *TABLES, "--formula", "bias ~ expertize", "--out", "new"),
            "Did you mean 'expertise'",
        ),
        (("fit", *TABLES, "--step", "year", "--out", "new"), "'year' is not one of"),
        (("fit", *TABLES, "--column", "probability", "--out", "new"), "with = between"),
        (("fit", *TABLES, "--closed-by", "2020-01-01", "--out", "new"), "Good Judgment"),
        (("fit", *TABLES, "--out", "forecasts.csv"), "Cannot write"),
        (("fit", "fit/belief.csv", "--out", "fit/../fit"), "also an input"),
        (("predict", "forecasts.csv", *TABLES, "--out", "new.csv"), "not a saved sactk model"),
        (("predict", "fit/model.sactk", *TABLES, "--out", "questions.csv"), "also an input"),
        (("predict", "fit/model.sactk", *TABLES, "--out", "fit/model.sactk"), "also an input"),
        (("predict", "fit/model.sactk", *TABLES, "--out", "fit"), "is a folder"),
        (("predict", "fit/model.sactk", *TABLES), "Give --out"),
        (("predict", "fit/model.sactk", *TABLES, "--report", "forecasts.csv"), "also an input"),
        (("evaluate", *TABLES, "--method", "averge", "--out", "new"), "method cannot be"),
        (("evaluate", "forecasts.csv", "--out", "new"), "Add outcomes"),
        (("study", "--datasets", 0, "--out", "new"), "datasets must"),
        (("simulate", "--size", -1, "--out", "new"), "whole number"),
    ],
)
def test_a_mistake_gives_a_message_status_2_and_no_output(run, folder, arguments, message):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

    before = files()
    status, out, err = run(*arguments)
    assert (status, out) == (2, "") and message in err and files() == before


def test_simulate_does_not_overwrite_real_data(run, tmp_path):
    (tmp_path / "forecasts.csv").write_text("mine")
    assert run("simulate", "--size", 6, "--crowd", 0.02, "--out", tmp_path)[0] == 2
    assert (tmp_path / "forecasts.csv").read_text() == "mine"


def test_help_imports_nothing_heavy():
    script = "import sys, sactk.cli; print({'numpy', 'pandas', 'stanli'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_numeric_questions_from_simulation_to_prediction(run, folder):
    tables = "numeric/forecasts.csv", "--questions", "numeric/questions.csv"
    assert (
        run("simulate", "--numeric", "bins", "--size", 8, "--crowd", 0.2, "--out", "numeric")[0]
        == 0
    )
    assert run("fit", *tables, "--quick", "--out", "numeric")[0] == 0
    assert (
        run(
            "evaluate",
            *tables,
            "--method",
            "cooke",
            "--folds",
            2,
            "--workers",
            1,
            "--out",
            "numeric/scores",
        )[0]
        == 0
    )
    assert {path.name for path in (folder / "numeric/scores").iterdir()} == {
        "scores.csv",
        "quantiles.csv",
        "report.html",
    }
    last = pd.read_csv(folder / "numeric/quantiles.csv").query("question == 'q001'").iloc[-2]
    asked = "--as-of", "latest", "--level", 0.75, "--above", f"q001={last['value']}"
    assert (
        run("predict", "numeric/model.sactk", *tables, *asked, "--out", "numeric/now.csv")[0] == 0
    )
    written = pd.read_csv(folder / "numeric/now.csv").query("question == 'q001'")
    assert (written["value"].iloc[0], written["probability"].iloc[1]) == pytest.approx(
        (last["value"], 0.25)
    )
