"""The rows of a submission for one model task: which tasks it covers, and each output type."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats
from sactk.errors import SactkError, collecting_warnings
from sactk.forms.kinds.distributions import LEVELS, at_levels, cdf
from sactk.io.hub.columns import LABEL, TYPE, VALUE
from sactk.io.hub.config import TASKS, Config, ModelTask, OutputType
from sactk.io.hub.output import texts_of
from sactk.io.hub.submissions import load_output
from sactk.io.layout.picking import picks_of
from sactk.io.parsing.files import Loader
from sactk.io.parsing.labels import Lookup
from sactk.io.parsing.table import Notes

_OF_QUANTITIES, _OF_OPTIONS = ("quantile", "cdf", "sample", "median", "mean"), ("pmf", "cdf")
_YES_NO = {"true": "yes", "false": "no"}
_MEAN_LEVELS = (np.arange(500) + 0.5) / 500
_END = r"\s*([-+]?(?:inf|\d*\.?\d+(?:e[-+]?\d+)?))\s*"
_INTERVAL = re.compile(rf"([\[(]){_END},{_END}([\])])", re.IGNORECASE)


def allowed(tasks: pd.DataFrame, task: ModelTask) -> pd.DataFrame:
    """The rows that the model task allows, in its spelling."""
    spelt = {"question": tasks["question"]}
    for name in tasks.columns[1:]:
        values = task.ids.get(name) or [""]
        places = tasks[name].map(Lookup(values))
        spelt[name] = places.map(dict(enumerate(values)))
    rows = _complete(pd.DataFrame(spelt).dropna(), task)
    if len(rows) and (samples := _types(task, [*_OF_QUANTITIES]).get("sample")):
        rows = _complete(_alike(rows, samples, task), task)
    return rows


def _complete(rows: pd.DataFrame, task: ModelTask) -> pd.DataFrame:
    """The rows that come with every required value of each task id, as a submission must."""
    for name, required in task.required.items():
        others = [h for h in rows.columns[1:] if h not in (name, *task.derived)]
        if name not in task.derived and others and len(rows):
            has = rows[name].where(rows[name].isin(required)).groupby([rows[h] for h in others])
            rows = rows[has.transform("nunique") == len(required)]
    return rows


def _alike(rows: pd.DataFrame, output: OutputType, task: ModelTask) -> pd.DataFrame:
    """The most rows in which every sample covers the same tasks, such as the same horizons."""
    shared = _compound(rows, output)
    if not (others := [h for h in rows.columns[1:] if h not in (*shared, *task.derived)]):
        return rows
    unit, part = (rows.groupby(names).ngroup().to_numpy() for names in (shared, others))
    has: Any = np.zeros((unit.max() + 1, part.max() + 1), bool)
    has[unit, part] = True
    choices = [has.all(axis=0), *np.unique(has, axis=0)]
    best = max(choices, key=lambda parts: has[:, parts].all(axis=1).sum() * parts.sum())
    return rows[has[:, best].all(axis=1)[unit] & best[part]]


def _compound(rows: pd.DataFrame, output: OutputType) -> list[str]:
    return output.samples.get("compound_taskid_set") or rows.columns[1:].tolist()


def _types(task: ModelTask, usable: list[str]) -> dict[str, OutputType]:
    """The output types to submit: the required ones, and the best that is usable."""
    wanted = [name for name in usable if name in task.outputs]
    return {n: task.outputs[n] for n in wanted if n == wanted[0] or task.outputs[n].is_required}


def _rows(rows: pd.DataFrame, name: str, labels: Any, values: Floats) -> pd.DataFrame:
    """Submission rows of one output type, from `values` with a column for each label."""
    repeated = rows.iloc[np.arange(len(rows)).repeat(values.shape[1])]
    labels = np.broadcast_to(np.array(labels, object), values.shape).ravel()
    return repeated.assign(**{TYPE: name, LABEL: labels, VALUE: values.ravel()})


def of_quantities(
    rows: pd.DataFrame, task: ModelTask, table: pd.DataFrame, samples_used: int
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
                _sample_ids(rows, output, size, samples_used),
                at((np.arange(size) + 0.5) / size),
            )
        elif name == "mean":
            values = at(_MEAN_LEVELS).mean(axis=1, keepdims=True)
        else:
            values = at(labels if name == "quantile" else [0.5])
        values = values.round() if output.is_integer else values
        low, high = (np.nan if end is None else end for end in (output.minimum, output.maximum))
        yield _rows(rows, name, labels, np.fmin(np.fmax(values, low), high))
    pmf = task.outputs.get("pmf")
    if len(rows) and pmf and pmf.is_required and (ends := _intervals(pmf.ids)) is not None:
        below, through = (cdf(quantiles, np.tile(each, (len(rows), 1))) for each in ends)
        # What lies beyond all the intervals goes to the nearest.
        below[:, ends[0].argmin()], through[:, ends[1].argmax()] = 0, 1
        chances = (through - below).clip(0)
        yield _rows(rows, "pmf", pmf.ids, chances / chances.sum(axis=1, keepdims=True))


def _intervals(labels: Sequence[str]) -> Floats | None:
    """The lower and the upper ends of categories such as [0,100), if all are of that form."""
    found = [match for label in labels if (match := _INTERVAL.fullmatch(label))]
    if not labels or len(found) < len(labels):
        return None
    return np.array([(match[2], match[3]) for match in found], float).T.clip(-1e300, 1e300)


def _sample_ids(rows: pd.DataFrame, output: OutputType, size: int, used: int) -> np.ndarray:
    """The output_type_id of each sample, of shape (rows, size).

    A sample keeps its rank over the task ids outside the compound set, such as horizons.
    """
    unit = rows.groupby(_compound(rows, output), sort=False).ngroup().to_numpy()
    numbers, longest = (
        1 + used + unit[:, None] * size + np.arange(size),
        output.samples.get("max_length"),
    )
    if not longest or len(str(numbers.max())) <= longest:
        return numbers.astype(str)
    # Letters make them shorter. These cannot spell NA, which R would read as missing.
    if len(np.base_repr(numbers.max(), 23)) > longest or output.samples.get("type") == "integer":
        raise SactkError(
            f"The submission needs {numbers.max():,} sample ids, which do not fit the max_length "
            f"of {longest} in {TASKS}. Pick fewer tasks with the option only."
        )
    return np.vectorize(np.base_repr)(numbers, 23)


def of_options(rows: pd.DataFrame, task: ModelTask, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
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


def members_mean(
    rows: pd.DataFrame,
    name: str,
    output: OutputType,
    config: Config,
    round_id: str,
    models: Sequence[str],
) -> pd.DataFrame:
    """Rows of one output type, as the mean of what these models sent in a round."""
    assert config.root
    picks = picks_of(only={"round": round_id, "model": models})
    with collecting_warnings():  # reading has given them
        table = load_output(config.root, Loader(Notes(), len), picks)
    ids, labels = rows.columns[1:].tolist(), output.ids or [""]
    spellings = {each: config.spellings(each) for each in ids} | {LABEL: labels, TYPE: [name]}
    sent = pd.DataFrame({each: texts_of(table, each, spelt) for each, spelt in spellings.items()})
    sent = sent.astype(object).assign(**{VALUE: table.frame[VALUE].to_numpy()})
    means = sent[sent[TYPE] == name].groupby([*ids, LABEL], as_index=False)[VALUE].mean()
    wanted = _rows(rows, name, labels, np.zeros((len(rows), len(labels)))).drop(columns=VALUE)
    found = wanted.merge(means, how="left")
    if (lacking := found[VALUE].isna()).any():
        raise SactkError(
            f"{TASKS} requires a {name} for {found['question'][lacking].iloc[0]!r}, which no model "
            "sent and which does not follow from the pooled forecast. Leave that task out with "
            "the option exclude."
        )
    if name == "pmf":
        found[VALUE] /= found.groupby(ids)[VALUE].transform("sum")
    return found
