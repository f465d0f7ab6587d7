"""How much the parts that are computed outside Stan move a result, on real data.

Each row compares a default fit with one in which that part is done in full. Another seed shows how
much of the difference is Monte Carlo error.
"""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
from common import show, tournament

import sactk
from sactk.inference.sampling import expectation_propagation, many_questions

INDIVIDUAL = "bias ~ (1 | forecaster)"
IN_FULL = {
    "The search stops early": (expectation_propagation, "_LEAST_ROUNDS", 200),
    "Individual biases": (expectation_propagation, "can_approximate", lambda model: False),
    "Questions integrated out": (many_questions, "_MANY", np.inf),
}
ROWS = [
    ("The search stops early", "election2016", "bias ~ 1"),
    ("The search stops early", "flares", INDIVIDUAL),
    ("Individual biases", "spf", INDIVIDUAL),
    ("Questions integrated out", "predictionbook", "bias ~ experience"),
]


def distance(first: sactk.Fit, second: sactk.Fit) -> list[str]:
    gaps = 100 * abs(first.belief()["probability"] - second.belief()["probability"])
    bias, other = first.bias().iloc[0], second.bias().iloc[0]
    sds = abs(bias["mean"] - other["mean"]) / (bias["upper"] - bias["lower"]) * 3.92
    return [f"{gaps.mean():.2f}, at most {gaps.max():.1f}", f"{sds:.2f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sactk.SactkWarning)
    rows = []
    for part, name, formula in ROWS:
        data = tournament(name)
        default, reseeded = (sactk.fit(formula, data, seed=seed) for seed in (1, 2))
        rounds = mock.patch("sactk.inference.sampling.warm_start.search.MAX_ROUNDS", 200)
        with mock.patch.object(*IN_FULL[part]), rounds:
            full = sactk.fit(formula, data, seed=1)
        rows.append([part, name, *distance(default, full), *distance(default, reseeded)])
    columns = ["Probability, points", "Bias, sds", "Another seed: probability", "Its bias"]
    show("Against the fit in full", pd.DataFrame(rows, columns=["Part", "Data", *columns]))
