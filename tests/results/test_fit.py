"""A Fit's results, and that they survive saving."""

import io
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sactk
from sactk.inference.statespace.grid_filter import COARSE

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_tables_have_the_promised_columns(fit):
    assert list(fit.bias()) == ["group", "mean", "lower", "upper"]
    assert list(fit.bias()["group"]) == list("12345")
    parts = [
        name + end
        for name in ("disagreement", "volatility", "drift")
        for end in ("", "_lower", "_upper")
    ]
    assert list(fit.difficulty()) == ["question", *parts, "hardness"]
    assert "read as groups '1', '2', '3', '4', '5'" in repr(fit)


def test_raw_draws_rescale_to_the_calibrated_ones(fit):
    draws = fit.draws()
    reference = int(fit.summary().split("with reference '")[1][0]) - 1
    raw = np.exp(np.insert(draws["bias_effect"], reference, 0, axis=2))
    np.testing.assert_allclose(raw * draws["beta"][..., None], draws["bias"])
    volatility = (draws["volatility"] / draws["beta"][..., None] ** 2).mean(axis=(0, 1))
    np.testing.assert_allclose(volatility, fit.difficulty()["volatility"], rtol=1e-6)


def test_orderings(fit):
    bias = fit.draws()["bias"].reshape(-1, 5)
    assert fit.ordering(1, 2, 3, 4, 5) == (np.diff(bias) > 0).all(axis=1).mean()
    assert fit.ordering([1, 2, 3, 4], "5") == (bias.argmax(axis=1) == 4).mean()
    assert fit.ordering(1, 4) + fit.ordering(4, 1) == pytest.approx(1) and fit.ordering(1, 4) > 0.9
    with pytest.raises(sactk.SactkError, match="no group '6'"):
        fit.ordering(1, 6)


def test_export_to_arviz(fit, rich_fit):
    exported = fit.to_arviz()
    assert exported.posterior["bias"].sel(group="5").shape == (4, 250)
    assert not exported.sample_stats["diverging"].any()
    assert rich_fit.to_arviz().posterior["forecaster"].sizes["person"] == 12


def test_kept_states_agree_with_the_smoothed_belief(simulation):
    data = simulation.data.select(simulation.data.questions["question"][:6])
    fit = sactk.fit("bias ~ expertise", data, seed=1, draws=250, keep_states=True)
    exported = fit.to_arviz().posterior
    log_odds = (exported["state"] / exported["beta"]).mean(["chain", "draw"]).to_series()
    belief = fit.belief()
    belief.index = belief["question"] + belief["date"].dt.strftime(" %Y-%m-%dT%H")
    assert abs(1 / (1 + np.exp(-log_odds)) - belief["probability"][log_odds.index]).max() < 0.02


@pytest.mark.parametrize("model", ["fit", "rich_fit"])
def test_a_loaded_model_does_all_that_the_fitted_one_did(request, model, new_data, mixed, tmp_path):
    fit, new = request.getfixturevalue(model), new_data if model == "fit" else mixed
    fit.save(tmp_path / "model.sactk")
    loaded = sactk.load(tmp_path / "model.sactk")
    for table in ("bias", "belief", "difficulty", "effects", "diagnostics", "checks"):
        assert getattr(loaded, table)().equals(getattr(fit, table)())
    assert loaded.summary() == fit.summary() and loaded.predict(new).equals(fit.predict(new))
    assert all(np.array_equal(loaded.draws()[name], values) for name, values in fit.draws().items())
    loaded.save(tmp_path / "again.sactk")
    assert (tmp_path / "again.sactk").read_bytes() == (tmp_path / "model.sactk").read_bytes()
    assert pickle.loads(pickle.dumps(fit)).bias().equals(fit.bias())


@pytest.mark.parametrize("version", [1, 2, 3])
def test_saved_files_of_each_version_open_in_a_new_process_without_stan(version):
    script = f"""
import sys
sys.modules["stanli"] = sys.modules["cmdstanpy"] = None
import sactk
fit = sactk.load("model-v{version}.sactk")
print(fit.predict(sactk.read("new-v1.csv"), as_of="latest").to_json())
print(fit.stream("stream-v{version}.sactk").probability("q0"))
print(fit.bias().to_json())
"""
    run = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", script], cwd=FIXTURES, capture_output=True, text=True
    )
    assert run.stderr == ""
    expected = json.loads((FIXTURES / f"expected-v{version}.json").read_text())
    predicted, streamed, bias = map(json.loads, run.stdout.splitlines())
    assert list(predicted["probability"].values()) == pytest.approx(expected["predicted"], abs=1e-6)
    assert streamed == pytest.approx(expected["predicted"][0], abs=1e-6)
    assert list(bias["mean"].values()) == pytest.approx(expected["bias"], abs=1e-6)


def test_a_version_1_model_is_whole_and_says_what_was_not_checked(tmp_path):
    old = sactk.load(FIXTURES / "model-v1.sactk")
    assert (
        "fit these forecasts? Not checked" in old.summary() and "only 6 outcomes" in old.summary()
    )
    assert list(old.checks().query("not passed")["check"]) == [
        "sampler: R-hat",
        "sampler: effective draws",
        "outcomes: enough to calibrate",
    ]
    old.save(tmp_path / "model")
    again = sactk.load(tmp_path / "model")
    assert again.belief().equals(old.belief()) and again.to_arviz().posterior["state"].size
    streams = [fit.stream(FIXTURES / "stream-v1.sactk") for fit in (old, again)]
    assert streams[0].probability("q1") == streams[1].probability("q1")
    sactk.write_report(old, tmp_path / "report.html")


def test_a_stream_resumes_on_the_grid_that_it_was_saved_with(monkeypatch):
    fit, saved = sactk.load(FIXTURES / "model-v1.sactk"), FIXTURES / "stream-v1.sactk"

    def carried_on(stream):
        stream.update("q0", 7, 0.4, "p1", group="B")
        return stream.probability("q0")

    before = carried_on(fit.stream(saved))
    monkeypatch.setattr("sactk.methods.grid_pooler.FINE", COARSE)
    assert carried_on(fit.stream(saved)) == before


def rewritten(content, name, change):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return buffer.getvalue()


def pickled_array(_):
    buffer = io.BytesIO()
    np.save(buffer, np.array([print], dtype=object), allow_pickle=True)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda good: good[: len(good) // 2], "damaged or cut short"),
        (lambda good: good[:5000] + bytes(50) + good[5050:], "damaged or cut short"),
        (lambda good: b"", "not a saved sactk model"),
        (lambda good: pickle.dumps(pd.DataFrame()), "not a saved sactk model"),
        (lambda good: (FIXTURES / "stream-v1.sactk").read_bytes(), "not a saved sactk model"),
        (lambda good: rewritten(good, "0.npy", pickled_array), "damaged"),
        (
            lambda good: rewritten(good, "sactk.json", lambda t: t.replace(b'"seed"', b'"sown"')),
            "damaged",
        ),
        (
            lambda good: rewritten(
                good, "sactk.json", lambda t: t.replace(b'"version": 1', b'"version": 99')
            ),
            "Upgrade",
        ),
    ],
)
def test_bad_files_get_a_plain_message(damage, message, tmp_path):
    (tmp_path / "bad").write_bytes(damage((FIXTURES / "model-v1.sactk").read_bytes()))
    with pytest.raises(sactk.SactkError, match=message):
        sactk.load(tmp_path / "bad")


def test_a_failed_save_leaves_the_old_file(fit, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    (tmp_path / "model").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(sactk.SactkError, match="No space left"):
        fit.save(tmp_path / "model")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_smoothed_beliefs_are_those_of_the_data_as_it_was_fitted():
    """They are worked out on demand, by when the user may have edited the tables."""
    data = sactk.simulate(8, crowd=0.02, seed=1).data
    first, second = (
        sactk.fit("weight ~ expertise", data, method="auto", seed=1, quick=True) for _ in range(2)
    )
    expected = pickle.loads(pickle.dumps(first)).belief()
    data.forecasts["expertise"] = data.forecasts["expertise"].to_numpy()[::-1]
    pd.testing.assert_frame_equal(second.belief(), expected)
