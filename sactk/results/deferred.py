"""The results that are worked out only when first asked for."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from sactk.arrays import Floats
from sactk.data.panel import Panel
from sactk.forms.form import Query
from sactk.forms.options import OPTIONS
from sactk.forms.registry import by_form
from sactk.formulas.features import Steps
from sactk.inference.calibration.estimation import EstimationTask, left_out_log_odds
from sactk.inference.statespace.observations import Observations
from sactk.methods.grid_pooler import Beliefs
from sactk.methods.state_space import StateSpacePredictor
from sactk.results.margins import margin_names, margins_of
from sactk.scoring.performance import MEASURES, JudgedForecasts
from sactk.storage.version4 import Margin, Performance

_AT_A_BOUND = 1.25  # times the clip
_COLUMNS = ("probability", "lower", "upper")


T = TypeVar("T")


class _Deferred(Mapping[str, T]):
    def __init__(self, names: Sequence[str], find: Callable[[], dict[str, T]]) -> None:
        self._names = names
        self._find: Callable[[], dict[str, T]] | None = find
        self._values: dict[str, T] = {}

    def __getitem__(self, name: str) -> T:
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


class DeferredResults:
    """It keeps the forecasts for them. `task` is that of the beliefs' calibration, if any."""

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
        has_belief = OPTIONS.takes(panel.kinds)[question]
        self._at = Steps(panel, question[has_belief], step[has_belief])

    def belief(self) -> Mapping[str, Floats]:
        """`probability`, `lower` and `upper`, each (every step, options)."""
        return _Deferred(_COLUMNS, self._probabilities)

    def difficulty(self) -> Mapping[str, Floats]:
        return _Deferred(["hardness"], lambda: {"hardness": self._hardness()})

    def performance(self, by: list[str], cluster: str | None) -> Performance:
        """The groups are those that `JudgedForecasts` makes of the columns `by`."""
        judged = cache(lambda: JudgedForecasts.of(self._panel, by, cluster))
        names = _Deferred(["group"], lambda: {"group": judged().names})
        measures = _Deferred(["confidence", *MEASURES], lambda: judged().by_group())
        return Performance(names, cluster, measures)

    def margins(self) -> Mapping[str, Margin]:
        predictor = self._predictor
        return _Deferred(margin_names(predictor), partial(margins_of, self._panel, predictor))

    @cached_property
    def _smoothed(self) -> Beliefs:
        return self._predictor.belief_pooler.smooth(self._at, self._observed)

    def _probabilities(self) -> dict[str, Floats]:
        if not len(self._at.step):
            return dict.fromkeys(_COLUMNS, np.zeros((0, 2)))
        calibration = self._predictor.heads[OPTIONS].calibration
        return calibration.apply(self._smoothed, self._at, Query(intervals=True))

    def _hardness(self) -> Floats:
        panel, scores = self._panel, np.zeros(len(self._panel.names))
        for form, questions in by_form(panel.kinds).items():
            scores[questions] = form.hardness(panel.only(questions), self._left_out_chances)
        return scores

    def _left_out_chances(self) -> Floats:
        """The smoothed probabilities, each calibrated without its own cluster's outcomes."""
        predictor, at, belief = self._predictor, self._at, self._smoothed.belief.mean
        chances = at.kinds.to_probabilities(belief)
        if self._task:
            designs = predictor.calibration.terms.at(at, predictor.structure)
            scale = np.exp(predictor.draws.bias.mean(axis=0) @ predictor.structure.average_row)
            log_odds = left_out_log_odds(self._task, scale * belief, at.question, designs)
            # At a bound, clipping has hidden how sure the crowd is, so it cannot be scaled back.
            is_sure = chances.max(axis=1) >= 1 - _AT_A_BOUND * at.panel.clip.low
            chances[~is_sure] = at.kinds.to_probabilities(log_odds)[~is_sure]
        return chances
