"""On the real data: does `hardness` rank the questions rightly, and which checks fail?

A question's real score is the mean of its forecasters' Brier scores on the leaderboard. For a
quantity it is the median of their weighted interval scores, over the size of the outcome.
"""

import itertools
import warnings

import numpy as np
import pandas as pd
from common import NUMERIC_LEAGUE, YES_OR_NO, numeric_tournament, show, tournament

import sactk
from sactk.data.tournament import panel_of
from sactk.evaluation.parallel import run_tasks
from sactk.forms.kinds.distributions import SCORED
from sactk.results.fit import record_of
from sactk.scoring.quantile_scores import weighted_interval_score

METHODS = ["sac-log", "auto"]
OTHERS = ["metaculus-updates", "football", "flu-peak", *NUMERIC_LEAGUE]


def real_scores(data: sactk.Tournament, *, is_numeric: bool) -> pd.Series:
    if not is_numeric:
        return sactk.leaderboard(data, by_question=True).groupby("question")["brier"].mean()
    panel = panel_of(data)
    outcome = panel.scored_outcome[panel.question]
    stated = panel.axes[panel.question].in_units(panel.distributions.quantiles[:, SCORED])
    scores = pd.Series(weighted_interval_score(stated, outcome) / abs(outcome).clip(1e-9))
    return scores.groupby(np.array(panel.names)[panel.question]).median().dropna()


def diagnosis(job: tuple[str, str]) -> tuple[pd.Series, str]:
    warnings.simplefilter("ignore", sactk.SactkWarning)
    name, method = job
    data = numeric_tournament(name) if name in NUMERIC_LEAGUE else tournament(name)
    fit = sactk.fit([], data, method=method, seed=1, quick=True, cores=1, progress=False)
    real = real_scores(data, is_numeric=name in NUMERIC_LEAGUE)
    table = fit.difficulty().set_index("question")[["hardness", "disagreement"]].loc[real.index]
    found = table.corrwith(real, method="spearman")
    failed = [check for check in record_of(fit).checks if not check.passed]
    return found, "; ".join(f"{each.name} ({', '.join(each.in_doubt)})" for each in failed)


if __name__ == "__main__":
    jobs, found = [*itertools.product(YES_OR_NO, METHODS), *((n, "auto") for n in OTHERS)], {}
    run_tasks(diagnosis, jobs, found.__setitem__)
    table = pd.DataFrame({job: found[job][0] for job in jobs}).T
    for method in METHODS:
        table.loc[("yes/no sets", method), :] = table.xs(method, level=1).loc[YES_OR_NO].mean()
    table = table.map("{:.3f}".format).rename_axis(["Data", "Method"]).reset_index()
    show("Rank correlation with the real scores", table)
    rows = [[*job, found[job][1] or "None"] for job in jobs]
    show("Checks that fail", pd.DataFrame(rows, columns=["Data", "Method", "Failed (in doubt)"]))
