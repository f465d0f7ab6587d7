"""Warnings that questions or forecasters are less independent than the analysis assumes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Ints, distinct
from sactk.data.panel import Panel
from sactk.data.people import name_column
from sactk.errors import listed
from sactk.io.layout.names import how_to_name
from sactk.io.parsing.labels import level_key
from sactk.io.parsing.table import Table, as_text

CLOSE_TOGETHER = "share one closing date"  # by which the report finds that note
_MANY_QUESTIONS, _LARGE_SHARE = 10, 0.2
_SUMMARIES = (
    "average", "mean", "median", "total", "community", "crowd", "consensus", "aggregate",
    "outcome", "resolution", "actual", "truth",
)  # fmt: skip
_ROUNDING = 0.0051  # to whole percent
_LEAST_SPREAD = 0.05  # of the others, below which anyone is near their mean
_CHANCE_TO_MATCH, _FALSE_ALARMS = 0.05, 0.02


def point_out_related_questions(panel: Panel, tables: Sequence[Table]) -> None:
    declined = any(table.borrowed.get("cluster", "") is None for table in tables)
    closed = panel.questions["closed"][panel.is_resolved]
    if "cluster" in panel.origin.roles or declined or closed.isna().all():
        return
    dates = (closed if panel.calendar.numbered else closed.dt.normalize()).value_counts()
    if dates.iloc[0] >= max(_MANY_QUESTIONS, _LARGE_SHARE * len(closed)):
        date = as_text(dates.index[0]).removesuffix(" 00:00:00")
        tables[0].notes.announce(
            f"{dates.iloc[0]:,} of the {len(closed):,} resolved questions {CLOSE_TOGETHER} "
            f"({date}). If their outcomes are related, as the races of one election are, the "
            "intervals are too narrow. Give related questions one name in a column cluster, or "
            f"name a column that does so {how_to_name('cluster')}. If they are not related, name "
            "none (--column cluster=)."
        )


def point_out_summaries(panel: Panel, table: Table) -> None:
    """Warn of a question or forecaster that looks like a summary of the others.

    A sheet often has a row or a column that sums up the others.
    """
    if table.origin is not None and (
        rows := [n for n in panel.names if level_key(n) in _SUMMARIES[:4]]
    ):
        table.notes.announce(
            f"{table.source}: {listed(rows)} was read as a question. If it sums up the others, "
            "take it out."
        )
    if not panel.forecasters:
        return
    who, names = panel.forecaster.clip(-1), list(panel.forecasters)
    if column := name_column(panel.forecasts):  # which such a row may have, without an address
        name_codes, others = pd.factorize(panel.forecasts[column].iloc[panel.row].where(who < 0))
        who, names = (
            np.where(name_codes >= 0, name_codes + len(names), who),
            [*names, *map(as_text, others)],
        )
    if who.max() < 0:
        return
    suspects = [
        names[person]
        for person, tracks in enumerate(_tracks_the_mean(panel, who))
        if tracks or level_key(names[person]) in _SUMMARIES
    ]
    if suspects:
        table.notes.announce(
            f"{table.source}: {listed(suspects)} was read as a forecaster, but looks like the "
            "crowd's own average or another summary. It counts in the pools and as everyone's "
            "peer. If it sums up the others or gives the outcomes, take it out."
        )


def _tracks_the_mean(panel: Panel, who: Ints) -> Bools:
    """Whether each person always gives the mean of the others in their step, beyond chance."""
    node, stated = panel.ends_step.cumsum() - panel.ends_step, panel.probabilities[:, 0]
    others = np.bincount(node)[node] - 1
    mean = (np.bincount(node, stated)[node] - stated) / others.clip(1)
    variance = (np.bincount(node, stated**2)[node] - stated**2) / others.clip(1) - mean**2
    telling = (variance > _LEAST_SPREAD**2) & (who >= 0) & ~panel.kinds.is_numeric[panel.question]
    person, size = who[telling], who.max() + 1
    misses = np.bincount(person, abs(stated - mean)[telling] > _ROUNDING, size)
    questions = np.bincount(person[distinct(person, panel.question[telling])[0]], minlength=size)
    return (misses == 0) & (size * _CHANCE_TO_MATCH**questions < _FALSE_ALARMS)
