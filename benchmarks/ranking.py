"""Can a prize be paid on the leaderboard? Its false findings, its power, cheats, and its speed."""

import resource
import time
import warnings

import numpy as np
import pandas as pd
from common import YES_OR_NO, available, show, tournament
from scipy import special

import sactk

PEOPLE, TOURNAMENTS = 20, 100
RULES = ["peer", "skill", "brier"]


def contest(
    questions: int, seed: int, *, lopsided: bool = False, star: bool = False
) -> sactk.Tournament:
    """One round in which everyone has the same expected Brier score, but for a `star`, who is p0.

    Each question has the chance 1/2 ± 0.3. The timid say 1/2 ± 0.1 and the bold 1/2 ± 0.5, with
    the right sign, so both are off by 0.2. If `lopsided`, it is 0.9 and they say 0.8 and 1.
    """
    rng = np.random.default_rng(seed)
    chance, error = (0.9, 0.1) if lopsided else (0.8, 0.2)
    side = rng.choice([-1, 1], questions)
    stated = chance + error * np.tile(np.arange(PEOPLE) % 2 * 2 - 1, (questions, 1))
    happened = rng.random(questions) < chance
    if star:
        stated[:, 0] = special.expit(rng.normal(3 * (2 * happened - 1), 2))
    question, person = np.indices(stated.shape).reshape(2, -1)
    table = pd.DataFrame({
        "question": question, "forecaster": [f"p{each}" for each in person],
        "probability": (0.5 + side[:, None] * (stated - 0.5)).ravel().round(9),
        "outcome": (happened == (side > 0))[question],
    })  # fmt: skip
    return sactk.read(table)


def left_out(questions: int, **shape: bool) -> pd.Series:
    """By forecaster, the share of intervals that leave out 0."""
    boards = pd.concat(
        sactk.leaderboard(contest(questions, n, **shape)) for n in range(TOURNAMENTS)
    )
    return ((boards["lower"] > 0) | (boards["upper"] < 0)).groupby(boards["forecaster"]).mean()


def copier() -> str:
    data = tournament("predictionbook")
    copies = data.questions.rename(columns={"closed": "date", "outcome": "probability"})
    copies = copies[["question", "date", "probability"]].assign(forecaster="copier")
    board = sactk.leaderboard(sactk.read(pd.concat([data.forecasts, copies]), data.questions))
    rank = board.set_index("forecaster")["rank"]["copier"]
    return f"Copying each outcome on its closing day earns place {rank} of {len(board)}."


def crowd_follower(name: str) -> list[str]:
    """The places of an entrant who gives the median of those who stand, whenever that changes."""
    data = tournament(name)
    rows = data.forecasts[["question", "forecaster", "date", "probability"]]
    copies = []
    for question, own in rows.groupby("question", observed=True):
        standing = own.pivot_table("probability", "date", "forecaster", "last", observed=True)
        median = standing.ffill().median(axis=1).rename("probability").reset_index()
        copies.append(median.assign(question=question, forecaster="follower"))
    joined = sactk.read(pd.concat([rows, *copies]), data.questions, data.step)
    boards = [sactk.leaderboard(joined, rule).set_index("forecaster") for rule in RULES]
    return [name, len(boards[0]), *(board["rank"]["follower"] for board in boards)]


def million() -> str:
    rng, size = np.random.default_rng(1), 1_000_000
    question = rng.integers(500, size=size)
    data = sactk.read(pd.DataFrame({
        "question": question, "forecaster": rng.integers(8000, size=size),
        "date": np.datetime64("2020-01-01T00:00:00") + rng.integers(10**7, size=size),
        "probability": rng.random(size), "outcome": question % 2,
    }))  # fmt: skip
    start = time.perf_counter()
    sactk.leaderboard(data)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return (
        f"A million forecasts take {time.perf_counter() - start:.1f} s, and {peak:,.0f} MB in all."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sactk.SactkWarning)
    print(million())
    if available("predictionbook"):
        print(copier())
        columns = ["Data", "Entrants", *(f"By `{rule}`" for rule in RULES)]
        show("Copying the crowd", pd.DataFrame(map(crowd_follower, YES_OR_NO), columns=columns))
    rows = [
        [
            size,
            *(f"{left_out(size, lopsided=each).mean():.1%}" for each in (False, True)),
            f"{left_out(size, star=True)['p0']:.0%}",
        ]
        for size in (2, 4, 10, 50)
    ]
    columns = ["Questions", "Equal, at 80%", "Equal, at 90%", "A star is found"]
    show("Intervals that leave out 0", pd.DataFrame(rows, columns=columns))
