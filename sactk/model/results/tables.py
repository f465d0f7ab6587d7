"""Calibrated results as tables: the rescaling of the paper's section 4.2, draw by draw."""

import numpy as np
import pandas as pd

from sactk.arrays import Floats, chunks
from sactk.model.live.predictor import Predictor
from sactk.model.results.findings import Questions
from sactk.model.results.groups import Groups
from sactk.model.spec.linear import QuestionTerms, linear
from sactk.model.spec.parameters import Parameters


def calibrated_draws(predictor: Predictor) -> Parameters:
    """A posterior draw for each draw of the calibration, rescaled by its β."""
    log_slope = predictor.calibration.draws.slope[:, 0]
    paired = predictor.draws[np.arange(len(log_slope)) % len(predictor.draws)]
    return paired.rescaled(np.exp(-log_slope))


def bias_draws(predictor: Predictor, groups: Groups, *, individual: bool = False) -> Floats:
    """(draws, groups)."""
    draws = calibrated_draws(predictor)
    log_bias = linear("bias", {"bias": groups.rows}, draws.effects).T
    if individual:
        log_bias += draws.forecaster
    return np.exp(log_bias - _shared_slope(predictor) @ groups.shared_bias.T)


def bias_table(predictor: Predictor, groups: Groups) -> pd.DataFrame:
    return pd.DataFrame({"group": groups.names} | summarised(bias_draws(predictor, groups)))


def difficulty_table(predictor: Predictor, questions: Questions) -> pd.DataFrame:
    draws = calibrated_draws(predictor)
    parts = []
    for some in chunks(len(questions.names), 500):
        log_drift, log_sigma, log_tau = draws.question[:, :, some].transpose(1, 2, 0)
        log_tau = log_tau + questions.shared_bias[some] @ _shared_slope(predictor).T
        rows = {side: values[..., some, :] for side, values in questions.rows.items()}
        terms, active = QuestionTerms.of(rows, draws.effects), questions.active_share[some, None]
        found = {  # each (questions, draws)
            "disagreement": np.exp(2 * (log_sigma + linear("noise", rows, draws.effects))),
            "volatility": np.exp(2 * log_tau) * (terms.idle + active * (terms.active - terms.idle)),
            "drift": np.exp(log_drift),
        }
        columns = {
            name if statistic == "mean" else f"{name}_{statistic}": column
            for name, values in found.items()
            for statistic, column in summarised(values.T).items()
        }
        parts.append(pd.DataFrame(columns))
    table = pd.concat(parts, ignore_index=True)
    table.insert(0, "question", questions.names)
    return table


def effects_table(predictor: Predictor) -> pd.DataFrame:
    draws, structure = calibrated_draws(predictor), predictor.structure
    terms, mapping = predictor.calibration.terms, predictor.calibration.draws
    of_formula = mapping.slope[:, 1 + structure.shared_bias_basis.shape[1] :]
    effects = draws.effects | {
        "bias": draws.bias - _shared_slope(predictor) @ structure.shared_bias_basis.T,
        "calibration": of_formula @ terms.slope_basis.T + mapping.offset @ terms.offset_basis.T,
    }
    rows = [
        (design.side, label, values)
        for design in predictor.designs
        for label, values in zip(design.labels, effects[design.side].T, strict=True)
        # These set the overall scales, which the biases and difficulties report.
        if label != ("belief" if design is terms.design else "intercept")
    ]
    if structure.forecasters:
        rows.append(("bias", "sd(forecaster)", draws.forecaster_spread))
    if predictor.calibration.blends:
        rows.append(("calibration", "share of recency-median", mapping.blend[:, 0]))
    values = np.array([row[2] for row in rows]).reshape(len(rows), len(draws)).T
    names = {"formula": [row[0] for row in rows], "term": [row[1] for row in rows]}
    return pd.DataFrame(names | summarised(values)).astype(dict.fromkeys(names, str))


def summarised(draws: Floats) -> dict[str, Floats]:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {"mean": draws.mean(axis=0), "lower": lower, "upper": upper}


def _shared_slope(predictor: Predictor) -> Floats:
    """(draws, directions): the log slope's effects for biases that are left to the calibration."""
    directions = predictor.structure.shared_bias_basis.shape[1]
    return predictor.calibration.draws.slope[:, 1 : 1 + directions]
