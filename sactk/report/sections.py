"""What the report of a fit says of the people, the groups, the calibration and the checks."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import unroll
from sactk.evaluation.reliability import reliability_table
from sactk.io.assembly.forms import AS_CHANCES
from sactk.io.assembly.independence import CLOSE_TOGETHER
from sactk.report import diagrams
from sactk.report.histories import History
from sactk.results import tables
from sactk.results.fit import Fit, model_of
from sactk.results.summary import WHICH_TO_QUOTE, performance_rows, readings
from sactk.scoring.leaderboard import Leaderboard
from sactk.scoring.leaderboard_words import luck_in, rules_of

_MOST_FORECASTERS = 2500  # which bounds the size of a page
_MOST_ORDERED = 8  # groups whose order is worth a sentence
_BINS = 5

# What each check asks, for a reader who knows no statistics.
PLAIN_CHECKS = {
    "R-hat": "Separate runs of the computation agree.",
    "effective draws": "The computation ran for long enough.",
    "divergences": "The computation had no numerical failures.",
    "approximation": "The approximations in the computation converged.",
    "tails": "Outlying forecasts do not change the results much.",
    "heaping": "Default answers, such as 50%, do not change the results much.",
    "persistence within a person": "Repeats are few enough for all intervals to hold.",
    "share at the bounds": "Answers of 0% and 100% do not change the results much.",
    "biases from certain forecasts": "The groups' biases rest on more than 0% and 100%.",
    "forecasters in each group": "Each group has enough people to represent others like them.",
    "teams in each group": "Each group has enough teams to represent others like them.",
    "difference in lean": "No difference in boldness is due to a lean toward yes or no.",
    "enough to calibrate": "There are enough outcomes to learn from.",
    "wild values": "Few numeric forecasts lie wildly far from the others.",
    "enough to calibrate the spread": "There are enough numeric outcomes to learn from.",
    "coverage on left-out questions": "The intervals hold the outcome about as often as they say.",
    "direction": "The crowd tends to favour what happens, so the outcomes are not reversed.",
    "reliability on left-out questions": "Things happen about as often as the probabilities say.",
}


def cautions(notes: Sequence[str]) -> list[str]:
    """The notes on the data that a reader must see, less the remedies, which are not for them."""
    warnings = [note.partition(" Give related")[0] for note in notes if CLOSE_TOGETHER in note]
    for note in notes:
        if unsure := re.search(f": read (.*) {AS_CHANCES}", note):
            warnings.append(
                f"The forecasts on {unsure[1]} were read as chances of yes. If they were "
                "quantities, the results there mean nothing."
            )
    return warnings


def people(board: Leaderboard) -> dict[str, Any]:
    table = board.table
    shown = table[:_MOST_FORECASTERS]
    reach = np.abs(shown[["lower", "upper"]].to_numpy()).max(initial=1e-9)
    ends = diagrams.spans(shown["lower"], shown["upper"])
    return {
        "rows": shown.assign(**ends).to_dict("records"),
        "count": len(table),
        "form": "+.3f" if reach > 0.02 else "+.4f" if reach > 0.002 else "+.5f",
        "by_chance": luck_in(board),
        "rules": rules_of(board),
    }


def groups(fit: Fit) -> dict[str, Any]:
    record = model_of(fit, "biases")
    crowd = pd.DataFrame(tables.summarised(tables.crowd_and_groups(record)[0][:, None]))
    table = fit.bias(relative=True).assign(absolute=fit.bias()["mean"])
    table = table.assign(**diagrams.spans(np.log(table["lower"]), np.log(table["upper"])))
    order = table.sort_values("mean")["group"].tolist()
    intercept = fit.effects().query("formula == 'calibration' and term == 'intercept'")
    leans = {"yes": (intercept["upper"] < 0).any(), "no": (intercept["lower"] > 0).any()}
    judged, effects = record.findings.performance, fit.effects()
    return {
        "performance": performance_rows(judged) if judged else [],
        "clustered_by": judged and judged.cluster,
        "which_to_quote": WHICH_TO_QUOTE,
        "lean_doubts": [c.message for c in record.checks if c.topic == "lean" and not c.passed],
        "lean_effects": effects.query("formula == 'lean'").to_dict("records"),
        "spreads": effects[
            effects["term"].str.match(r"sd\(") & (effects["formula"] != "lean")
        ].to_dict("records"),
        "leans": next((side for side, is_clear in leans.items() if is_clear), None),
        "crowd": crowd.assign(reading=readings(crowd, True)).iloc[0],
        "columns": record.predictor.structure.bias.columns,
        "rows": table.assign(reading=readings(table, False)).to_dict("records") * (len(table) > 1),
        "order": order,
        "differ": bool(((table["lower"] > 1) | (table["upper"] < 1)).any()),
        "chance_of_order": fit.ordering(*order) if 1 < len(order) <= _MOST_ORDERED else None,
    }


def calibration(
    histories: list[History], bins: int = _BINS, bonferroni: bool = True
) -> pd.DataFrame | None:
    """The reliability table of the resolved questions, from each one's first forecast on."""
    given, happened, resolved = [], [], [each for each in histories if each.winner >= 0]
    for each in resolved:
        values = each.values[0, each.forecasts.step[0] - each.first if each.forecasts else 0 :]
        given.append(values.ravel())
        happened.append(np.resize(np.arange(values.shape[1]) == each.winner, values.size))
    if not given:
        return None
    question = unroll(np.array([len(of_question) for of_question in given]))[0]
    outcome = np.concatenate(happened).astype(float)
    cluster = np.array([each.cluster for each in resolved])
    return reliability_table(np.concatenate(given), outcome, question, cluster, bins, bonferroni)
