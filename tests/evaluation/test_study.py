"""The synthetic study, and that long runs survive lost workers and Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import sactk
from sactk import cli
from tests.builders import has_ended, wait_for

CELLS = 3  # of the long runs, which leaves work for a worker that dies to lose


@pytest.fixture(scope="module")
def expected():
    return sactk.study(cells=5, workers=1)


def finish_study(out, *flags):
    """In this process, which has the libraries loaded already."""
    cli.cli(["study", "--cells", str(CELLS), "--out", str(out), *flags], standalone_mode=False)


def test_losses_are_of_the_papers_order(expected):
    table = expected.table()
    assert len(table) == 5
    hidden = table[table["target"] == "hidden process"]
    assert (hidden["absolute"] / hidden["absolute_paper"]).between(0.5, 2).all()
    assert sorted(set(expected.by_beta()["beta"])) == [0.5, 0.75, 1, 4 / 3, 2]
    assert len(sactk.plots.loss_by_beta(expected).containers) == 3


def test_the_grid_has_the_papers_125_cells():
    with pytest.raises(sactk.SactkError, match="cells must be a whole number from 1 to 125,"):
        sactk.study(cells=0)


def test_a_dask_worker_may_die_midway(expected, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, local_directory=tmp_path, **options) as cluster,
        Client(cluster) as client,
    ):
        killed = []

        def kill_a_busy_worker():
            wait_for(lambda: any((tmp_path / "cells").glob("*.json")))
            address = next(address for address, tasks in client.processing().items() if tasks)
            nanny = next(w for w in cluster.workers.values() if w.worker_address == address)
            os.kill(nanny.pid, signal.SIGKILL)
            killed.append(address)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        finish_study(tmp_path, "--scheduler", cluster.scheduler_address)
        killer.join()
    assert killed
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "losses.csv"), expected.losses[: 5 * CELLS]
    )


def test_ctrl_c_leaves_only_finished_work_and_the_command_resumes(expected, tmp_path):
    out, scratch = tmp_path / "out", tmp_path / "scratch"
    scratch.mkdir()
    command = [sys.executable, "-m", "sactk", "study", "--workers", "2", "--out", out]
    run = subprocess.Popen(
        command, env=os.environ | {"TMPDIR": str(scratch)}, stderr=subprocess.PIPE, text=True,
        start_new_session=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    wait_for(lambda: any((out / "cells").glob("*.json")))
    children = psutil.Process(run.pid).children(recursive=True)
    os.killpg(run.pid, signal.SIGINT)  # as a terminal does
    assert run.communicate(timeout=60)[1].strip() == "Interrupted." and run.returncode == 130
    wait_for(lambda: all(map(has_ended, children)))
    kept = {path: path.stat().st_mtime_ns for path in out.rglob("*") if path != out / "cells"}
    assert len(children) >= 2 and not any(scratch.iterdir())
    assert 0 < len(kept) < 125 and {path.suffix for path in kept} == {".json"}
    finish_study(out, "--workers", "1")
    assert all(path.stat().st_mtime_ns == before for path, before in kept.items())
    pd.testing.assert_frame_equal(pd.read_csv(out / "losses.csv"), expected.losses[: 5 * CELLS])
