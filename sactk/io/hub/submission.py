"""A pooled forecast as a submission that the hub's tasks.json allows.

The rules are those of the hubverse's schema and of hubValidations: the file's name, its columns,
allowed and required values, quantiles and cdfs that rise, pmfs that sum to 1, and whole samples.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, counted, listed, warn
from sactk.io.hub import columns
from sactk.io.hub.columns import LABEL, ROUND, TYPE, VALUE
from sactk.io.hub.config import ISO_DATE, METADATA, TASKS, Config, ModelTask
from sactk.io.hub.submission_rows import allowed, members_mean, of_options, of_quantities
from sactk.io.parsing.table import as_text

_FORMATS = ("csv", "parquet", "arrow")


@dataclass(frozen=True)
class Round:
    """One round of a hub: its date, and the tasks that its models have answered."""

    config: Config
    id: str
    date: Any
    tasks: pd.DataFrame  # as text: the task ids of each `question`
    models: list[str]  # that are pooled

    @classmethod
    def of(cls, data: Tournament, path: Path, until: Any) -> "Round":
        config, forecasts = Config.around(path), data.forecasts
        if not config.tasks:
            raise SactkError(
                f"--hub-model needs a hub with {TASKS}, and {path} is none. Name the hub's folder."
            )
        past = forecasts[forecasts["date"] <= until].drop_duplicates("date").sort_values("date")
        if past.empty:
            raise SactkError(f"The hub has no round by {until}. Choose a later date.")
        ids = _round_ids(past, config, panel_of(data).calendar.numbered)
        if not (known := [place for place, name in enumerate(ids) if config.in_round(name)]):
            raise SactkError(f"{config.root}/{TASKS} has no round {ids[-1]}. Add it there.")
        date, round_id = past["date"].iloc[known[-1]], ids[known[-1]]
        if later := ids[known[-1] + 1 :]:
            warn(f"{TASKS} has no round {listed(later)}, so this is for {round_id}.")
        _point_out_few_models(forecasts, date)
        rows, tasks = forecasts[forecasts["date"] == date], config.in_round(round_id)
        names = list({name: 0 for task in tasks for name in task.ids})
        texts = rows[["question", *rows.columns.intersection(names)]].drop_duplicates()
        texts = texts.astype(object).map(as_text).reindex(columns=["question", *names])
        if origin := tasks[0].origin or columns.origin_in(names, config):
            texts[origin] = round_id if tasks[0].origin else columns.cleaned(as_text(date))
        models = [*rows["forecaster"].dropna().unique()] if "forecaster" in rows else []
        return cls(config, round_id, date, texts.fillna("").reset_index(drop=True), models)

    def file_name(self, model: str) -> str:
        if not re.fullmatch(r"\w+-\w+", model, re.ASCII):
            raise SactkError(
                f"--hub-model takes a team and a model, each of letters, digits and _, with a "
                f"hyphen between them, as in MyHub-calibrated. {model!r} is not of that form."
            )
        formats = self.config.in_round(self.id)[0].formats or self.config.admin.get("file_format")
        suffix = next((each for each in _FORMATS if each in (formats or [])), _FORMATS[0])
        return f"{self.id}-{model}.{suffix}"

    def ask_for_metadata(self, model: str) -> None:
        if model not in self.config.models:
            warn(
                f"The hub will also need the file {METADATA}/{model}.yml, with the fields that "
                "hub-config/model-metadata-schema.json asks for. Put ensemble_of_hub_models: true "
                "into it, so that later fits do not pool this model with its own members."
            )

    def submission(self, quantiles: pd.DataFrame, chances: pd.DataFrame) -> pd.DataFrame:
        """The table to submit, from the pooled quantiles and probabilities.

        Each input has a row for each question, and a column for each of the LEVELS or of the
        options.
        """
        parts: list[pd.DataFrame] = []
        for task in self.config.in_round(self.id):
            rows = allowed(self.tasks, task)
            used = sum(part[LABEL][part[TYPE] == "sample"].nunique() for part in parts)
            own = [*of_quantities(rows, task, quantiles, used), *of_options(rows, task, chances)]
            if own := [part for part in own if len(part)]:
                parts += [*own, *self._remaining(pd.concat(own), task)]
        written = {name for part in parts for name in part["question"]}
        if not written:
            raise SactkError(f"No question of the round {self.id} is one that {TASKS} allows.")
        if lost := [name for name in dict.fromkeys(self.tasks["question"]) if name not in written]:
            warn(
                f"Left out {counted(len(lost), 'question')} ({listed(lost, 3)}), whose task ids or "
                f"options {TASKS} does not allow in this round, that lack a required horizon or "
                "other task id, or that not every sample could cover."
            )
        return pd.concat(parts, ignore_index=True).drop(columns="question")

    def _remaining(self, written: pd.DataFrame, task: ModelTask) -> Iterator[pd.DataFrame]:
        """The required output types that do not follow from the pooled forecast."""
        rows = written[self.tasks.columns].drop_duplicates()
        for name, output in task.outputs.items():
            if output.is_required and name not in set(written[TYPE]):
                warn(
                    f"The hub requires a {name} that does not follow from the pooled forecast, so "
                    "it is the plain mean of the models' own."
                )
                yield members_mean(rows, name, output, self.config, self.id, self.models)

    def write(self, table: pd.DataFrame, path: Path) -> None:
        """Write a submission as CSV, Parquet or Arrow.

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
        frame = pd.DataFrame(typed | {VALUE: values})
        if path.suffix == ".arrow":
            frame.to_feather(path)
        else:
            frame.to_parquet(path, index=False)

    def _spellings(self, name: str) -> list[Any]:
        """A column's allowed JSON values, which decide its Parquet type across all rounds."""
        values = self.config.values_of(name)
        if name != LABEL:
            return values
        stated = {
            "character": "",
            "double": 0.5,
            "integer": 1,
            "logical": True,
            "Date": "2000-01-01",
        }
        if self.config.id_type in stated:
            return [stated[self.config.id_type]]
        # Unless the hub says so, an output_type_id is never a date or a truth value.
        return values if all(type(each) in (int, float) for each in values) else [""]


def _round_ids(rows: pd.DataFrame, config: Config, is_numbered: bool) -> list[str]:
    if ROUND in rows:
        return [*map(as_text, rows[ROUND])]
    rounds = list({name: 0 for task in config.tasks for name in task.rounds})
    return [
        rounds[date - 1]
        if is_numbered and as_text(date) not in rounds and 0 < date <= len(rounds)
        else columns.cleaned(as_text(date))
        for date in rows["date"]
    ]


def _point_out_few_models(forecasts: pd.DataFrame, date: Any) -> None:
    if "forecaster" not in forecasts:
        return
    sizes = forecasts[forecasts["date"] <= date].groupby("date")["forecaster"].nunique().to_numpy()
    if len(sizes) > 1 and 2 * sizes[-1] < sizes[-2]:
        warn(
            f"This round has {counted(sizes[-1], 'model')}, and the one before had {sizes[-2]}. If "
            "it is not due yet, name that one with --as-of."
        )


def _typed(texts: pd.Series, values: list[Any]) -> pd.Series:
    texts = texts.mask(texts == "").astype("string")
    if values and all(isinstance(value, bool) for value in values):
        return texts.str.lower() == "true"
    if values and all(isinstance(value, int | float) for value in values):
        return pd.to_numeric(texts).astype(
            "Int32" if all(isinstance(v, int) for v in values) else float
        )
    if values and all(re.fullmatch(ISO_DATE, str(value)) for value in values):
        return pd.to_datetime(texts).astype("timestamp[s][pyarrow]").astype("date32[pyarrow]")
    return texts
