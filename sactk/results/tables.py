"""Calibrated results as tables: the rescaling of the paper's section 4.2, draw by draw."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sactk.arrays import Floats, chunks, evenly, normal_scores, run_starts
from sactk.data.tidying import titled
from sactk.errors import require_level
from sactk.forms.options import OPTIONS
from sactk.formulas.syntax import PEOPLE
from sactk.inference.cluster_robust.questions import widened, with_wider_population
from sactk.inference.spec.linear import QuestionTerms, linear
from sactk.inference.spec.named_priors import names_of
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
        log_bias += sum(draws.effects[k][:, v] for k, v in record.findings.memberships.items())
    return np.exp(log_bias - _shared_slope(record.predictor) @ groups.shared_bias.T)


def individual_effects(record: ModelRecord, side: str) -> tuple[list[str], Floats] | None:
    """The people with an effect of their own on a side other than the bias, and its draws."""
    predictor = record.predictor
    for grouping in predictor.structure.groupings:
        if (grouping.side, grouping.columns) == (side, PEOPLE):
            draws = predictor.draws.effects[grouping.text].astype(float)
            return grouping.levels, widened(draws, record.findings.design_effect)
    weighting = predictor.calibration.blend.weighting
    if not (side == "weight" and weighting and (people := weighting.individuals)):
        return None
    effects = _weighting_draws(predictor)[:, weighting.of_individuals] @ people.loadings.T
    # In the directions that the outcomes cannot show, the prior stays as it was.
    unseen = np.sqrt((1 - np.vecdot(people.loadings, people.loadings)).clip(0))
    normal = np.random.default_rng(record.seed).standard_normal(effects.shape)
    effects += (normal - normal.mean(axis=0)) * unseen * people.spread[: len(effects), None]
    return people.names, effects - effects.mean(axis=1, keepdims=True)


def crowd_and_groups(record: ModelRecord) -> tuple[Floats, Floats]:
    """The bias of the average forecast (draws,), and each group's as a multiple of that."""
    groups = record.findings.groups
    draws = bias_draws(record, groups)
    crowd = np.exp(np.average(np.log(draws), axis=1, weights=groups.forecasts))
    return crowd, draws / crowd[:, None]


def bias_table(record: ModelRecord, *, relative: bool = False, level: float = 0.95) -> pd.DataFrame:
    groups = record.findings.groups
    draws = crowd_and_groups(record)[1] if relative else bias_draws(record, groups)
    return pd.DataFrame({"group": groups.names} | summarised(draws, level))


def difficulty_table(record: ModelRecord, level: float = 0.95) -> pd.DataFrame:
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
            for statistic, column in summarised(values.T, level).items()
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


def calibration_draws(predictor: StateSpacePredictor) -> Floats:
    """The `calibration` formula's effects: (draws, design columns)."""
    terms, mapping = predictor.calibration.terms, predictor.calibration.draws
    of_formula = mapping.slope[:, 1 + predictor.structure.shared_bias_basis.shape[1] :]
    return of_formula @ terms.slope_basis.T + mapping.offset @ terms.offset_basis.T


def effect_draws(record: ModelRecord) -> dict[str, Floats]:
    """By side: (draws, design columns). Any `fade` and spread of the weights come with them."""
    predictor = record.predictor
    draws, structure = calibrated_draws(record), predictor.structure
    terms = predictor.calibration.terms
    effects = draws.effects | {
        "bias": draws.bias - _shared_slope(record.predictor) @ structure.shared_bias_basis.T,
        "calibration": calibration_draws(predictor),
    }
    effects |= weight_draws(record)
    if not record.findings.questions.can_move.any():
        effects["volatility"] = effects["volatility"] * np.nan  # they would be the prior's
    if OPTIONS not in predictor.fitted_forms:  # the offsets are for yes/no questions
        effects["calibration"][:, ~terms.design.uses("belief")] = np.nan
    if structure.has_lean and not record.is_calibrated:  # the common lean is then unknown, not 0
        effects["calibration"] = effects["calibration"] * np.nan
    return effects


def effects_table(record: ModelRecord, level: float = 0.95) -> pd.DataFrame:
    predictor, draws, effects = record.predictor, calibrated_draws(record), effect_draws(record)
    structure = predictor.structure
    rows = [
        (design.side, design.labels[column], effects[design.side][:, column])
        for design in predictor.designs
        for column in names_of(design).values()
        if not (design.side == "lean" and design.labels[column] in structure.shared_leans)
    ]
    if structure.forecasters:
        rows.append(("bias", "sd(forecaster)", draws.forecaster_spread))
    rows += [(g.side, f"sd({g.name})", draws.grouping_spreads[g.text]) for g in structure.groupings]
    if "weight_sd_forecaster" in effects:
        rows.append(("weight", "sd(forecaster)", effects["weight_sd_forecaster"]))
    if "fade" in effects and record.findings.questions.can_move.any():
        rows.append(("weight", "fade", effects["fade"]))
    rows += [("calibration", f"share of {n}", v) for n, v in predictor.calibration.shares.items()]
    rows += _of_numeric_questions(predictor)
    # Under bsac, numeric questions have more draws than the rest.
    values = np.array([row[2][: len(draws)] for row in rows]).reshape(len(rows), len(draws)).T
    names = {"formula": [row[0] for row in rows], "term": [row[1] for row in rows]}
    return pd.DataFrame(names | summarised(values, level)).astype(dict.fromkeys(names, str))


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
    """The `weight` formula's effects (draws, design columns) and any `fade` and spread."""
    calibration = record.predictor.calibration
    if (weighting := calibration.blend.weighting) is None:
        of_numeric = record.predictor.spread_or_prior.draws
        return {name: of_numeric[name] for name in of_numeric.keys() & {"weight"}}
    values = _weighting_draws(record.predictor)
    effects = values[:, : weighting.size] @ weighting.basis.T
    more = {"fade": values[:, -1]} if weighting.has_fade else {}
    if weighting.individuals and not weighting.individuals.is_fixed:
        more["weight_sd_forecaster"] = weighting.individuals.spread
    return {"weight": effects + record.findings.people_shifts["weight"]} | more


def _weighting_draws(predictor: StateSpacePredictor) -> Floats:
    calibration, blend = predictor.calibration, predictor.calibration.blend
    assert blend.weighting
    return blend.weighting.point + calibration.for_intervals.blend[:, len(blend.targets) :]


def summarised(draws: Floats, level: float = 0.95) -> dict[str, Floats]:
    require_level(level)
    lower, upper = np.quantile(draws, np.round([(1 - level) / 2, (1 + level) / 2], 12), axis=0)
    return {"mean": draws.mean(axis=0), "lower": lower, "upper": upper}


def _shared_slope(predictor: StateSpacePredictor) -> Floats:
    """(draws, directions): the log slope's effects for biases that are left to the calibration."""
    directions = predictor.structure.shared_bias_basis.shape[1]
    return predictor.calibration.draws.slope[:, 1 : 1 + directions]
