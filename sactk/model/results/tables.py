"""Calibrated results as tables: the rescaling of the paper's section 4.2, draw by draw."""

import numpy as np
import pandas as pd

from sactk.arrays import Floats, chunks
from sactk.model.live.predictor import Predictor
from sactk.model.results.findings import Groups, Questions
from sactk.model.spec.parameters import Parameters


def calibrated_draws(predictor: Predictor) -> Parameters:
    """A posterior draw for each draw of the calibration, rescaled by its β."""
    log_slope = predictor.calibration.slope[:, 0]
    paired = predictor.draws[np.arange(len(log_slope)) % len(predictor.draws)]
    return paired.rescaled(np.exp(-log_slope))


def bias_draws(predictor: Predictor, groups: Groups, individual: bool = False) -> Floats:
    """(draws, groups)."""
    forecaster = np.arange(len(groups.names)) if individual else np.full(len(groups.names), -1)
    log_bias = calibrated_draws(predictor).log_bias(groups.rows, forecaster).T
    return np.exp(log_bias - _shared_slope(predictor, groups.shared_bias))


def difficulty_table(predictor: Predictor, questions: Questions) -> pd.DataFrame:
    draws = calibrated_draws(predictor)
    parts = []
    for some in chunks(len(questions.names), 500):
        log_drift, log_sigma, log_tau = draws.question[:, :, some].transpose(1, 0, 2)
        idle, active = np.exp(
            2 * draws.volatility @ questions.volatility_rows[:, some].swapaxes(1, 2)
        )
        per_step = idle + questions.active_share[some] * (active - idle)
        log_tau = log_tau + _shared_slope(predictor, questions.shared_bias[some])
        found = {
            "disagreement": np.exp(2 * (log_sigma + draws.noise @ questions.noise_rows[some].T)),
            "volatility": np.exp(2 * log_tau) * per_step,
            "drift": np.exp(log_drift),
        }
        parts.append(pd.DataFrame({
            name if statistic == "mean" else f"{name}_{statistic}": column
            for name, values in found.items()
            for statistic, column in summarised(values).items()
        }))  # fmt: skip
    table = pd.concat(parts, ignore_index=True)
    table.insert(0, "question", questions.names)
    return table


def effects_table(predictor: Predictor) -> pd.DataFrame:
    draws, calibration, sampled = (
        calibrated_draws(predictor),
        predictor.calibration,
        predictor.sampled,
    )
    terms, n_shared = calibration.terms, sampled.shared_bias_basis.shape[1]
    bias = draws.bias - calibration.slope[:, 1 : 1 + n_shared] @ sampled.shared_bias_basis.T
    mapping = calibration.slope[:, 1 + n_shared :] @ terms.slope_basis.T
    mapping += calibration.offset @ terms.offset_basis.T
    rows = [
        (design.text.partition(" ")[0], label, values)
        for design, coefficients in zip(
            predictor.designs, (bias, draws.noise, draws.volatility, mapping), strict=True
        )
        for label, values in zip(design.labels, coefficients.T, strict=True)
        # These set the overall scales, which the biases and difficulties report.
        if label != ("belief" if design is terms.design else "intercept")
    ]
    if sampled.forecasters:
        rows.append(("bias", "sd(forecaster)", draws.forecaster_spread))
    if predictor.blends:
        rows.append(("calibration", "share of recency-median", calibration.blend))
    values = np.array([row[2] for row in rows]).reshape(len(rows), len(draws)).T
    names = {"formula": [row[0] for row in rows], "term": [row[1] for row in rows]}
    return pd.DataFrame(names | summarised(values)).astype(dict.fromkeys(names, str))


def summarised(draws: Floats) -> dict[str, Floats]:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {"mean": draws.mean(axis=0), "lower": lower, "upper": upper}


def _shared_slope(predictor: Predictor, shared_bias: Floats) -> Floats:
    return predictor.calibration.slope[:, 1 : 1 + shared_bias.shape[1]] @ shared_bias.T
