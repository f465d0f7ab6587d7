"""Effective draws per second and peak memory of each sampler, side by side on the same data.

Every run has a process of its own and two cores. Its time includes warm-up, but not imports or
compiling. The cmdstan engine runs if CmdStan is installed.
"""

import argparse
import multiprocessing
import time
import warnings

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


def measure(case: str, contender: str, pipe) -> None:
    from arviz_stats.base import array_stats

    warnings.simplefilter("ignore")
    run = CONTENDERS[contender]
    try:
        run("bias ~ expertise", sactk.simulate_brownian(2, steps=3, seed=1).data)  # to compile
    except sactk.SactkError:
        return pipe.send("not installed")
    data = CASES[case]()
    pipe.send("started")
    start = time.perf_counter()
    biases, everything = run(f"bias ~ {data.features[0]}", data)
    pipe.send(seconds := time.perf_counter() - start)
    pipe.send({
        "Worst R-hat": f"{np.nanmax(array_stats.rhat(everything)):.2f}",
        "Worst ESS/s": f"{np.nanmin(array_stats.ess(everything)) / seconds:.3g}",
        "Bias ESS/s": f"{array_stats.ess(biases).min() / seconds:.3g}",
    })  # fmt: skip


def timed(case: str, contender: str, limit: float) -> dict[str, str]:
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=measure, args=(case, contender, theirs)
    )
    process.start()
    theirs.close()
    row = {"Data": case, "Sampler": contender}
    if (status := ours.recv()) != "started":
        return row | {"Seconds": status}
    peak, finished = watch(process.pid, ours.poll, limit)
    if finished:
        row |= {"Seconds": f"{ours.recv():.1f}"} | ours.recv()
    else:
        # The worst parameter cannot be expected to have more effective draws than draws.
        row |= {"Seconds": f"over {limit:.0f}", "Worst ESS/s": f"under {1000 / limit:.2g}"}
    process.join()
    return row | {"Peak MB": f"{peak:.0f}"}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES)
    parser.add_argument("--sampler", action="append", choices=CONTENDERS)
    parser.add_argument(
        "--limit", type=float, default=180, help="seconds after which a run is stopped"
    )
    options = parser.parse_args()
    rows = []
    for case in filter(available, options.case or CASES):
        for contender in options.sampler or CONTENDERS:
            rows.append(timed(case, contender, options.limit))
            print(rows[-1], flush=True)
    show("Speed", pd.DataFrame(rows).fillna(""))
