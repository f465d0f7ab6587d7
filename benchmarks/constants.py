"""How much each of auto's constants matters: the league's scores with one of them changed."""

import argparse
import warnings
from dataclasses import replace

import pandas as pd
from common import LEAGUE, losses_by_question, show, tournament
from league import ratios

import sactk
from sactk.evaluation import methods
from sactk.evaluation.parallel import run_tasks
from sactk.model import auto
from sactk.model import methods as model
from sactk.model.calibration.blend import MEDIAN, POOL

FIXED = 1e-3  # the sd of a prior that leaves the outcomes no say
SHARES = dict(auto.BLEND.shares)
CHANGES = {
    "No weight for skill": {"skill": (0, FIXED)},
    "Skill's prior mean 0, not 0.5": {"skill": (0, 0.7)},
    "No fading": {"fade": (0, FIXED)},
    "The fade's prior mean 2, not 1": {"fade": (2, 0.7)},
    "No median": {"shares": {POOL: SHARES[POOL]}},
    "No fading mean": {"shares": {MEDIAN: SHARES[MEDIAN]}},
    "No belief": {"shares": {MEDIAN: (0.3, FIXED), POOL: (0.7, FIXED)}},
    "No narrow priors": {"narrow": 1},
    "Narrow priors 0.4 as wide, not 0.2": {"narrow": 0.4},
}


def losses(job: tuple[str, int]) -> pd.DataFrame:
    """The variants share each fold's run of Stan."""
    warnings.simplefilter("ignore", sactk.SactkWarning)
    for label, change in CHANGES.items():
        model.METHODS[label] = replace(model.METHODS["auto"], blend=replace(auto.BLEND, **change))
        methods.METHODS[label] = methods.METHODS["auto"]
    name, seed = job
    return losses_by_question(
        sactk.evaluate(
            tournament(name), ["auto", *CHANGES], folds=5, seed=seed, quick=True, workers=1,
            progress=False,
        )
    )  # fmt: skip


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", default=LEAGUE)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    sets: dict[str, pd.DataFrame] = {}
    jobs = [(name, options.seed) for name in options.data]
    run_tasks(losses, jobs, lambda job, table: sets.update({job[0]: table}))
    rows = []
    for label in CHANGES:
        each = pd.Series(
            {n: t["Brier"][label].sum() / t["Brier"]["auto"].sum() - 1 for n, t in sets.items()}
        )
        worst = f"{each.idxmax()}, {each.max():+.1%}"
        rows.append([label, ratios(sets, "Brier", label, "auto"), worst])
    show(
        "Against auto",
        pd.DataFrame(rows, columns=["Change", "Brier score", "The set that loses most"]),
    )
