"""From a hub's output types to the rows of quantiles, bins, points and options that sactk reads."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, distinct, run_starts, unroll
from sactk.errors import counted
from sactk.forms.kinds.distributions import LEVELS
from sactk.io.hub.columns import HORIZON, target_date_in
from sactk.io.hub.output import FALL, OF_OPTIONS, Entries, Output, Type
from sactk.io.hub.questions import Questions
from sactk.io.parsing.labels import natural_order
from sactk.io.parsing.table import Notes

_OF_SAMPLES = LEVELS[1:-1]  # a few hundred samples say little of the outermost levels
Columns = dict[str, np.ndarray]


def one_type_each(output: Output, key: Sequence[str], notes: Notes) -> Output:
    """Each model's best type. Options give way to a distribution, and a point to either."""
    own, tasks = output.entries, output.tasks
    shared = [name for name in key if name != HORIZON or not target_date_in(key)]
    codes = (pd.factorize(tasks[name])[0] for name in shared)
    question = distinct(np.zeros(len(tasks), int), *codes)[1][own.task]
    has_options = np.isin(_least(question, own.type), OF_OPTIONS)
    fits = own.are(*OF_OPTIONS) == has_options[question]
    forecast = distinct(own.model, own.task)[1]
    best = _least(forecast, np.where(fits, own.type, Type.UNKNOWN).astype(np.int8))[forecast]
    if (spare := own.type != best).any():
        one = distinct(forecast[spare], own.type[spare])[0]
        pairs = pd.DataFrame({"spare": own.type[spare][one], "used": best[spare][one]})
        for (unused, used), count in pairs.value_counts().items():
            what = f"{counted(count, 'forecast')} of the output_type {Type(unused).word}"
            if used == Type.UNKNOWN:
                notes.announce(f"Left out {what}, on questions that others answer in another form.")
            else:
                notes.append(f"Used {Type(used).word} in place of {what}, where a model gave both.")
    return output[~spare]


def _least(group: Ints, values: Ints) -> Ints:
    found = np.full(group.max() + 1, Type.UNKNOWN, values.dtype)
    np.minimum.at(found, group, values)
    return found


def plain_rows(questions: Questions, notes: Notes) -> Columns:
    """`row`, `model` and `task`, and the columns of the roles that any row needs."""
    output = questions.output
    own, parts = output.entries, []
    for types, convert in (
        ((Type.QUANTILE, Type.MEDIAN, Type.MEAN), _quantiles),
        ((Type.SAMPLE,), _of_samples),
        ((Type.CDF,), _bins),
        (OF_OPTIONS, _options),
    ):
        if (rows := own.are(*types)).any():
            parts.append(convert(own if rows.all() else own[rows], questions, notes))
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


def _whose(own: Entries, rows: Ints | Bools | slice = slice(None)) -> Columns:
    return {"row": own.row[rows], "model": own.model[rows], "task": own.task[rows]}


def _sorted(own: Entries, by: Floats) -> tuple[Entries, Ints]:
    """By forecast and then `by`, with each forecast's size."""
    forecast = distinct(own.model, own.task)[1]
    return own[np.lexsort([by, forecast])], np.bincount(forecast)


def _quantiles(own: Entries, questions: Questions, notes: Notes) -> Columns:
    level = np.where(own.are(Type.QUANTILE), questions.output.numbers[own.label], np.nan)
    return _whose(own) | {"value": own.value, "quantile_level": level}


def _of_samples(own: Entries, questions: Questions, notes: Notes) -> Columns:
    own, sizes = _sorted(own, own.value)
    first, last = run_starts(sizes)[:, None], sizes[:, None] - 1
    place = (_OF_SAMPLES * (last + 1) - 0.5).clip(0, last)
    low, high = (
        own.value[first + np.floor(place).astype(int)],
        own.value[first + np.ceil(place).astype(int)],
    )
    values = np.maximum.accumulate(low + place % 1 * (high - low), axis=1)
    notes.append(f"Turned the samples of {counted(len(sizes), 'forecast')} into quantiles.")
    return _whose(own, first.repeat(len(_OF_SAMPLES))) | {
        "value": values.ravel(),
        "quantile_level": np.tile(_OF_SAMPLES, len(sizes)),
    }


def _differences(own: Entries, sizes: Ints) -> Floats:
    chances = np.diff(own.value, prepend=0)
    chances[run_starts(sizes)] = own.value[run_starts(sizes)]
    return np.where(chances < -FALL, chances, chances.clip(0, 1))


def _bins(own: Entries, questions: Questions, notes: Notes) -> Columns:
    numbers = questions.output.numbers
    own, sizes = _sorted(own, numbers[own.label])
    first, upper = run_starts(sizes), numbers[own.label]
    last, lower = first + sizes - 1, np.roll(upper, 1)
    # A cdf that is given only above 0 is taken to be of a quantity that cannot be negative.
    least = questions.bounds[questions.of_task[own.task[first]], 0]
    least = np.where(np.isnan(least) & (upper[first] <= np.diff(upper, append=0)[first]), 0, least)
    lower[first] = np.where(least < upper[first], least, np.nan)
    return _whose(own, np.append(np.arange(len(upper)), last)) | {
        "probability": np.append(_differences(own, sizes), (1 - own.value[last]).clip(0)),
        "bin_lower": np.append(lower, upper[last]),
        "bin_upper": np.append(upper, np.nan * last),
    }


def _options(own: Entries, questions: Questions, notes: Notes) -> Columns:
    """With a 0 for each option that a model left out."""
    labels = pd.Index(questions.output.labels)
    options = {
        question: labels.get_indexer(questions.orders.get(question) or natural_order(given))
        for question, given in questions.options.items()
    }
    sizes = np.zeros(len(questions.names), int)
    sizes[list(options)] = [*map(len, options.values())]
    listed, start = np.concatenate([*options.values()]), run_starts(sizes)
    keys = pd.Index(unroll(sizes)[0] * len(labels) + listed)
    question = questions.of_task[own.task]
    place = keys.get_indexer(question * len(labels) + own.label) - start[question]

    # A forecast that is given twice stays two.
    repeat = pd.Series(place).groupby(distinct(own.model, own.task, own.label)[1]).cumcount()
    first, forecast = distinct(own.model, own.task, repeat.to_numpy())
    order = np.lexsort([place, forecast])
    differences = _differences(own[order], np.bincount(forecast))[np.argsort(order)]
    own = replace(own, value=np.where(own.are(Type.PMF), own.value, differences))
    whose, option = unroll(sizes[question[first]])
    rows, given = first[whose], run_starts(sizes[question[first]])[forecast] + place
    rows[given], chances = np.arange(len(given)), np.zeros(len(whose))
    chances[given] = own.value
    if partial := int((np.bincount(forecast) < sizes[question[first]]).sum()):
        notes.announce(f"Gave 0 to the options that {counted(partial, 'forecast')} left out.")
    return _whose(own, rows) | {
        "probability": chances,
        "label": listed[start[question[rows]] + option],
    }
