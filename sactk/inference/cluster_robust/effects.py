"""Cluster-robust variances of the formulas' effects, which generalise to other forecasters.

The likelihood takes one person's forecasts to be independent. The sandwich variance, clustered by
person, does not. Where it exceeds the model's own, the excess is added to the draws. The equations
are in docs/derivations.md, under "Cluster-robust intervals".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # which loads linalg, a slow import, only once a fit needs it
from scipy import special

from sactk.arrays import Floats, Ints, chunks, distinct, sum_by
from sactk.data.panel import Panel
from sactk.formulas.basis import coordinates
from sactk.formulas.sides import FORECAST_SIDES
from sactk.inference.cluster_robust import questions
from sactk.inference.sampling.expectation_propagation import revise_pseudo_observations
from sactk.inference.spec.parameters import DISAGREEMENT, VOLATILITY, Parameters
from sactk.inference.spec.structure import belongs_to_step
from sactk.inference.statespace.merging import with_people_summed
from sactk.inference.statespace.observations import StateSpaceModel
from sactk.inference.statespace.residuals import Parts, Residuals
from sactk.scoring.sandwich import cluster_robust_variance

_STEP = 1e-4  # of the finite differences
_REVISIONS = 2
_FEW_CENSORED = 0.05  # a share that changes the curvature too little to be worth revisions
_MAX_LEVERAGE = 0.9  # a group of one has no one else to be compared with
_LEAST_FREEDOM = 2


@dataclass(frozen=True)
class _Scores:
    """The forecasts' scores and information for the coordinates of one formula's effects."""

    design: Floats  # (forecasts, coordinates)
    score: Floats  # (forecasts, coordinates)
    information: Floats  # (forecasts,)
    # Each (coordinates, coordinates), of the log posterior. Censoring makes them differ.
    curvature: Floats
    sampled_curvature: Floats  # with the pseudo-observations held, as Stan had them


def cluster_robust_shifts(
    panel: Panel,
    model: StateSpaceModel,
    sampled: Parameters,
    residuals: Residuals,
    *,
    draws: int,
    rng: np.random.Generator,
) -> dict[str, Floats]:
    """Random shifts that give the effects' draws their cluster-robust variance.

    They are (draws, design columns) for each side, and each column has the mean 0.

    The `residuals` are those of each forecast, at the mean of the draws.
    """
    point = sampled.mean()
    person = distinct(panel.forecaster)[1]
    shifts = {}
    for side in FORECAST_SIDES:
        basis = model.structure.bases[side]
        if side != "bias" and not basis.size:
            continue
        scores = _scores(side, model, point, residuals, panel.pair)
        if side == "bias":
            basis = np.column_stack([basis, np.eye(len(basis))[0]])
        # A formula that names forecasters asks about these very people, and not others like them.
        # Their errors may still persist within a cluster of questions.
        named = "forecaster" in model.structure.designs[side].columns
        clusterings = [panel.cluster_pair] if named else [panel.cluster_pair, person]
        columns, least = model.structure.designs[side].columns, 1.0
        if side == "noise" and any(belongs_to_step(panel, name) for name in columns):
            least = questions.of_questions(panel.cluster, point, DISAGREEMENT)
        root = _excess_root(panel, scores, clusterings, least)
        standard = rng.standard_normal((draws, basis.shape[1]))
        shifts[side] = (standard - standard.mean(axis=0)) @ root @ basis.T
    if panel.has_clusters:
        effects = sampled.effects["volatility"][np.arange(draws) % len(sampled)]
        factor = questions.of_questions(panel.cluster, point, VOLATILITY)
        shifts["volatility"] = questions.widened(effects, factor) - effects
    return shifts


def _scores(
    side: str, model: StateSpaceModel, point: Parameters, residuals: Residuals, pair: Ints
) -> _Scores:
    summed = model
    if point.forecaster.size and model.structure.bases[side].size:
        people = with_people_summed(model.observations, point.forecaster[0])
        summed = replace(model, observations=people)
    sampled, by_sigma = _curvature(side, summed, point, revisions=0)
    curvature = sampled
    if model.observations.is_censored.mean() > _FEW_CENSORED:
        curvature, by_sigma = _curvature(side, summed, point, revisions=_REVISIONS)
    rows = coordinates(model.observations.rows[side], model.structure.bases[side])
    score, information = _score(side, residuals)
    # A last column for the overall level. Filled a column at a time, to spare memory.
    design, question = np.ones((len(score), rows.shape[1] + 1), order="F"), residuals.question

    # A forecast is judged against the others' on its question, so its contrast with them counts.
    total = np.bincount(question, information)[question] + 1e-12
    for column, of_groups in zip(design.T, rows.T, strict=False):
        column[:] = of_groups[residuals.group]
        weighted = column * information
        column -= (
            np.bincount(question, weighted)[question] - np.bincount(pair, weighted)[pair]
        ) / total
    score = _at_their_optimum(score, information, design)
    scores = design * score[:, None]
    if side != "bias":
        return _Scores(design[:, :-1], scores[:, :-1], information, curvature, sampled)

    # A large error also raises its question's σ, which weakens that one's hold.
    for column, by_question in zip(scores.T, by_sigma.T, strict=False):
        column -= by_question[question] * residuals.noise_score

    # The level is the bias of the average person, of whom these people are a sample too.
    # Individual effects have taken out of the scores what each person adds to it.
    individual = point.individual(model.observations.forecaster)[residuals.group, 0]
    level = residuals.bias_score + information * individual
    scores[:, -1] = _at_their_optimum(level, information, design[:, -1:])
    curvatures = (
        scipy.linalg.block_diag(each, information.sum() + 1) for each in (curvature, sampled)
    )
    return _Scores(design, scores, information, *curvatures)


def _at_their_optimum(score: Floats, information: Floats, design: Floats) -> Floats:
    """The scores after a Newton step to where they cancel, as the posterior mean is only near."""
    curvature = np.array([(column * information) @ design for column in design.T])
    step = np.linalg.lstsq(curvature, score @ design)[0]
    return score - information * (design @ step)


def _score(side: str, residuals: Residuals) -> tuple[Floats, Floats]:
    """Each part's score and information for its log b, or on any other side for its log s."""
    if side == "bias":
        return residuals.bias_score, residuals.bias_information
    return residuals.noise_score, residuals.noise_information


def _curvature(
    side: str, model: StateSpaceModel, point: Parameters, *, revisions: int
) -> tuple[Floats, Floats]:
    """The curvature of the log posterior in a side's coordinates, by differences of the score.

    Each σ is profiled out, and with `revisions` the pseudo-observations follow too.

    Also returns (questions, coordinates): how far the score falls per unit of the score of log σ.
    """
    observed, basis = model.observations, model.structure.bases[side]
    if not basis.size:
        return np.zeros((0, 0)), np.zeros((observed.n_questions, 0))
    rows = coordinates(observed.rows[side], basis)

    def totals(at: Parameters) -> list[Floats]:
        """The scores of the side's coordinates, and of each question's log σ."""
        following = observed
        for _ in range(revisions):
            following = revise_pseudo_observations(following, at, share=1)
        residuals = Residuals(following, at, Parts.cells(following))
        by_group = np.bincount(residuals.group, _score(side, residuals)[0], len(rows))
        return [
            by_group @ rows,
            sum_by(residuals.question, residuals.noise_score, observed.n_questions),
        ]

    at_point = totals(point)

    def change(moved: Parameters) -> list[Floats]:
        return [(old - new) / _STEP for old, new in zip(at_point, totals(moved), strict=True)]

    changes = [change(point.moved({side: _STEP * direction})) for direction in basis.T]
    at_fixed_sigma, with_sigma = map(np.array, zip(*changes, strict=True))
    wider = point.question + _STEP * (np.arange(3) == DISAGREEMENT)[:, None]
    of_sigma = change(replace(point, question=wider))[1].clip(0)
    of_sigma += point.spread[0, DISAGREEMENT] ** -2
    by_sigma, of_prior = with_sigma / of_sigma, model.priors.effects[side] ** -2
    curvature = (at_fixed_sigma + at_fixed_sigma.T) / 2 - by_sigma @ with_sigma.T
    return _applied(lambda values: values.clip(0) + of_prior, curvature), by_sigma.T


def _excess_root(
    panel: Panel, scores: _Scores, clusterings: Sequence[Ints], least: float
) -> Floats:
    """The matrix that turns standard normal rows into draws of the excess over the model's own.

    That is at least what the design effect of related questions adds, or the `least` one. The
    arrays of `scores` are used up.
    """
    model_root = _applied(lambda values: values**-0.5, scores.sampled_curvature)
    # In these units the model's own variance is the identity.
    bread = np.linalg.solve(scores.curvature, scores.sampled_curvature @ model_root)
    design, influence = scores.design, scores.score
    for rows in chunks(len(design), 50_000):
        design[rows], influence[rows] = design[rows] @ model_root, influence[rows] @ bread
    design *= np.sqrt(scores.information)[:, None]
    excess = (max(questions.of_forecasts(panel, influence), least) - 1) * np.eye(len(model_root))
    for cluster in clusterings:
        beyond = _sandwich(influence, design, cluster) - np.eye(len(excess)) - excess
        excess += _applied(lambda values: values.clip(0), beyond)
    return _applied(lambda values: np.sqrt(values.clip(0)), excess) @ model_root


def _sandwich(influence: Floats, design: Floats, cluster: Ints) -> Floats:
    """The sandwich variance, corrected by leverages and Satterthwaite's degrees of freedom.

    `design` squared is the information.
    """

    def leverage(totals: Floats) -> Floats:
        """Each cluster's share of the information, in the direction of its influence."""
        along = np.zeros(len(cluster))
        for column, total in zip(design.T, totals.T, strict=True):
            along += column * total[cluster]
        in_cluster = np.bincount(cluster, np.square(along, out=along))
        whole = np.einsum("ci,ij,cj->c", totals, design.T @ design, totals)
        return (in_cluster / (whole + 1e-300)).clip(0, _MAX_LEVERAGE)

    # A variance from few clusters is itself uncertain, which Student's t allows for.
    variance, axes = np.linalg.eigh(cluster_robust_variance(influence, cluster, leverage))
    shares = (np.bincount(cluster, (design @ axis) ** 2) for axis in axes.T)
    freedom = np.array([each.sum() ** 2 / (each @ each + 1e-300) - 1 for each in shares])
    variance *= (special.stdtrit(freedom.clip(_LEAST_FREEDOM), 0.975) / special.ndtri(0.975)) ** 2
    return (axes * variance) @ axes.T


def _applied(function: Callable[[Floats], Floats], symmetric: Floats) -> Floats:
    """The matrix with a function applied to its eigenvalues."""
    values, axes = np.linalg.eigh(symmetric)
    return (axes * function(values)) @ axes.T
