"""Effective draws per second and peak memory of each sampler, side by side on the same data.

Every run has a process of its own and two cores. Its time includes warm-up, but not imports or
compiling. The cmdstan engine runs if CmdStan is installed.
"""

import argparse
import multiprocessing
import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
from common import available, show, tournament, watch
from contenders import CONTENDERS

import sactk

CASES = {
    "paper-sized": lambda: sactk.simulate(seed=1).data,
    "paper's timing case": lambda: sactk.simulate_brownian(50, seed=1).data,
    "predictionbook": lambda: tournament("predictionbook"),
    "10x forecasts": lambda: sactk.simulate(crowd=10, seed=1).data,
    "10x questions": lambda: sactk.simulate(1660, seed=1).data,
}


def measure(case: str, contender: str, seed: int, pipe) -> None:
    from arviz_stats.base import array_stats

    warnings.simplefilter("ignore")
    run = CONTENDERS[contender]
    try:
        run("bias ~ expertise", sactk.simulate_brownian(2, steps=3, seed=1).data, 1)  # to compile
    except sactk.SactkError:
        return pipe.send("not installed")
    data = CASES[case]()
    pipe.send("started")
    start = time.perf_counter()
    biases, everything = run(f"bias ~ {data.features[0]}", data, seed)
    pipe.send(seconds := time.perf_counter() - start)
    pipe.send({
        "Worst R-hat": np.nanmax(array_stats.rhat(everything)),
        "Worst ESS/s": np.nanmin(array_stats.ess(everything)) / seconds,
        "Bias ESS/s": array_stats.ess(biases).min() / seconds,
    })  # fmt: skip


def timed(case: str, contender: str, seed: int, limit: float) -> dict[str, object]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=measure, args=(case, contender, seed, theirs)
    )
    process.start()
    theirs.close()
    row = {"Data": case, "Sampler": contender}
    if (status := ours.recv()) != "started":
        return row | {"Remark": status}
    peak, finished = watch(process.pid, ours.poll, limit)
    if finished:
        row |= {"Seconds": ours.recv()} | ours.recv()
    else:
        row |= {"Remark": f"stopped at {limit:.0f} s"}
    process.join()
    return row | {"Peak MB": peak}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES)
    parser.add_argument("--sampler", action="append", choices=CONTENDERS)
    parser.add_argument(
        "--limit", type=float, default=180, help="seconds after which a run is stopped"
    )
    parser.add_argument("--repeats", type=int, default=3, help="seeds, of which medians are taken")
    options = parser.parse_args()
    rows = []
    for case in filter(available, options.case or CASES):
        for seed, contender in product(range(options.repeats), options.sampler or CONTENDERS):
            rows.append({"Remark": ""} | timed(case, contender, seed + 1, options.limit))
            print(rows[-1], flush=True)
    medians = pd.DataFrame(rows).groupby(["Data", "Sampler", "Remark"], sort=False).median()
    show("Speed", medians.map("{:.4g}".format, na_action="ignore").fillna("").reset_index())
