"""The groups and the individuals whose biases a fit reports."""

import numpy as np
from scipy import sparse

from sactk.arrays import Floats, Ints, distinct, sum_by
from sactk.data.panel import Panel
from sactk.formulas import frames
from sactk.formulas.design import Design, Grouping
from sactk.formulas.syntax import PEOPLE
from sactk.inference.spec.structure import Structure
from sactk.inference.statespace.observations import Observations
from sactk.io.parsing.table import as_text
from sactk.storage.common import Groups

_SHOWN_QUANTILES = (0.1, 0.5, 0.9)  # where the bias table shows a numeric column


def bias_groups(panel: Panel, structure: Structure) -> Groups:
    names, rows, counts = _combinations(panel, structure.bias)
    return Groups(names, rows, rows @ structure.shared_bias_basis, counts)


def individuals(observed: Observations, structure: Structure) -> Groups:
    """Those with a bias of their own, each at the mean of their forecasts' rows."""
    group, size = observed.cell_group, len(structure.forecasters) + 1
    owner = observed.forecaster[group] + 1
    counts = np.bincount(owner, observed.counts, size)[1:]
    totals = sum_by(owner, observed.rows["bias"][group] * observed.counts[:, None], size)[1:]
    rows = totals / counts[:, None]
    return Groups(
        structure.forecasters, rows, rows @ structure.shared_bias_basis, counts.astype(int)
    )


def memberships(observed: Observations, structure: Structure) -> dict[str, Ints]:
    """For each grouping of the bias, the level at which each of those people forecast most."""
    counts, size = np.bincount(observed.cell_group, observed.counts), len(structure.forecasters)

    def commonest(grouping: Grouping) -> Ints:
        places = observed.forecaster + 1, observed.rows[grouping.text][:, 0]
        return sparse.csr_array((counts, places)).argmax(axis=1)[1:]

    return {g.text: commonest(g) for g in structure.groupings if g.side == "bias" and size}


def compared_by(panel: Panel, structure: Structure) -> tuple[list[str], str | None]:
    """For `performance`: the bias formula's columns of groups, and that of any largest teams."""
    grouped = [factor.expression.columns[0] for factor in structure.bias.factors if factor.levels]
    by = [name for name in dict.fromkeys(grouped) if name in {*panel.forecasts, *panel.questions}]
    teams = [g for g in structure.groupings if g.columns != PEOPLE and len(g.columns) == 1]
    cluster = min(teams, key=lambda grouping: len(grouping.levels)).name if teams else None
    return by, cluster


def _combinations(panel: Panel, design: Design) -> tuple[list[str], Floats, Ints]:
    """Each combination of levels that occurs, at a few values of each number in turn."""
    frame = frames.forecast_frame(panel, design.columns)
    if not design.columns:
        return ["all"], frame.rows(design), frame.counts.astype(int)
    grouped = {factor.expression.columns[0]: factor for factor in design.factors if factor.levels}
    codes = [
        factor.evaluate(frame.columns, frame.locate, "error").argmax(axis=1)
        for factor in grouped.values()
    ]
    first, combination = distinct(np.zeros(len(frame.example), int), *codes)

    typical = {
        name: np.quantile(
            frame.columns[name].astype(float),
            _SHOWN_QUANTILES,
            weights=frame.counts,
            method="inverted_cdf",
        )
        for name in design.columns
        if name not in grouped
    }
    middle = {name: values[1] for name, values in typical.items()}
    settings = [middle | {name: value} for name, values in typical.items() for value in values]
    settings = [dict(each) for each in dict.fromkeys(tuple(s.items()) for s in settings)] or [{}]
    shown = [
        {name: frame.columns[name][row] for name in grouped} | setting
        for row in first
        for setting in settings
    ]

    def label(values: dict[str, object]) -> str:
        texts = {
            name: as_text(values[name]) if name in grouped else f"{values[name]:g}"
            for name in values
        }
        if list(texts) == list(grouped) and len(texts) == 1:
            return next(iter(texts.values()))
        return ", ".join(f"{name}={text}" for name, text in texts.items())

    columns = {
        name: np.array([values[name] for values in shown], dtype=frame.columns[name].dtype)
        for name in design.columns
    }
    counts = np.bincount(combination, frame.counts).astype(int).repeat(len(settings))
    return list(map(label, shown)), design.rows(columns, len(shown)), counts
