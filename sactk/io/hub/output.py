"""A hub's model output as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, Rows, distinct
from sactk.io.hub import columns
from sactk.io.hub.columns import LABEL, TYPE
from sactk.io.hub.config import Config
from sactk.io.parsing.numbers import to_numbers
from sactk.io.parsing.table import Table

FALL = 1e-6  # a cdf that falls by less has a rounding error


class Type(IntEnum):
    """A hub's output types, in order of preference where a model gives several.

    A cdf is of numbers or of categories.
    """

    QUANTILE, CDF, SAMPLE, PMF, CDF_OF_OPTIONS, MEDIAN, MEAN, UNKNOWN = range(8)

    @property
    def word(self) -> str:
        return self.name.lower().partition("_")[0]


OF_OPTIONS = (Type.PMF, Type.CDF_OF_OPTIONS)


@dataclass(frozen=True)
class Entries(Rows):
    """Rows of model output."""

    row: Ints  # in the table's numbering
    model: Ints
    task: Ints
    type: Ints
    label: Ints
    value: Floats

    def are(self, *types: Type) -> Bools:
        return np.isin(np.arange(len(Type)), types)[self.type]


@dataclass(frozen=True)
class Output:
    entries: Entries
    tasks: pd.DataFrame  # as text: each combination of task ids, the round's included
    labels: np.ndarray
    models: np.ndarray

    @classmethod
    def of(
        cls, table: Table, ids: Sequence[str], model: pd.Categorical, value: Floats, config: Config
    ) -> "Output":
        texts = {name: texts_of(table, name, config.spellings(name)) for name in ids}
        first, task = distinct(np.zeros(len(value), np.int8), *(t.codes for t in texts.values()))
        tasks = pd.DataFrame(
            {n: np.array(t[first], object) for n, t in texts.items()},
            range(len(first)),
            dtype=object,
        )
        allowed = [
            label
            for t in config.tasks
            for n, o in t.outputs.items()
            for label in o.ids
            if n != "quantile"
        ]
        words, labels = (
            texts_of(table, TYPE, []),
            texts_of(table, LABEL, list(dict.fromkeys(allowed))),
        )
        known = {each.word: each for each in reversed(Type)}
        types = np.array([known.get(w.lower(), Type.UNKNOWN) for w in words.categories], np.int8)
        rows = table.frame.index.to_numpy()
        entries = Entries(
            rows, model.codes, task.astype(np.int32), types[words.codes], labels.codes, value
        )
        output = cls(
            entries, tasks, np.array(labels.categories, object), np.array(model.categories, object)
        )
        entries.type[entries.are(Type.CDF) & np.isnan(output.numbers)[labels.codes]] = (
            Type.CDF_OF_OPTIONS
        )
        return output

    def __getitem__(self, rows: Bools) -> "Output":
        """The output with only these entries, less the tasks that are left with none."""
        if rows.all():
            return self
        entries = self.entries[rows]
        is_used = np.bincount(entries.task, minlength=len(self.tasks)) > 0
        task = (is_used.cumsum() - 1).astype(np.int32)[entries.task]
        tasks = self.tasks[is_used].reset_index(drop=True)
        return replace(self, entries=replace(entries, task=task), tasks=tasks)

    @cached_property
    def numbers(self) -> Floats:
        """Each label as a number, or NaN."""
        return to_numbers(pd.Series(self.labels, dtype="string"))


def texts_of(table: Table, name: str, allowed: Sequence[str]) -> pd.Categorical:
    cells = table.cells(name)
    texts = columns.respelt([*map(columns.cleaned, cells.texts)], allowed)
    return columns.categorical(cells.codes, texts)
