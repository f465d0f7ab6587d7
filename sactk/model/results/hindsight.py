"""The smoothed probabilities, which are worked out only when they are first asked for."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sactk.arrays import Floats, evenly
from sactk.data.tournament.panel import Panel
from sactk.model.calibration.blend import BlendTerms
from sactk.model.live.predictor import Predictor
from sactk.model.statespace import resistant_filter
from sactk.model.statespace.observations import Observations
from sactk.model.statespace.smoothed_beliefs import smoothed_beliefs

_SMOOTHED_CELLS = 5_000_000  # nodes times draws that the smoother is given
_LEAST_DRAWS = 250
_COLUMNS = ("probability", "lower", "upper")


class Hindsight(Mapping[str, Floats]):
    """`probability`, `lower` and `upper`, each (every step, options)."""

    def __init__(self, panel: Panel, predictor: Predictor, observed: Observations) -> None:
        panel = copy.copy(panel)  # with tables of its own, since the user may yet edit theirs
        vars(panel).update(forecasts=panel.forecasts.copy(), questions=panel.questions.copy())
        self._inputs: tuple[Panel, Predictor, Observations] | None = panel, predictor, observed
        self._found: dict[str, Floats] = {}

    def __getitem__(self, name: str) -> Floats:
        if inputs := self._inputs:
            with threadpool_limits(1):
                self._found, self._inputs = _smoothed_probabilities(*inputs), None
        return self._found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(_COLUMNS)

    def __len__(self) -> int:
        return len(_COLUMNS)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled fit must not hold the forecasts."""
        return dict, (dict(self),)


def _smoothed_probabilities(
    panel: Panel, predictor: Predictor, observed: Observations
) -> dict[str, Floats]:
    if not predictor.saw_options:
        return dict.fromkeys(_COLUMNS, np.zeros((0, 2)))
    question, step = panel.every_step()
    question, step = (each[~panel.kinds.is_numeric[question]] for each in (question, step))
    if predictor.resistant:
        found = predictor.resistant_estimate(panel, question, step)
        belief = resistant_filter.smoothed(found, question, step, predictor.silence)
        return predictor.calibrated(
            belief, BlendTerms.of_slopes(found.slopes), panel, question, step
        )
    draws = predictor.draws
    some = evenly(len(draws), max(_SMOOTHED_CELLS // len(observed.nodes.step), _LEAST_DRAWS))
    belief = smoothed_beliefs(observed, draws[some], predictor.silence, question, step)
    terms = predictor.calibration.blend.at(panel, question, step)
    return predictor.calibrated(belief, terms, panel, question, step)
