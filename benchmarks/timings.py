"""How long everyday jobs take: commands from start to finish, and calls within a process."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import FORMULAS, data_folder, show, watch

import sactk
from sactk.data.tournament import panel_of


def command(label: str, folder: Path, *arguments: object) -> list[str]:
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "sactk", *map(str, arguments)],
        cwd=folder,
        stdout=subprocess.PIPE,
        text=True,
    ) as run:
        peak, _ = watch(run.pid, lambda: run.poll() is not None, 1800)
        seconds = time.perf_counter() - start
        checks = [line.strip() for line in run.stdout if "sampler converge?" in line]
    if run.returncode:
        sys.exit(f"{label} failed.")
    return [label, f"{seconds:.2f} s", f"{peak:.0f} MB", *(checks or [""])]


def call(label: str, function: Callable[[], object], note: str = "") -> list[str]:
    """The median of three."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return [label, f"{statistics.median(times):.2f} s", "", note]


def streaming(fit: sactk.Fit, data: sactk.Tournament) -> list[list[str]]:
    """On the longest question, fed in order."""
    longest = panel_of(data).names[panel_of(data).lengths.argmax()]
    stream, updates, queries = fit.stream(), [], []
    for row in data.select([longest]).forecasts.to_dict("records"):
        start = time.perf_counter()
        stream.update(**row)
        middle = time.perf_counter()
        stream.probability(longest)
        updates.append(1000 * (middle - start))
        queries.append(1000 * (time.perf_counter() - middle))
    return [
        [
            label,
            f"{np.mean(ms):.2f} ms",
            "",
            f"first and last 200: {np.median(ms[:200]):.2f}, {np.median(ms[-200:]):.2f} ms",
        ]
        for label, ms in (("`stream.update`", updates), ("`stream.probability` after it", queries))
    ]


def write_three_million_rows(path: Path) -> None:
    rng, size = np.random.default_rng(1), 3_000_000
    question = rng.integers(500, size=size)
    seconds = question * 200_000 + rng.integers(10**7, size=size)
    pd.DataFrame({
        "question": question + 1000, "forecaster": rng.integers(10_000, size=size),
        "date": np.datetime64("2011-09-01T00:00:00") + seconds,
        "probability": rng.integers(101, size=size) / 100, "expertise": rng.integers(1, 6, size),
    }).to_csv(path, index=False)  # fmt: skip


def commands(folder: Path) -> list[list[str]]:
    rows = [command("`sactk --help`", folder, "--help")]
    command("simulate", folder, "simulate", "--out", "simulated")
    for name, formula in FORMULAS.items():
        source = folder / name if name == "simulated" else data_folder(name)
        inputs = [
            source / "forecasts.csv",
            "--questions",
            source / "questions.csv",
            "--formula",
            formula,
        ]
        inputs += ["--step", "quarter" if name == "spf" else "day", "--out", "out"]
        rows.append(command(f"`sactk fit`, {name}", folder, "fit", *inputs))
    size = (folder / "out/model.sactk").stat().st_size / 1e6
    rows.append(["Its model.sactk", "", f"{size:.1f} MB", ""])
    rows.append(
        command(
            "`sactk evaluate --method sac-log`, simulated",
            folder,
            "evaluate",
            *inputs,
            "--method",
            "sac-log",
        )
    )
    write_three_million_rows(folder / "large.csv")
    return [
        *rows,
        command("`sactk check`, 3 million rows with timestamps", folder, "check", "large.csv"),
    ]


def calls() -> list[list[str]]:
    data = sactk.simulate(seed=1).data
    full, quick = (sactk.fit("bias ~ expertise", data, seed=1, quick=q) for q in (False, True))
    gaps = [
        (table(full)["probability"] - table(quick)["probability"]).abs().max()
        for table in (sactk.Fit.belief, lambda fit: fit.predict(data))
    ]
    return [
        call(
            "`sactk.fit(quick=True)`",
            lambda: sactk.fit("bias ~ expertise", data, seed=1, quick=True),
            "largest gap from a full fit: {:.4f} in belief, {:.4f} in predict".format(*gaps),
        ),
        call("`fit.predict`", lambda: full.predict(data), f"{len(full.belief()):,} question-days"),
        *streaming(full, data),
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = calls() + commands(Path(scratch))
    show("Timings", pd.DataFrame(rows, columns=["Job", "Time", "Memory", "Note"]))
