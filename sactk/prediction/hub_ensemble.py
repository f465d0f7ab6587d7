"""A hub's latest round, pooled by a fitted model."""

import numpy as np
import pandas as pd

from sactk.data.tournament import Tournament, keeping, panel_of
from sactk.errors import warn
from sactk.forms.kinds.distributions import LEVELS
from sactk.forms.options import OPTIONS
from sactk.forms.quantities import QUANTITIES
from sactk.io.hub.submission import Round
from sactk.methods.interface import Predictor
from sactk.prediction import tables


def without_own(data: Tournament, model: str) -> Tournament:
    """The data without a model's earlier submissions, which must not be pooled again."""
    if (
        "forecaster" not in data.forecasts
        or not (is_its_own := data.forecasts["forecaster"] == model).any()
    ):
        return data
    warn(
        f"The hub has forecasts of {model} itself, which were left out here. So that fit and "
        f"evaluate leave them out too, put ensemble_of_hub_models: true into model-metadata/"
        f"{model}.yml."
    )
    return keeping(data, ~is_its_own)


def submission(predictor: Predictor, data: Tournament, asked: Round, unseen: str) -> pd.DataFrame:
    data = data.select(asked.tasks["question"])
    kinds, request = panel_of(data).kinds, tables.Request(data, asked.date, unseen=unseen)
    quantiles = chances = pd.DataFrame()
    if QUANTITIES.takes(kinds).any():
        table = tables.quantiles(predictor, request, LEVELS)
        quantiles = table.pivot(index="question", columns="quantile_level", values="value")
    if OPTIONS.takes(kinds).any():
        chances = _by_option(tables.probabilities(predictor, request))
    return asked.submission(quantiles, chances)


def _by_option(table: pd.DataFrame) -> pd.DataFrame:
    options = table["option"] if "option" in table else pd.Series("", table.index)
    yes = table[options == ""]
    no = yes.assign(probability=1 - yes["probability"], option="no")
    rows = pd.concat([table.assign(option=np.where(options == "", "yes", options)), no])
    return rows.pivot(index="question", columns="option", values="probability")
