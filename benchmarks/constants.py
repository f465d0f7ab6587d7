"""How much each of auto's constants matters: the league's scores with one of them changed."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
import pandas as pd
from common import LEAGUE, losses_by_cluster, show, tournament
from league import ratios

import sactk
from sactk.data.tournament import panel_of
from sactk.evaluation.parallel import run_tasks
from sactk.formulas.syntax import parse_formulas
from sactk.inference.settings import Settings
from sactk.inference.statespace import resistant_filter, resistant_mean
from sactk.methods import auto
from sactk.methods.interface import Context
from sactk.prediction import tables
from sactk.scoring import track_records

FIXED = 1e-3  # the sd of a prior that leaves the outcomes no say
LEARNT = resistant_filter.ResistantFilter.learnt


def of_the_filter(**change: float) -> list:
    def learnt(population: object) -> resistant_filter.ResistantFilter:
        return replace(LEARNT(population), **change)

    return [mock.patch.object(resistant_filter.ResistantFilter, "learnt", learnt)]


PATCHES = {
    "No weight for skill": [mock.patch.object(auto, "_SKILL", (0, FIXED))],
    "No weights of a steady panel's own": [mock.patch.object(auto, "_STEADY", np.inf)],
    "No diversity in the slope's prior": [mock.patch.object(auto, "diversity", lambda *_: 1)],
    "Skill as on the leaderboard": [
        mock.patch.object(track_records, "_contributions", track_records._leads)  # noqa: SLF001
    ],
    "No Kalman weights": of_the_filter(volatility_ratio=0),
    "No resistance": [
        *of_the_filter(pull=1e3),
        mock.patch.object(resistant_filter, "MOST_INFLUENCE", 1e4),
        mock.patch.object(resistant_mean, "MOST_SHARE", 1),
    ],
}


@dataclass
class Variant:
    """auto with a change."""

    name: str
    trained: object = None

    @contextmanager
    def changed(self) -> Iterator[None]:
        with ExitStack() as stack:
            for patch in PATCHES.get(self.name, []):
                stack.enter_context(patch)
            yield

    def train(self, data: sactk.Tournament) -> "Variant":
        settings = Settings(seed=1, strict=False, intervals=False)
        with self.changed():
            found = auto.AUTO.train(panel_of(data), Context(parse_formulas([]), settings, {}))
        return replace(self, trained=found.predictor)

    def predict(self, new: sactk.Tournament) -> pd.DataFrame:
        with self.changed():
            return tables.probabilities(self.trained, tables.Request(new, unseen="average"))


def losses(job: tuple[str, bool, bool]) -> pd.DataFrame | None:
    warnings.simplefilter("ignore", sactk.SactkWarning)
    variants = [Variant(name) for name in ["auto", *PATCHES]]
    data = tournament(job[0], annotated=job[2])
    try:
        result = sactk.evaluate(
            data, variants, folds=5, seed=1, backtest=job[1], workers=1,
            progress=False,
        )  # fmt: skip
    except sactk.SactkError as error:
        if "backtest" in str(error):
            return None
        raise
    return losses_by_cluster(result, data)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", default=LEAGUE)
    parser.add_argument("--as-given", action="store_true", help="without cluster and resolved")
    options, found = parser.parse_args(), {}
    names = options.data
    jobs = [(name, backtest, not options.as_given) for name in names for backtest in (False, True)]
    run_tasks(losses, jobs, lambda job, table: found.update({job[:2]: table}))
    sets = {name: found[name, False] for name in names}
    backtests = {name: found[name, True] for name in names if found[name, True] is not None}
    rows = []
    for label in PATCHES:
        each = pd.Series(
            {n: t["Brier"][label].sum() / t["Brier"]["auto"].sum() - 1 for n, t in sets.items()}
        )
        changes = [ratios(tables, "Brier", label, "auto") for tables in (sets, backtests)]
        rows.append([label, *changes, f"{each.idxmax()}, {each.max():+.1%}"])
    columns = ["Change", "Cross-validation", "Backtest", "The set that loses most"]
    show("Brier score against auto", pd.DataFrame(rows, columns=columns))
