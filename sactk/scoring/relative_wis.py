"""Pairwise relative WIS, as forecast hubs report it (Cramer et al. 2022).

A task is a question in one round. Two forecasters are compared by the ratio of their mean scores on
the tasks that both answered, and a forecaster's relative WIS is the geometric mean of their ratios
to everyone, themselves included.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from sactk.arrays import Floats, Ints, distinct
from sactk.data.panel import Panel
from sactk.errors import SactkError, listed, warn
from sactk.forms.kinds.distributions import LEVELS, at_levels, from_quantiles
from sactk.scoring import quantile_scores
from sactk.scoring.scores import ranks

_SCORES, _HUB_LEVELS = ("wis", "log_wis"), LEVELS[1:-1]
EXPLANATION = (
    "Each pair of forecasters is compared by the ratio of their mean weighted interval scores "
    "(WIS) on the tasks that both answered. Relative WIS is the geometric mean of those ratios, "
    "and lower is better. The largest counts decide it on the natural scale, whereas on the log "
    "scale each place counts about alike. Beside them is how often each interval held the "
    "outcome, which is its coverage."
)


def relative_wis(panel: Panel, baseline: str | None = None, by: Sequence[str] = ()) -> pd.DataFrame:
    return ranked(task_scores(panel, by), baseline, by)


def can_score(panel: Panel) -> bool:
    wanted = panel.is_resolved & panel.kinds.is_numeric
    return bool((wanted[panel.question] & (panel.forecaster >= 0)).any())


def task_scores(panel: Panel, columns: Sequence[str] = ()) -> pd.DataFrame:
    """A row for each forecaster and task, with a hub's own ensembles among the forecasters."""
    if not can_score(panel):
        raise SactkError(
            "Relative WIS needs named forecasters on numeric questions that have an outcome."
        )
    known = [*dict.fromkeys([*panel.forecasts, *panel.questions])]
    if unknown := [name for name in columns if name not in known or name == "forecaster"]:
        raise SactkError(f"Cannot score by {listed(unknown)}. The columns are {listed(known, 20)}.")
    panel = panel.only(panel.kinds.is_numeric)
    named = np.flatnonzero((panel.forecaster >= 0) & panel.is_resolved[panel.question])
    names = np.array(panel.forecasters, object)[panel.forecaster[named]]
    stated = panel.axes[panel.question[named]].in_units(panel.distributions.quantiles[named])
    name, forecast, quantiles = map(
        np.concatenate, zip((names, named, stated), *_of_rivals(panel), strict=True)
    )
    question, levels = panel.question[forecast], _stated_levels(panel)
    outcome = panel.scored_outcome[question]
    quantiles = quantile_scores.held_to_range(quantiles, outcome, panel.axes.beyond[question])
    values = at_levels(quantiles, levels)
    return pd.DataFrame({
        **{column: panel.column(column, forecast).array for column in columns},
        "forecaster": name,
        "task": distinct(panel.question, panel.step)[1][forecast],
        "wis": quantile_scores.weighted_interval_score(values, outcome, levels),
        "log_wis": quantile_scores.log_scale_score(values, outcome, levels),
        **quantile_scores.coverage(quantiles, outcome, LEVELS),
    })  # fmt: skip


def ranked(scores: pd.DataFrame, baseline: str | None, by: Sequence[str] = ()) -> pd.DataFrame:
    """From `task_scores`: the table of `leaderboard`, with its ranks within each group."""
    everyone = scores["forecaster"].unique().tolist()
    if baseline is not None and baseline not in everyone:
        raise SactkError(
            f"The baseline {baseline!r} has no scored forecast. Choose one of {listed(everyone)}."
        )
    groups = scores.groupby([*by], observed=True, dropna=False) if by else [((), scores)]
    table = pd.concat(
        [
            _of_group(rows, baseline).assign(**dict(zip(by, key, strict=True)))
            for key, rows in groups
        ],
        ignore_index=True,
    )
    if baseline is not None and (blank := table["relative_wis"].isna()).any():
        warn(
            f"The baseline {baseline!r} answered no task in the groups of {blank.sum():,} rows, so "
            "their relative scores are blank."
        )
    return table[[*by, *table.columns.drop([*by])]]


def _of_group(rows: pd.DataFrame, baseline: str | None) -> pd.DataFrame:
    by_person = rows.groupby("forecaster")
    table = by_person[[*_SCORES, *rows.filter(regex=r"^coverage_\d")]].mean()
    person, task = by_person.ngroup().to_numpy(), pd.factorize(rows["task"])[0]
    relative = pd.DataFrame(
        {f"relative_{name}": _pairwise(person, task, rows[name].to_numpy()) for name in _SCORES},
        table.index,
    )
    rank = ranks(relative["relative_wis"].to_numpy())
    if baseline is not None:
        relative /= relative.reindex([baseline]).iloc[0]
    table = pd.concat([by_person.size().rename("tasks"), relative, table], axis=1)
    return table.assign(rank=rank).reset_index().sort_values("rank", kind="stable")


def _pairwise(person: Ints, task: Ints, score: Floats) -> Floats:
    """A pair has no ratio if they share no task, or if either is exactly right on all of them."""
    answered = sparse.csr_array((np.ones(len(score)), (person, task)))
    totals = sparse.csr_array((score, (person, task))) @ answered.T
    both = (totals > 0).multiply(totals.T > 0)
    logs = sparse.csr_array(totals.multiply(both))
    logs.eliminate_zeros()
    logs.data = np.log(logs.data)
    with np.errstate(invalid="ignore"):
        relative = np.exp((logs.sum(axis=1) - logs.sum(axis=0)) / both.sum(axis=1))
    return np.where(np.bincount(person, score) == 0, 0, relative)


def _stated_levels(panel: Panel) -> Floats:
    """Those that most forecasts state, so that nobody is scored on easier ones of their choice."""
    table = panel.forecasts
    counts = table["quantile_level"].value_counts() if "quantile_level" in table else pd.Series()
    levels = np.sort(counts.index[counts > len(panel.step) / 2].to_numpy(float))
    levels = levels[(levels > 0) & (levels < 1)]
    return levels if len(levels) else _HUB_LEVELS


def _of_rivals(panel: Panel) -> Iterator[tuple[np.ndarray, Ints, Floats]]:
    """Each one's name, a pooled forecast of each task that it answered, and its quantiles there."""
    for name, rows in panel.origin.rivals.items() if panel.origin.hub else ():
        question = pd.Index(panel.names).get_indexer(rows["question"])
        level = rows.reindex(columns=["quantile_level"]).to_numpy(float)[:, 0]
        if not (kept := (question >= 0) & panel.is_resolved[question] & ~np.isnan(level)).any():
            continue
        dates = rows["date"][kept].astype(str).astype(panel.forecasts["date"].dtype)
        step = panel.calendar.steps(dates)
        forecast = panel.latest_forecast(question[kept], step)
        given = pd.DataFrame(
            {"forecast": forecast, "level": level[kept], "value": rows["value"][kept].astype(float)}
        )[(forecast >= 0) & (panel.step[forecast] == step)]
        values = given.groupby(["forecast", "level"])["value"].last().reset_index()
        forecast, number = np.unique(values["forecast"], return_inverse=True)
        if len(forecast):
            quantiles = from_quantiles(number, *values[["level", "value"]].to_numpy().T)
            yield np.full(len(forecast), name, object), forecast, quantiles
