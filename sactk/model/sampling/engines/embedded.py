"""The default engine: stanli, which interprets Stan and needs no compiler."""

import contextlib
import io
import threading
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import stanli
from tqdm import tqdm

from sactk.arrays import Floats
from sactk.model.sampling.engines.interface import STATISTICS, Run, flatten, sampling_failed
from sactk.model.sampling.engines.program import program_source

_compiling = threading.Lock()


@cache
def _compiled() -> str:
    return stanli.stan_to_mir(program_source(), fast_math=True)


class Embedded:
    def __init__(self, data: Mapping[str, Any]) -> None:
        with _compiling:
            self.model = stanli.Model(mir=_compiled(), data=dict(data), fast_math=True)

    def sample(self, run: Run, names: Sequence[str]) -> dict[str, Floats]:
        total = len(run.starts) * (run.warmup + run.draws)
        with contextlib.ExitStack() as stack:
            if run.progress:
                bar = stack.enter_context(tqdm(total=total, desc="Sampling", leave=False))
                stack.enter_context(contextlib.redirect_stdout(_ProgressLines(bar)))
            try:
                fit = self.model.sample(
                    chains=len(run.starts),
                    parallel_chains=run.cores,
                    seed=run.seed,
                    warmup=run.warmup,
                    samples=run.draws,
                    delta=run.target_accept,
                    max_depth=run.max_depth,
                    inits=np.array([flatten(start) for start in run.starts]),
                    inv_metric=flatten(run.variances),
                    step_size=run.step_size,
                    refresh=int(run.progress),
                )
            except RuntimeError as error:
                raise sampling_failed(error) from error
        draws = {name: fit.draws(name) for name in names if name in fit.variables}
        return draws | {name: fit[f"{name}__"].reshape(fit.n_chains, -1) for name in STATISTICS}


class _ProgressLines(io.StringIO):
    """stanli reports progress only by printing, a line per iteration."""

    def __init__(self, bar: tqdm) -> None:
        super().__init__()
        self._bar = bar

    def write(self, text: str) -> int:
        self._bar.update(text.count("Iteration:"))
        return len(text)
