"""Commands lose none of the user's files, and leave none that misleads."""

import os
import stat
import subprocess
import sys
import threading

import pandas as pd
import psutil
import pytest

import sactk
from sactk import cli
from tests.builders import has_ended, wait_for

SIMULATE = "simulate --size 6 --crowd 0.02 --out ."
TABLES = "forecasts.csv --questions questions.csv"


def run(command):
    cli.cli([*command.split(), "--quiet"], standalone_mode=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(autouse=True)
def simulated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(SIMULATE)


@pytest.mark.parametrize("name", ["forecasts.csv", "questions.csv", "true_bias.csv"])
def test_simulate_replaces_only_what_is_still_as_it_wrote_it(tmp_path, name):
    first = contents(tmp_path)
    run(f"{SIMULATE} --seed 2")
    assert contents(tmp_path)["forecasts.csv"] != first["forecasts.csv"]
    with (tmp_path / name).open("a") as file:
        file.write("my own row\n")
    edited = contents(tmp_path)
    with pytest.raises(sactk.SactkError, match=f"{name} is not as simulate wrote it"):
        run(SIMULATE)
    assert contents(tmp_path) == edited


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_second_fit_leaves_no_table_of_the_first_unless_it_was_edited(tmp_path, is_edited):
    (out := tmp_path / "out").mkdir()
    (out / "forecasters.csv").write_text("mine")
    run(f"fit {TABLES} --quick --out out")
    if is_edited:
        later = (out / "about-these-files.txt").stat().st_mtime + 5
        os.utime(out / "leaderboard.csv", (later, later))
    pd.read_csv("forecasts.csv").drop(columns="forecaster").to_csv("unnamed.csv", index=False)
    with pytest.warns(sactk.SactkWarning) as warnings:
        run("fit unnamed.csv --questions questions.csv --quick --out out")
    warned = any("leaderboard.csv is from an earlier run" in str(w.message) for w in warnings)
    assert (out / "leaderboard.csv").exists() == warned == is_edited
    assert (out / "forecasters.csv").read_text() == "mine"


def test_a_second_evaluation_leaves_no_table_of_the_first(tmp_path):
    run(f"evaluate {TABLES} --method mean --folds 2 --out out")
    run(f"{SIMULATE} --numeric points --crowd 0.2")
    run(f"evaluate {TABLES} --method mean --folds 2 --out out")
    assert set(contents(tmp_path / "out")) == {"scores.csv", "quantiles.csv", "report.html"}


def test_a_file_that_is_replaced_keeps_its_link_and_its_mode(tmp_path):
    (tmp_path / "site").mkdir()
    (real := tmp_path / "site/board.csv").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "board.csv").symlink_to("site/board.csv")
    for path in (link, real):
        real.write_text("old")
        run(f"leaderboard {TABLES} --out {path}")
        assert link.is_symlink() and real.read_text().startswith("forecaster,")
        assert stat.S_IMODE(real.stat().st_mode) == 0o640 and len(contents(real.parent)) == 1


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    got = []
    reader = threading.Thread(target=lambda: got.append(pipe.read_text()), daemon=True)
    reader.start()
    run(f"leaderboard {TABLES} --out pipe")
    assert pipe.is_fifo()
    reader.join()
    assert got[0].startswith("forecaster,")


def test_two_evaluations_into_one_folder_take_turns(tmp_path, monkeypatch):
    """The second starts while the first is between its last fold and its report."""
    command, write_report, failures = (
        f"evaluate {TABLES} --folds 2 --out out",
        sactk.write_report,
        [],
    )

    def other_run():
        try:
            run(f"{command} --method median")
        except Exception as error:
            failures.append(error)

    second = threading.Thread(target=other_run)

    def interrupted(*arguments):
        if threading.current_thread() is not second:
            second.start()
            wait_for(lambda: waits or not second.is_alive())
        write_report(*arguments)

    waits = []
    monkeypatch.setattr(sactk, "write_report", interrupted)
    monkeypatch.setattr(
        "warnings.warn", lambda text, *_, **__: waits.extend([1] * ("waits" in str(text)))
    )
    run(f"{command} --method mean")
    second.join()
    assert not failures and len(contents(tmp_path / "out")) == 3
    for name in ("scores", "predictions"):
        assert set(pd.read_csv(f"out/{name}.csv")["method"]) == {"median"}


def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    script = """
import pathlib, time
from sactk.evaluation.parallel import run_tasks
run_tasks(lambda name: (pathlib.Path(name).touch(), time.sleep(170)), "ab", print, workers=2)
"""
    parent = subprocess.Popen(
        [sys.executable, "-c", script],
        env=os.environ | {"TMPDIR": str(scratch)},
        stderr=subprocess.DEVNULL,
    )
    wait_for(lambda: (tmp_path / "a").exists() and (tmp_path / "b").exists())
    children = psutil.Process(parent.pid).children(recursive=True)
    parent.kill()
    parent.wait()
    wait_for(lambda: all(map(has_ended, children)))
    assert len(children) >= 2 and not any(scratch.iterdir())


def test_files_are_written_although_nobody_reads_the_output(tmp_path):
    run(f"fit {TABLES} --method mean --out fit")
    command = f"predict fit/model.sactk {TABLES} --out today.csv --report today.html"
    reading, writing = os.pipe()
    os.close(reading)
    subprocess.run([sys.executable, "-m", "sactk", *command.split()], stdout=writing, check=True)
    os.close(writing)
    assert (tmp_path / "today.csv").exists() and (tmp_path / "today.html").exists()
