"""What the state-space model found about its own tournament, beyond the `Overview`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sactk.arrays import Bools, Floats, evenly
from sactk.data.panel import CLOCK_COLUMNS, Panel
from sactk.data.tournament import Tournament, panel_of
from sactk.formulas.features import Steps
from sactk.inference.checks.check import Check
from sactk.inference.checks.forecasts import forecast_checks, unbounded_bias_checks
from sactk.inference.checks.lean import lean_checks
from sactk.inference.checks.numeric import coverage_checks, enough_numbers, wild_values
from sactk.inference.checks.outcomes import calibration_checks, reliability_checks
from sactk.inference.checks.people import people_checks
from sactk.inference.checks.replicates import replicate, standardised_innovations
from sactk.inference.checks.sensitivity import Sensitivity
from sactk.inference.cluster_robust.effects import cluster_robust_shifts
from sactk.inference.cluster_robust.questions import of_forecasts
from sactk.inference.sampling.packed_sequences import PackedSequences
from sactk.inference.statespace.residuals import Parts, Residuals
from sactk.methods.sac import ModelTraining
from sactk.results.deferred import DeferredResults
from sactk.results.groups import bias_groups, compared_by, individuals, memberships
from sactk.results.overview import Overview, Questions, overview
from sactk.storage import version2, version3, version4


@dataclass(frozen=True)
class ModelQuestions(Questions, version3.Questions):
    @property
    def can_move(self) -> Bools:
        """Drift and volatility need a second step, and some question with forecasts in two."""
        lengths = self.last - self.first + 1
        return (lengths > 1) & (self.active_share * lengths > 1.5).any()


@dataclass(frozen=True)
class Findings(Overview, version4.Findings):
    questions: ModelQuestions
    checks: Sequence[Check]
    difficulty: Mapping[str, Floats] = field(default_factory=dict)  # type: ignore[assignment]


def gather_findings(data: Tournament, training: ModelTraining, seed: int) -> Findings:
    """The smoothed beliefs, the cluster-robust shifts of the effects, and the checks."""
    method = training.method
    panel, predictor, observed = panel_of(data), training.predictor, training.model.observations
    point, rng = predictor.draws.mean(), np.random.default_rng([seed, 1])
    residuals = Residuals(observed, point, Parts.forecasts(observed, panel.log_odds))
    shifts = cluster_robust_shifts(
        panel,
        training.model,
        predictor.draws,
        residuals,
        draws=len(predictor.calibration.draws.slope),
        rng=rng,
    )
    if training.weight_shifts is not None:
        shifts["weight"] = training.weight_shifts
    replicates, task = (
        replicate(panel, predictor.censoring, residuals, rng),
        training.calibration_task,
    )
    errors = standardised_innovations(observed, residuals, rng)
    design_effect = of_forecasts(panel, residuals.bias_score[:, None])
    chances, weighted = partial(_chances_at_nodes, panel, training), training.weighted_task or task
    deferred = DeferredResults(panel, predictor, observed, weighted if method.estimate else None)
    misfits = forecast_checks(
        panel,
        errors,
        replicates,
        sensitivity=Sensitivity(panel, training.model, point, residuals, chances),
        design_effect=design_effect,
        is_resistant=bool(predictor.belief_pooler.resistance),
    )
    robust = predictor.draws[np.arange(len(shifts["bias"])) % len(predictor.draws)].moved(shifts)
    general = overview(data, predictor, deferred.belief())
    shared: dict[str, Any] = vars(general) | {
        "questions": _questions(general.questions, panel, training)
    }
    return Findings(
        **shared,
        groups=bias_groups(panel, predictor.structure),
        forecasters=individuals(observed, predictor.structure),
        memberships=memberships(observed, predictor.structure),
        performance=deferred.performance(*compared_by(panel, predictor.structure))
        if task
        else None,
        clock_columns=[n for n in CLOCK_COLUMNS if n not in {*panel.forecasts, *panel.questions}],
        margins=deferred.margins(),
        states=_states(training),
        people_shifts=shifts,
        design_effect=design_effect,
        difficulty=deferred.difficulty(),
        histograms=replicates.histograms if replicates else None,
        checks=[
            *training.checks,
            *misfits,
            *unbounded_bias_checks(panel, observed),
            *lean_checks(panel, training.model, robust, residuals),
            *people_checks(panel, predictor.designs, predictor.structure.groupings),
            *(calibration_checks(panel, task) if method.estimate else []),
            *_numeric_checks(training),
            *reliability_checks(weighted, method.estimate),
        ],
    )


def _chances_at_nodes(panel: Panel, training: ModelTraining, belief: Floats) -> Floats:
    predictor, nodes = training.predictor, training.model.observations.nodes
    calibration, at = predictor.calibration, (nodes.question, nodes.step)
    designs = calibration.terms.at(Steps(panel, *at), predictor.structure)
    mapping = calibration.draws[evenly(len(calibration.draws.slope), 50)].at(designs).mean()
    return mapping.probability(belief, panel.kinds[nodes.question], None)


def _questions(questions: Questions, panel: Panel, training: ModelTraining) -> ModelQuestions:
    observed = training.model.observations
    means = {side: observed.question_means(observed.rows[side]) for side in ("bias", "noise")}
    return ModelQuestions(
        **vars(questions),
        rows={"noise": means["noise"], "volatility": observed.rows["volatility"]},
        active_share=np.bincount(observed.nodes.question) / panel.lengths,
        shared_bias=means["bias"] @ training.predictor.structure.shared_bias_basis,
    )


def _numeric_checks(training: ModelTraining) -> list[Check]:
    panel, estimator = training.numeric, training.spread_estimator
    if panel is None:
        return []
    return [
        wild_values(panel),
        *([enough_numbers(panel)] if training.method.estimate else []),
        *(coverage_checks(estimator, training.predictor.spread_or_prior) if estimator else []),
    ]


def _states(training: ModelTraining) -> version2.States | None:
    if training.posterior.states is None:
        return None
    nodes, packed = (
        training.model.observations.nodes,
        PackedSequences.of(training.model.observations),
    )
    steps = np.array([nodes.question[packed.node], nodes.step[packed.node], packed.coordinate])
    return version2.States(training.posterior.states, steps)
