"""What a fit found about its own tournament, kept so that a saved model needs no data."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Ints, evenly
from sactk.data.panel import Panel
from sactk.data.tournament import Tournament, panel_of
from sactk.formulas.sides import FORECAST_SIDES
from sactk.model.live.predictor import Predictor
from sactk.model.results.groups import Groups, bias_groups, individuals
from sactk.model.sampling.nuts import Posterior
from sactk.model.sampling.stan_data import stan_nodes
from sactk.model.statespace.observations import Observations
from sactk.model.statespace.smoother import smooth

_SMOOTHED_CELLS = 5_000_000  # steps times draws that the smoother is given


@dataclass(frozen=True)
class Training:
    """What the pipeline gives."""

    predictor: Predictor
    posterior: Posterior
    observations: Observations
    cautions: list[str]  # about the calibration


@dataclass(frozen=True)
class Questions:
    names: list[str]
    options: list[list[str]]
    first: Ints
    last: Ints
    last_forecast: Ints
    winner: Ints
    rows: dict[str, Floats]  # as in Observations, but averaged over each question's forecasts
    active_share: Floats
    shared_bias: Floats  # (questions, directions)


@dataclass(frozen=True)
class States:
    """Stan's draws of X."""

    draws: Floats  # (draws, states)
    steps: Ints  # (question, step or coordinate; states)


@dataclass(frozen=True)
class Findings:
    headline: str
    notes: list[str]
    questions: Questions
    groups: Groups
    forecasters: Groups
    belief: dict[str, Floats]  # each (every step of every question, options)
    states: States | None


def gather_findings(data: Tournament, training: Training) -> Findings:
    panel, structure = panel_of(data), training.predictor.structure
    return Findings(
        headline=panel.headline(),
        notes=list(data.notes),
        questions=_questions(panel, training),
        groups=bias_groups(panel, structure),
        forecasters=individuals(training.observations, structure),
        belief=_hindsight(panel, training),
        states=_states(training),
    )


def _questions(panel: Panel, training: Training) -> Questions:
    observed = training.observations
    means = {side: observed.question_means(observed.rows[side]) for side in FORECAST_SIDES}
    return Questions(
        names=panel.names,
        options=[list(labels) for labels in panel.options],
        first=panel.first,
        last=panel.last,
        last_forecast=panel.step[panel.latest_forecast(np.arange(len(panel.names)), panel.last)],
        winner=panel.winner,
        rows={side: rows for side, rows in (observed.rows | means).items() if side != "bias"},
        active_share=np.bincount(observed.nodes.question) / panel.lengths,
        shared_bias=training.predictor.structure.shared_bias(panel),
    )


def _hindsight(panel: Panel, training: Training) -> dict[str, Floats]:
    predictor = training.predictor
    question, step = panel.every_step()
    some = evenly(len(predictor.draws), int(np.clip(_SMOOTHED_CELLS // len(step), 64, 250)))
    belief = smooth(training.observations, predictor.draws[some], question, step)
    return predictor.calibrated(belief, panel, question, step)


def _states(training: Training) -> States | None:
    if training.posterior.states is None:
        return None
    nodes, (node, coordinate) = training.observations.nodes, stan_nodes(training.observations)
    steps = np.array([nodes.question[node], nodes.step[node], coordinate])
    return States(training.posterior.states, steps)
