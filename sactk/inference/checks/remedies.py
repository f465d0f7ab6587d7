"""Remedies for a misfit of the forecasts. Each is offered only if the data bear it out."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, sum_by
from sactk.data.calendar import STEPS
from sactk.data.panel import Panel
from sactk.formulas.design import quoted
from sactk.inference.spec.structure import Structure
from sactk.inference.statespace.residuals import Residuals

_MOST_LEVELS, _LEAST_IN_LEVEL = 20, 20
_INDIVIDUAL_BIAS_SD = 0.3  # a usual sd of individual log biases


def tail_ratio(errors: Floats) -> float:
    """The errors' sd, over the normal sd that their interquartile range implies."""
    low, high = np.quantile(errors, [0.25, 0.75])
    return float(errors.std() / max((high - low) / 1.349, 1e-3))


def repetition(errors: Floats, pair: Ints) -> tuple[float, Floats]:
    """The design effect of repeated forecasts: how many say as much as one independent one.

    Also returns each forecaster-question pair's sum of cross-products of its errors.
    """
    squares = np.bincount(pair, (errors**2).sum(axis=1))
    products = (sum_by(pair, errors, len(squares)) ** 2).sum(axis=1) - squares
    return 1 + products.sum() / (squares.sum() + 1e-12), products


@dataclass(frozen=True)
class Remedies:
    panel: Panel
    structure: Structure
    residuals: Residuals
    errors: Floats  # the standardised innovations, with zeros where `is_checked` is false
    is_checked: Bools  # neither padding nor a coordinate of a numeric question

    def noise_formula(self, limit: float) -> list[str]:
        """Suggest a noise formula, if a column's groups differ in scatter enough for the tails."""
        panel, noise = self.panel, self.structure.designs["noise"]
        rows, errors = np.nonzero(self.is_checked)[0], self.errors[self.is_checked]
        roles = panel.origin.roles.keys() - {"forecaster"}
        for name in panel.forecasts.columns.difference([*roles, *noise.columns]):
            values = panel.column(name, rows)
            level = pd.factorize(values)[0]
            if name[0] == "_" or level.min() < 0 or not 0 < level.max() < _MOST_LEVELS:
                continue
            sizes = np.bincount(level)
            sd = np.sqrt(np.bincount(level, errors**2) / sizes) + 1e-9
            if sizes.min() >= _LEAST_IN_LEVEL and tail_ratio(errors / sd[level]) < limit:
                term = f"C({quoted(name)})" if values.dtype.kind in "fi" else quoted(name)
                formula = f"{noise.text} + {term}" if noise.columns else f"noise ~ {term}"
                return [f"Some groups scatter more than others, so fit with '{formula}'."]
        return []

    def wildest(self) -> str:
        forecast = int(abs(self.errors).max(axis=1).argmax())
        place = self.panel.locate("probability", forecast).rpartition(", column")[0]
        return f"Correct or leave out mistyped and reversed forecasts, starting with {place}."

    def individual_biases(self, limit: float) -> list[str]:
        """Suggest individual biases, if people's errors on other questions explain the repeats."""
        panel, at = self.panel, self.residuals
        if self.structure.forecasters or "forecaster" in self.structure.bias.columns:
            return []
        lever = at.belief.mean * (at.b / np.sqrt(at.noise_variance))[:, None] * self.is_checked
        person = panel.forecaster - panel.forecaster.min()
        score, information = (
            np.bincount(person, each)[person] - np.bincount(panel.pair, each)[panel.pair]
            for each in (np.vecdot(lever, self.errors), np.vecdot(lever, lever))
        )
        left = self.errors - lever * (score / (information + _INDIVIDUAL_BIAS_SD**-2))[:, None]
        if repetition(left, panel.pair)[0] >= limit:
            return []
        return ["Or add (1 | forecaster) to the bias formula, since people differ in bias."]

    def longer_step(self, limit: float) -> list[str]:
        """Suggest the shortest longer step under which few enough repeats are left."""
        panel, calendar = self.panel, self.panel.calendar
        for name in () if calendar.numbered else STEPS[STEPS.index(calendar.step) + 1 :]:
            step = replace(calendar, step=name).steps(calendar.dates(panel.step))
            kept = ~pd.DataFrame({"view": panel.pair, "step": step}).duplicated(keep="last")
            if repetition(self.errors[kept], panel.pair[kept])[0] < limit:
                return [f"Or read the data with the step {name}, which counts fewer repeats."]
        return []
