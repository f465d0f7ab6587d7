"""Forecasts that are well formed, but do not belong with the others of their hub."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sactk.arrays import Ints, distinct
from sactk.errors import counted, listed
from sactk.io.hub import columns
from sactk.io.hub.columns import HORIZON
from sactk.io.hub.output import Output
from sactk.io.hub.questions import Questions
from sactk.io.parsing.table import Notes, Table, at_row

_SEVERAL = 3  # models


def without_shifted(questions: Questions, table: Table) -> Output:
    """The output less the forecasts whose target date is not the one that most give the task.

    Hubs count horizons in several ways, so a plain count of weeks only settles a tie.
    """
    output, entries, tasks = questions.output, questions.output.entries, questions.output.tasks
    name = columns.target_date_in(tasks, questions.config)
    if not (name and questions.origin in tasks and HORIZON in tasks):
        return output

    def numbered(*names: str) -> Ints:
        return distinct(*(pd.factorize(tasks[each])[0] for each in names))[1]

    alike = numbered(*tasks.columns.drop(name))
    is_dated = ((tasks[name] != "") & (tasks[HORIZON] != "")).to_numpy(bool)
    if np.bincount(alike, is_dated).max() < 2:
        return output
    first = distinct(entries.task, entries.model)[0]
    votes, in_round = (
        np.bincount(entries.task[first]),
        numbered(str(questions.origin), HORIZON, name),
    )
    is_plain = tasks[name] == questions.implied_date(questions.time_unit.replace("", "week"))
    rank = distinct(
        votes, np.bincount(in_round, votes).astype(int)[in_round], is_plain.to_numpy(int)
    )[1]
    best = pd.Series(rank * is_dated).groupby(alike).transform("max").to_numpy()
    shifted = (is_dated & (rank < best))[entries.task]
    if len(first := first[shifted[first]]):
        table.notes.announce(
            f"Left out {counted(len(first), 'forecast')} by "
            f"{listed(output.models[np.unique(entries.model[first])])}, whose {name} is not the "
            f"one that the other models give for that round and horizon (first at "
            f"{at_row(table.source, entries.row[first].min())})."
        )
    return output[~shifted]


def without_lone_rounds(questions: Questions, ensembles: Collection[str], notes: Notes) -> Output:
    """The output less the rounds of a single model, in a hub where others usually take part.

    Such a file was sent early or misdated. It would otherwise be that round's whole ensemble.
    """
    output, (of_task, rounds) = questions.output, pd.factorize(questions.round, sort=True)
    model, number = output.entries.model, of_task[output.entries.task]
    files = distinct(number, model)[0]
    files = files[~np.isin(output.models[model[files]], list(ensembles))]
    sizes = np.bincount(number[files], minlength=len(rounds))
    is_lone, shared = sizes == 1, sizes[sizes > 1]
    if not 0 < is_lone.sum() <= len(shared) or np.median(shared) < _SEVERAL:
        return output
    names = [f"{rounds[number[f]]}-{output.models[model[f]]}" for f in files if is_lone[number[f]]]
    notes.announce(
        f"Left out {counted(len(names), 'round')} that a single model answered ({listed(names)}), "
        f"where a round usually has {np.median(shared):.0f}. To read one, pick it with the option "
        "only."
    )
    return output[~is_lone[number]]
