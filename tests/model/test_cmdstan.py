"""The cmdstan engine against the embedded one. Point CMDSTAN at an installation to run these."""

import logging
import os
from pathlib import Path

import numpy as np
import pytest

import sactk
from sactk.model.engines import PROGRAM
from tests.builders import RICH, simulate_from_model

needs_cmdstan = pytest.mark.skipif(
    not (os.environ.get("CMDSTAN") or any(Path.home().glob(".cmdstan/cmdstan*"))),
    reason="CmdStan is not installed",
)


def test_without_cmdstan_it_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "nowhere"))
    with pytest.raises(sactk.SactkError, match="install_cmdstan"):
        sactk.fit("bias ~ 1", simulate_from_model().data, engine="cmdstan")


@needs_cmdstan
@pytest.mark.parametrize(
    ("formulas", "options"),
    [
        ("bias ~ 1", {}),
        ("bias ~ group", {"keep_states": True}),
        ("bias ~ group", {"method": "bsac"}),
        (RICH, {"method": "auto"}),
    ],
)
def test_both_engines_give_the_same_posterior(mixed, formulas, options):
    ours, theirs = (
        sactk.fit(formulas, mixed, engine=engine, seed=1, draws=500, **options)
        for engine in ("embedded", "cmdstan")
    )
    assert ours.draws().keys() == theirs.draws().keys()
    for name, first in ours.draws().items():
        quartiles = np.array(
            [np.quantile(v, [0.25, 0.5, 0.75], axis=(0, 1)) for v in (first, theirs.draws()[name])]
        )
        assert (
            abs(quartiles[0] - quartiles[1]) < 0.35 * (quartiles[0, 2] - quartiles[0, 0])
        ).all(), name
    np.testing.assert_allclose(
        ours.belief()["probability"], theirs.belief()["probability"], atol=0.02
    )


@needs_cmdstan
def test_it_compiles_once_and_leaves_no_trace(mixed, capfd):
    def state():
        logger = logging.getLogger("cmdstanpy")
        return (
            dict(os.environ),
            logger.level,
            logger.disabled,
            logger.handlers[:],
            sorted(PROGRAM.parent.rglob("*")),
        )

    before = state()
    first = sactk.fit("bias ~ group", mixed, engine="cmdstan", seed=1, quick=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MAKE", "false")  # compiling again would fail
        second = sactk.fit("bias ~ group", mixed, engine="cmdstan", seed=1, quick=True)
    assert first.belief().equals(second.belief())
    assert state() == before and capfd.readouterr() == ("", "")
