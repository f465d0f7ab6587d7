"""Machines that lack what this one has."""

import builtins
import io
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import sactk
from sactk.evaluation import parallel
from sactk.inference.sampling.engines import embedded


def python(script, folder, **environment):
    return subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=200,
    )


@pytest.mark.parametrize(("quota", "cores"), [("100000", 1), ("250000", 3), ("max", 64)])
def test_cores_are_counted_within_a_containers_quota(quota, cores, monkeypatch, new_data):
    limit, real_open, exists = "/sys/fs/cgroup/cpu.max", open, os.path.exists

    def fake_open(path, *args, **options):
        return (
            io.StringIO(f"{quota} 100000") if path == limit else real_open(path, *args, **options)
        )

    monkeypatch.setattr(builtins, "open", fake_open)
    monkeypatch.setattr(os.path, "exists", lambda path: path == limit or exists(path))
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    pools, chains = [1], []

    def stop_at_stan(engine, run, names):
        chains.append(run.cores)
        raise InterruptedError

    monkeypatch.setattr(parallel, "_local_pool", lambda n: pools.append(n) or ThreadPoolExecutor(1))
    monkeypatch.setattr(embedded.Embedded, "sample", stop_at_stan)
    parallel.run_tasks(abs, range(100), max)
    with pytest.raises(InterruptedError):
        sactk.fit([], new_data, quick=True)
    assert pools[-1] == chains[0] == cores


def test_without_stanli_and_pyarrow_the_rest_works_and_errors_say_what_to_do(tmp_path):
    (tmp_path / "f.csv").write_text(
        "question,date,probability,outcome\na,1,.2,0\na,2,.3,0\nb,1,.6,1\nb,2,.9,1"
    )
    (tmp_path / "f.parquet").write_bytes(b"PAR1 PAR1")
    for name in ("stanli", "pyarrow"):  # the working folder is searched first
        (tmp_path / f"{name}.py").write_text(f"raise ModuleNotFoundError(name={name!r})")
    script = """
import sactk
data = sactk.read("f.csv")
print(round(sactk.evaluate(data, ["mean"], folds=2).scores["brier"][0], 6))
for attempt in (lambda: sactk.fit([], data), lambda: sactk.read("f.parquet")):
    try:
        attempt()
    except sactk.SactkError as error:
        print(error)
"""
    score, engine, parquet = python(script, tmp_path).stdout.splitlines()
    assert score == "0.0625" and "engine to cmdstan" in engine and "needs pyarrow" in parquet


def test_a_dying_worker_is_reported_where_no_other_program_can_be_found(tmp_path):
    script = """
import os, sactk
from sactk.evaluation.parallel import run_tasks
try:
    run_tasks(os._exit, [1, 1], print, workers=2)
except sactk.SactkError as error:
    print(error)
"""
    done = python(script, tmp_path, PATH="")
    assert "worker process died" in done.stdout and done.stderr == ""
