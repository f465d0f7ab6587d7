"""The smoothed probabilities and the hardness, which are worked out when first asked for."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sactk.arrays import Floats, evenly, run_starts
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import StandingAt
from sactk.forms.form import Query
from sactk.forms.options import OPTIONS
from sactk.formulas.features import Steps
from sactk.inference.calibration.blend import BlendTerms
from sactk.inference.calibration.estimation import EstimationTask
from sactk.inference.calibration.left_out import left_out_log_odds
from sactk.inference.statespace import resistant_filter
from sactk.inference.statespace.observations import Observations
from sactk.inference.statespace.smoothed_beliefs import smoothed_beliefs
from sactk.methods.grid_pooler import Beliefs
from sactk.methods.resistant_poolers import ResistantPooler
from sactk.methods.state_space import StateSpacePredictor
from sactk.results import hardness

_SMOOTHED_CELLS = 5_000_000  # nodes times draws that the smoother is given
_LEAST_DRAWS = 250
_AT_A_BOUND = 1.25  # times the clip
_COLUMNS = ("probability", "lower", "upper")


class _Deferred(Mapping[str, Floats]):
    def __init__(self, names: Sequence[str], find: Callable[[], dict[str, Floats]]) -> None:
        self._names = names
        self._find: Callable[[], dict[str, Floats]] | None = find
        self._values: dict[str, Floats] = {}

    def __getitem__(self, name: str) -> Floats:
        if find := self._find:
            with threadpool_limits(1):
                self._values, self._find = find(), None
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled fit must not hold the forecasts."""
        return dict, (dict(self),)


class SmoothedResults:
    """The results that need the smoother. `task` is that of the beliefs' calibration, if any."""

    def __init__(
        self,
        panel: Panel,
        predictor: StateSpacePredictor,
        observed: Observations,
        task: EstimationTask | None,
    ) -> None:
        panel = copy.copy(panel)  # with tables of its own, since the user may yet edit theirs
        vars(panel).update(forecasts=panel.forecasts.copy(), questions=panel.questions.copy())
        self._panel, self._predictor, self._observed, self._task = panel, predictor, observed, task
        question, step = panel.every_step()
        has_options = ~panel.kinds.is_numeric[question]
        self._steps = question[has_options], step[has_options]

    def belief(self) -> Mapping[str, Floats]:
        """`probability`, `lower` and `upper`, each (every step, options)."""
        return _Deferred(_COLUMNS, self._probabilities)

    def difficulty(self) -> Mapping[str, Floats]:
        return _Deferred(["hardness"], lambda: {"hardness": self._hardness()})

    @cached_property
    def _smoothed(self) -> Beliefs:
        predictor, (question, step) = self._predictor, self._steps
        pooler, at = predictor.belief_pooler, Steps(self._panel, question, step)
        if isinstance(pooler, ResistantPooler):
            pools = StandingAt(self._panel, question, step)
            estimate = pooler.estimate(pools, pooler.covariates(at.features))
            belief = resistant_filter.smoothed(estimate, question, step, predictor.extrapolation)
            return Beliefs(belief, BlendTerms.of_slopes(estimate.slopes))
        draws, observed = predictor.draws, self._observed
        some = evenly(len(draws), max(_SMOOTHED_CELLS // len(observed.nodes.step), _LEAST_DRAWS))
        belief = smoothed_beliefs(observed, draws[some], predictor.extrapolation, question, step)
        return Beliefs(belief, pooler.blend_terms_at(at))

    def _probabilities(self) -> dict[str, Floats]:
        if not self._predictor.saw_options:
            return dict.fromkeys(_COLUMNS, np.zeros((0, 2)))
        calibration = self._predictor.heads[OPTIONS].calibration
        return calibration.apply(
            self._smoothed, Steps(self._panel, *self._steps), Query(intervals=True)
        )

    def _hardness(self) -> Floats:
        panel, predictor, (question, step) = self._panel, self._predictor, self._steps
        scores, is_numeric = np.zeros(len(panel.names)), panel.kinds.is_numeric
        if is_numeric.any():
            scores[is_numeric] = hardness.of_quantities(panel)[is_numeric]
        if not predictor.saw_options:
            return scores
        belief, kinds = self._smoothed[0].mean, panel.kinds[question]
        chances = kinds.to_probabilities(belief)
        if self._task:
            structure = predictor.structure
            designs = predictor.calibration.terms.at(Steps(panel, question, step), structure)
            scale = np.exp(predictor.draws.bias.mean(axis=0) @ structure.average_row)
            log_odds = left_out_log_odds(self._task, scale * belief, question, designs)
            # At a bound, clipping has hidden how sure the crowd is, so it cannot be scaled back.
            is_sure = chances.max(axis=1) >= 1 - _AT_A_BOUND * panel.clip.low
            chances[~is_sure] = kinds.to_probabilities(log_odds)[~is_sure]
        starts = run_starts(panel.lengths * ~is_numeric) - panel.first
        return scores + hardness.of_options(panel, chances, starts[panel.question] + panel.step)
