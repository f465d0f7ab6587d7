"""auto against sac-log on underconfident crowds, and where its probability lies in its interval.

Each simulated tournament is fitted, and a second one is predicted. The score is the Brier score
that the true probabilities lead one to expect, which has none of the outcomes' luck.
"""

import warnings

import numpy as np
import pandas as pd
from common import FORMULAS, available, show, tournament
from scipy import special

import sactk
from sactk.evaluation.parallel import run_tasks

SIZES = {"150 questions, with a small crowd": (150, 0.08), "Paper-sized": (166, 1.0)}
SEEDS = range(1, 13)
FITS = {
    "sac-log": ("sac-log", []),
    "`auto`": ("auto", []),
    "`auto` with no intercept": ("auto", ["calibration ~ 0 + belief"]),
}


def expected_scores(job: tuple[str, int]) -> pd.Series:
    warnings.simplefilter("ignore", sactk.SactkWarning)
    (questions, crowd), seed = SIZES[job[0]], job[1]
    old, new = (sactk.simulate(questions, crowd=crowd, seed=each) for each in (seed, 100 + seed))
    forecasts, asked, truth = (
        table.assign(question="new " + table["question"].astype(str))
        for table in (new.data.forecasts, new.data.questions, new.belief)
    )
    scores = {}
    for label, (method, more) in FITS.items():
        formulas = [FORMULAS["simulated"], *more]
        fit = sactk.fit(
            formulas, old.data, method=method, seed=1, quick=True, cores=1, progress=False
        )
        table = fit.predict(sactk.read(forecasts, asked))
        table = table.merge(truth.rename(columns={"probability": "true"}))
        scores[label] = table.eval("(probability - true) ** 2 + true * (1 - true)").mean()
    return pd.Series(scores)


def place_in_interval(name: str) -> list[str]:
    """0 is the end nearer to even odds, and 1 the other."""
    data = tournament(name)
    table = sactk.fit([], data, method="auto", seed=1).predict(data)
    lower, point, upper = special.logit(table[["lower", "probability", "upper"]].to_numpy().T)
    place = 0.5 + np.sign(point) * ((point - lower) / (upper - lower) - 0.5)
    return [name, f"{np.median(place):.2f}", f"{np.mean(abs(place - 0.5) <= 0.1):.0%}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sactk.SactkWarning)
    found: dict[tuple[str, int], pd.Series] = {}
    jobs = [(size, seed) for size in SIZES for seed in SEEDS]
    run_tasks(expected_scores, jobs, found.__setitem__)
    logs = np.log(pd.DataFrame(found).T)
    gaps = 100 * logs.drop(columns="sac-log").sub(logs["sac-log"], axis=0).groupby(level=0).agg(
        ["mean", "sem"]
    )
    cells = {
        label: [f"{mean:+.1f}% ± {error:.1f}%" for mean, error in gaps[label].to_numpy()]
        for label in list(FITS)[1:]
    }
    show("Expected Brier score against sac-log", pd.DataFrame({"Tournament": gaps.index} | cells))
    rows = [place_in_interval(name) for name in ("gjp-orders", "gjopen") if available(name)]
    columns = ["Data", "Median place", "In the middle fifth"]
    show("The log-odds in their interval", pd.DataFrame(rows, columns=columns))
