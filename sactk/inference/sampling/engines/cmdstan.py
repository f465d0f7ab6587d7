"""The `cmdstan` engine: cmdstanpy with the user's CmdStan."""

import contextlib
import hashlib
import logging
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import cmdstanpy
from filelock import FileLock
from platformdirs import user_cache_path

from sactk.arrays import Floats
from sactk.errors import SactkError
from sactk.inference.sampling.engines.interface import STATISTICS, Run, SamplingFailed, flatten
from sactk.inference.sampling.engines.program import PROGRAM, Program


class CmdStan:
    def __init__(self, data: Mapping[str, Any], program: Program) -> None:
        self._data = data
        with _leaving_no_trace():
            self._model = _compiled(program)

    def sample(self, run: Run, names: Sequence[str]) -> dict[str, Floats]:
        try:
            with _leaving_no_trace(), tempfile.TemporaryDirectory(prefix="sactk-") as folder:
                return self._sample(run, names, folder)
        except (RuntimeError, ValueError, OSError) as error:
            raise SamplingFailed.because(error) from error

    def _sample(self, run: Run, names: Sequence[str], folder: str) -> dict[str, Floats]:
        # With no window in which to estimate a metric, the whole warm-up goes to the step size.
        windows: dict[str, Any] = {
            "adapt_init_phase": 0,
            "adapt_metric_window": 0,
            "adapt_step_size": run.warmup,
        }
        fit = self._model.sample(
            self._data,
            chains=len(run.starts),
            parallel_chains=run.cores,
            seed=run.seed,
            iter_warmup=run.warmup,
            iter_sampling=run.draws,
            adapt_delta=run.target_accept,
            max_treedepth=run.max_depth,
            inits=[dict(start) for start in run.starts] if run.variances else None,
            metric="diag_e",
            inv_metric=flatten(run.variances) if run.variances else None,
            step_size=run.step_size,
            sig_figs=12,
            output_dir=folder,
            show_progress=run.progress,
            **(windows if run.keep_metric else {}),
        )
        present = [name for name in names if name in fit.metadata.stan_vars]
        draws = {name: fit.stan_variable(name) for name in present}
        statistics = fit.method_variables()
        return {
            name: values.reshape(fit.chains, run.draws, *values.shape[1:])
            for name, values in draws.items()
        } | {name: statistics[f"{name}__"].T for name in STATISTICS}


def _compiled(program: Program) -> cmdstanpy.CmdStanModel:
    """The program, compiled once for each source and CmdStan into the user's cache."""
    try:
        home = cmdstanpy.cmdstan_path()
    except ValueError:
        raise SactkError(
            "The cmdstan engine needs CmdStan, and none was found. Install it with `python -m "
            "cmdstanpy.install_cmdstan` or `conda install -c conda-forge cmdstan`, or point the "
            "variable CMDSTAN at it. The default engine, embedded, needs nothing."
        ) from None
    cache = Path(os.environ.get("SACTK_CACHE") or user_cache_path("sactk"))
    try:
        source = program.source
        digest = hashlib.sha256(f"{home} {cmdstanpy.cmdstan_version()} {source}".encode())
        folder = cache / digest.hexdigest()[:16]
        done = folder / "compiled"
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "lock"):
            if not done.exists():
                (folder / PROGRAM.name).write_text(source, encoding="utf-8")
                built = cmdstanpy.compile_stan_file(folder / PROGRAM.name, force=True)
                done.write_text(Path(built).name, encoding="utf-8")
        return cmdstanpy.CmdStanModel(exe_file=folder / done.read_text(encoding="utf-8"))
    except (OSError, ValueError, RuntimeError) as error:
        raise SactkError(
            f"CmdStan at {home} cannot build {program.name or 'the model'} in {cache}: "
            f"{str(error)[-1500:]}\n"
            "cmdstanpy 2 needs CmdStan 2.37 or later; for an older one install 'cmdstanpy<2'. "
            "The variable SACTK_CACHE moves the cache, and the embedded engine needs no compiler."
        ) from error


@contextlib.contextmanager
def _leaving_no_trace() -> Iterator[None]:
    """Silence cmdstanpy, and restore the environment variables and the logger that it changes."""
    logger = logging.getLogger("cmdstanpy")
    disabled, level, handlers = logger.disabled, logger.level, logger.handlers[:]
    variables = {name: os.environ.get(name) for name in ("CMDSTAN", "STAN_NUM_THREADS")}
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled, logger.handlers = disabled, handlers
        logger.setLevel(level)
        for name, value in variables.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value
