"""Each release's saved files, fits, streams and evaluations give the numbers that they gave."""

import json

import numpy as np
import pytest

import sactk
from tests import recording, recording_methods, recording_mixed
from tests.monte_carlo import Z

EXPECTED = json.loads((recording.FOLDER / "expected.json").read_text("utf-8"))
MIXED = json.loads((recording_mixed.FOLDER / "expected.json").read_text("utf-8"))


def assert_as_recorded(found, expected, tolerance):
    assert found.keys() == expected.keys()
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], tolerance, 1e-9, err_msg=name)


@pytest.fixture(params=["as released", "saved again"])
def loaded(request, tmp_path):
    def load(folder, name):
        fit = sactk.load(folder / f"{name}.model.sactk")
        stream = fit.stream(folder / f"{name}.stream.sactk")
        if request.param == "saved again":
            fit.save(tmp_path / "model")
            stream.save(tmp_path / "stream")
            fit = sactk.load(tmp_path / "model")
            stream = fit.stream(tmp_path / "stream")
        return fit, stream

    return load


@pytest.mark.parametrize("name", recording_mixed.FITS)
def test_saved_models_and_streams_of_every_kind_of_question(name, loaded):
    results = recording_mixed.results(*loaded(recording_mixed.FOLDER, name))
    assert_as_recorded(results, MIXED[name], 1e-6)


@pytest.mark.parametrize("method", recording_methods.METHODS)
def test_saved_models_and_streams_of_format_4(method, loaded):
    expected = json.loads((recording_methods.FOLDER / "expected.json").read_text("utf-8"))
    results = recording_methods.results(method, *loaded(recording_methods.FOLDER, method))
    assert_as_recorded(results, expected[method], 1e-6)


def test_evaluations_of_every_baseline_on_every_kind_of_question():
    assert_as_recorded(recording_mixed.evaluated(), MIXED["evaluation"], 1e-4)


@pytest.mark.parametrize("name", recording.FITS)
def test_saved_models_and_streams(name, loaded):
    fit, stream = loaded(recording.FOLDER, name)
    assert_as_recorded(recording.results(fit, stream), EXPECTED[name], 1e-6)
    remedy = "gives the resistant form" if name == "auto" else "fit with the method auto"
    assert "One person can steer" in fit.summary() and remedy in fit.summary()


def test_evaluations():
    """That release's recency depended on the order of the rows, and its skill was not proper."""
    corrected = {"recency-median", "recalibrated-median", "elite", "leaderboard"}
    found, expected = (
        {name: each[name] for name in each.keys() - corrected}
        for each in (recording.evaluated(), EXPECTED["evaluation"])
    )
    assert_as_recorded(found, expected, 1e-4)


@pytest.mark.parametrize("name", recording.FITS)
def test_new_fits(name):
    """Another processor may give other draws, so two means of 96 draws are compared."""
    fit = recording.fitted(name)
    tables = {"bias": fit.bias(), "predict": fit.predict(recording.tournament())[::3]}
    if name == "auto":
        del tables["predict"]  # which now comes from the resistant filter
    for table, found in tables.items():
        mean, lower, upper = np.reshape(EXPECTED[name][table], (-1, 3)).T
        error = (upper - lower) / 3.92 * np.sqrt(2 / 96)
        assert (abs(found.iloc[:, -3] - mean) < Z * error).all()
