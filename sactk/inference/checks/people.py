"""The checks that each group has enough forecasters, and teams, to estimate its effect."""

from collections.abc import Iterable

import numpy as np

from sactk.arrays import Ints, distinct
from sactk.data.panel import Panel
from sactk.errors import counted
from sactk.formulas import frames
from sactk.formulas.design import Design, Factor, Grouping
from sactk.formulas.features import TableFeatures
from sactk.formulas.sides import SIDES
from sactk.formulas.syntax import PEOPLE
from sactk.inference.checks.check import INTERVALS, Check, judged
from sactk.inference.spec.structure import belongs_to_step

_FEW_PEOPLE, _FEW_TEAMS = 10, 3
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


def people_checks(
    panel: Panel, designs: Iterable[Design], groupings: Iterable[Grouping] = ()
) -> list[Check]:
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
    teams = {each.name: each for each in groupings if each.columns != PEOPLE}
    of_teams = _team_checks(panel, factors.values(), teams.values())
    if panel.forecaster.max() < 0:
        return [_UNNAMED, *of_teams]
    sizes, few = [], []
    for factor in factors.values():
        level = _levels(panel, factor)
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
        detail=f"Some groups have few forecasters: {', '.join(few[:_SHOWN])}{more}."
        if few
        else f"The smallest group has {counted(min(sizes), 'forecaster')}.",
        risk="Such a group's effect describes those people, and its interval is rough.",
        remedy="Merge small groups, or draw no conclusion about others like them."
        if any(len(factor.levels) > 2 for factor in factors.values())
        else "Draw no conclusion about others like them.",
    )
    return [check, *of_teams]


def _levels(panel: Panel, factor: Factor) -> Ints:
    """Each forecast's level of a factor, or 0 if that is a slope."""
    if not factor.levels:
        return np.zeros(len(panel.row), int)
    frame = frames.forecast_frame(panel, factor.expression.columns)
    return factor.evaluate(frame.columns, frame.locate, "error").argmax(axis=1)[frame.index]


def _team_checks(
    panel: Panel, factors: Iterable[Factor], groupings: Iterable[Grouping]
) -> list[Check]:
    """Only a factor that was given to whole teams rests on their number."""
    sizes = {}
    for grouping in groupings:
        team = TableFeatures(panel).levels(grouping)
        for factor in (factor for factor in factors if factor.levels):
            level = _levels(panel, factor)
            if len(first := distinct(team, level)[0]) == len(grouping.levels):
                for name, count in zip(factor.levels, np.bincount(level[first]), strict=True):
                    levels = counted(count, "level")
                    sizes[f"{factor.text}[{name}] has {levels} of {grouping.name}"] = count
    if not sizes:
        return []
    few = [words for words, count in sizes.items() if count < _FEW_TEAMS]
    least = [min(sizes, key=sizes.__getitem__) + ", and none has fewer"]
    check = judged(
        "people",
        "teams in each group",
        failed=few,
        in_doubt=[INTERVALS],
        detail=f"Of the groups made of whole teams, {', '.join(few[:_SHOWN] or least)}.",
        risk="Its effect can hardly be told from theirs, so its interval rests on the prior.",
        remedy="Draw no conclusion about others like them.",
    )
    return [check]
