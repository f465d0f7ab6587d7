"""The pooler of the paper's methods: the grid of Kalman filters, with any weights beside it."""

from dataclasses import astuple, dataclass, fields
from functools import partial
from typing import NamedTuple

import numpy as np

from sactk.arrays import Floats, evenly
from sactk.data.standing_forecasts import Pools, Standing, StandingAt
from sactk.forms.form import Query, Question
from sactk.formulas.features import Features, Steps, TableFeatures
from sactk.inference.calibration.blend import BlendTerms, weighted_at
from sactk.inference.calibration.weighting import Weighting, weight_rows
from sactk.inference.spec.linear import QuestionTerms
from sactk.inference.spec.parameters import Parameters
from sactk.inference.spec.priors import Priors
from sactk.inference.spec.structure import Structure
from sactk.inference.statespace.censoring import Censoring, Limits
from sactk.inference.statespace.corrected_forecasts import (
    CorrectedForecasts,
    Covariates,
    question_terms,
)
from sactk.inference.statespace.extrapolation import Extrapolation
from sactk.inference.statespace.grid_filter import FINE, Grid, GridState, NodePosterior, StepSums
from sactk.inference.statespace.kalman import Belief
from sactk.inference.statespace.kalman_weights import PoolNodes
from sactk.inference.statespace.live_censoring import CensoredCells
from sactk.inference.statespace.live_filter import LiveFilter, Step, population_of
from sactk.inference.statespace.observations import Observations, observe
from sactk.inference.statespace.smoothed_beliefs import smoothed_beliefs
from sactk.memo import Memo
from sactk.methods.interface import Pooler, Shared
from sactk.methods.online import Online, QuestionState, StandingForecast

_SMOOTHED_CELLS = 5_000_000  # nodes times draws that the smoother is given
_LEAST_DRAWS = 250


class Beliefs(NamedTuple):
    """Filtered beliefs at some steps. The variances hold only if intervals were asked for."""

    belief: Belief
    terms: BlendTerms | None


@dataclass(eq=False)
class GridPooler(Pooler[Beliefs]):
    is_recursive = True

    structure: Structure
    draws: Parameters
    population: Parameters  # the draws of the questions with options alone
    priors: Priors
    censoring: Censoring
    extrapolation: Extrapolation
    weighting: Weighting | None

    def __post_init__(self) -> None:
        self.memo, self._effects = Memo(), self.draws.mean_effects

    @property
    def uses_pools(self) -> bool:
        return self.weighting is not None

    def filter_on(self, grid: Grid) -> LiveFilter:
        return self.memo(
            grid, lambda: LiveFilter(self.population, self.priors, self.extrapolation, grid)
        )

    def covariates(self, features: Features) -> Floats:
        """x, and then u² in a step without forecasts and in one with them."""
        terms = question_terms(features, self.structure, self._effects)
        return np.array([*weight_rows(self.weighting, features).T, terms.idle, terms.active]).T

    def shares_in_table(self, features: TableFeatures, standing: Standing) -> Floats:
        """The Kalman filter's, at a typical question's τ/σ, before any `weight` formula."""
        covariates = Covariates.of(
            features, self.structure, self._effects, np.zeros((len(features), 0))
        )
        timing = CorrectedForecasts.of(features.panel, covariates).timing
        ratio = population_of(self.population, self.priors.pooled).volatility_ratio
        return standing.shares(PoolNodes(standing, timing).log_weights(ratio))

    def blend_terms(self, at: Pools, x: Floats) -> BlendTerms:
        assert self.weighting
        return BlendTerms.of_weighted(weighted_at(self.weighting, at, x))

    def blend_terms_at(self, at: Steps) -> BlendTerms | None:
        if not self.uses_pools:
            return None
        pools = StandingAt(at.panel, at.question, at.step)
        return self.blend_terms(pools, weight_rows(self.weighting, at.features))

    def filter(self, at: Steps, query: Query) -> Beliefs:
        observed = observe(
            at.panel,
            self.structure,
            noise_floor=self.priors.noise_floor,
            censoring=self.censoring,
            unseen=at.unseen,
        )
        terms = self.blend_terms_at(at)
        return Beliefs(self.filter_on(FINE).beliefs(observed, at.question, at.step), terms)

    def smooth(self, at: Steps, observed: Observations) -> Beliefs:
        """From all the forecasts that it was fitted to, which `observed` holds."""
        count = max(_SMOOTHED_CELLS // len(observed.nodes.step), _LEAST_DRAWS)
        some = self.draws[evenly(len(self.draws), count)]
        belief = smoothed_beliefs(observed, some, self.extrapolation, at.question, at.step)
        return Beliefs(belief, self.blend_terms_at(at))

    def start(self, question: Question, state: QuestionState, shared: Shared) -> Online[Beliefs]:
        drifts, ratios, *reaches = shared.setdefault("grid", [*astuple(FINE)])
        live = self.filter_on(Grid(int(drifts), int(ratios), *reaches))
        return _GridOnline(self, live, question, state)


class _GridOnline(Online[Beliefs]):
    """Past steps are folded into the grid filter; the current one can still change.

    The state's arrays are the filter's, the step that it is `settled` to, and the current step's
    `sums`. A forecast's evidence is its share of those `sums`, and if it is `censored` its log b,
    log s and loadings, and any `lean`.
    """

    def __init__(
        self, pooler: GridPooler, live: LiveFilter, question: Question, state: QuestionState
    ) -> None:
        super().__init__(question, state)
        self._pooler, self._live, self.keeps_past = pooler, live, pooler.uses_pools
        self._dimensions = question.kinds.n_options - 1
        grid, width = live.grid_filter, int(self._dimensions[0])
        if not state.arrays:
            bank, _ = grid.start(questions=1, coordinates=width, factors=live.n_factors)
            state.arrays |= vars(bank) | {
                "settled": np.array([(state.profile.opened or 0) - 1]),
                "sums": np.zeros(2 + (1 + width) * (1 + live.n_factors)),
            }
        self._bank = GridState(*(state.arrays[each.name] for each in fields(GridState)))
        self._settled = (
            grid.posterior(self._bank, self._dimensions)
            if self._bank.count.any()
            else grid.start(questions=1, coordinates=width, factors=0)[1]
        )
        self._in_step = {name: each for name, each in state.standing.items() if each.evidence}
        self._censored = {
            n: each for n, each in self._in_step.items() if "censored" in each.evidence
        }
        self._advanced: tuple[GridState, NodePosterior] | None = None

    def evidence(self, forecast: StandingForecast, features: Features) -> dict[str, list[float]]:
        pooler, live, kinds = self._pooler, self._live, self.question.kinds
        rows = pooler.structure.forecast_rows(features)
        person = features.forecasters(pooler.structure.position_of)

        def find() -> dict[str, list[float]]:
            terms, (loadings,) = live.forecast_terms(rows, person), live.loadings(rows, person)
            stated = np.array([forecast.values], float)
            lean = [] if terms.lean is None else (terms.lean * kinds.has_intercept).tolist()
            log_odds = kinds.to_coordinates(stated)[0] - sum(lean)
            squares = log_odds @ log_odds + len(log_odds) * pooler.priors.noise_floor**2
            weights = np.concatenate([terms.precision_weight, terms.signal_weight * log_odds])
            by_factor = weights[:, None] * loadings
            sums = np.concatenate([[1], terms.square_weight * squares, by_factor.ravel()])
            if not pooler.censoring.below(stated, kinds).any():
                return {"sums": sums.tolist()}
            entry = np.concatenate([terms.log_b, terms.log_s, loadings])
            return {"sums": (0 * sums).tolist(), "censored": entry.tolist(), "lean": lean}

        design = b"".join(row.tobytes() for row in rows.values())
        return dict(pooler.memo((*forecast.values, kinds.present[0].name, *person, design), find))

    def replaced(self, person: str, old: StandingForecast | None, new: StandingForecast) -> None:
        sums = self.state.arrays["sums"]
        if old and old.evidence:
            sums -= old.evidence["sums"]
        sums += new.evidence["sums"]
        self._in_step[person], self._advanced = new, None
        self._censored.pop(person, None)
        if "censored" in new.evidence:
            self._censored[person] = new

    def close_step(self) -> None:
        self._bank, self._settled = self._advance()
        arrays = self.state.arrays
        arrays |= vars(self._bank)
        arrays |= {"settled": np.array([self.state.current]), "sums": np.zeros_like(arrays["sums"])}
        for forecast in self._in_step.values():
            forecast.evidence.clear()
        self._in_step, self._censored, self._advanced = {}, {}, None

    def at(self, step: int, query: Query) -> Beliefs:
        node, ahead = self._advance()[1], np.array([step - self.state.current])
        belief = Belief(node.mean, node.variance)
        if query.intervals or ahead[0]:
            terms = self._question_terms()
            belief = self._live.carry(node, ahead=ahead, terms=terms, dimensions=self._dimensions)
        if not self.keeps_past:
            return Beliefs(belief, None)
        pool = self.pool(step)
        return Beliefs(belief, self._pooler.blend_terms(pool, pool.covariates[:, :-2]))

    def _question_terms(self) -> QuestionTerms:
        return QuestionTerms(*np.array(self.latest.covariates[-2:])[:, None])

    def _advance(self) -> tuple[GridState, NodePosterior]:
        """The grid filter's state and posterior with the current step taken in."""
        if self._advanced is None:
            self._advanced = self._live.advance(self._bank, self._settled, self._current_step())
        return self._advanced

    def _current_step(self) -> Step:
        sums, factors = self.state.arrays["sums"], self._live.n_factors
        by_factor, censored = sums[2:].reshape(1, -1, 1 + factors), self._censored.values()
        entries = np.array([each.evidence["censored"] for each in censored]).reshape(
            -1, 3 + factors
        )
        stated = np.array([each.values for each in censored]).reshape(-1, by_factor.shape[1])
        limits = self._limits(stated)
        if self._pooler.structure.has_lean:
            limits = limits.less_lean(
                np.array([each.evidence["lean"] for each in censored]).ravel()
            )
        return Step(
            sums=StepSums(
                count=sums[:1],
                squares=sums[1:2],
                precision=by_factor[:, 0],
                signal=by_factor[:, 1:],
            ),
            censored=CensoredCells(
                owner=np.zeros(len(entries), int),
                count=np.ones(len(entries)),
                limits=limits,
                log_b=entries[:, 0],
                log_s=entries[:, 1],
                loadings=entries[:, 2:],
            ),
            gap=self.state.current - self.state.arrays["settled"].astype(int),
            terms=self._question_terms(),
            dimensions=self._dimensions,
        )

    def _limits(self, stated: Floats) -> Limits:
        """Remembered forecast by forecast, since a step's set of them keeps growing."""
        size, pooler = stated.shape[1], self._pooler
        return Limits.joined(
            pooler.memo(
                (part.tobytes(), size),
                partial(pooler.censoring.limits, part, np.full(len(part), size)),
            )
            for part in (stated[:, None] if len(stated) else [stated])
        )
