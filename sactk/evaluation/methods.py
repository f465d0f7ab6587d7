"""The interface that every method has, and the built-in methods by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

from sactk.data.tournament.tables import Tournament, panel_of
from sactk.errors import warn
from sactk.formulas.syntax import Formula
from sactk.model import methods as model
from sactk.model.checks.outcomes import calibration_checks
from sactk.model.live.predictor import Predictor
from sactk.model.pipeline import StanRuns, train
from sactk.model.settings import Settings
from sactk.pools.baselines import POOLS, Pool
from sactk.pools.moving_averages import MOVING_AVERAGES, MovingAverage
from sactk.pools.trained import RECALIBRATED, Contribution, Elite, Extremized, Recalibrated

# A fold needs only the population's means, so it is held to looser limits than a fit.
_MAX_RHAT, _MAX_DIVERGENT = 1.1, 0.02


class Aggregator(Protocol):
    """A method that `sactk.evaluate` can compare. Any object with these two members will do."""

    @property
    def name(self) -> str:
        """What the results call it."""

    def train(self, data: Tournament) -> Any:
        """Learn from the training questions, and return an object with `predict(new)`.

        That may be the aggregator itself or a `Fit`. `predict` gets a tournament without outcomes
        and returns a DataFrame of `question`, `date` and `probability` (and `option`, if the data
        has that). Each row must use no forecast from a later step, and holds until the next row.
        """


@dataclass(frozen=True)
class Context:
    """What the built-in methods share on one set of training questions."""

    formulas: Mapping[str, Formula]
    settings: Settings
    runs: StanRuns = field(default_factory=dict)


@dataclass(frozen=True)
class _TrainedModel:
    predictor: Predictor

    def predict(self, new: Tournament) -> pd.DataFrame:
        return self.predictor.probabilities(new)


@dataclass(frozen=True)
class _ModelMethod:
    name: str
    context: Context

    def train(self, data: Tournament) -> _TrainedModel:
        context, method = self.context, model.METHODS[self.name]
        if method.outcomes_in_stan and not panel_of(data).has_outcomes:
            method = model.METHODS["sac-log"]  # which without outcomes is the same model
        training = train(panel_of(data), context.formulas, method, context.settings, context.runs)
        found = training.posterior.report.diagnostics
        if found and (found.rhat_shared > _MAX_RHAT or found.divergent > _MAX_DIVERGENT):
            warn(
                f"{self.name}: the sampler did not converge (R-hat over {_MAX_RHAT}, or over "
                f"{_MAX_DIVERGENT:.0%} divergences). Raise draws, or simplify the formulas."
            )
        of_outcomes = calibration_checks(training.calibration_task) if method.estimate else []
        for check in [*training.checks, *of_outcomes]:
            if not check.passed:
                warn(f"{self.name}: {check.message}")
        return _TrainedModel(training.predictor)


# The built-in methods: how to make each, given its name.
METHODS: dict[str, Callable[[str, Context], Aggregator]] = {
    **dict.fromkeys(model.METHODS, _ModelMethod),
    **dict.fromkeys(
        MOVING_AVERAGES, lambda name, context: MovingAverage(name, context.formulas["bias"])
    ),
    **dict.fromkeys(POOLS, lambda name, context: Pool(name)),
    **dict.fromkeys(RECALIBRATED, lambda name, context: Recalibrated(name)),
    "contribution": lambda name, context: Contribution(),
    "elite": lambda name, context: Elite(),
    "extremized": lambda name, context: Extremized(),
}
