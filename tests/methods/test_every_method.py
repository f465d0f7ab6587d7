"""Every method of the registry is a whole model: it fits, predicts, saves, streams and reports."""

import ast
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sactk
from sactk import cli
from sactk.methods import sac
from sactk.methods.registry import METHODS
from tests import hubs, recording_mixed
from tests.builders import MODELS
from tests.recording_mixed import EARLY, LATE, STREAMED, VARYING, feed, opened

ONLY_NUMERIC, BOTH = {"linear-pool", "cooke"}, {*MODELS, "mean", "median"}


@pytest.fixture(scope="module")
def data():
    """Yes/no, named, ordered and numeric questions, with withdrawals and forecasts at a bound."""
    return recording_mixed.tournament()


def tables(fit, method, data):
    """By question and step: the columns of `predict`, or the quantiles."""
    parts = [fit.predict(data)] if method not in ONLY_NUMERIC else []
    parts += [fit.quantiles(data)] if method in BOTH | ONLY_NUMERIC else []
    columns = ["probability", "lower", "upper"][: 3 if method in MODELS else 1]
    return {
        key: rows[["value"] if "value" in rows else columns].to_numpy().T.ravel()
        for table in parts
        for key, rows in table.groupby(["question", "date"])
    }


def streamed(stream, method, question, step):
    if question.startswith("n"):
        return [*stream.quantiles(question, date=step).values()]
    answers = [stream.probability(question, step)]
    answers += stream.interval(question, step) if method in MODELS else []
    return pd.DataFrame(answers).to_numpy().ravel()


@pytest.mark.parametrize(
    ("method", "formulas"),
    [(name, "bias ~ group") for name in METHODS] + [("sac-log", VARYING), ("auto", VARYING)],
)
def test_a_table_a_saved_model_and_a_resumed_stream_give_the_same_numbers(
    method, formulas, data, tmp_path
):
    fit = sactk.fit(formulas, data, method=method, seed=1, quick=True, draws=10)
    fit.save(tmp_path / "model")
    loaded, asked = sactk.load(tmp_path / "model"), data.select(STREAMED)
    expected = tables(fit, method, asked)
    np.testing.assert_equal(tables(loaded, method, asked), expected)
    assert loaded.summary() == fit.summary() and method in fit.summary()

    asked = data.select({question for question, _ in expected})
    stream, compared = opened(fit, asked), 0
    for step in [*EARLY, *LATE]:
        if step == LATE[0]:
            stream.save(tmp_path / "stream")
            stream = loaded.stream(tmp_path / "stream")
        feed(stream, asked, [step])
        for question in stream.questions:
            given = streamed(stream, method, question, step)
            np.testing.assert_allclose(given, expected[question, step], rtol=1e-7, atol=1e-9)
            compared += 1
    assert compared >= 10

    sactk.write_report(loaded, tmp_path / "report.html", data)
    sactk.write_report(loaded, tmp_path / "today.html", data, as_of="latest")
    for page in ("report.html", "today.html"):
        text = (tmp_path / page).read_text("utf-8")
        assert '"name">' in text and "nan" not in text.partition("<body>")[2].replace('v="nan"', "")


@pytest.mark.parametrize("method", ["elite", "ewmba", "cooke", "median"])
def test_a_fit_gives_what_a_fold_of_evaluate_does(method, data):
    class ByFit:
        name = "by fit"

        def train(self, data):
            return sactk.fit("bias ~ group", data, method=method)

    wanted = data.questions["question"].str.startswith("n") == (method == "cooke")
    result = sactk.evaluate(
        data.select(data.questions["question"][wanted]), [method, ByFit()],
        formulas="bias ~ group", folds=2, seed=1, workers=1,
    )  # fmt: skip
    table = result.quantiles if method == "cooke" else result.predictions
    built_in, by_fit = (table[table["method"] == name].iloc[:, -2] for name in (method, "by fit"))
    np.testing.assert_allclose(by_fit, built_in, rtol=1e-12)


def test_what_needs_a_model_or_another_form_gets_a_clear_error(data, tmp_path):
    with pytest.warns(sactk.SactkWarning, match="only questions with options.*8 other questions"):
        fit = sactk.fit([], data, method="elite")
    calls = "bias forecasters ordering effects difficulty draws diagnostics to_arviz"
    plots = sactk.plots.bias, sactk.plots.groups, sactk.plots.difficulty, sactk.plots.replicated
    for call in [*(getattr(sactk.Fit, name) for name in calls.split()), *plots]:
        with pytest.raises(sactk.SactkError, match=r"elite has no model.*sac-log or auto"):
            call(fit)
    stream = fit.stream()
    stream.update("q", 1, 0.3)
    stream.save(tmp_path / "stream")
    for call, message in (
        (lambda: stream.interval("q"), "no interval"),
        (lambda: stream.update_numeric("n", 1, 3), "does not answer numeric questions"),
        (lambda: fit.quantiles(data), "does not answer numeric questions"),
        (lambda: sactk.fit([], data.select("q0"), method="cooke"), "the data has none"),
        (lambda: sactk.fit([], data, method="mean").stream(tmp_path / "stream"), "another model"),
    ):
        with pytest.raises(sactk.SactkError, match=message):
            call()
    assert fit.predict(data)[["lower", "upper"]].isna().all(axis=None) and fit.checks().empty
    pd.testing.assert_frame_equal(fit.belief(), fit.predict(data))
    assert sactk.plots.question(fit, data, "q0").get_ylabel().endswith("foresight")


def test_a_baseline_does_not_start_stan():
    script = """
import sys, sactk
sactk.fit([], sactk.simulate(5, crowd=0.02, seed=1).data, method="elite")
print({"stanli", "cmdstanpy"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_a_fold_with_both_forms_trains_each_model_once(data, monkeypatch):
    calls, train = [], type(sac.SAC_LOG).train
    monkeypatch.setattr(type(sac.SAC_LOG), "train", lambda *a: calls.append(1) or train(*a))
    result = sactk.evaluate(data, ["sac-log"], folds=2, seed=1, quick=True, workers=1)
    assert len(calls) == 2 and len(result.predictions) and len(result.quantiles)


def test_a_stream_under_auto_keeps_no_grid(data, tmp_path):
    folder = recording_mixed.FOLDER
    fit = sactk.load(folder / "auto.model.sactk")
    new = opened(fit, data)
    feed(new, data.select(STREAMED), EARLY)
    for stream in (new, fit.stream(folder / "auto.stream.sactk")):
        stream.save(tmp_path / "stream")
        assert zipfile.ZipFile(tmp_path / "stream").namelist() == ["sactk.json"]


def test_the_median_writes_a_hubs_submission_and_a_fits_files(tmp_path, monkeypatch):
    hubs.write_hub(tmp_path / "hub")
    monkeypatch.chdir(tmp_path)
    for command in (
        "fit hub --step week --method median --out fit",
        "predict fit/model.sactk hub --hub-model our-median --out out",
    ):
        cli.cli([*command.split(), "--quiet"], standalone_mode=False)
    assert {path.name for path in (tmp_path / "fit").glob("*.csv")} == {
        "current.csv", "leaderboard.csv", "members.csv", "quantiles.csv", "relative-wis.csv",
    }  # fmt: skip
    rows = "target == 'trend' and location == 'US' and horizon == 0"
    written = pd.read_csv(next((tmp_path / "out").rglob("*.csv"))).query(rows)
    members = [hubs.submission(model, hubs.ROUNDS[-1]).query(rows) for model in [*hubs.MODELS][:3]]
    median = np.median([table["value"].astype(float) for table in members], axis=0)
    np.testing.assert_allclose(written["value"], median / median.sum(), atol=1e-3)


def test_the_manuals_new_pool_takes_one_file_and_one_line(data, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/contributing.md").read_text("utf-8")
    source, line = re.findall(r"^```python\n(.*?)^```", manual, re.M | re.S)
    (tmp_path / "geometric_mean.py").write_text(source, "utf-8")
    monkeypatch.setattr(sactk.methods, "__path__", [*sactk.methods.__path__, str(tmp_path)])
    for name, entry in ast.literal_eval(f"{{{line}}}").items():
        monkeypatch.setitem(METHODS, name, entry)
    test_a_table_a_saved_model_and_a_resumed_stream_give_the_same_numbers(name, [], data, tmp_path)
    table = pd.DataFrame({"question": "q", "date": 1, "probability": [0.2, 0.9]})
    fit = sactk.fit([], data, method=name)
    assert fit.predict(table)["probability"].item() == pytest.approx(0.6)
    assert name in set(sactk.evaluate(data, [name], folds=2, seed=1).scores["method"])
