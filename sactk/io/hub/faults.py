"""Detection of broken submissions, once their cells have been read."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Ints, distinct
from sactk.data.tidying import SUM_TOLERANCE
from sactk.errors import SactkError
from sactk.io.hub import columns
from sactk.io.hub.output import FALL, OF_OPTIONS, Output, Type
from sactk.io.hub.questions import Questions
from sactk.io.hub.submissions import announce_broken
from sactk.io.parsing.quantities import LARGEST
from sactk.io.parsing.table import FileNames, Notes, at_row


def without_broken(questions: Questions, source: FileNames, notes: Notes) -> Output:
    output = questions.output
    file = source.file_of(output.entries.row).astype(np.int32)
    broken: dict[int, str] = {}
    for rows, fault in chain(_faults(questions, file), _alien_options(questions)):
        numbers, first = np.unique(file[rows], return_index=True)
        for number, row in zip(numbers, output.entries.row[rows][first], strict=True):
            broken.setdefault(number, f"{at_row(source, row)}: {fault}.")
    messages = [broken[number] for number in sorted(broken)]
    if len(broken) == len(source.names):
        raise SactkError(f"No submission could be read in {source}: {messages[0]}")
    announce_broken(messages, notes)
    return output[~np.isin(file, list(broken))]


def _faults(questions: Questions, file: Ints) -> Iterator[tuple[Bools, str]]:
    """A mask of the entries that have each fault, with its description.

    `file` tells apart two submissions of one model and round.
    """
    output, entries = questions.output, questions.output.entries
    yield entries.are(Type.UNKNOWN), "the output_type is not one of the hubverse's"
    yield ~(abs(entries.value) <= LARGEST), "the value is missing, or not finite"
    for name in filter(None, [columns.target_date_in(output.tasks, questions.config)]):
        texts = output.tasks[name]
        unread = pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce").isna() & (texts != "")
        yield unread.to_numpy(bool)[entries.task], f"the {name} is not a date like 2025-01-31"
    forecast, level = distinct(file, entries.task, entries.type)[1], output.numbers[entries.label]
    size, is_quantile = np.bincount(forecast)[forecast], entries.are(Type.QUANTILE)
    yield is_quantile & ~(abs(level - 0.5) <= 0.5), "the quantile's level is not from 0 to 1"
    yield is_quantile & (size == 1) & (level != 0.5), "the forecast has only this quantile"
    same = pd.factorize(np.where(np.isnan(output.numbers), output.labels, output.numbers))[0]
    entry = distinct(forecast, same[entries.label])[1]
    is_twice = np.bincount(entry)[entry] > 1
    is_twice &= ~(entries.are(Type.SAMPLE) & (output.labels == "")[entries.label])
    yield is_twice, "another row has the same task ids and output_type_id"
    is_chance = entries.are(Type.CDF, *OF_OPTIONS)
    yield is_chance & (abs(entries.value - 0.5) > 0.5 + FALL), "the probability is not from 0 to 1"
    yield is_chance & (output.labels == "")[entries.label], "the output_type_id is missing"
    total = np.bincount(forecast, entries.value)[forecast]
    yield entries.are(Type.PMF) & (abs(total - 1) > SUM_TOLERANCE), "the pmf does not sum to 1"
    (cdf,) = np.nonzero(entries.are(Type.CDF))
    cdf, falls = cdf[np.lexsort([level[cdf], forecast[cdf]])], np.zeros(len(size), bool)
    falls[cdf[1:]] = (np.diff(forecast[cdf]) == 0) & (np.diff(entries.value[cdf]) < -FALL)
    yield falls, "the cdf falls"
    yield entries.are(Type.CDF) & (size == 1), "the cdf has only this point"


def _alien_options(questions: Questions) -> Iterator[tuple[Bools, str]]:
    """A mask of the entries whose category tasks.json does not list, with the fault's text.

    A misspelt category would become an option for everyone. Past seasons' weeks are no fault.
    """
    entries, labels = questions.output.entries, pd.Index(questions.output.labels)
    aliens = [
        question * len(labels) + labels.get_loc(label)
        for question, given in questions.options.items()
        if (allowed := questions.listed_options(question))
        for label in given
        if label not in allowed and not label[:1].isdigit()
    ]
    if aliens:
        is_alien = np.isin(questions.of_task[entries.task] * len(labels) + entries.label, aliens)
        yield entries.are(*OF_OPTIONS) & is_alien, "the category is not one of those in tasks.json"
