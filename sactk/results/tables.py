"""Calibrated results as tables: the rescaling of the paper's section 4.2, draw by draw."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sactk.arrays import Floats, chunks, evenly, normal_scores, run_starts
from sactk.data.tidying import titled
from sactk.forms.options import OPTIONS
from sactk.inference.cluster_robust.questions import widened, with_wider_population
from sactk.inference.spec.linear import QuestionTerms, linear
from sactk.inference.spec.parameters import DISAGREEMENT, Parameters
from sactk.methods.state_space import StateSpacePredictor
from sactk.results.record import ModelRecord
from sactk.storage.common import Groups

_STEPS, _FORECASTS = 16, 64  # that stand for those of a question whose forecasts are gone


def cluster_robust_draws(record: ModelRecord) -> Parameters:
    """A posterior draw for each draw of the calibration, with cluster-robust effects."""
    draws, size = record.predictor.draws, len(record.predictor.calibration.draws.slope)
    return draws[np.arange(size) % len(draws)].moved(record.findings.people_shifts)


def calibrated_draws(record: ModelRecord) -> Parameters:
    """Those draws, each rescaled by its β."""
    return _rescaled(record, cluster_robust_draws(record))


def _rescaled(record: ModelRecord, draws: Parameters) -> Parameters:
    return draws.rescaled(np.exp(-record.predictor.calibration.draws.slope[:, 0]))


def bias_draws(record: ModelRecord, groups: Groups, *, individual: bool = False) -> Floats:
    """(draws, groups). An individual's bias does not depend on which people were asked."""
    if individual:
        record = replace(record, findings=replace(record.findings, people_shifts={}))
    draws = calibrated_draws(record)
    log_bias = linear("bias", {"bias": groups.rows}, draws.effects).T
    if individual:
        log_bias += widened(draws.forecaster, record.findings.design_effect)
    return np.exp(log_bias - _shared_slope(record.predictor) @ groups.shared_bias.T)


def crowd_and_groups(record: ModelRecord) -> tuple[Floats, Floats]:
    """The bias of the average forecast (draws,), and each group's as a multiple of that."""
    groups = record.findings.groups
    draws = bias_draws(record, groups)
    crowd = np.exp(np.average(np.log(draws), axis=1, weights=groups.forecasts))
    return crowd, draws / crowd[:, None]


def bias_table(record: ModelRecord, *, relative: bool = False) -> pd.DataFrame:
    groups = record.findings.groups
    draws = crowd_and_groups(record)[1] if relative else bias_draws(record, groups)
    return pd.DataFrame({"group": groups.names} | summarised(draws))


def difficulty_table(record: ModelRecord) -> pd.DataFrame:
    questions = record.findings.questions
    draws = with_wider_population(questions.cluster, cluster_robust_draws(record))
    draws = _rescaled(record, draws)
    parts = []
    for some in chunks(len(questions.names), 500):
        log_drift, log_sigma, log_tau = draws.question[:, :, some].transpose(1, 2, 0)
        log_tau = log_tau + questions.shared_bias[some] @ _shared_slope(record.predictor).T
        rows = {side: values[..., some, :] for side, values in questions.rows.items()}
        terms, active = QuestionTerms.of(rows, draws.effects), questions.active_share[some, None]
        estimates = {  # each (questions, draws)
            "disagreement": np.exp(2 * (log_sigma + linear("noise", rows, draws.effects))),
            "volatility": np.exp(2 * log_tau) * (terms.idle + active * (terms.active - terms.idle)),
            "drift": np.exp(log_drift),
        }
        columns = {
            name if statistic == "mean" else f"{name}_{statistic}": column
            for name, values in estimates.items()
            for statistic, column in summarised(values.T).items()
        }
        parts.append(pd.DataFrame(columns))
    table = pd.concat(parts, ignore_index=True)
    table.loc[~questions.can_move, table.columns.str.match("volatility|drift")] = np.nan
    table.insert(0, "question", questions.names)
    table["hardness"] = hardness(record)
    return titled(table, questions.names, questions.titles)


def hardness(record: ModelRecord) -> Floats:
    return (record.findings.difficulty or _hardness_of_old_model(record))["hardness"]


def _hardness_of_old_model(record: ModelRecord) -> dict[str, Floats]:
    """A model that was saved without it has no forecasts, so some are made up from its beliefs."""
    questions, belief = record.findings.questions, record.findings.belief["probability"]
    draws, bias = record.predictor.draws.mean(), np.median(crowd_and_groups(record)[0])
    log_s = linear("noise", questions.rows, draws.effects)[:, 0]
    sigma, lengths = np.exp(draws.question[0, DISAGREEMENT] + log_s), questions.belief_steps
    expected, width = np.full(len(lengths), np.nan), belief.shape[1] - 1
    normal = normal_scores(_FORECASTS)[:, None].repeat(width, 1)
    errors = np.random.default_rng(0).permuted(normal, axis=0)[:, None]
    for question, start in enumerate(run_starts(lengths)):
        if len(chances := belief[start + evenly(lengths[question], _STEPS)]):
            kinds = questions.kinds[np.full(len(chances), question)]
            chances = chances * (np.arange(width + 1) < kinds.n_options[:, None])
            stated = bias * kinds.to_coordinates(chances) + sigma[question] * errors
            expected[question] = kinds.expected_error(
                kinds.to_probabilities(stated), chances
            ).mean()
    return {"hardness": expected}


def effects_table(record: ModelRecord) -> pd.DataFrame:
    predictor = record.predictor
    draws, structure = calibrated_draws(record), predictor.structure
    terms, mapping = predictor.calibration.terms, predictor.calibration.draws
    of_formula = mapping.slope[:, 1 + structure.shared_bias_basis.shape[1] :]
    effects = draws.effects | {
        "bias": draws.bias - _shared_slope(record.predictor) @ structure.shared_bias_basis.T,
        "calibration": of_formula @ terms.slope_basis.T + mapping.offset @ terms.offset_basis.T,
    }
    weights = weight_draws(record)
    effects |= weights
    if not record.findings.questions.can_move.any():
        effects["volatility"] = effects["volatility"] * np.nan  # they would be the prior's
    if OPTIONS not in predictor.fitted_forms:  # the offsets are for yes/no questions
        effects["calibration"][:, ~terms.design.uses("belief")] = np.nan
    rows = [
        (design.side, label, values)
        for design in predictor.designs
        for label, values in zip(design.labels, effects[design.side].T, strict=True)
        # These set the overall scales, which the biases and difficulties report.
        if label != ("belief" if design is terms.design else "intercept")
    ]
    if structure.forecasters:
        rows.append(("bias", "sd(forecaster)", draws.forecaster_spread))
    if "fade" in weights and record.findings.questions.can_move.any():
        rows.append(("weight", "fade", weights["fade"]))
    rows += [("calibration", f"share of {n}", v) for n, v in predictor.calibration.shares.items()]
    rows += _of_numeric_questions(predictor)
    # Under bsac, numeric questions have more draws than the rest.
    values = np.array([row[2][: len(draws)] for row in rows]).reshape(len(rows), len(draws)).T
    names = {"formula": [row[0] for row in rows], "term": [row[1] for row in rows]}
    return pd.DataFrame(names | summarised(values)).astype(dict.fromkeys(names, str))


def _of_numeric_questions(predictor: StateSpacePredictor) -> list[tuple[str, str, Floats]]:
    draws, rows = dict(predictor.spread_or_prior.draws), []
    if "bias" in draws:
        rows.append(("bias", "numeric questions", draws.pop("bias")))
    weights, weighting = draws.pop("weight", None), predictor.calibration.blend.weighting
    if weights is not None and weighting:  # or else they have the formula's own names
        terms = zip(weighting.design.labels, weights.T, strict=True)
        rows += [
            ("weight", f"{term} (numeric)", values) for term, values in terms if term != "intercept"
        ]
    return rows + [("spread", name, values) for name, values in draws.items()]


def weight_draws(record: ModelRecord) -> dict[str, Floats]:
    """The `weight` formula's effects (draws, design columns) and the `fade`, if there are any."""
    calibration = record.predictor.calibration
    if (weighting := calibration.blend.weighting) is None:
        of_numeric = record.predictor.spread_or_prior.draws
        return {name: of_numeric[name] for name in of_numeric.keys() & {"weight"}}
    values = weighting.point + calibration.for_intervals.blend[:, len(calibration.blend.targets) :]
    effects = values[:, : weighting.size] @ weighting.basis.T
    fade = {"fade": values[:, -1]} if weighting.has_fade else {}
    return {"weight": effects + record.findings.people_shifts["weight"]} | fade


def summarised(draws: Floats) -> dict[str, Floats]:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {"mean": draws.mean(axis=0), "lower": lower, "upper": upper}


def _shared_slope(predictor: StateSpacePredictor) -> Floats:
    """(draws, directions): the log slope's effects for biases that are left to the calibration."""
    directions = predictor.structure.shared_bias_basis.shape[1]
    return predictor.calibration.draws.slope[:, 1 : 1 + directions]
