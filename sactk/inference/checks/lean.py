"""The check that a difference in bias is not a difference in lean.

Where most questions go one way, a group that leans that way looks bolder. So for each term that
`bias` has and `lean` lacks, one Newton step is taken toward the model that has it in both.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sactk.arrays import Floats, Ints, sum_by
from sactk.data.panel import Panel
from sactk.formulas.basis import coordinates
from sactk.formulas.design import Grouping
from sactk.formulas.syntax import PEOPLE
from sactk.inference.checks.check import BIASES, Check, judged
from sactk.inference.cluster_robust.effects import (
    Scores,
    at_their_optimum,
    clusterings_of,
    contrasts,
    excess_root,
)
from sactk.inference.spec.parameters import Parameters
from sactk.inference.statespace.observations import StateSpaceModel
from sactk.inference.statespace.residuals import Residuals

_SIGNIFICANT = 0.05
# A finding changes if an effect moves by both this many sds and this much in some log bias.
_MOVE_IN_SDS, _LEAST_MOVE = 1, 0.025
_LEAST_SHARE = 0.25  # by which a spread must fall as well
_BIAS_SPREADS, _LEAN_SPREADS = np.geomspace(0.01, 1.5, 36), np.geomspace(0.001, 1.5, 12)


@dataclass(frozen=True)
class _Trial:
    terms: list[str]  # that were tried in the lean
    changes_finding: bool
    detail: str


def lean_checks(
    panel: Panel, model: StateSpaceModel, draws: Parameters, residuals: Residuals
) -> list[Check]:
    """There is no check if the lean has every term of the bias, or has no question to act on.

    `draws` are cluster-robust, and the `residuals` are each forecast's.
    """
    structure, regression = model.structure, _WorkingRegression(panel, model, draws, residuals)
    if not panel.kinds.has_intercept.any():
        return []
    in_lean = structure.designs["lean"].terms if structure.has_lean else []
    in_lean += [each.term for each in structure.groupings if each.side == "lean"]
    groupings = [each for each in structure.all_groupings if each.side == "bias"]
    trials = [*filter(None, [regression.of_effects()])]
    trials += [regression.of_spread(each) for each in groupings if each.term not in in_lean]
    if not trials:
        return []
    failed = [trial for trial in trials if trial.changes_finding]
    terms = dict.fromkeys([*in_lean, *(term for trial in failed for term in trial.terms)])
    check = judged(
        "lean",
        "difference in lean",
        failed=failed,
        in_doubt=[BIASES],
        detail=" ".join(trial.detail for trial in failed or trials),
        risk="A lean toward yes or no looks like boldness or caution if most questions go one way.",
        remedy=f"Fit with 'lean ~ {' + '.join(terms)}' as well.",
    )
    return [check]


@dataclass(frozen=True)
class _WorkingRegression:
    """The weighted regression of the residuals on the derivatives of the forecasts' means."""

    panel: Panel
    model: StateSpaceModel
    draws: Parameters
    residuals: Residuals

    @cached_property
    def _of_bias(self) -> tuple[Floats, Floats]:
        return self.residuals.of_side("bias")

    @cached_property
    def _of_lean(self) -> tuple[Floats, Floats]:
        (score, root), applies = self.residuals.of_side("lean"), self.panel.forecast_kinds
        return score * applies.has_intercept, root * applies.has_intercept

    def _lean_rows(self, bias: Floats) -> tuple[Floats, int]:
        """The lean's coordinates by group, then the bias's that add to them, and how many do."""
        rows, structure = self.model.observations.rows, self.model.structure
        lean = (
            coordinates(rows["lean"], structure.bases["lean"])
            if structure.has_lean
            else bias[:, :0]
        )
        applies = np.bincount(self.residuals.group, self._of_lean[1], len(bias))[:, None] > 0
        present = np.column_stack([applies, lean * applies])
        beyond = bias * applies - present @ np.linalg.lstsq(present, bias * applies)[0]
        _, sizes, directions = np.linalg.svd(beyond, full_matrices=False)
        added = directions[sizes > 1e-6]
        return np.column_stack([lean, bias @ added.T]), len(added)

    def _fill(
        self, design: Floats, rows: Floats, score: Floats, root: Floats, *, fitted: int
    ) -> Floats:
        """Write a side's weighted contrasts into `design`, and give its standardised residuals.

        The first so many columns were `fitted`, so their scores cancel.
        """
        own = contrasts(rows, root**2, self.panel, self.residuals)
        np.multiply(own[:, :-1], root[:, None], out=design)
        own[:, fitted] = 1
        score = at_their_optimum(score, root**2, own[:, : fitted + 1])
        return np.divide(score, root, out=np.zeros_like(score), where=root != 0)

    def of_effects(self) -> _Trial | None:
        structure, panel, at = self.model.structure, self.panel, self.residuals
        basis = structure.bases["bias"]
        if not basis.size:
            return None
        bias = coordinates(self.model.observations.rows["bias"], basis)
        lean, added = self._lean_rows(bias)
        if not added:
            return None
        design = np.empty((len(at.group), bias.shape[1] + lean.shape[1]), order="F")
        parts = np.split(design, [bias.shape[1]], axis=1)
        errors = (
            self._fill(parts[0], bias, *self._of_bias, fitted=bias.shape[1]),
            self._fill(parts[1], lean, *self._of_lean, fitted=lean.shape[1] - added),
        )
        prior = [self.model.priors.effects.get(side, 1) ** -2 for side in ("bias", "lean")]
        curvature = design.T @ design + np.diag(np.repeat(prior, [bias.shape[1], lean.shape[1]]))
        step = np.linalg.solve(curvature, np.concatenate([*map(np.dot, errors, parts)]))

        effects, move = self.draws.bias[:, 1:], (basis @ step[: bias.shape[1]])[1:]
        in_sds = abs(move) / (effects.std(axis=0) + 1e-12)
        worst = int(in_sds.argmax())
        before, after = effects[:, worst].mean() + np.array([0, move[worst]])
        digits = max(2, 1 - int(np.log10(effects[:, worst].std() * 4 + 1e-9)))
        detail = (
            f"With the same terms in the lean, the effect of {structure.bias.labels[1 + worst]} on "
            f"the bias would go from {before:.{digits}f} to about {after:.{digits}f}."
        )
        if in_sds[worst] < _MOVE_IN_SDS or np.ptp(bias @ step[: bias.shape[1]]) < _LEAST_MOVE:
            return _Trial(structure.bias.terms, False, detail)

        explained = design @ step
        score = np.hstack(
            [part * (own - explained)[:, None] for part, own in zip(parts, errors, strict=True)]
        )
        clusterings = clusterings_of(panel, structure, structure.bias.columns)
        root = excess_root(panel, Scores(design, score, curvature, curvature), clusterings)
        variance = (np.linalg.inv(curvature) + root.T @ root)[-added:, -added:]
        wald = step[-added:] @ np.linalg.solve(variance, step[-added:])
        chance = special.chdtrc(added, wald)
        shown = "p < 0.001" if chance < 0.001 else f"p = {chance:.2g}"
        detail += f" The test for a difference in lean has {shown}."
        return _Trial(structure.bias.terms, chance < _SIGNIFICANT, detail)

    def of_spread(self, grouping: Grouping) -> _Trial:
        """Compare the spread of a grouping's biases with and without a lean for each level."""
        observed, group = self.model.observations, self.residuals.group
        if grouping.columns == PEOPLE:
            level, effects = observed.forecaster[group], self.draws.forecaster
        else:
            level, effects = (
                observed.rows[grouping.text][group, 0],
                self.draws.effects[grouping.text],
            )
        log_evidence = self._log_evidence(level, effects.mean(axis=0))
        before, after = (
            special.softmax(each) @ _BIAS_SPREADS
            for each in (log_evidence[0], special.logsumexp(log_evidence, axis=0))
        )
        is_clear = (
            special.chdtrc(1, 2 * (log_evidence.max() - log_evidence[0].max())) < _SIGNIFICANT
        )
        detail = (
            f"With a lean for each {grouping.name}, the spread of their biases would change by "
            f"about {after / before - 1:+.0%}."
        )
        moves = before - after > max(_LEAST_SHARE * before, 2 * _LEAST_MOVE)
        return _Trial([grouping.term], bool(is_clear and moves), detail)

    def _log_evidence(self, level: Ints, present: Floats) -> Floats:
        """(spreads of the leans, spreads of the biases), with each level's two integrated out."""
        (bias, bias_root), (lean, lean_root) = self._of_bias, self._of_lean
        products = bias, lean, bias_root**2, bias_root * lean_root, lean_root**2
        bias, lean, of_bias, across, of_lean = (
            sum_by(level + 1, each, len(present) + 1)[1:] for each in products
        )
        # A forecast's mean is linear in b, and not in log b, so one step in b goes all the way.
        factor = np.exp(present) / np.exp(present).mean()
        bias, of_bias, across, present = (
            bias / factor,
            of_bias / factor**2,
            across / factor,
            factor - 1,
        )
        bias, lean = bias + of_bias * present, lean + across * present  # the scores at no effect
        rows = []
        for spread in _LEAN_SPREADS:
            variance = 1 / (of_lean + spread**-2)
            score, information = bias - across * variance * lean, of_bias - across**2 * variance
            inflation = 1 + np.outer(_BIAS_SPREADS**2, information)
            twice = _BIAS_SPREADS**2 * ((1 / inflation) @ score**2) - np.log(inflation).sum(axis=1)
            rows.append(twice + variance @ lean**2 + np.log(variance / spread**2).sum())
        return np.array(rows) / 2
