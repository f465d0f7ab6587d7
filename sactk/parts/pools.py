"""`sactk.pool`: the untrained pools."""

from types import SimpleNamespace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from sactk.arrays import Floats
from sactk.data.panel import NEVER
from sactk.data.standing_forecasts import Forecasts, Standing
from sactk.errors import SactkError, listed, require_choice
from sactk.forms.kinds.mixture import Kinds
from sactk.forms.kinds.yes_no import YES_NO
from sactk.methods.baseline import Baseline, Pool
from sactk.methods.registry import METHODS, method_named
from sactk.parts.inputs import numbers, probabilities_in, require, require_log_odds


def pool(probabilities: Any, method: str = "mean", weights: Any = None) -> Any:
    """Pool probabilities of yes, by a rule that needs no training.

    Args:
        probabilities: A list for one question. Or a matrix or DataFrame with a row for each
            question, a column for each forecaster, and NaN for no answer. Nothing is clipped.
        method: `mean`, `median`, `logit-mean`, `neyman`, or `recency-median`, which takes the
            forecasts to run from the oldest to the newest.
        weights: One for each forecaster, or for each entry. They need not sum to 1, and a weight
            of 0 counts as no answer. A Series or a mapping is matched to any labels.

    Returns:
        A number for a list. Otherwise an array, or for a DataFrame a Series, with NaN for a
        question that nobody answered.

    Examples:
        >>> import sactk
        >>> round(sactk.pool([0.7, 0.2, 0.1], "neyman"), 4)
        0.2157
        >>> sactk.pool([[0.2, 0.6], [0.9, None]], weights=[3, 1]).round(2).tolist()
        [0.3, 0.9]
    """
    pooler, given = (
        _pooler(method),
        probabilities_in("probabilities", probabilities, 1, 2, blanks=True),
    )
    if pooler.uses_log_odds:
        require_log_odds("probabilities", given)
    table, weight = np.atleast_2d(given), np.atleast_2d(_weights(weights, probabilities, given))
    row, column = np.nonzero(~np.isnan(table) & (weight > 0))
    answered, question = np.unique(row, return_inverse=True)
    pooled = np.full(len(table), np.nan)
    if len(row):
        yes, each = table[row, column], np.arange(len(row))
        forecasts = cast(Forecasts, SimpleNamespace(
            probabilities=np.column_stack([yes, 1 - yes]),
            log_odds=special.logit(yes)[:, None],
            forecast_kinds=Kinds.of([YES_NO], [[]])[0 * each],
            moment=column,
        ))  # fmt: skip
        standing = Standing.of(answered, question, each, made=column, ended=NEVER + 0 * each)
        shares = pooler.shares(forecasts, standing, table[:0]) * weight[row, column]
        pooled[answered] = pooler.combine(forecasts, standing, standing.in_proportion(shares))[:, 0]
    if given.ndim == 1:
        return float(pooled[0])
    is_table = isinstance(probabilities, pd.DataFrame)
    return pd.Series(pooled, probabilities.index, name=method) if is_table else pooled


def _pooler(name: str) -> Pool:
    names = [each for each, (home, _) in METHODS.items() if home.startswith("pools.")]
    require_choice("method", name, names)
    return cast(Pool, cast(Baseline, method_named(name)).poolers[0]())


def _weights(weights: Any, labelled: Any, probabilities: Floats) -> Floats:
    if weights is None:
        return np.ones(probabilities.shape)
    if isinstance(labelled, pd.DataFrame | pd.Series) and isinstance(weights, pd.Series | dict):
        weights, labels = pd.Series(weights), labelled.axes[-1]
        if len(lacking := labels.difference(weights.index)):
            raise SactkError(f"The weights have no entry for {listed(lacking)}. Give each one.")
        weights = weights if weights.index.equals(labels) else weights[labels]
    elif isinstance(labelled, pd.DataFrame) and isinstance(weights, pd.DataFrame):
        weights = weights.reindex_like(labelled)
    values = numbers("weights", weights, 1, 2)
    if values.shape not in (probabilities.shape, probabilities.shape[-1:]):
        raise SactkError(
            f"The weights have the shape {values.shape}, and the probabilities "
            f"{probabilities.shape}. Give one for each forecaster, or for each entry."
        )
    values = np.where(np.isnan(probabilities), 0, values)
    require(np.isfinite(values) & (values >= 0), "weights", values, "Give numbers of 0 or more.")
    if not (np.isnan(probabilities).all() or values.any()):
        raise SactkError("All the weights are 0. Give some forecast a weight.")
    return values
