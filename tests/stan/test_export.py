"""The exported program, and a user's edits of it."""

import json
import os
import pickle
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import stanli

import sactk
from tests.builders import effect_of, simulate_from_model

FORMULAS = ["bias ~ group", "noise ~ group", "lean ~ group"]
PRIOR = "bias ~ normal(0, bias_sd);"
ENGINES = [
    "embedded",
    pytest.param(
        "cmdstan",
        marks=pytest.mark.skipif("CMDSTAN" not in os.environ, reason="CmdStan is not installed"),
    ),
]


@pytest.fixture(scope="module")
def data():
    """Unclipped, since forecasts at a bound are approximated under the stock model."""
    return simulate_from_model(12, per_step=6, people=30).exact


@pytest.fixture(scope="module")
def fit(data):
    return sactk.fit(FORMULAS, data, seed=1, reference="A")


@pytest.fixture(scope="module")
def folder(fit, tmp_path_factory):
    fit.export(folder := tmp_path_factory.mktemp("exported"))
    return folder


def edited(folder, tmp_path, *changes):
    source = (folder / "model.stan").read_text()
    for old, new in changes:
        assert old in source
        source = source.replace(old, new)
    (tmp_path / "mine.stan").write_text(source)
    return tmp_path / "mine.stan"


def sampled_again(folder, engine, scratch):
    """With nothing of sactk's: the draws of `effects`, and of the population's `location`."""
    if engine == "embedded":
        data = json.loads((folder / "data.json").read_text())
        draws = stanli.Model(stan_code=(folder / "model.stan").read_text(), data=data).sample(
            chains=1, warmup=200, samples=600, seed=1, refresh=0
        )
        return draws["effects"], draws["location"]
    import pandas as pd

    (scratch / "model.stan").write_bytes((folder / "model.stan").read_bytes())
    home = Path(os.environ["CMDSTAN"])
    subprocess.run([home / "bin/stanc", scratch / "model.stan"], check=True)
    subprocess.run(["make", scratch / "model"], cwd=home, check=True, capture_output=True)
    command = re.search("/path/to/model sample.*", (folder / "README.txt").read_text())[0]
    arguments = command.replace("/path/to", str(folder)).split()[1:]
    subprocess.run([scratch / "model", *arguments], cwd=scratch, check=True, capture_output=True)
    draws = pd.read_csv(scratch / "output.csv", comment="#")
    return (draws.filter(regex=rf"^{name}\.").to_numpy() for name in ("effects", "location"))


@pytest.mark.parametrize("engine", ENGINES)
def test_sampling_the_files_again_gives_the_fits_posterior(fit, folder, engine, tmp_path):
    assert "#include" not in (folder / "model.stan").read_text()
    effects, location = sampled_again(folder, engine, tmp_path)
    names = re.findall(r"^ +\d+  (\w+): (.*)", (folder / "README.txt").read_text(), re.M)
    expected = [effect_of(fit, *name)["mean"] for name in names]
    assert (
        len(names) == 6
        and (abs(effects.mean(axis=0) - expected) < 0.25 * effects.std(axis=0)).all()
    )
    theirs = fit.draws()["population_mean"].reshape(-1, 3)[:, :2]  # τ is on the reference's scale
    assert (
        abs(location[:, :2].mean(axis=0) - theirs.mean(axis=0)) < 0.25 * theirs.std(axis=0)
    ).all()
    np.testing.assert_allclose(location[:, :2].std(axis=0), theirs.std(axis=0), rtol=0.2)


def test_a_program_with_only_new_comments_gives_the_same_fit(fit, data, folder, tmp_path):
    program = edited(folder, tmp_path, (PRIOR, f"{PRIOR}  // looked at"))
    assert (
        sactk.fit(FORMULAS, data, seed=1, reference="A", program=program).summary() == fit.summary()
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("has_new_parameter", [False, True])
def test_an_edited_prior_gives_what_the_option_for_it_gives(
    fit, data, folder, tmp_path, engine, has_new_parameter
):
    changes = [(PRIOR, "bias ~ normal(0, 0.03);")]
    if has_new_parameter:
        changes = [
            (PRIOR, "bias ~ normal(0, scale); scale ~ lognormal(log(0.03), 0.001);"),
            ("  vector[n_bias] bias; ", "  real<lower=0> scale;\n  vector[n_bias] bias; "),
        ]
    options = {"seed": 1, "reference": "A", "chains": 2, "draws": 150, "engine": engine}
    program = edited(folder, tmp_path, *changes)
    mine = sactk.fit(FORMULAS, data, program=program, **options)
    by_option = sactk.fit(FORMULAS, data, priors={"bias": 0.03}, seed=1, reference="A")
    ours, theirs, stock = (
        effect_of(each, "bias", "group[C]")["mean"] for each in (mine, by_option, fit)
    )
    assert ours == pytest.approx(theirs, abs=0.02) and ours < 0.6 * stock
    mine.save(tmp_path / "model")
    assert "the edited program mine.stan" in sactk.load(tmp_path / "model").summary()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            [("log_initial_sd", "start"), ("forecaster_spread", "scatter")],
            "lacks 'forecaster_spread', 'log_initial_sd'",
        ),
        ([(PRIOR, "bias ~ normal(0, );")], "could not build mine.stan"),
        ([("  real bias_sd;", "  real bias_sd;\n  real my_scale;")], "my_scale"),
    ],
)
def test_a_broken_edit_is_explained(data, folder, tmp_path, changes, message):
    with pytest.raises(sactk.SactkError, match=message):
        sactk.fit(FORMULAS, data, program=edited(folder, tmp_path, *changes), quick=True)


def test_an_edit_is_never_replaced_and_what_has_no_program_says_so(fit, data, folder, tmp_path):
    fit.export(folder)
    (tmp_path / "model.stan").write_text("// mine")
    fit.save(tmp_path / "saved")
    for call, message in (
        (lambda: fit.export(tmp_path), "may hold your edits"),
        (lambda: sactk.load(tmp_path / "saved").export(folder), "Fit again"),
        (lambda: pickle.loads(pickle.dumps(fit)).export(folder), "Fit again"),
        (lambda: sactk.fit([], data, method="mean").export(folder), "no Stan program"),
        (lambda: sactk.fit([], data, method="mean", program=folder / "model.stan"), "no program"),
        (lambda: sactk.fit([], data, program=tmp_path / "none.stan"), "cannot be read"),
    ):
        with pytest.raises(sactk.SactkError, match=message):
            call()
    assert (tmp_path / "model.stan").read_text() == "// mine"
