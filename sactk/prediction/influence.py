"""Why the result is what it is: each forecaster's share of it, and their influence on it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats, Ints, distinct, unroll
from sactk.data.panel import NEVER
from sactk.data.standing_forecasts import Pools, Standing, StandingAt
from sactk.forms.form import Form, Query
from sactk.formulas.features import Steps
from sactk.methods.interface import Head, StandingPooler

_AT_ONCE = 200_000  # members of the pools that each lack one person
_MEDIAN = Query(levels=np.array([0.5]))


def weights_table(head: Head[Any], form: Form, at: Steps) -> pd.DataFrame:
    """`at` has the last step of each question."""
    panel, pooler = at.panel, head.pooler
    blocks: Any = StandingAt(panel, at.question, at.step).blocks()
    if pooler.is_recursive:  # where earlier and withdrawn forecasts count too
        everything, never = np.arange(len(panel.step)), np.broadcast_to(NEVER, len(panel.step))
        blocks = [Standing.of(at.step, panel.question, everything, made=panel.step, ended=never)]
    counted, shares = (
        np.concatenate(parts)
        for parts in zip(
            *((b.forecast, pooler.shares_in_table(at.features, b)) for b in blocks), strict=True
        )
    )
    last_of_each = len(counted) - 1 - distinct(panel.pair[counted][::-1])[0]
    latest = np.sort(counted[last_of_each])
    question = panel.question[latest]

    result = form.scored(head.answer(at, _MEDIAN), panel, at.question)
    has_labels = np.array([*map(bool, panel.options)])
    column = (result.argmax(axis=1) * has_labels)[question]
    without = np.full(len(latest), np.nan)
    for some, answer in _each_left_out(head, at, counted, latest):
        without[some] = form.scored(answer, panel, question[some])[
            np.arange(len(some)), column[some]
        ]
    given = panel.forecasts.iloc[panel.row[latest]].reindex(columns=["forecaster", "date"])
    table = pd.DataFrame({
        "question": np.array(panel.names, object)[question],
        "forecaster": given["forecaster"].to_numpy(object),
        "date": given["date"].array,
        "weight": np.bincount(panel.pair[counted], shares)[panel.pair[latest]],
        "influence": result[question, column] - without,
    })  # fmt: skip
    if has_labels.any():
        table["option"] = [
            (panel.options[q] or [""])[c] for q, c in zip(question, column, strict=True)
        ]
    return table


def _each_left_out(
    head: Head[Any], at: Steps, counted: Ints, latest: Ints
) -> Iterator[tuple[Ints, dict[str, Floats]]]:
    """The answers without the author of each `latest` forecast who is not alone, in batches."""
    panel, pooler = at.panel, head.pooler
    sizes, question = np.bincount(panel.question[counted]), panel.question[latest]
    (has_company,) = np.nonzero(np.bincount(question)[question] > 1)
    batch = sizes[question[has_company]].cumsum() // _AT_ONCE
    covariates = pooler.covariates(at.features)
    for some in np.split(has_company, np.flatnonzero(np.diff(batch)) + 1) if len(batch) else []:
        asked = replace(at, question=question[some], step=at.step[question[some]])
        owner, place = unroll(sizes[asked.question])
        member = counted[(sizes.cumsum() - sizes)[asked.question][owner] + place]
        is_other = panel.pair[member] != panel.pair[latest[some]][owner]
        owner, member = owner[is_other], member[is_other]
        if isinstance(pooler, StandingPooler):
            pooled = pooler.pool(_Chosen(asked, owner, member), covariates, _MEDIAN)
        else:
            copies = panel.copies(asked.question, owner, member)
            asked = replace(asked, panel=copies, question=np.arange(len(some)))
            pooled = pooler.filter(asked, _MEDIAN)
        yield some, head.calibration.apply(pooled, asked, _MEDIAN)


class _Chosen(Pools):
    """A pool of chosen members at each of some steps."""

    def __init__(self, at: Steps, pool: Ints, member: Ints) -> None:
        self.forecasts, self.step, self.kinds = at.panel, at.step, at.kinds
        self.place, never = np.arange(len(at.step)), np.broadcast_to(NEVER, len(at.panel.step))
        self._standing = Standing.of(at.step, pool, member, made=at.panel.step, ended=never)

    def blocks(self) -> Iterator[Standing]:
        yield self._standing
