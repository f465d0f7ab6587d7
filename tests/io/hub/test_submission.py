"""From a hub to a submission that its tasks.json allows, and its ensembles as rivals."""

import json

import numpy as np
import pandas as pd
import pytest
from pyarrow import parquet

import sactk
from sactk import cli
from tests import hubs
from tests.builders import interval_score
from tests.hubs import DAYS, ROUNDS


def run(*words):
    cli.cli([*map(str, words), "--quiet"], standalone_mode=False)


@pytest.fixture(scope="module")
def model(data, tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "model.sactk"
    sactk.fit([], data, method="auto", seed=1, quick=True).save(path)
    return path


def assert_reads_back(path, fit, data, levels):
    back = sactk.read(path).forecasts.astype({"question": str})
    expected = pd.concat([fit.predict(data, as_of="latest"), fit.quantiles(data, levels, "latest")])
    for part, number in (("option", "probability"), ("quantile_level", "value")):
        rows = back.dropna(subset=part)
        both = rows.merge(expected.dropna(subset=part), on=["question", part])
        assert len(both) == len(rows) > 0
        np.testing.assert_allclose(both[f"{number}_x"], both[f"{number}_y"], rtol=1e-12)
    return back


def test_a_submission_is_allowed_and_reads_back_the_same(copy, data, model):
    run("predict", model, copy, "--hub-model", "us-pool", "--out", copy / "model-output")
    path, fit = copy / f"model-output/us-pool/{ROUNDS[-1]}-us-pool.csv", sactk.load(model)
    table = hubs.check_submission(path, hubs.TASKS)
    assert set(table["output_type"]) == {"quantile", "sample", "mean", "pmf", "cdf"}
    assert set(table["location"]) == set(hubs.PLACES)
    assert assert_reads_back(path, fit, data, hubs.LEVELS)["question"].nunique() == 18

    by_type = table.query(f"location == '06' and target_end_date == '{DAYS[6]}'").groupby(
        "output_type"
    )
    median = by_type.get_group("quantile")["value"].iloc[2]
    assert by_type.get_group("sample")["value"].median() == pytest.approx(median, abs=1)
    assert by_type.get_group("mean")["value"].item() == pytest.approx(median, abs=1)
    above = fit.exceedance(data, {f"rate / 06 / {DAYS[6]}": 4}, "latest")["probability"].item()
    assert by_type.get_group("cdf")["value"].iloc[3] == pytest.approx(1 - above)

    first = path.read_text()
    with pytest.warns(sactk.SactkWarning, match="forecasts of us-pool itself"):
        run("predict", model, copy, "--hub-model", "us-pool", "--out", path.parent)
    assert path.read_text() == first


def test_an_earlier_round_uses_nothing_later(hub, model, tmp_path):
    for name, option in (("a", ["--as-of", DAYS[2]]), ("b", ["--only", f"round=..{DAYS[2]}"])):
        run("predict", model, hub, "--hub-model", "us-pool", "--out", tmp_path / name, *option)
    a, b = ((tmp_path / name / f"us-pool/{DAYS[2]}-us-pool.csv").read_text() for name in "ab")
    assert a == b


def test_what_lacks_a_required_horizon_is_left_out_and_parquet_has_the_hubs_types(copy, model):
    (copy / "hub-config/admin.json").write_text(json.dumps({"file_format": ["parquet"]}))
    for path in copy.glob(f"model-output/*/{ROUNDS[-1]}*"):
        path.unlink()
    table = hubs.submission("a-one", ROUNDS[-1]).query("location != '01' or horizon == 0")
    for name in ("a-one", "b-two"):
        table.to_csv(copy / f"model-output/{name}/{ROUNDS[-1]}-{name}.csv", index=False)
    with pytest.warns(sactk.SactkWarning, match="Left out 3 questions.* / 01 / "):
        run("predict", model, copy, "--hub-model", "us-pool", "--out", copy)
    written = parquet.read_table(copy / f"us-pool/{ROUNDS[-1]}-us-pool.parquet")
    assert set(written["location"].to_pylist()) == {"06", "US"}
    types = [str(written[name].type).removeprefix("large_") for name in hubs.COLUMNS]
    assert types == [
        "date32[day]",
        "string",
        "int32",
        "string",
        "date32[day]",
        "string",
        "string",
        "double",
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--hub-model", "a b-c", "--out", "o"], "letters, digits"),
        (["--hub-model", "us-pool"], "give --out DIR"),
        (["--hub-model", "us-pool", "--out", "o", "--as-of", "2020-01-01"], "no round by"),
    ],
)
def test_clear_errors(hub, model, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sactk.SactkError, match=message):
        run("predict", model, hub, *words)
    assert not list(tmp_path.iterdir())


def test_a_rival_is_scored_on_what_it_sent_and_compared_on_the_same_steps(copy):
    (copy / f"model-output/hub-ensemble/{DAYS[2]}-hub-ensemble.csv").unlink()
    data = sactk.read(copy, step="week", only={"target": ["cases", "trend"]})
    with pytest.warns(sactk.SactkWarning, match="hub-ensemble answered .* on those alone"):
        result = sactk.evaluate(data, ["hub-ensemble", "median"], folds=2, seed=1, workers=1)
    rival = hubs.submission("hub-ensemble", DAYS[3]).query("location == 'US' and horizon == 0")
    table = result.quantiles.set_index(["method", "question"]).sort_index()
    quantiles = table.loc["hub-ensemble", f"cases / US / {DAYS[3]}"]["value"].to_numpy()
    assert quantiles[1:4] == pytest.approx(
        rival.query("output_type == 'quantile'")["value"][1:4].tolist()
    )
    assert interval_score(quantiles, 321) < 10
    chances = result.predictions.set_index(["method", "question"]).sort_index()["probability"]
    given = rival.query("output_type == 'pmf'")["value"].tolist()
    assert chances["hub-ensemble", f"trend / 0 / US / {DAYS[3]}"].tolist() == pytest.approx(given)
    # It had forecast the week of the missing round the week before, which must not be scored.
    assert f"cases / US / {DAYS[2]}" not in table.loc["hub-ensemble"].index
    scores = result.table("question", baseline="median").query("question.str.startswith('cases')")
    wis = scores.pivot(index="question", columns="method", values="wis")
    assert wis["median"].notna().all() and wis["hub-ensemble"].isna().sum() == len(hubs.PLACES)
    gap = result.differences("median", score="wis").set_index("method")["difference"]
    assert gap["hub-ensemble"] == pytest.approx((wis["hub-ensemble"] - wis["median"]).mean())
    counts = result.table().set_index("method")["numeric_steps"]
    assert counts.to_dict() == wis.count().to_dict()


def test_flusight_with_no_option_but_the_step(shared_data, tmp_path):
    hub = shared_data / "hub"
    run("fit", hub, "--step", "week", "--quick", "--out", tmp_path)
    run("predict", tmp_path / "model.sactk", hub, "--hub-model", "us-pool", "--out", tmp_path)
    path = tmp_path / "us-pool/2025-01-04-us-pool.csv"
    table = hubs.check_submission(path, json.loads((hub / "hub-config/tasks.json").read_text()))
    levels = table.query("output_type == 'quantile'")["output_type_id"].astype(float).unique()
    assert_reads_back(
        path, sactk.load(tmp_path / "model.sactk"), sactk.read(hub, step="week"), levels
    )
