"""How far the effects of the formulas would differ with other people of the same kinds.

The likelihood counts one person's forecasts as independent. Here each person's score says how far
they pull each effect, and the scatter of those pulls is the effect's variance: a sandwich estimate
by person. Where it exceeds the model's own, the excess is added to the draws. docs/derivations.md
has the algebra.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from sactk.arrays import Floats, Ints, distinct, sum_by
from sactk.data.panel import Panel
from sactk.formulas.basis import coordinates
from sactk.formulas.sides import FORECAST_SIDES
from sactk.model.sampling.settling import revise_stand_ins
from sactk.model.spec.linear import ForecastTerms
from sactk.model.spec.parameters import DISAGREEMENT, Parameters
from sactk.model.statespace.observations import StateSpaceModel
from sactk.model.statespace.residuals import Parts, Residuals

_STEP = 1e-4  # of the finite differences
_REVISIONS = 2
_FEW_CENSORED = 0.05  # a share that changes the curvature too little to be worth revisions
_MAX_LEVERAGE = 0.9  # a group of one has no one else to be compared with
_LEAST_FREEDOM = 2


@dataclass(frozen=True)
class _Pulls:
    """What the forecasts say of some coordinates."""

    design: Floats  # (forecasts, coordinates)
    score: Floats  # (forecasts, coordinates)
    information: Floats  # (forecasts,)
    # Each (coordinates, coordinates), of the log posterior. They differ where there are stand-ins.
    curvature: Floats
    sampled_curvature: Floats  # with the stand-ins held, as Stan had them


def shifts_between_people(
    panel: Panel, model: StateSpaceModel, point: Parameters, *, draws: int, rng: np.random.Generator
) -> dict[str, Floats]:
    """By side, (draws, design columns) to add to the effects. Each column has the mean 0."""
    observed = model.observations
    residuals = Residuals(observed, point, Parts.forecasts(observed, panel.log_odds()))
    person = distinct(panel.forecaster)[1]
    shifts = {}
    for side in FORECAST_SIDES:
        basis = model.structure.bases[side]
        pulls = _pulls(side, model, point, residuals, panel.view)
        if side == "bias":
            individual = point.individual(observed.forecaster[residuals.group])[:, 0]
            pulls = _with_level(pulls, residuals.bias_score, individual)
            basis = np.column_stack([basis, np.eye(len(basis))[0]])
        # A formula that names forecasters asks about these very people, and not others like them.
        # Their errors may still persist within a question.
        named = "forecaster" in model.structure.designs[side].columns
        clusterings = [panel.view] if named else [panel.view, person]
        if basis.size:
            standard = rng.standard_normal((draws, basis.shape[1]))
            shifts[side] = (
                (standard - standard.mean(axis=0)) @ _excess_root(pulls, clusterings) @ basis.T
            )
    return shifts


def _pulls(
    side: str, model: StateSpaceModel, point: Parameters, residuals: Residuals, view: Ints
) -> _Pulls:
    rows = coordinates(model.observations.rows[side], model.structure.bases[side])
    score, information = _score(side, residuals)
    design, question = rows[residuals.group], residuals.question

    # A forecast is judged against the others' on its question, so its contrast with them pulls.
    weighted = design * information[:, None]
    others = sum_by(question, weighted, question.max() + 1)[question]
    others -= sum_by(view, weighted, view.max() + 1)[view]
    design = design - others / (np.bincount(question, information)[question, None] + 1e-12)
    score = _at_their_optimum(score, information, np.column_stack([design, np.ones(len(score))]))
    sampled, by_sigma = _curvature(side, model, point, rows, revisions=0)
    curvature = sampled
    if model.observations.is_censored.mean() > _FEW_CENSORED:
        curvature, by_sigma = _curvature(side, model, point, rows, revisions=_REVISIONS)
    # A large error also raises its question's σ, and so weakens that question's pull on a bias.
    through_sigma = _acts(side).log_b * by_sigma[question] * residuals.noise_score[:, None]
    return _Pulls(design, design * score[:, None] - through_sigma, information, curvature, sampled)


def _at_their_optimum(score: Floats, information: Floats, design: Floats) -> Floats:
    """The posterior mean is only near where the pulls cancel. Take a Newton step to it."""
    step = np.linalg.lstsq((design.T * information) @ design, score @ design)[0]
    return score - information * (design @ step)


def _acts(side: str) -> ForecastTerms:
    """What a unit of this side's linear predictor does to log b and to log s."""
    unit = {name: np.array([[float(name == side)]]) for name in FORECAST_SIDES}
    return ForecastTerms.of(unit, dict.fromkeys(unit, np.ones(1)), np.zeros(1))


def _score(side: str, residuals: Residuals) -> tuple[Floats, Floats]:
    """Of each part, with its information."""
    acts = _acts(side)
    return (
        acts.log_b * residuals.bias_score + acts.log_s * residuals.noise_score,
        acts.log_b**2 * residuals.bias_information + acts.log_s**2 * residuals.noise_information,
    )


def _curvature(
    side: str, model: StateSpaceModel, point: Parameters, rows: Floats, *, revisions: int
) -> tuple[Floats, Floats]:
    """By differences of the score. Each σ follows, and with `revisions` the stand-ins do.

    Also returns (questions, coordinates): how far the score falls per unit of the score of log σ.
    """
    observed, basis = model.observations, model.structure.bases[side]
    if not basis.size:
        return np.zeros((0, 0)), np.zeros((observed.n_questions, 0))

    def totals(at: Parameters) -> list[Floats]:
        """The scores of the side's coordinates, and of each question's log σ."""
        following = observed
        for _ in range(revisions):
            following = revise_stand_ins(following, at, share=1)
        residuals = Residuals(following, at, Parts.cells(following))
        by_group = np.bincount(residuals.group, _score(side, residuals)[0])
        return [
            by_group @ rows,
            sum_by(residuals.question, residuals.noise_score, observed.n_questions),
        ]

    at_point = totals(point)

    def change(moved: Parameters) -> list[Floats]:
        return [(old - new) / _STEP for old, new in zip(at_point, totals(moved), strict=True)]

    changes = [change(point.moved({side: _STEP * direction})) for direction in basis.T]
    own, with_sigma = map(np.array, zip(*changes, strict=True))
    wider = point.question + _STEP * (np.arange(3) == DISAGREEMENT)[:, None]
    of_sigma = change(replace(point, question=wider))[1].clip(0)
    of_sigma += point.spread[0, DISAGREEMENT] ** -2
    by_sigma, of_prior = with_sigma / of_sigma, model.priors.effects[side] ** -2
    curvature = (own + own.T) / 2 - by_sigma @ with_sigma.T
    return _applied(lambda values: values.clip(0) + of_prior, curvature), by_sigma.T


def _with_level(pulls: _Pulls, score: Floats, individual: Floats) -> _Pulls:
    """Add the bias of the average person, of whom these people are a sample too."""
    information = pulls.information
    # Individual effects have taken out of the scores what each person adds to it.
    ones = np.ones((len(score), 1))
    level = _at_their_optimum(score + information * individual, information, ones)
    return _Pulls(
        design=np.column_stack([pulls.design, ones]),
        score=np.column_stack([pulls.score, level]),
        information=information,
        curvature=linalg.block_diag(pulls.curvature, information.sum() + 1),
        sampled_curvature=linalg.block_diag(pulls.sampled_curvature, information.sum() + 1),
    )


def _excess_root(pulls: _Pulls, clusterings: Sequence[Ints]) -> Floats:
    """The matrix that turns standard normal rows into draws of the excess over the model's own."""
    model_root = _applied(lambda values: values**-0.5, pulls.sampled_curvature)
    # In these units the model's own variance is the identity.
    to_pull = np.linalg.solve(pulls.curvature, pulls.sampled_curvature @ model_root)
    design = (pulls.design * np.sqrt(pulls.information)[:, None]) @ model_root
    excess = np.zeros_like(model_root)
    for cluster in clusterings:
        pull = sum_by(cluster, pulls.score, cluster.max() + 1) @ to_pull
        beyond = _sandwich(pull, design, cluster) - np.eye(len(excess)) - excess
        excess += _applied(lambda values: values.clip(0), beyond)
    return _applied(lambda values: np.sqrt(values.clip(0)), excess) @ model_root


def _sandwich(pull: Floats, design: Floats, cluster: Ints) -> Floats:
    """The variance of the sum of the clusters' pulls. The squares of `design` are information."""
    # The fit has already bent toward a cluster with a large share of the information.
    direction = pull / (np.linalg.norm(pull, axis=1, keepdims=True) + 1e-300)
    own = np.bincount(cluster, (design * direction[cluster]).sum(axis=1) ** 2)
    leverage = own / (((direction @ (design.T @ design)) * direction).sum(axis=1) + 1e-300)
    pull = pull / np.sqrt(1 - leverage.clip(0, _MAX_LEVERAGE))[:, None]

    # A variance from few clusters is itself in doubt, which Student's t allows for.
    variance, axes = np.linalg.eigh(pull.T @ pull)
    shares = sum_by(cluster, (design @ axes) ** 2, len(pull))
    freedom = shares.sum(axis=0) ** 2 / ((shares**2).sum(axis=0) + 1e-300) - 1
    variance *= (special.stdtrit(freedom.clip(_LEAST_FREEDOM), 0.975) / special.ndtri(0.975)) ** 2
    return (axes * variance) @ axes.T


def _applied(function: Callable[[Floats], Floats], symmetric: Floats) -> Floats:
    """The matrix with a function applied to its eigenvalues."""
    values, axes = np.linalg.eigh(symmetric)
    return (axes * function(values)) @ axes.T
