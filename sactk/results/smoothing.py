"""The smoothed probabilities and the hardness, which are worked out when first asked for."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sactk.arrays import Floats, evenly, run_starts
from sactk.data.panel import Panel
from sactk.inference.calibration.blend import BlendTerms
from sactk.inference.calibration.estimation import EstimationTask
from sactk.inference.calibration.left_out import left_out_log_odds
from sactk.inference.statespace import resistant_filter
from sactk.inference.statespace.kalman import Belief
from sactk.inference.statespace.observations import Observations
from sactk.inference.statespace.smoothed_beliefs import smoothed_beliefs
from sactk.prediction.predictor import Predictor
from sactk.results import hardness

_SMOOTHED_CELLS = 5_000_000  # nodes times draws that the smoother is given
_LEAST_DRAWS = 250
_AT_A_BOUND = 1.25  # times the clip
_COLUMNS = ("probability", "lower", "upper")


class _Deferred(Mapping[str, Floats]):
    def __init__(self, names: Sequence[str], find: Callable[[], dict[str, Floats]]) -> None:
        self._names = names
        self._find: Callable[[], dict[str, Floats]] | None = find
        self._found: dict[str, Floats] = {}

    def __getitem__(self, name: str) -> Floats:
        if find := self._find:
            with threadpool_limits(1):
                self._found, self._find = find(), None
        return self._found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled fit must not hold the forecasts."""
        return dict, (dict(self),)


class SmoothedResults:
    """`task` is that of the calibration which the beliefs go through, if there is one."""

    def __init__(
        self,
        panel: Panel,
        predictor: Predictor,
        observed: Observations,
        task: EstimationTask | None,
    ) -> None:
        panel = copy.copy(panel)  # with tables of its own, since the user may yet edit theirs
        vars(panel).update(forecasts=panel.forecasts.copy(), questions=panel.questions.copy())
        self._panel, self._predictor, self._observed, self._task = panel, predictor, observed, task
        question, step = panel.every_step()
        self._steps = [each[~panel.kinds.is_numeric[question]] for each in (question, step)]

    def belief(self) -> Mapping[str, Floats]:
        """`probability`, `lower` and `upper`, each (every step, options)."""
        return _Deferred(_COLUMNS, self._probabilities)

    def difficulty(self) -> Mapping[str, Floats]:
        return _Deferred(["hardness"], lambda: {"hardness": self._hardness()})

    @cached_property
    def _smoothed(self) -> tuple[Belief, BlendTerms | None]:
        panel, predictor, (question, step) = self._panel, self._predictor, self._steps
        if predictor.resistant:
            found = predictor.resistant_estimate(panel, question, step)
            belief = resistant_filter.smoothed(found, question, step, predictor.extrapolation)
            return belief, BlendTerms.of_slopes(found.slopes)
        draws, observed = predictor.draws, self._observed
        some = evenly(len(draws), max(_SMOOTHED_CELLS // len(observed.nodes.step), _LEAST_DRAWS))
        belief = smoothed_beliefs(observed, draws[some], predictor.extrapolation, question, step)
        return belief, predictor.calibration.blend.at(panel, question, step)

    def _probabilities(self) -> dict[str, Floats]:
        if not self._predictor.saw_options:
            return dict.fromkeys(_COLUMNS, np.zeros((0, 2)))
        question, step = self._steps
        return self._predictor.calibrated(*self._smoothed, self._panel, question, step)

    def _hardness(self) -> Floats:
        panel, predictor, (question, step) = self._panel, self._predictor, self._steps
        found, is_numeric = np.zeros(len(panel.names)), panel.kinds.is_numeric
        if is_numeric.any():
            found[is_numeric] = hardness.of_quantities(panel)[is_numeric]
        if not predictor.saw_options:
            return found
        belief, kinds = self._smoothed[0].mean, panel.kinds[question]
        chances = kinds.to_probabilities(belief)
        if self._task:
            structure = predictor.structure
            designs = predictor.calibration.terms.at_steps(panel, structure, question, step)
            scale = np.exp(predictor.draws.bias.mean(axis=0) @ structure.average_row)
            log_odds = left_out_log_odds(self._task, scale * belief, question, designs)
            # At a bound, clipping has hidden how sure the crowd is, so it cannot be scaled back.
            is_sure = chances.max(axis=1) >= 1 - _AT_A_BOUND * panel.clip.low
            chances[~is_sure] = kinds.to_probabilities(log_odds)[~is_sure]
        starts = run_starts(panel.lengths * ~is_numeric) - panel.first
        return found + hardness.of_options(panel, chances, starts[panel.question] + panel.step)
