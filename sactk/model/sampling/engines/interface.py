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

    With a warm-up under 150 Stan keeps that metric, and adapts only the step size.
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


class Engine(Protocol):
    """The Stan program with its data."""

    def sample(self, run: Run, names: Sequence[str]) -> dict[str, Floats]:
        """The named variables that are not empty, and STATISTICS, as (chains, draws, ...)."""


def flatten(values: Values) -> Floats:
    return np.concatenate([np.ravel(value) for value in values.values()])


def sampling_failed(error: Exception) -> SactkError:
    return SactkError(
        f"Stan could not sample the model: {str(error)[:500]}\n"
        "Try the default priors, a simpler formula or a longer step."
    )
