"""The check that each group has enough forecasters to estimate its effect."""

from collections.abc import Iterable

import numpy as np

from sactk.arrays import distinct
from sactk.data.panel import Panel
from sactk.errors import counted
from sactk.formulas import frames
from sactk.formulas.design import Design
from sactk.formulas.sides import SIDES
from sactk.inference.checks.check import INTERVALS, Check, judged
from sactk.inference.spec.structure import belongs_to_step

_FEW_PEOPLE = 10
_FEW_IN_EFFECT = 3  # by Kish's count, where some give most of the forecasts
_SHOWN = 5
_NAME = "forecasters in each group"
_UNNAMED = Check(
    topic="people",
    name=_NAME,
    passed=False,
    detail="The data does not say who made each forecast, so each counts as another person's. If "
    "people gave several, the intervals of the effects are too narrow.",
    remedy="Add the column forecaster.",
    in_doubt=[INTERVALS],
)


def people_checks(panel: Panel, designs: Iterable[Design]) -> list[Check]:
    """Check each group's number of forecasters. There is no check if no effect compares people."""
    factors = {
        factor.text: factor
        for design in designs
        if SIDES[design.side].varies_by == "forecast"
        for factor in design.factors
        if SIDES[design.side].own_column not in factor.expression.columns
        and not all(
            name == "forecaster" or belongs_to_step(panel, name)
            for name in factor.expression.columns
        )
    }
    if not factors:
        return []
    if panel.forecaster.max() < 0:
        return [_UNNAMED]
    sizes, few = [], []
    for factor in factors.values():
        frame = frames.forecast_frame(panel, factor.expression.columns)
        level = factor.evaluate(frame.columns, frame.locate, "error").argmax(axis=1)[frame.index]
        first, pair = distinct(level, panel.forecaster)
        for place, name in enumerate(
            [f"{factor.text}[{each}]" for each in factor.levels] or [factor.text]
        ):
            counts = np.bincount(pair)[level[first] == place]
            in_effect = counts.sum() ** 2 / (counts**2).sum()
            sizes.append(len(counts))
            if len(counts) < _FEW_PEOPLE:
                few.append(f"{name} has {counted(len(counts), 'forecaster')}")
            elif in_effect < _FEW_IN_EFFECT:
                few.append(
                    f"{name} has most of its forecasts from "
                    f"{counted(round(in_effect), 'forecaster')}"
                )
    more = f", and {len(few) - _SHOWN} more groups are as small" if len(few) > _SHOWN else ""
    check = judged(
        "people",
        _NAME,
        failed=few,
        in_doubt=[INTERVALS],
        detail=f"Few forecasters stand for some groups: {', '.join(few[:_SHOWN])}{more}."
        if few
        else f"The smallest group has {counted(min(sizes), 'forecaster')}.",
        risk="Such a group's effect describes those people, and its interval is rough.",
        remedy="Merge small groups, or draw no conclusion about others like them."
        if any(len(factor.levels) > 2 for factor in factors.values())
        else "Draw no conclusion about others like them.",
    )
    return [check]
