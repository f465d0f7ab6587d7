"""A pooled forecast as a submission that the hub's tasks.json allows.

The rules are those of the hubverse's schema and of hubValidations: the file's name, its columns,
allowed and required values, quantiles and cdfs that rise, pmfs that sum to 1, and whole samples.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, counted, listed, warn
from sactk.forms.kinds.distributions import LEVELS, at_levels, cdf
from sactk.io.hub import columns
from sactk.io.hub.columns import ISO_DATE, LABEL, TYPE, VALUE
from sactk.io.hub.config import TASKS, Config, ModelTask, OutputType
from sactk.io.parsing.labels import Lookup
from sactk.io.parsing.table import as_text

_OF_QUANTITIES, _OF_OPTIONS = ("quantile", "cdf", "sample", "median", "mean"), ("pmf", "cdf")
_YES_NO = {"true": "yes", "false": "no"}
_MEAN_LEVELS = (np.arange(500) + 0.5) / 500


@dataclass(frozen=True)
class Round:
    """One round of a hub: its date, and the tasks that its models have answered."""

    config: Config
    id: str
    date: Any
    tasks: pd.DataFrame  # as text: the task ids of each `question`

    @classmethod
    def of(cls, data: Tournament, path: Path, until: Any) -> "Round":
        config, forecasts = Config.around(path), data.forecasts
        if not config.tasks:
            raise SactkError(
                f"--hub-model needs a hub with {TASKS}, and {path} is none. Name the hub's folder."
            )
        date = forecasts["date"][forecasts["date"] <= until].max()
        if pd.isna(date):
            raise SactkError(f"The hub has no round by {until}. Choose a later date.")
        rounds = list({name: 0 for task in config.tasks for name in task.rounds})
        is_named = panel_of(data).calendar.numbered and as_text(date) not in rounds
        round_id = rounds[date - 1] if is_named else columns.cleaned(as_text(date))
        if not (tasks := config.in_round(round_id)):
            raise SactkError(f"{config.root}/{TASKS} has no round {round_id}. Add it there.")
        names = list({name: 0 for task in tasks for name in task.ids})
        rows = forecasts[forecasts["date"] == date]
        texts = rows[["question", *rows.columns.intersection(names)]].drop_duplicates()
        texts = texts.astype(object).map(as_text).reindex(columns=["question", *names])
        if origin := tasks[0].origin or columns.origin_in(names, config):
            texts[origin] = round_id if tasks[0].origin else columns.cleaned(as_text(date))
        return cls(config, round_id, date, texts.fillna("").reset_index(drop=True))

    def file_name(self, model: str) -> str:
        if not re.fullmatch(r"\w+-\w+", model, re.ASCII):
            raise SactkError(
                f"--hub-model takes a team and a model, each of letters, digits and _, with a "
                f"hyphen between them, as in MyHub-calibrated. {model!r} is not of that form."
            )
        formats = self.config.admin.get("file_format") or ["csv"]
        is_parquet = "csv" not in formats and "parquet" in formats
        return f"{self.id}-{model}.{'parquet' if is_parquet else 'csv'}"

    def submission(self, quantiles: pd.DataFrame, chances: pd.DataFrame) -> pd.DataFrame:
        """The table to submit, from the pooled quantiles and probabilities.

        Each input has a row for each question, and a column for each of the LEVELS or of the
        options.
        """
        parts: list[pd.DataFrame] = []
        for task in self.config.in_round(self.id):
            rows = _complete(_allowed(self.tasks, task), task)
            first_sample = 1 + sum((part[TYPE] == "sample").sum() for part in parts)
            parts += _of_quantities(rows, task, quantiles, first_sample)
            parts += _of_options(rows, task, chances)
        written = {name for part in parts for name in part["question"]}
        if not written:
            raise SactkError(f"No question of the round {self.id} is one that {TASKS} allows.")
        if lost := [name for name in dict.fromkeys(self.tasks["question"]) if name not in written]:
            warn(
                f"Left out {counted(len(lost), 'question')} ({listed(lost, 3)}), whose task ids or "
                f"options {TASKS} does not allow in this round, or that lack a required horizon or "
                "other task id."
            )
        return pd.concat(parts, ignore_index=True).drop(columns="question")

    def write(self, table: pd.DataFrame, path: Path) -> None:
        """Write a submission as CSV or Parquet.

        Unlike our other files it has no protective apostrophes, since a horizon may be -1.
        """
        if path.suffix == ".csv":
            texts = table.assign(**{VALUE: table[VALUE].map(as_text)})
            texts.mask(texts == "").to_csv(path, index=False, na_rep="NA", lineterminator="\n")
            return
        typed = {
            name: _typed(table[name], self._spellings(name)) for name in table if name != VALUE
        }
        types = (output for task in self.config.tasks for output in task.outputs.values())
        values = table[VALUE].astype(
            "int32" if all(output.is_integer for output in types) else float
        )
        pd.DataFrame(typed | {VALUE: values}).to_parquet(path, index=False)

    def _spellings(self, name: str) -> list[Any]:
        """A column's allowed JSON values, which decide its Parquet type across all rounds."""
        stated = {"character": "", "double": 0.5, "integer": 1, "Date": "2000-01-01"}
        if name == LABEL and self.config.id_type in stated:
            return [stated[self.config.id_type]]
        return self.config.values_of(name)


def _typed(texts: pd.Series, values: list[Any]) -> pd.Series:
    texts = texts.mask(texts == "").astype("string")
    if values and all(isinstance(value, int | float) for value in values):
        return pd.to_numeric(texts).astype(
            "Int32" if all(isinstance(v, int) for v in values) else float
        )
    if values and all(re.fullmatch(ISO_DATE, str(value)) for value in values):
        return pd.to_datetime(texts).astype("timestamp[s][pyarrow]").astype("date32[pyarrow]")
    return texts


def _allowed(tasks: pd.DataFrame, task: ModelTask) -> pd.DataFrame:
    """The rows that the model task allows, in its spelling."""
    spelt = {"question": tasks["question"]}
    for name in tasks.columns[1:]:
        values = task.ids.get(name) or [""]
        places = tasks[name].map(Lookup(values))
        spelt[name] = places.map(dict(enumerate(values)))
    return pd.DataFrame(spelt).dropna()


def _complete(rows: pd.DataFrame, task: ModelTask) -> pd.DataFrame:
    """The rows that come with every required value of each task id, as a submission must."""
    date = columns.target_date_in(rows)
    for name, required in task.required.items():
        others = [h for h in rows.columns[1:] if h not in (name, date, *task.derived)]
        if name not in task.derived and others and len(rows):
            has = rows[name].where(rows[name].isin(required)).groupby([rows[h] for h in others])
            rows = rows[has.transform("nunique") == len(required)]
    return rows


def _types(task: ModelTask, usable: list[str]) -> dict[str, OutputType]:
    """The output types to submit: the required ones, and the best that is usable."""
    wanted = [name for name in usable if name in task.outputs]
    return {n: task.outputs[n] for n in wanted if n == wanted[0] or task.outputs[n].is_required}


def _rows(rows: pd.DataFrame, name: str, labels: Any, values: Floats) -> pd.DataFrame:
    """Submission rows of one output type, from `values` with a column for each label."""
    repeated = rows.iloc[np.arange(len(rows)).repeat(values.shape[1])]
    labels = np.broadcast_to(np.array(labels, object), values.shape).ravel()
    return repeated.assign(**{TYPE: name, LABEL: labels, VALUE: values.ravel()})


def _of_quantities(
    rows: pd.DataFrame, task: ModelTask, table: pd.DataFrame, first_sample: int
) -> Iterator[pd.DataFrame]:
    rows = rows[rows["question"].isin(table.index)]
    quantiles = table.loc[rows["question"]].to_numpy()

    def at(levels: Any) -> Floats:
        return at_levels(quantiles, np.array(levels, float).clip(LEVELS[0], LEVELS[-1]))

    for name, output in _types(task, [*_OF_QUANTITIES]).items() if len(rows) else ():
        labels: Any = sorted(output.ids, key=float) if name in ("quantile", "cdf") else [""]
        if name == "cdf":
            points = np.tile(np.array(labels, float), (len(rows), 1))
            yield _rows(rows, name, labels, np.maximum.accumulate(cdf(quantiles, points), axis=1))
            continue
        if name == "sample":
            size = output.samples.get("min_samples_per_task", 1)
            labels, values = (
                _sample_ids(rows, output, size, first_sample),
                at((np.arange(size) + 0.5) / size),
            )
        elif name == "mean":
            values = at(_MEAN_LEVELS).mean(axis=1, keepdims=True)
        else:
            values = at(labels if name == "quantile" else [0.5])
        values = values.round() if output.is_integer else values
        low, high = (np.nan if end is None else end for end in (output.minimum, output.maximum))
        yield _rows(rows, name, labels, np.fmin(np.fmax(values, low), high))


def _sample_ids(rows: pd.DataFrame, output: OutputType, size: int, first: int) -> np.ndarray:
    """The output_type_id of each sample, of shape (rows, size).

    A sample keeps its rank over the task ids outside the compound set, such as horizons.
    """
    shared = output.samples.get("compound_taskid_set") or rows.columns[1:].tolist()
    unit = rows.groupby(shared, sort=False).ngroup().to_numpy()
    return (first + unit[:, None] * size + np.arange(size)).astype(str)


def _of_options(rows: pd.DataFrame, task: ModelTask, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    rows = rows[rows["question"].isin(table.index)]
    for name, output in _types(task, [*_OF_OPTIONS]).items() if len(rows) else ():
        pooled = table.loc[rows["question"]].dropna(axis=1, how="all")
        places = np.array(
            [*map(Lookup(_YES_NO.get(i.lower(), i) for i in output.ids), pooled.columns)]
        )
        fits = pooled.loc[:, places < 0].isna().all(axis=1).to_numpy()
        chances = np.zeros((len(rows), len(output.ids) + 1))
        np.add.at(chances.T, places, pooled.fillna(0).to_numpy().T)
        chances = chances[fits, :-1] / chances[fits, :-1].sum(axis=1, keepdims=True)
        values = chances if name == "pmf" else chances.cumsum(axis=1).clip(0, 1)
        yield _rows(rows[fits], name, output.ids, values)
