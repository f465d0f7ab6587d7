"""The small interface behind which either library runs the Stan program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sactk.arrays import Floats
from sactk.errors import SactkError

STATISTICS = ("lp", "divergent", "treedepth", "n_leapfrog", "stepsize", "accept_stat", "energy")

Values = Mapping[str, Floats]  # by parameter, in the order of the program


@dataclass(frozen=True)
class Run:
    """One run of NUTS, with a chain per start and `variances` as its inverse metric.

    Where those are empty, Stan finds its own.
    """

    starts: Sequence[Values]
    variances: Values
    warmup: int
    draws: int
    target_accept: float
    seed: int
    cores: int
    progress: bool
    step_size: float
    max_depth: int
    keep_metric: bool  # warm-up may adapt the step size alone


class Engine(Protocol):
    """The Stan program with its data."""

    def sample(self, run: Run, names: Sequence[str]) -> dict[str, Floats]:
        """The named variables that are not empty, and STATISTICS, as (chains, draws, ...)."""


def flatten(values: Values) -> Floats:
    return np.concatenate([np.ravel(value) for value in values.values()])


class SamplingFailed(SactkError):
    """Stan gave up on a run, which it might not from other starts."""

    @classmethod
    def because(cls, error: Exception) -> "SamplingFailed":
        return cls(
            f"Stan could not sample the model: {str(error)[:500]}\n"
            "Try the default priors, a simpler formula or a longer step."
        )
