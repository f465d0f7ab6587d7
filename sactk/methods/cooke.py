"""Cooke's classical model, with global weights and the best cutoff.

An expert's weight is their statistical accuracy times their information. Accuracy is the p-value
of a likelihood-ratio test that the outcomes fall between their quantiles as often as they should.
Information is the mean divergence of their densities, uniform between the quantiles, from the
uniform one on a question's intrinsic range. Those below a cutoff in accuracy get no weight, and
the cutoff is the one at which the pool's own weight, under the same rule, would be greatest.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse import csgraph

from sactk.arrays import Floats, Ints, distinct, evenly, sum_by
from sactk.data.panel import NEVER, Panel
from sactk.data.standing_forecasts import Forecasts, Standing
from sactk.errors import SactkError
from sactk.forms.kinds.distributions import SCORED_LEVELS, at_levels
from sactk.formulas.features import Features
from sactk.formulas.syntax import Formula
from sactk.methods.baseline import Baseline, ByForecaster, QuantilePool
from sactk.methods.quantile_pools import mixture_quantiles
from sactk.scoring.relative_wis import can_score
from sactk.scoring.scores import ranks

_OVERSHOOT = 0.1  # by which the intrinsic range exceeds that of the quantiles and the outcome
_MOST_CUTOFFS, _MOST_LEVELS = 24, 9
_TIE = 1e-8  # a smaller relative difference is a rounding error
_NARROWEST = 1e-6  # share of the range, so that tied quantiles have a finite information
EXPLANATION = (
    "Statistical accuracy is the p-value of a test that the outcomes fall between an expert's "
    "quantiles as often as they should. Information is how narrow those quantiles are. An expert's "
    "weight is in proportion to the product of the two, and is 0 below a cutoff in accuracy. The "
    "cutoff is chosen on these same questions, which flatters the pool."
)


class Merit(NamedTuple):
    accuracy: Floats
    information: Floats


class ExpertPanel:
    """One panel's last forecasts on its resolved questions."""

    def __init__(self, panel: Panel, forecasts: Ints) -> None:
        questions, pool = np.unique(panel.question[forecasts], return_inverse=True)
        self.people, self._expert = np.unique(panel.forecaster[forecasts], return_inverse=True)
        self.levels, self._outcome = (
            _stated_levels(panel, forecasts),
            panel.axes.scored_outcome[questions],
        )
        ended = np.broadcast_to(NEVER, len(panel.step))
        self._standing = Standing.of(questions, pool, forecasts, made=panel.step, ended=ended)
        stated = at_levels(panel.distributions.quantiles[forecasts], self.levels)
        self._knots = _with_range(self._standing, stated, self._outcome)
        self.questions = np.bincount(self._expert)
        self._count = self.questions.min()  # the test has the same power for everyone
        self.experts = self._merit(self._knots, self._outcome[pool], self._expert)

    def merit_of_pool(self, weights: Floats) -> Merit:
        """The decision maker's, with these weights for the experts."""
        standing = self._standing
        knots = self._knots[standing.first]
        shares = standing.in_proportion(weights[self._expert])
        knots[:, 1:-1] = _pooled(standing, shares, self._knots, self.levels, self.levels)
        return self._merit(knots, self._outcome, np.zeros(len(knots), int))

    def best_weights(self) -> Floats:
        accuracy, information = self.experts
        cutoffs = np.unique(accuracy)
        cutoffs = cutoffs[evenly(len(cutoffs), _MOST_CUTOFFS)]

        def weights_at(cutoff: float) -> Floats:
            return accuracy * information * (accuracy >= cutoff * (1 - _TIE))

        def weight_of_pool(cutoff: float) -> float:
            pool = self.merit_of_pool(weights_at(cutoff))
            return (
                pool.accuracy * pool.information * (pool.accuracy >= cutoff * (1 - _TIE))
            ).item()

        return weights_at(max(cutoffs, key=weight_of_pool))

    def _merit(self, knots: Floats, outcome: Floats, owner: Ints) -> Merit:
        expected, counts = np.diff(self.levels, prepend=0, append=1), np.bincount(owner)
        length = (knots[:, -1:] - knots[:, :1]).clip(1e-300)
        fell = np.eye(len(expected))[
            (knots[:, 1:-1] + _TIE * length < outcome[:, None]).sum(axis=1)
        ]
        seen = sum_by(owner, fell, len(counts)) / counts[:, None]
        surprise = 2 * self._count * special.rel_entr(seen, expected).sum(axis=1)
        widths = np.diff(knots) / length
        information = special.rel_entr(expected, widths.clip(_NARROWEST)).sum(axis=1)
        accuracy = special.chdtrc(len(self.levels), surprise.clip(0))
        return Merit(accuracy, np.bincount(owner, information) / counts)


def studies(panel: Panel) -> list[ExpertPanel]:
    """Experts are in one study if shared questions connect them."""
    last = len(panel.pair) - 1 - distinct(panel.pair[::-1])[0]
    last = np.sort(last[panel.is_resolved[panel.question[last]] & (panel.forecaster[last] >= 0)])
    size = len(panel.names) + len(panel.forecasters)
    pairs = panel.question[last], len(panel.names) + panel.forecaster[last]
    links = sparse.coo_array((np.ones(len(last)), pairs), (size, size))
    study = csgraph.connected_components(links)[1][pairs[0]]
    return [ExpertPanel(panel, last[study == each]) for each in np.unique(study)]


def expert_table(panel: Panel) -> pd.DataFrame:
    if not can_score(panel):
        raise SactkError(
            "Cooke's model needs named forecasters on numeric questions that have an outcome."
        )
    panel, tables = panel.only(panel.kinds.is_numeric), []
    for number, study in enumerate(studies(panel), 1):
        (accuracy, information), weights = study.experts, study.best_weights()
        pool = study.merit_of_pool(weights)
        with np.errstate(divide="ignore"):  # accuracies differ by many orders of magnitude
            worse = -np.log(accuracy * information)
        table = pd.DataFrame({
            "study": number,
            "forecaster": np.array(panel.forecasters, object)[study.people],
            "questions": study.questions,
            "statistical_accuracy": accuracy,
            "information": information,
            "weight": weights / weights.sum() if weights.any() else 1 / len(weights),
            "rank": ranks(worse),
            "pool_accuracy": pool.accuracy.item(),
            "pool_information": pool.information.item(),
        })  # fmt: skip
        tables.append(table.sort_values("rank", kind="stable"))
    return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True)
class Cooke(QuantilePool):
    weights: ByForecaster = field(default_factory=ByForecaster)

    @classmethod
    def trained(cls, panel: Panel, formulas: Mapping[str, Formula]) -> Self:
        weights = {
            panel.forecasters[person]: float(weight)
            for study in studies(panel)
            for person, weight in zip(study.people, study.best_weights(), strict=True)
        }
        return cls(ByForecaster([*weights], [*weights.values()]))

    def covariates(self, features: Features) -> Floats:
        return self.weights.of(features)

    def shares(self, forecasts: Forecasts, standing: Standing, covariates: Floats) -> Floats:
        return standing.in_proportion(covariates[standing.forecast, 0])

    def combine(
        self, forecasts: Forecasts, standing: Standing, shares: Floats, levels: Floats
    ) -> Floats:
        at = np.array(SCORED_LEVELS)
        stated = at_levels(forecasts.distributions.quantiles[standing.forecast], at)
        knots = _with_range(standing, stated, stated[standing.first, 0])
        return _pooled(standing, shares, knots, at, levels)


COOKE = Baseline(Cooke)


def _stated_levels(panel: Panel, forecasts: Ints) -> Floats:
    """Those of the study's first question, if they are few and its experts share them."""
    table = panel.forecasts
    if "quantile_level" in table:
        of_first = table["question"].cat.codes.to_numpy() == panel.question[forecasts[0]]
        levels = np.unique(table["quantile_level"].to_numpy(float)[of_first])
        if 1 < len(levels) <= _MOST_LEVELS and (abs(levels - 0.5) < 0.5).all():
            return levels
    return np.array(SCORED_LEVELS)


def _with_range(standing: Standing, stated: Floats, outcome: Floats) -> Floats:
    """Each member's quantiles between the ends of the intrinsic range."""
    low = np.minimum(np.minimum.reduceat(stated[:, 0], standing.first), outcome)
    high = np.maximum(np.maximum.reduceat(stated[:, -1], standing.first), outcome)
    margin = _OVERSHOOT * (high - low)
    return np.column_stack([(low - margin)[standing.pool], stated, (high + margin)[standing.pool]])


def _pooled(
    standing: Standing, shares: Floats, knots: Floats, at: Floats, levels: Floats
) -> Floats:
    return mixture_quantiles(standing, shares, knots, np.concatenate([[0], at, [1]]), levels)
