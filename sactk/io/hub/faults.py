"""Detection of broken and stray submissions, once their cells have been read."""

from collections.abc import Collection, Iterator
from itertools import chain

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Ints, distinct
from sactk.data.tidying import SUM_TOLERANCE
from sactk.errors import SactkError, counted, listed
from sactk.io.hub import columns
from sactk.io.hub.columns import HORIZON
from sactk.io.hub.output import FALL, OF_OPTIONS, Output, Type
from sactk.io.hub.questions import Questions
from sactk.io.hub.submissions import announce_broken
from sactk.io.parsing.quantities import LARGEST
from sactk.io.parsing.table import FileNames, Notes, at_row

_SEVERAL = 3  # models


def without_broken(questions: Questions, source: FileNames, notes: Notes) -> Output:
    output = questions.output
    file = source.file_of(output.entries.row).astype(np.int32)
    broken: dict[int, str] = {}
    for rows, fault in chain(
        _faults(questions, file), _alien_options(questions), _shifted(questions)
    ):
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


def _shifted(questions: Questions) -> Iterator[tuple[Bools, str]]:
    """A mask of the entries whose target date is not the one that most give for their horizon.

    Hubs count horizons in several ways, so the plain count only settles a tie.
    """
    entries, date, horizon = (
        questions.output.entries,
        questions.target_date,
        questions.column(HORIZON),
    )
    keys = [questions.round, horizon, questions.column("target")]
    tasks = pd.DataFrame({"group": distinct(*(pd.factorize(k)[0] for k in keys))[1], "date": date})
    dated = (date != "") & (horizon != "")
    if not (tasks[dated].groupby("group")["date"].nunique() > 1).any():
        return
    choice = distinct(tasks["group"].to_numpy(), pd.factorize(date)[0])[1]
    votes = np.bincount(choice[entries.task[distinct(choice[entries.task], entries.model)[0]]])
    unit = questions.time_unit.replace("", "week")
    rank = (2 * votes[choice] + (date == questions.implied_date(unit))) * dated
    is_other = (dated & (rank < rank.groupby(tasks["group"]).transform("max"))).to_numpy(bool)
    yield is_other[entries.task], "the target date is not the one that others give for the horizon"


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
