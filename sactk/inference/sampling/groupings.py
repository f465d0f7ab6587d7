"""The posterior of terms such as `(1 | team)`, by Laplace's method outside Stan.

Near the present estimates the likelihood is that of a weighted linear mixed model, with a part for
the forecasts' means (bias and lean) and one for their variances (noise). Its sparse precision
matrix takes nested and crossed groupings alike. Stan is given the effects' means as known. Its
draws then get the effects and their spreads added, along with what those change in the formulas'
other effects. The equations are in docs/derivations.md, under "Groupings".
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sactk.arrays import Floats, Ints
from sactk.formulas.syntax import PEOPLE
from sactk.inference.sampling.mixed_model import MixedModel
from sactk.inference.sampling.warm_start.search import Search
from sactk.inference.spec.parameters import DISAGREEMENT, Parameters
from sactk.inference.statespace.merging import of_cells
from sactk.inference.statespace.observations import PERSON, StateSpaceModel
from sactk.inference.statespace.residuals import Residuals

_PARTS = ("bias", "lean"), ("noise",)
_DAMPING, _LONGEST_MOVE = 0.8, 0.5
_MOST_BLOCKS = 100  # of questions
_FIRST_SPREAD, _SPREAD_STEPS = 0.2, 3
_STRATA = 25  # of the draws, in each of which one factorisation serves


class _Term(NamedTuple):
    side: str
    key: str | None  # None for people who are in the model only so that teams are not given theirs
    level: Ints  # of each cell, or −1
    size: int
    is_personal: bool


class GroupingEffects:
    """Estimates of the groupings' effects, which `revise` improves."""

    def __init__(self, model: StateSpaceModel) -> None:
        self._model, observed = model, model.observations
        self._terms = terms = _terms_of(model)
        has_terms = [part for part in _PARTS if any(term.side in part for term in terms)]
        self._parts = [[s for s in part if s in model.structure.designs] for part in has_terms]
        self._rows = model.structure.in_coordinates(observed.rows)
        order = observed.opened.argsort(kind="stable").argsort()
        self._block = (order * min(_MOST_BLOCKS, len(order)) // len(order))[observed.cell_question]
        self._log_spreads: Floats = np.full(len(terms), np.log(_FIRST_SPREAD))
        ends = np.cumsum([term.size for term in terms])
        self._place = {
            t.key: slice(e - t.size, e) for t, e in zip(terms, ends, strict=True) if t.key
        }
        self._shares = {
            term.key: counts / counts.sum()
            for term in terms
            if term.key
            for counts in [observed.counts @ _indicators(term.level, term.size)]
        }
        self.means = {key: np.zeros_like(share) for key, share in self._shares.items()}
        self.variances = dict(self.means)

    def revise(
        self, cells: Residuals, point: Parameters, search: Search
    ) -> tuple[float, dict[str, Floats]]:
        """Take a Newton step. Returns its length in sds, and the other effects' changes by side."""
        self._mixed, self._follows = mixed, _ = self._linearised(cells, point, search)
        for _ in range(_SPREAD_STEPS):
            self._log_spreads = mixed.toward_mode(self._log_spreads)
        best = mixed.effects(mixed.solve(self._log_spreads))
        variance = 1 / (
            mixed.information.diagonal()[: len(best)]
            + np.exp(-2 * self._log_spreads).repeat(mixed.sizes)
        )
        change, moved = np.zeros(len(best)), 0.0
        for key, place in self._place.items():
            step = self._centred(key, best[place]) - self.means[key]
            moved = max(moved, float(np.quantile(abs(step) / np.sqrt(variance[place]), 0.98)))
            change[place] = self._centred(
                key, (_DAMPING * step).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
            )
            self.means[key], self.variances[key] = self.means[key] + change[place], variance[place]
        return moved, {side: follows @ change for side, follows in self._follows.items()}

    def added_to(self, draws: Parameters, rng: np.random.Generator) -> Parameters:
        """Add draws of the effects and their spreads to Stan's, which hold them at the `means`."""
        mixed, size = self._mixed, len(draws)
        quantiles = partial(
            mixed.quantiles, self._log_spreads, levels=(np.arange(size) + 0.5) / size
        )
        log_spreads = np.tile(self._log_spreads, (size, 1))
        stratum = np.arange(size) * min(_STRATA, size) // size
        for number, term in enumerate(self._terms):
            if term.key:  # a Latin hypercube
                shuffled = rng.permutation(stratum.max() + 1)[stratum].argsort(kind="stable")
                log_spreads[shuffled, number] = quantiles(number)
        order, levels = rng.permutation(size), np.empty((size, len(mixed.at)))
        for some in stratum == np.arange(stratum.max() + 1)[:, None]:
            noise = rng.standard_normal((some.sum(), len(mixed.score)))
            levels[some] = mixed.effects(mixed.solve(log_spreads[some].mean(axis=0)), noise)
        levels = levels[order]
        change, effects = np.zeros_like(levels), {}
        for key, place in self._place.items():
            # Single precision halves a saved model. Rounding now keeps a loaded one identical.
            effects[key] = self._centred(key, levels[:, place]).astype(np.float32)
            change[:, place] = effects[key] - self.means[key]
        bases = self._model.structure.bases
        moved = draws.moved({s: change @ (bases[s] @ each).T for s, each in self._follows.items()})
        spreads = zip(self._terms, np.exp(log_spreads[order]).T, strict=True)
        return replace(
            moved,
            effects=moved.effects | effects,
            grouping_spreads={term.key: values.copy() for term, values in spreads if term.key},
        )

    def _centred(self, key: str, effects: Floats) -> Floats:
        """With the mean 0 over the forecasts, since the common level belongs to X and σ."""
        return effects - (effects @ self._shares[key])[..., None]

    def _linearised(
        self, cells: Residuals, point: Parameters, search: Search
    ) -> tuple[MixedModel, dict[str, Floats]]:
        """Also by side: how its coordinates follow a change in the levels' effects.

        Besides the terms, each side has its coordinates, a common level, and a level for each block
        of questions. The last two are there because X and σ can take up what people share.
        """
        block, sides = self._block, [side for part in self._parts for side in part]
        of_blocks = _indicators(block, block.max() + 1)
        # The information leaves out what X takes up, of which the blocks' levels take some again.
        restored = 1 + cells.precision / np.bincount(block, cells.precision)[block] / (
            cells.unexplained + 1e-9
        )
        of_means, of_noise = self._kept_information(cells, search)
        scores, roots = {}, {}
        for side in sides:
            applies = self._model.observations.rows[side][cells.group, 0]  # the design's intercept
            scores[side], roots[side] = (applies * each for each in cells.of_side(side))
            roots[side] *= np.sqrt(of_noise if side == "noise" else restored * of_means)

        columns: list[tuple[str, Any]] = [
            (t.side, _indicators(t.level, t.size)) for t in self._terms
        ]
        score = [scores[side] @ design for side, design in columns]
        prior, where = [np.zeros(sum(map(len, score)))], {}
        for side in sides:
            # A shift of X moves each forecast by its own b.
            level = cells.b if side == "lean" else np.ones(len(block))
            design = np.column_stack([self._rows[side][cells.group], level])
            precision, start = self._model.priors.effects[side] ** -2, sum(map(len, prior[1:]))
            columns += [(side, sparse.csr_array(design)), (side, of_blocks * level[:, None])]
            # The scores have X integrated out, so the blocks have none of their own.
            departure = point.effects[side][0] - self._model.structure.prior_mean(side)
            score += [scores[side] @ design - np.append(precision * departure, 0)]
            score += [np.zeros(of_blocks.shape[1])]
            prior += [np.full(design.shape[1] - 1, precision), np.ones(1 + of_blocks.shape[1])]
            where[side] = slice(start, start + design.shape[1] - 1)
        information = sparse.diags_array(np.concatenate(prior))
        for part in self._parts:
            weighted = sparse.hstack([
                design * roots[side][:, None] if side in part else sparse.csr_array(design.shape)
                for side, design in columns
            ], "csr")  # fmt: skip
            information += weighted.T @ weighted
        information, size = information.tocsr(), len(prior[0])
        follows = -np.linalg.solve(
            information[size:, size:].toarray(), information[size:, :size].toarray()
        )
        at = np.concatenate([self._present(term, point) for term in self._terms])
        sizes, scale = [term.size for term in self._terms], self._model.priors.grouping_spread
        personal = sum(term.is_personal for term in self._terms)
        mixed = MixedModel(information, np.concatenate(score), at, sizes, personal, scale)
        return mixed, {side: follows[rows] for side, rows in where.items()}

    def _kept_information(self, cells: Residuals, search: Search) -> tuple[Floats, Floats]:
        """The factors on each cell's information about its mean, and about its noise.

        With few forecasts, a large error passes partly for noise, and noise partly for a lean or
        for the question's σ. For the noise, Laplace's method also needs the observed information.
        """
        of_sigma = search.question.variance[DISAGREEMENT, cells.question]
        of_noise, of_lean = (
            of_cells(self._model.observations, side, self.variances) for side in ("noise", "lean")
        )
        expected = cells.noise_information
        observed = (1 + 2 * cells.unexplained * cells.noise_score / (expected + 1e-12)).clip(0)
        left = (1 - expected * of_sigma).clip(0.1) * (1 - of_lean / cells.noise_variance).clip(
            0.1
        ) ** 2
        return 1 / (1 + 4 * (of_sigma + of_noise)), observed * left

    def _present(self, term: _Term, point: Parameters) -> Floats:
        """A term's effects at the point, with the plain mean 0 that their prior has."""
        effects = np.zeros(term.size)
        if term.key:
            effects = self.means[term.key]
        elif term.side == "bias" and point.forecaster.size:
            effects = point.forecaster[0]
        return effects - effects.mean()


def _terms_of(model: StateSpaceModel) -> list[_Term]:
    """The groupings, and on each of their sides the people, who come first."""
    rows, groupings = model.observations.rows, model.structure.groupings
    level = {
        key: rows[key][model.observations.cell_group, 0] for key in rows if rows[key].ndim == 2
    }
    terms = [
        _Term(g.side, g.text, level[g.text], len(g.levels), g.columns == PEOPLE) for g in groupings
    ]
    if people := int(level[PERSON].max()) + 1:
        sides = {term.side for term in terms} - {term.side for term in terms if term.is_personal}
        terms += [_Term(side, None, level[PERSON], people, True) for side in sorted(sides)]
    return sorted(terms, key=lambda term: not term.is_personal)


def _indicators(level: Ints, size: int) -> sparse.csr_array:
    (rows,) = np.nonzero(level >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, level[rows])), (len(level), size))
