"""Are a lean, a factor and a team told apart? Trials on real people, and coverage in simulation.

Each trial puts the real people at random into two arms, or into teams that are then given to the
arms, and changes their log-odds by known amounts.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import show, tournament
from scipy import special

import sactk
from sactk.evaluation.parallel import run_tasks

BOTH = ["bias ~ arm", "lean ~ arm"]
TEAMS, TEAM_SD = 12, 0.25


def planted(name: str, seed: int, lean: float = 0, factor: float = 1, team_sd: float = 0):
    data, rng = tournament(name), np.random.default_rng(seed)
    forecasts = data.forecasts[["question", "forecaster", "date", "probability"]]
    people = forecasts["forecaster"].cat
    team = (rng.permutation(len(people.categories)) % TEAMS)[people.codes]
    of_bias, of_lean = rng.normal(0, team_sd, (2, TEAMS))[:, team]
    log_odds = special.logit(forecasts["probability"].clip(0.01, 0.99))
    log_odds = log_odds * factor ** (team % 2) * np.exp(of_bias) + lean * (team % 2) + of_lean
    forecasts = forecasts.assign(probability=special.expit(log_odds), team=team, arm=team % 2)
    return sactk.read(forecasts, data.questions, data.step)


def simulated(seed: int, lean: float, team_sd: float) -> sactk.Tournament:
    """12 teams of 8 answer half of 40 questions on each of 3 days, under a random walk."""
    rng = np.random.default_rng(seed)
    question, day, person = np.nonzero(rng.random((40, 3, TEAMS * 8)) < 0.5)
    team = person % TEAMS
    belief = rng.normal(-0.7, 1.3, (40, 1)) + rng.normal(0, 0.2, (40, 3)).cumsum(axis=1)
    happened = rng.random(40) < special.expit(belief[:, -1])
    bias, own_lean, noise = (
        rng.normal(0, team_sd, (3, TEAMS))[:, team] + rng.normal(0, 0.2, (3, TEAMS * 8))[:, person]
    )
    mean = lean * (team % 2) + own_lean + np.exp(bias) * belief[question, day]
    stated = special.expit(rng.normal(mean, 0.8 * np.exp(noise)))
    return sactk.read(
        pd.DataFrame({"question": question, "date": day + 1, "forecaster": person, "team": team})
        .assign(arm=team % 2, probability=stated),
        pd.DataFrame({"question": range(40), "outcome": happened}),
    )  # fmt: skip


def fitted(formulas: object, data: sactk.Tournament, seed: int) -> tuple[pd.DataFrame, bool]:
    """The effects, and whether the check of the lean failed."""
    warnings.simplefilter("ignore", sactk.SactkWarning)
    fit = sactk.fit(formulas, data, reference={"arm": 0}, seed=seed, cores=1, progress=False)
    checks = fit.checks()
    failed = (checks["check"].str.startswith("lean") & ~checks["passed"]).any()
    return fit.effects().set_index(["formula", "term"]), failed


def misses(effects: pd.DataFrame, side: str, truth: float = 0, term: str = "arm[1]") -> bool:
    return not effects.loc[(side, term), "lower"] <= truth <= effects.loc[(side, term), "upper"]


def of_leans(seed: int, name: str) -> dict[str, float]:
    leaning, scaled = planted(name, seed, lean=-0.5), planted(name, seed, factor=0.7)
    alone, failed = fitted(BOTH[0], leaning, seed)
    both, of_factor = fitted(BOTH, leaning, seed)[0], fitted(BOTH, scaled, seed)[0]
    return {
        "Lean of −0.5: the bias effect without `lean ~ arm`": alone.loc[("bias", "arm[1]"), "mean"],
        "Lean of −0.5: the check fails": failed,
        "Lean of −0.5: the bias effect with it": both.loc[("bias", "arm[1]"), "mean"],
        "Lean of −0.5: the lean effect": both.loc[("lean", "arm[1]"), "mean"],
        "Nothing: the check fails": fitted(BOTH[0], planted(name, seed), seed)[1],
        "Factor of 0.7: the check fails": fitted(BOTH[0], scaled, seed)[1],
        "Factor of 0.7: it is found": of_factor.loc[("bias", "arm[1]"), "upper"] < 0,
        "Factor of 0.7: a lean is found": misses(of_factor, "lean"),
    }


def of_teams(seed: int, name: str) -> dict[str, float]:
    data = planted(name, seed, team_sd=TEAM_SD)
    plain, bias, both = (
        fitted(formulas, data, seed)[0]
        for formulas in (BOTH[0], f"{BOTH[0]} + (1 | team)", [f"{f} + (1 | team)" for f in BOTH])
    )
    return {
        "Teams: a false effect without `(1 | team)`": misses(plain, "bias"),
        "Teams: a false effect with it": misses(bias, "bias"),
        "Teams, in bias and lean: a false bias": misses(both, "bias"),
        "Teams, in bias and lean: a false lean": misses(both, "lean"),
    }


def of_simulations(seed: int, name: str) -> dict[str, float]:
    sides = "bias", "lean", "noise"
    formulas = [f"{side} ~ arm + (1 | team/forecaster)" for side in sides]
    teams = fitted(formulas, simulated(seed, 0.4, TEAM_SD), seed)[0]
    people = fitted(BOTH, simulated(seed, 0.4, 0), seed)[0]
    held = {
        "a lean": not misses(people, "lean", 0.4),
        "a lean by team": not misses(teams, "lean", 0.4),
    }
    for term, truth in (("sd(team)", TEAM_SD), ("sd(forecaster)", 0.2)):
        held |= {f"{term} of {side}": not misses(teams, side, truth, term) for side in sides}
    return {f"Simulated: the interval holds {what}": value for what, value in held.items()}


if __name__ == "__main__":
    trials = {"leans": (of_leans, 20), "teams": (of_teams, 100), "simulated": (of_simulations, 200)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", default=list(trials))
    parser.add_argument("--data", default="acx-education")
    options = parser.parse_args()
    for trial, count in map(trials.get, options.trials):
        rows = {}
        run_tasks(partial(trial, name=options.data), range(count), rows.__setitem__)
        cells = pd.DataFrame(rows.values()).apply(
            lambda each: (
                f"{each.sum()} of {len(each)}" if each.dtype == bool else f"{each.mean():.3f}"
            )
        )
        show(options.data, cells.rename_axis("Trial").reset_index(name="Result"))
