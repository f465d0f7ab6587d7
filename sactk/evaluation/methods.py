"""The interface that every method has, and the built-in methods by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd

from sactk.data.panel import Panel
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import warn
from sactk.evaluation.answers import Answers, Probabilities, Quantiles
from sactk.evaluation.rivals import Rival, can_answer
from sactk.forms.kinds.distributions import SCORED_LEVELS
from sactk.formulas.syntax import Formula
from sactk.inference.checks.numeric import enough_numbers
from sactk.inference.checks.outcomes import calibration_checks
from sactk.inference.settings import Settings
from sactk.methods import sac as model
from sactk.methods.cooke import Cooke
from sactk.methods.moving_averages import MOVING_AVERAGES, MovingAverage
from sactk.methods.pipeline import StanRuns, train
from sactk.methods.pools import POOLS, Pool
from sactk.methods.quantile_pools import QUANTILE_POOLS, QuantilePool
from sactk.methods.trained_pools import RECALIBRATED, Contribution, Elite, Extremized, Recalibrated
from sactk.prediction import numeric_tables
from sactk.prediction.predictor import Predictor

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

        For numeric questions the object needs `quantiles(new)`, which returns what `Fit.quantiles`
        does. In a tournament with both, an aggregator is given the numeric questions only if it
        has that method itself.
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

    def quantiles(self, new: Tournament) -> pd.DataFrame:
        panel = self.predictor.panel_for(new, None, None, "average", None, numeric=True)
        return numeric_tables.quantiles(
            self.predictor.numeric, panel, [*SCORED_LEVELS], "average", at_end=False
        )


@dataclass(frozen=True)
class _ModelMethod:
    name: str
    context: Context

    def train(self, data: Tournament) -> _TrainedModel:
        context, method = self.context, model.METHODS[self.name]
        panel = panel_of(data)
        if method.outcomes_in_stan and not (panel.winner >= 0).any():
            method = model.METHODS["sac-log"]  # which without outcomes is the same model
        training = train(panel, context.formulas, method, context.settings, context.runs)
        found = training.posterior.report.diagnostics
        if found and (found.rhat_shared > _MAX_RHAT or found.divergent > _MAX_DIVERGENT):
            warn(
                f"{self.name}: the sampler did not converge (R-hat over {_MAX_RHAT}, or over "
                f"{_MAX_DIVERGENT:.0%} divergences). Raise draws, or simplify the formulas."
            )
        of_outcomes = calibration_checks(panel, training.calibration_task)
        of_outcomes += [enough_numbers(training.numeric)] if training.numeric else []
        for check in [*training.checks, *(of_outcomes if method.estimate else [])]:
            if not check.passed:
                warn(f"{self.name}: {check.message}")
        return _TrainedModel(training.predictor)


Makers = dict[str, Callable[[str, Context], Aggregator]]  # how to make each method, given its name

METHODS: Makers = {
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
QUANTILE_METHODS: Makers = {
    **{name: _ModelMethod for name, each in model.METHODS.items() if not each.outcomes_in_stan},
    **dict.fromkeys(QUANTILE_POOLS, lambda name, context: QuantilePool(name)),
    "cooke": lambda name, context: Cooke(),
}
BY_FORM: dict[type[Answers], Makers] = {Probabilities: METHODS, Quantiles: QUANTILE_METHODS}
NAMES = [*METHODS | QUANTILE_METHODS]


def names_for(panel: Panel) -> list[str]:
    """Of the methods and rivals that can answer some of its questions."""
    return [name for name in [*NAMES, *panel.origin.rivals] if forms_of(name, panel)]


def uses_formulas(method: str | Aggregator) -> bool:
    if not isinstance(method, str):
        return False
    return method in MOVING_AVERAGES or (
        method in model.METHODS and model.METHODS[method].uses_formulas
    )


def made(name: str, form: type[Answers], context: Context) -> Aggregator:
    return BY_FORM[form][name](name, context) if name in BY_FORM[form] else Rival(name)


def forms_of(method: str | Aggregator, panel: Panel) -> list[type[Answers]]:
    """Those in which a method is to answer on a tournament."""
    present = [form for form in BY_FORM if (form.taken_by(panel) & panel.is_resolved).any()]
    if isinstance(method, str):
        return [
            form for form in present if method in BY_FORM[form] or can_answer(method, form, panel)
        ]
    if not hasattr(method, Quantiles.call):
        return present[:1]
    return [form for form in present if hasattr(method, form.call)]
