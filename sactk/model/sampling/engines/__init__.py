"""The small interface behind which either library runs the Stan program."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from sactk.arrays import Floats
from sactk.errors import SactkError, require_choice

ENGINES = ("embedded", "cmdstan")
STATISTICS = ("lp", "divergent", "treedepth", "n_leapfrog", "stepsize", "accept_stat", "energy")

# A wheel holds the programs inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).parents[3]
PROGRAM = (_PACKAGE if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent) / "stan" / "sac.stan"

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


def open_engine(name: str, data: Mapping[str, Any]) -> Engine:
    require_choice("engine", name, ENGINES)
    if name == "cmdstan":
        from sactk.model.sampling.engines.cmdstan import CmdStan

        return CmdStan(data)
    from sactk.model.sampling.engines.embedded import Embedded

    return Embedded(data)


def program_source() -> str:
    """The program with its includes filled in, which spares each engine a search path."""

    def included(match: re.Match[str]) -> str:
        return (PROGRAM.parent / match[1]).read_text(encoding="utf-8")

    return re.sub(r"#include (\S+)", included, PROGRAM.read_text(encoding="utf-8"))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def flatten(values: Values) -> Floats:
    return np.concatenate([np.ravel(value) for value in values.values()])


def sampling_failed(error: Exception) -> SactkError:
    return SactkError(
        f"Stan could not sample the model: {str(error)[:500]}\n"
        "Try the default priors, a simpler formula or a longer step."
    )
