"""The default engine: stanli, which interprets Stan and needs no compiler."""

import contextlib
import io
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import stanli
from tqdm import tqdm

from sactk.arrays import Floats
from sactk.errors import SactkError
from sactk.inference.sampling.engines.interface import STATISTICS, Run, SamplingFailed, flatten
from sactk.inference.sampling.engines.program import Program

_TOO_SHORT_FOR_A_METRIC = 19  # by design, Stan estimates none in so few iterations
_compiling = threading.Lock()


@lru_cache(8)
def _compiled(source: str) -> str:
    # Not with fast_math, whose fused multiply-adds are slower in stanli than their two parts.
    return stanli.stan_to_mir(source)


class Embedded:
    def __init__(self, data: Mapping[str, Any], program: Program) -> None:
        try:
            with _compiling:
                self.model = stanli.Model(mir=_compiled(program.source), data=dict(data))
        except (RuntimeError, ValueError, OSError, MemoryError) as error:
            remedy = (
                "Correct it, or try" if program.name else "Try a simpler formula, a longer step or"
            )
            raise SactkError(
                f"Stan could not build {program.name or 'the model'}: "
                f"{str(error)[:1000] or 'out of memory'}\n{remedy} the cmdstan engine."
            ) from error

    def sample(self, run: Run, names: Sequence[str]) -> dict[str, Floats]:
        fit = self._run(run)
        # stanli has no option for this. It keeps the metric of a short warm-up only through a
        # fault in Stan (stan-dev/stan issue 3380), so see that it did.
        if run.keep_metric and not np.allclose(fit.inv_metric, flatten(run.variances), atol=0):
            fit = self._run(replace(run, warmup=min(run.warmup, _TOO_SHORT_FOR_A_METRIC)))
        draws = {name: fit.draws(name) for name in names if name in fit.variables}
        return draws | {name: fit[f"{name}__"].reshape(fit.n_chains, -1) for name in STATISTICS}

    def _run(self, run: Run) -> Any:
        total = len(run.starts) * (run.warmup + run.draws)
        with contextlib.ExitStack() as stack:
            if run.progress:
                bar = stack.enter_context(tqdm(total=total, desc="Sampling", leave=False))
                stack.enter_context(contextlib.redirect_stdout(_ProgressLines(bar)))
            try:
                return self.model.sample(
                    chains=len(run.starts),
                    parallel_chains=run.cores,
                    seed=run.seed,
                    warmup=run.warmup,
                    samples=run.draws,
                    delta=run.target_accept,
                    max_depth=run.max_depth,
                    inits=np.array([*map(flatten, run.starts)]) if run.variances else None,
                    inv_metric=flatten(run.variances) if run.variances else None,
                    step_size=run.step_size,
                    refresh=int(run.progress),
                )
            except RuntimeError as error:
                raise SamplingFailed.because(error) from error


class _ProgressLines(io.StringIO):
    """A stream that advances a progress bar, since stanli only prints a line per iteration."""

    def __init__(self, bar: tqdm) -> None:
        super().__init__()
        self._bar = bar

    def write(self, text: str) -> int:
        self._bar.update(text.count("Iteration:"))
        return len(text)
