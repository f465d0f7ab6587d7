"""How often the checks pass on simulated data that follow the model, and catch planted faults.

The sound tournaments get default fits, so the sampler's checks count too.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from common import show
from scipy import special

import sactk
from sactk.evaluation.parallel import run_tasks

SOUND = "None"
CHECK_FOR = {
    "6% of the forecasts are wild": "tails",
    "15% of the forecasts are a default of 50%": "heaping",
    "Anything beyond 75% is called certain": "share at the bounds",
    "People stick to their own view": "persistence",
    "Everyone's odds are five times too high": "reliability",
    "Yes and no are swapped": "direction",
}


def tournament(fault: str, seed: int) -> sactk.Tournament:
    check, rng = CHECK_FOR.get(fault), np.random.default_rng(seed)
    size, crowd = (300, 0.02) if check == "reliability" else (60, 0.06)
    data = sactk.simulate(
        size, crowd=crowd, own_view=0.6 * (check == "persistence"), seed=seed
    ).data
    p = data.forecasts["probability"].to_numpy()
    log_odds, chance = special.logit(p.clip(0.005, 0.995)), rng.random(len(p))
    stated = {
        "tails": special.expit(0.3 * log_odds + (chance < 0.06) * rng.normal(0, 2.5, len(p))),
        "heaping": np.where(chance < 0.15, 0.5, p),
        "share at the bounds": np.where(abs(p - 0.5) > 0.25, p.round(), p),
        "reliability": special.expit(log_odds + np.log(5)),
        "direction": 1 - p,
    }
    return sactk.read(data.forecasts.assign(probability=stated.get(check, p)), data.questions)


def is_flagged(case: tuple[str, str, int]) -> bool:
    warnings.simplefilter("ignore", sactk.SactkWarning)
    fault, method, seed = case
    fit = sactk.fit(
        "bias ~ expertise", tournament(fault, seed), method=method, seed=seed, quick=fault != SOUND,
        cores=1, progress=False,
    )  # fmt: skip
    checks = fit.checks()
    # A small crowd rightly fails the count of people in its smallest group.
    failed = checks["check"][~checks["passed"] & ~checks["check"].str.startswith("people")]
    return bool(failed.str.contains(CHECK_FOR.get(fault, "")).any())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sound", type=int, default=50, help="tournaments for each method")
    parser.add_argument("--planted", type=int, default=20, help="tournaments for each fault")
    options, found = parser.parse_args(), {}
    cases = [
        *itertools.product([SOUND], ["sac-log", "auto"], range(options.sound)),
        *itertools.product(CHECK_FOR, ["sac-log"], range(options.planted)),
    ]
    run_tasks(is_flagged, cases, found.__setitem__)
    table = pd.Series({case: found[case] for case in cases}).groupby(level=[0, 1], sort=False)
    cells = table.agg(lambda own: f"{own.sum()} of {len(own)}")
    show("Checks that fail", cells.rename_axis(["Fault", "Method"]).reset_index(name="Flagged"))
