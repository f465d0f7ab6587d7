"""A hub's latest round, pooled by a fitted model."""

import numpy as np
import pandas as pd

from sactk.data.tournament import Tournament, keeping, panel_of
from sactk.errors import warn
from sactk.forms.kinds.distributions import LEVELS
from sactk.io.hub.submission import Round
from sactk.prediction import numeric_tables
from sactk.prediction.predictor import Predictor


def without_own(data: Tournament, model: str) -> Tournament:
    """Its earlier submissions must not be pooled again."""
    if (
        "forecaster" not in data.forecasts
        or not (own := data.forecasts["forecaster"] == model).any()
    ):
        return data
    warn(
        f"The hub has forecasts of {model} itself, which were left out here. So that fit and "
        f"evaluate leave them out too, put ensemble_of_hub_models: true into model-metadata/"
        f"{model}.yml."
    )
    return keeping(data, ~own)


def submission(predictor: Predictor, data: Tournament, asked: Round, unseen: str) -> pd.DataFrame:
    data = data.select(asked.tasks["question"])
    is_numeric, quantiles, chances = panel_of(data).kinds.is_numeric, pd.DataFrame(), pd.DataFrame()
    if is_numeric.any():
        panel = predictor.panel_for(data, asked.date, None, unseen, None, numeric=True)
        table = numeric_tables.quantiles(predictor.numeric, panel, [*LEVELS], unseen, at_end=True)
        quantiles = table.pivot(index="question", columns="quantile_level", values="value")
    if not is_numeric.all():
        chances = _by_option(predictor.predict(data, asked.date, None, unseen))
    return asked.submission(quantiles, chances)


def _by_option(table: pd.DataFrame) -> pd.DataFrame:
    options = table["option"] if "option" in table else pd.Series("", table.index)
    yes = table[options == ""]
    no = yes.assign(probability=1 - yes["probability"], option="no")
    rows = pd.concat([table.assign(option=np.where(options == "", "yes", options)), no])
    return rows.pivot(index="question", columns="option", values="probability")
