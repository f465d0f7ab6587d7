"""Conversion of a hub's output types to sactk's rows of quantiles, bins, points and options."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, distinct, run_starts, unroll
from sactk.errors import counted
from sactk.io.hub.columns import HORIZON, target_date_in
from sactk.io.hub.config import Config
from sactk.io.hub.output import FALL, OF_OPTIONS, Entries, Output, Type
from sactk.io.hub.questions import Questions
from sactk.io.parsing.labels import natural_order
from sactk.io.parsing.samples import as_quantiles
from sactk.io.parsing.table import Notes

Columns = dict[str, np.ndarray]


def one_type_each(output: Output, key: Sequence[str], config: Config, notes: Notes) -> Output:
    """The output with only the best output type of each model and task.

    Options give way to a distribution, and a point to either.
    """
    entries, tasks = output.entries, output.tasks
    shared = [name for name in key if name != HORIZON or not target_date_in(key, config)]
    codes = (pd.factorize(tasks[name])[0] for name in shared)
    question = distinct(np.zeros(len(tasks), int), *codes)[1][entries.task]
    has_options = np.isin(_least(question, entries.type), OF_OPTIONS)
    fits = entries.are(*OF_OPTIONS) == has_options[question]
    forecast = distinct(entries.model, entries.task)[1]
    best = _least(forecast, np.where(fits, entries.type, Type.UNKNOWN).astype(np.int8))[forecast]
    if (spare := entries.type != best).any():
        one = distinct(forecast[spare], entries.type[spare])[0]
        pairs = pd.DataFrame({"spare": entries.type[spare][one], "used": best[spare][one]})
        for (unused, used), count in pairs.value_counts().items():
            what = f"{counted(count, 'forecast')} of the output_type {Type(unused).word}"
            if used == Type.UNKNOWN:
                notes.announce(f"Left out {what}, on questions that others answer in another form.")
            else:
                notes.append(f"Used {Type(used).word} in place of {what}, where a model gave both.")
    return output[~spare]


def _least(group: Ints, values: Ints) -> Ints:
    minima = np.full(group.max() + 1, Type.UNKNOWN, values.dtype)
    np.minimum.at(minima, group, values)
    return minima


def plain_rows(questions: Questions, notes: Notes) -> Columns:
    """The entries as columns in our layout: `row`, `model`, `task` and the roles that they need."""
    output = questions.output
    entries, parts = output.entries, []
    for types, convert in (
        ((Type.QUANTILE, Type.MEDIAN, Type.MEAN), _quantiles),
        ((Type.SAMPLE,), _of_samples),
        ((Type.CDF,), _bins),
        (OF_OPTIONS, _options),
    ):
        if (rows := entries.are(*types)).any():
            parts.append(convert(entries if rows.all() else entries[rows], questions, notes))
    names = dict.fromkeys(name for part in parts for name in part)
    blank = {"label": -1}
    return {
        name: np.concatenate(
            [
                p[name] if name in p else np.full(len(p["row"]), blank.get(name, np.nan))
                for p in parts
            ]
        )
        for name in names
    }


def _whose(entries: Entries, rows: Ints | Bools | slice = slice(None)) -> Columns:
    return {"row": entries.row[rows], "model": entries.model[rows], "task": entries.task[rows]}


def _sorted(entries: Entries, by: Floats) -> tuple[Entries, Ints]:
    """The entries sorted by forecast and then by `by`, and each forecast's size."""
    forecast = distinct(entries.model, entries.task)[1]
    return entries[np.lexsort([by, forecast])], np.bincount(forecast)


def _quantiles(entries: Entries, questions: Questions, notes: Notes) -> Columns:
    level = np.where(entries.are(Type.QUANTILE), questions.output.numbers[entries.label], np.nan)
    return _whose(entries) | {"value": entries.value, "quantile_level": level}


def _of_samples(entries: Entries, questions: Questions, notes: Notes) -> Columns:
    row, levels, values = as_quantiles(
        distinct(entries.model, entries.task)[1], entries.value, notes
    )
    return _whose(entries, row) | {"value": values, "quantile_level": levels}


def _differences(entries: Entries, sizes: Ints) -> Floats:
    chances = np.diff(entries.value, prepend=0)
    chances[run_starts(sizes)] = entries.value[run_starts(sizes)]
    return np.where(chances < -FALL, chances, chances.clip(0, 1))


def _bins(entries: Entries, questions: Questions, notes: Notes) -> Columns:
    numbers = questions.output.numbers
    entries, sizes = _sorted(entries, numbers[entries.label])
    first, upper = run_starts(sizes), numbers[entries.label]
    last, lower = first + sizes - 1, np.roll(upper, 1)
    # A cdf that is given only above 0 is taken to be of a quantity that cannot be negative.
    least = questions.bounds[questions.of_task[entries.task[first]], 0]
    least = np.where(np.isnan(least) & (upper[first] <= np.diff(upper, append=0)[first]), 0, least)
    lower[first] = np.where(least < upper[first], least, np.nan)
    return _whose(entries, np.append(np.arange(len(upper)), last)) | {
        "probability": np.append(_differences(entries, sizes), (1 - entries.value[last]).clip(0)),
        "bin_lower": np.append(lower, upper[last]),
        "bin_upper": np.append(upper, np.nan * last),
    }


def _options(entries: Entries, questions: Questions, notes: Notes) -> Columns:
    """Rows of options' probabilities from pmfs and cdfs, with 0 for any that a model left out."""
    labels = pd.Index(questions.output.labels)
    options = {
        question: labels.get_indexer(questions.orders.get(question) or natural_order(given))
        for question, given in questions.options.items()
    }
    sizes = np.zeros(len(questions.names), int)
    sizes[list(options)] = [*map(len, options.values())]
    listed, start = np.concatenate([*options.values()]), run_starts(sizes)
    keys = pd.Index(unroll(sizes)[0] * len(labels) + listed)
    question = questions.of_task[entries.task]
    place = keys.get_indexer(question * len(labels) + entries.label) - start[question]

    # A forecast that is given twice stays two.
    repeat = (
        pd.Series(place).groupby(distinct(entries.model, entries.task, entries.label)[1]).cumcount()
    )
    first, forecast = distinct(entries.model, entries.task, repeat.to_numpy())
    order = np.lexsort([place, forecast])
    differences = _differences(entries[order], np.bincount(forecast))[np.argsort(order)]
    entries = replace(entries, value=np.where(entries.are(Type.PMF), entries.value, differences))
    whose, option = unroll(sizes[question[first]])
    rows, given = first[whose], run_starts(sizes[question[first]])[forecast] + place
    rows[given], chances = np.arange(len(given)), np.zeros(len(whose))
    chances[given] = entries.value
    if partial := int((np.bincount(forecast) < sizes[question[first]]).sum()):
        notes.announce(f"Gave 0 to the options that {counted(partial, 'forecast')} left out.")
    return _whose(entries, rows) | {
        "probability": chances,
        "label": listed[start[question[rows]] + option],
    }
