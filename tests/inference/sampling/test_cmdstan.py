"""The cmdstan engine against the embedded one. Point CMDSTAN at an installation to run these."""

import logging
import os
from pathlib import Path

import numpy as np
import pytest

import sactk
from sactk.inference.sampling.engines.program import PROGRAM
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
        sactk.fit(formulas, mixed, engine=engine, seed=1, **options)
        for engine in ("embedded", "cmdstan")
    )
    assert ours.draws().keys() == theirs.draws().keys()
    assert all("sampler converge? Yes" in fit.summary() for fit in (ours, theirs))
    for name, first in ours.draws().items():
        both = np.array([first, theirs.draws()[name]]).reshape(2, 1000, -1)
        # Where one engine's quartiles fall among the other's draws.
        levels = (both[1, None] < np.quantile(both[0], [0.25, 0.5, 0.75], axis=0)[:, None]).mean(
            axis=1
        )
        gaps = abs(levels.T - [0.25, 0.5, 0.75])
        assert gaps.max() < 0.16 and gaps.mean() < 0.07, name
    np.testing.assert_allclose(
        ours.belief()["probability"], theirs.belief()["probability"], atol=0.04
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
