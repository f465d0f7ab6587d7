"""The interface that every method has, and the built-in methods by name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from sactk.data.tournament import Tournament
from sactk.errors import warn
from sactk.formulas.syntax import Formula
from sactk.model import pipeline as training
from sactk.model.live.predictor import Predictor
from sactk.pools.baselines import Extremized, Pool

MOVING_AVERAGES = ("ewma", "ewmla", "ewmba")
POOLS = ("mean", "median", "recency-median", "neyman")
METHODS = (*training.METHODS, *MOVING_AVERAGES, *POOLS, "extremized")

# A fold needs only the population's means, so it is held to looser limits than a fit.
_MAX_RHAT, _MAX_DIVERGENT = 1.5, 0.02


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
class _Trained:
    predictor: Predictor

    def predict(self, new: Tournament) -> pd.DataFrame:
        return self.predictor.predict(new, unseen="average")


@dataclass(frozen=True)
class _ModelMethod:
    name: str
    formulas: Mapping[str, Formula]
    trainer: training.Trainer

    def train(self, data: Tournament) -> _Trained:
        trained = self.trainer.train(self.name, self.formulas)
        found = trained.sample.diagnostics
        if found and (found.rhat_shared > _MAX_RHAT or found.divergent > _MAX_DIVERGENT):
            warn(f"{self.name}: the sampler did not settle. Raise draws, or simplify the formulas.")
        for caution in trained.cautions:
            warn(f"{self.name}: {caution}")
        return _Trained(trained.predictor)


def built_in(name: str, formulas: Mapping[str, Formula], trainer: training.Trainer) -> Aggregator:
    """The model's methods train through `trainer`, which lets them share a sampling step."""
    if name in training.METHODS:
        return _ModelMethod(name, formulas, trainer)
    if name in MOVING_AVERAGES:
        from sactk.pools.moving_averages import MovingAverage  # scipy.signal is slow to import

        return MovingAverage(name, formulas["bias"])
    return Pool(name) if name in POOLS else Extremized()
