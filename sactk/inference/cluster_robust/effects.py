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
from sactk.formulas.features import TableFeatures
from sactk.formulas.syntax import PEOPLE
from sactk.inference.cluster_robust import questions
from sactk.inference.sampling.expectation_propagation import revise_pseudo_observations
from sactk.inference.spec.linear import varying
from sactk.inference.spec.parameters import DISAGREEMENT, VOLATILITY, Parameters
from sactk.inference.spec.structure import Structure, belongs_to_step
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
class Scores:
    """The forecasts' scores and information for the coordinates of some formulas' effects."""

    design: Floats  # (forecasts, coordinates), whose cross-product is the information
    score: Floats  # (forecasts, coordinates)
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
    point, structure = sampled.mean(), model.structure
    shifts: dict[str, Floats] = {}
    # A bias and a lean can stand in for each other, so they are taken together.
    for sides in (["bias", *["lean"] * structure.has_lean], ["noise"]):
        bases = [structure.bases[side] for side in sides]
        basis, least = scipy.linalg.block_diag(*bases), 1.0
        columns = [name for side in sides for name in structure.designs[side].columns]
        if "bias" in sides:
            basis = np.column_stack([basis, np.eye(len(basis))[0]])
        elif not basis.size:
            continue
        elif any(belongs_to_step(panel, name) for name in columns):
            least = questions.of_questions(panel.cluster, point, DISAGREEMENT)
        scores = _scores(sides, panel, model, point, residuals)
        root = excess_root(panel, scores, clusterings_of(panel, structure, columns), least)
        standard = rng.standard_normal((draws, basis.shape[1]))
        together = (standard - standard.mean(axis=0)) @ root @ basis.T
        shifts |= zip(sides, np.split(together, [len(bases[0])], axis=1), strict=False)
    if panel.has_clusters:
        effects = sampled.effects["volatility"][np.arange(draws) % len(sampled)]
        factor = questions.of_questions(panel.cluster, point, VOLATILITY)
        shifts["volatility"] = questions.widened(effects, factor) - effects
    return shifts


def clusterings_of(panel: Panel, structure: Structure, columns: Sequence[str]) -> list[Ints]:
    """The sets of forecasts whose errors may be related, for effects of these columns."""
    # A formula that names forecasters asks about these very people, and not others like them.
    # Their errors may still persist within a cluster of questions.
    if "forecaster" in columns:
        return [panel.cluster_pair]
    teams = {each.name: each for each in structure.groupings if each.columns != PEOPLE}
    levels = [panel.forecaster, *map(TableFeatures(panel).levels, teams.values())]
    return [panel.cluster_pair, *(distinct(level)[1] for level in levels)]


def contrasts(rows: Floats, information: Floats, panel: Panel, residuals: Residuals) -> Floats:
    """Each forecast's row less the mean of the others' on its question, and then a column of 1.

    A forecast is judged against those others, so this contrast is what counts. `rows` are by group.
    """
    # Filled a column at a time, to spare memory.
    design = np.ones((len(information), rows.shape[1] + 1), order="F")
    question = np.zeros(panel.pair.max() + 1, int)  # of each pair of a person and a question
    question[panel.pair] = panel.question
    total = np.bincount(panel.question, information)[question] + 1e-12
    for column, of_groups in zip(design.T, rows.T, strict=False):
        column[:] = of_groups[residuals.group]
        of_own = np.bincount(panel.pair, column * information)
        column -= ((np.bincount(question, of_own)[question] - of_own) / total)[panel.pair]
    return design


def _scores(
    sides: list[str], panel: Panel, model: StateSpaceModel, point: Parameters, residuals: Residuals
) -> Scores:
    observed, bases, summed = model.observations, model.structure.bases, model
    if point.forecaster.size and any(bases[side].size for side in sides):
        summed = replace(model, observations=with_people_summed(observed, point.forecaster[0]))
    sampled, by_sigma = _curvature(sides, summed, point, revisions=0)
    curvature = sampled
    if observed.is_censored.mean() > _FEW_CENSORED:
        curvature, by_sigma = _curvature(sides, summed, point, revisions=_REVISIONS)
    ends = np.cumsum([0, *(bases[side].shape[1] for side in sides)])
    designs, scores = np.empty((2, ends[-1] + ("bias" in sides), len(residuals.group)))
    for side, columns in zip(sides, map(slice, ends, ends[1:]), strict=True):
        applies = observed.rows[side][residuals.group, 0]  # the design's intercept
        score, root = (applies * each for each in residuals.of_side(side))
        design = contrasts(coordinates(observed.rows[side], bases[side]), root**2, panel, residuals)
        np.multiply(design.T[:-1], at_their_optimum(score, root**2, design), out=scores[columns])
        np.multiply(design.T[:-1], root, out=designs[columns])
        del design
    if "bias" not in sides:
        return Scores(designs.T, scores.T, curvature, sampled)

    # A large error also raises its question's σ, which weakens that one's hold.
    for column, by_question in zip(scores[:-1], by_sigma.T, strict=True):
        column -= by_question[residuals.question] * residuals.noise_score

    # The level is the bias of the average person, of whom these people are a sample too.
    # Varying effects have taken out of the scores what each person or team adds to it.
    (score, root), group = residuals.of_side("bias"), residuals.group
    of_own = point.individual(observed.forecaster) + varying("bias", observed.rows, point.effects)
    level = at_their_optimum(score + root**2 * of_own[group, 0], root**2, np.ones((len(root), 1)))
    curvatures = (scipy.linalg.block_diag(each, root @ root + 1) for each in (curvature, sampled))
    designs[-1], scores[-1] = root, level
    return Scores(designs.T, scores.T, *curvatures)


def at_their_optimum(score: Floats, information: Floats, design: Floats) -> Floats:
    """The scores after a Newton step to where they cancel, as the posterior mean is only near."""
    curvature = np.array([(column * information) @ design for column in design.T])
    step = np.linalg.lstsq(curvature, score @ design)[0]
    return score - information * (design @ step)


def _curvature(
    sides: list[str], model: StateSpaceModel, point: Parameters, *, revisions: int
) -> tuple[Floats, Floats]:
    """The curvature of the log posterior in some sides' coordinates, by differences of the score.

    Each σ is profiled out, and with `revisions` the pseudo-observations follow too.

    Also returns (questions, coordinates): how far the score falls per unit of the score of log σ.
    """
    observed, bases = model.observations, model.structure.bases
    moves = [(side, direction) for side in sides for direction in bases[side].T]
    if not moves:
        return np.zeros((0, 0)), np.zeros((observed.n_questions, 0))
    rows = {side: coordinates(observed.rows[side], bases[side]) for side in sides}

    def totals(at: Parameters) -> list[Floats]:
        """The scores of the coordinates, and of each question's log σ."""
        following = observed
        for _ in range(revisions):
            following = revise_pseudo_observations(following, at, share=1)
        residuals = Residuals(following, at, Parts.cells(following))
        by_group = {
            s: sum_by(residuals.group, residuals.of_side(s)[0], len(rows[s])) for s in sides
        }
        return [
            np.concatenate([by_group[side] @ rows[side] for side in sides]),
            sum_by(residuals.question, residuals.noise_score, observed.n_questions),
        ]

    at_point = totals(point)

    def change(moved: Parameters) -> list[Floats]:
        return [(old - new) / _STEP for old, new in zip(at_point, totals(moved), strict=True)]

    changes = [change(point.moved({side: _STEP * direction})) for side, direction in moves]
    at_fixed_sigma, with_sigma = map(np.array, zip(*changes, strict=True))
    wider = point.question + _STEP * (np.arange(3) == DISAGREEMENT)[:, None]
    of_sigma = change(replace(point, question=wider))[1].clip(0)
    of_sigma += point.spread[0, DISAGREEMENT] ** -2
    by_sigma, of_prior = (
        with_sigma / of_sigma,
        [model.priors.effects[side] ** -2 for side, _ in moves],
    )
    curvature = (at_fixed_sigma + at_fixed_sigma.T) / 2 - by_sigma @ with_sigma.T
    return _applied(lambda values: values.clip(0), curvature) + np.diag(of_prior), by_sigma.T


def excess_root(
    panel: Panel, scores: Scores, clusterings: Sequence[Ints], least: float = 1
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
