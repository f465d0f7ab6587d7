"""What a fit found about its own tournament, kept so that a saved model needs no data."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Bools, Floats, Ints, evenly
from sactk.data.panel import Panel
from sactk.data.tournament import Tournament, panel_of
from sactk.formulas.sides import FORECAST_SIDES
from sactk.model.calibration.influence import weight_shifts
from sactk.model.checks.check import Check
from sactk.model.checks.forecasts import forecast_checks, unbounded_bias_checks
from sactk.model.checks.outcomes import calibration_checks, reliability_checks
from sactk.model.checks.people import people_checks
from sactk.model.checks.replicates import one_step_errors, replicate
from sactk.model.methods import Method
from sactk.model.people.effects import shifts_between_people
from sactk.model.results.groups import Groups, bias_groups, individuals
from sactk.model.results.training import Training
from sactk.model.sampling.lanes import Lanes
from sactk.model.statespace.hindsight import hindsight
from sactk.model.statespace.residuals import Parts, Residuals
from sactk.text import labels_of

_SMOOTHED_CELLS = 5_000_000  # nodes times draws that the smoother is given
_LEAST_DRAWS = 250


@dataclass(frozen=True)
class Questions:
    names: list[str]
    titles: list[str]
    options: list[list[str]]
    first: Ints
    last: Ints
    last_forecast: Ints
    winner: Ints
    rows: dict[str, Floats]  # as in Observations, but averaged over each question's forecasts
    active_share: Floats
    shared_bias: Floats  # (questions, directions)

    @property
    def can_move(self) -> Bools:
        """Drift and volatility need a second step, and some question with forecasts in two."""
        lengths = self.last - self.first + 1
        return (lengths > 1) & (self.active_share * lengths > 1.5).any()

    @property
    def labels(self) -> dict[str, str]:
        """What to call each question where a person reads about it."""
        return labels_of(self.names, self.titles)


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
    people_shifts: dict[str, Floats]  # by side: added to the effects, so that they count people
    histograms: Floats | None  # as in Replicates
    checks: list[Check]  # but for the sampler's


def gather_findings(data: Tournament, training: Training, method: Method, seed: int) -> Findings:
    panel, predictor, observed = panel_of(data), training.predictor, training.model.observations
    point, rng = predictor.draws.mean(), np.random.default_rng([seed, 1])
    shifts = shifts_between_people(
        panel, training.model, point, draws=len(predictor.calibration.draws.slope), rng=rng
    )
    if blended := training.blended:
        shifts["weight"] = weight_shifts(blended, rng)
    residuals = Residuals(observed, point, Parts.forecasts(observed, panel.log_odds()))
    replicates, task = (
        replicate(panel, predictor.censoring, residuals, rng),
        training.calibration_task,
    )
    return Findings(
        headline=panel.headline(),
        notes=list(data.notes),
        questions=_questions(panel, training),
        groups=bias_groups(panel, predictor.structure),
        forecasters=individuals(observed, predictor.structure),
        belief=beliefs_in_hindsight(panel, training),
        states=_states(training),
        people_shifts=shifts,
        histograms=replicates.histograms,
        checks=[
            *forecast_checks(panel, one_step_errors(observed, residuals, rng), replicates),
            *unbounded_bias_checks(panel, observed),
            *people_checks(panel, predictor.designs),
            *(calibration_checks(task) if method.estimate else []),
            *reliability_checks(blended.task if blended else task, method.estimate),
        ],
    )


def _questions(panel: Panel, training: Training) -> Questions:
    observed = training.model.observations
    means = {side: observed.question_means(observed.rows[side]) for side in FORECAST_SIDES}
    return Questions(
        names=panel.names,
        titles=panel.titles,
        options=[list(labels) for labels in panel.options],
        first=panel.first,
        last=panel.last,
        last_forecast=panel.step[panel.latest_forecast(np.arange(len(panel.names)), panel.last)],
        winner=panel.winner,
        rows={side: rows for side, rows in (observed.rows | means).items() if side != "bias"},
        active_share=np.bincount(observed.nodes.question) / panel.lengths,
        shared_bias=means["bias"] @ training.predictor.structure.shared_bias_basis,
    )


def beliefs_in_hindsight(panel: Panel, training: Training) -> dict[str, Floats]:
    predictor = training.predictor
    question, step = panel.every_step()
    observed, draws = training.model.observations, predictor.draws
    some = evenly(len(draws), max(_SMOOTHED_CELLS // len(observed.nodes.step), _LEAST_DRAWS))
    belief = hindsight(observed, draws[some], predictor.silence, question, step)
    return predictor.calibrated(belief, panel, question, step)


def _states(training: Training) -> States | None:
    if training.posterior.states is None:
        return None
    nodes, lanes = training.model.observations.nodes, Lanes.of(training.model.observations)
    steps = np.array([nodes.question[lanes.node], nodes.step[lanes.node], lanes.coordinate])
    return States(training.posterior.states, steps)
