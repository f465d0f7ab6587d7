"""Do 95% intervals hold the truth where outcomes are related? All of the data is simulated.

There are 120 questions in clusters whose luck has a correlation of 0.8. The crowd's lean and its
log bias are drawn from their priors, and each of eight forecasters has a noise of their own.
"""

import itertools
import warnings

import numpy as np
import pandas as pd
from common import show
from scipy import special

import sactk
from sactk.evaluation.parallel import run_tasks

QUESTIONS, CORRELATION, TOURNAMENTS = 120, 0.8, 100
NOISE = np.linspace(0.2, 1.2, 8)


def draw(rng: np.random.Generator, size: int, lean: float, bias: float) -> tuple[np.ndarray, ...]:
    belief = rng.normal(0, 1.5, size)
    stated = special.expit(bias * belief[:, None] + NOISE * rng.normal(size=(size, len(NOISE))))
    return stated.clip(0.01, 0.99), special.expit(belief + lean)


def held(job: tuple[int, bool, int]) -> dict[str, float]:
    warnings.simplefilter("ignore", sactk.SactkWarning)
    clusters, named, seed = job
    rng = np.random.default_rng(seed)
    lean, bias = rng.normal(0, 0.5), np.exp(rng.normal(0, 0.4))
    stated, chance = draw(rng, QUESTIONS, lean, bias)
    cluster = np.arange(QUESTIONS) % clusters
    luck = np.sqrt(CORRELATION) * rng.normal(size=clusters)[cluster]
    luck += np.sqrt(1 - CORRELATION) * rng.normal(size=QUESTIONS)
    question, person = np.indices(stated.shape).reshape(2, -1)
    table = pd.DataFrame({
        "question": question, "forecaster": person, "probability": stated.ravel(),
        "outcome": (special.ndtr(luck) < chance)[question], "cluster": cluster[question],
    })  # fmt: skip
    data = sactk.read(table, columns={"cluster": "cluster" if named else None})
    fit = sactk.fit("calibration ~ 1 + belief", data, seed=seed, quick=True, cores=1)

    stated, chance = draw(rng, 50_000, lean, bias)
    loss = ((stated - chance[:, None]) ** 2).mean(axis=0)
    score = ((stated.mean(axis=1) - chance) ** 2 + chance * (1 - chance)).mean()
    found = {
        "Intercept": (fit.effects(), lean),
        "Bias": (fit.bias(), bias),
        "Skill": (sactk.leaderboard(data).sort_values("forecaster"), (loss.mean() - loss) * 8 / 7),
    }
    row = {n: ((t["lower"] < true) & (true < t["upper"])).mean() for n, (t, true) in found.items()}
    if clusters > 1:
        seen = sactk.evaluate(data, ["mean"], folds=2, seed=1).scores.iloc[0]
        reach = special.stdtrit((clusters if named else QUESTIONS) - 1, 0.975) * seen["brier_se"]
        row["Brier score"] = abs(seen["brier"] - score) < reach
    return row


if __name__ == "__main__":
    rows = []
    run_tasks(
        held,
        list(itertools.product((1, 6, 12, 40), (True, False), range(TOURNAMENTS))),
        lambda job, row: rows.append({"Clusters": job[0], "Named": job[1]} | row),
    )
    table = pd.DataFrame(rows).groupby(["Clusters", "Named"]).mean()
    show("Intervals that hold the truth", table.map("{:.0%}".format).reset_index())
