"""Marginal means and their contrasts, with the other columns averaged as they occur.

The averaging is on the scale of the effects, where it needs only a design's mean row for each
value. Those rows are saved, so a loaded fit needs no data.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats, distinct
from sactk.data.panel import Panel
from sactk.errors import SactkError
from sactk.formulas import frames
from sactk.formulas.design import Design
from sactk.formulas.features import TableFeatures
from sactk.inference.calibration.weighting import skill_of
from sactk.methods.state_space import StateSpacePredictor
from sactk.storage.version4 import Margin

_TYPICAL, _GRID = (0.1, 0.25, 0.5, 0.75, 0.9), 41


def margin_names(predictor: StateSpacePredictor) -> list[str]:
    return [f"{design.side}: {name}" for design in _designs(predictor) for name in design.columns]


def margins_of(panel: Panel, predictor: StateSpacePredictor) -> dict[str, Margin]:
    margins = (
        _margin(design, frame, name)
        for design in _designs(predictor)
        for frame in [_frame(panel, predictor, design)]
        for name in design.columns
    )
    return dict(zip(margin_names(predictor), margins, strict=True))


def _designs(predictor: StateSpacePredictor) -> Iterator[Design]:
    return (each for each in predictor.designs if each.side != "calibration" and each.columns)


def _frame(panel: Panel, predictor: StateSpacePredictor, design: Design) -> frames.Frame:
    if design.side != "weight":
        return frames.side_frame(panel, design)
    weighting = predictor.weighting
    records = weighting.records if weighting else None
    given = {"skill": skill_of(records, TableFeatures(panel))} if records else {}
    return frames.frame_of(panel, design.columns, np.arange(len(panel.row)), None, **given)


def _margin(design: Design, frame: frames.Frame, name: str) -> Margin:
    column, counts = frame.columns[name], frame.counts
    factor = next((f for f in design.factors if f.levels and name in f.expression.columns), None)
    if factor:
        level = factor.evaluate(frame.columns, frame.locate, "average").argmax(axis=1)
        values, typical = column[distinct(level)[0]], len(factor.levels)
    else:
        numbers = column.astype(float)
        seen = usual = np.unique(numbers)
        if len(seen) > len(_TYPICAL):
            usual = np.unique(np.quantile(numbers, _TYPICAL, weights=counts, method="inverted_cdf"))
        grid = np.linspace(seen[0], seen[-1], _GRID)
        values, typical = np.append(usual, seen[np.unique(seen.searchsorted(grid))]), len(usual)

    others = {other: each for other, each in frame.columns.items() if other != name}
    first, alike = distinct(0 * frame.example, *(pd.factorize(each)[0] for each in others.values()))
    shares = np.bincount(alike, counts) / counts.sum()

    def mean_row(value: Any) -> Floats:
        columns = {other: each[first] for other, each in others.items()}
        try:
            return shares @ design.rows(
                columns | {name: np.full(len(first), value, values.dtype)}, len(first)
            )
        except SactkError:  # a term such as log(x - y) has no value for every pair
            return np.full(len(design.recipe), np.nan)

    return Margin(
        levels=factor.levels if factor else [],
        numbers=np.zeros(0) if factor else values,
        typical=typical,
        rows=np.array([*map(mean_row, values)]),
        average=counts @ frame.rows(design) / counts.sum(),
    )
