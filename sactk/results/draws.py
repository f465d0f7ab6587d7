"""A fit's raw draws, by name and as ArviZ wants them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sactk.arrays import Bools, Floats
from sactk.errors import SactkError
from sactk.inference.spec.parameters import named_draws
from sactk.results import tables
from sactk.results.record import ModelRecord

_ARVIZ_NAMES = {
    "divergent": "diverging",
    "treedepth": "tree_depth",
    "n_leapfrog": "n_steps",
    "stepsize": "step_size",
    "accept_stat": "acceptance_rate",
}


def raw_draws(record: ModelRecord) -> dict[str, Floats]:
    """Each (chains, draws, ...)."""
    predictor, chains = record.predictor, record.sampler.chains
    size = len(predictor.draws)
    draws = tables.cluster_robust_draws(record)[:size]
    log_reference = draws.bias[:, 0]
    more = {
        "beta": np.exp(log_reference - predictor.calibration.draws.slope[:size, 0]),
        "bias": tables.bias_draws(record, record.findings.groups)[:size],
    }
    if weights := tables.weight_draws(record):
        more["weight_effect"] = weights.pop("weight")[:size, 1:]
        more |= {name: values[:size] for name, values in weights.items()}
    if record.is_calibrated:
        more["calibration_effect"] = tables.calibration_draws(predictor)[:size, _not_belief(record)]
    for grouping in predictor.structure.groupings:
        more[f"{grouping.side}_by_{grouping.name}"] = draws.effects[grouping.text]
        more[f"{grouping.side}_sd_{grouping.name}"] = draws.grouping_spreads[grouping.text]
    if own_weights := tables.individual_effects(record, "weight"):
        more["weight_by_forecaster"] = own_weights[1][:size]
    if record.findings.states is not None:
        more["state"] = record.findings.states.draws * np.exp(log_reference)[:, None]
    by_chain = {
        name: values.reshape(chains, -1, *values.shape[1:])
        for name, values in more.items()
        if values.size
    }
    return named_draws(draws, chains) | by_chain


def _not_belief(record: ModelRecord) -> Bools:
    """The calibration's design columns, less the one whose coefficient is `beta`."""
    return np.array(record.predictor.calibration.terms.design.labels) != "belief"


def to_arviz(record: ModelRecord) -> Any:
    try:
        from arviz_base import from_dict
    except ImportError:
        raise SactkError("The export needs ArviZ: pip install arviz-base.") from None
    dimensions, labels = _dimensions(record)
    statistics = {_ARVIZ_NAMES.get(name, name): v for name, v in record.sampler.statistics.items()}
    statistics["diverging"] = statistics["diverging"].astype(bool)
    groups = {"posterior": raw_draws(record), "sample_stats": statistics}
    return from_dict(groups, dims=dimensions, coords=labels)


def _dimensions(record: ModelRecord) -> tuple[dict[str, list[str]], dict[str, Sequence[str]]]:
    findings, structure = record.findings, record.predictor.structure
    labels: dict[str, Sequence[str]] = {
        "question": findings.questions.names,
        "group": findings.groups.names,
        "person": structure.forecasters,
        "quantity": ["log_gamma", "log_sigma", "log_tau"],
    }
    along = dict.fromkeys(("drift", "disagreement", "volatility"), "question")
    along |= dict.fromkeys(("population_mean", "population_sd"), "quantity")
    along |= {"bias": "group", "forecaster": "person"}
    for design in record.predictor.designs:
        along[f"{design.side}_effect"] = f"{design.side}_term"
        labels[f"{design.side}_term"] = design.labels[1:]
    terms = record.predictor.calibration.terms.design.labels
    labels["calibration_term"] = np.array(terms)[_not_belief(record)].tolist()
    for grouping in structure.groupings:
        along[f"{grouping.side}_by_{grouping.name}"] = f"{grouping.name}_level"
        labels[f"{grouping.name}_level"] = grouping.levels
    if own_weights := tables.individual_effects(record, "weight"):
        along["weight_by_forecaster"], labels["weighed_person"] = "weighed_person", own_weights[0]
    if findings.states is not None:
        question, step, coordinate = findings.states.steps
        dates = record.predictor.calendar.dates(step)
        along["state"] = "node"
        labels["node"] = [
            f"{findings.questions.names[q]} {str(date)[:13]}" + (f" {c + 1}" if c else "")
            for q, date, c in zip(question, dates, coordinate, strict=True)
        ]
    return {name: [dimension] for name, dimension in along.items()}, labels
