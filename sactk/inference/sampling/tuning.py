"""How NUTS is run: the user's settings, and heuristics for the rest. None changes the posterior."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from loky import cpu_count

from sactk.arrays import Floats
from sactk.errors import SactkError, require_choice, require_count
from sactk.formulas.sides import SAMPLED_SIDES
from sactk.inference.sampling.diagnostics import Diagnostics
from sactk.inference.sampling.engines.choice import ENGINES
from sactk.inference.sampling.engines.interface import Run, Values
from sactk.inference.sampling.engines.program import Program
from sactk.inference.sampling.warm_start.gaussians import Gaussian
from sactk.inference.statespace.observations import Observations

DRAWS, _WARMUP = 250, 30
_QUICK_CHAINS, _QUICK_DRAWS, _QUICK_WARMUP = 2, 48, 12
_METRIC_WARMUP = 150  # iterations from which Stan can estimate a better metric than the guess
_FULL_DEPTH = 7
_SEVEN_STEPS_REACH = 1400  # parameters up to which seven long steps make a quarter turn
_FASTEST, _EFFECTS_SHARE = 2.5, 0.15  # a variance's factor, and what it may add to the energy error
_DENSE_NODES = 25  # steps with forecasts that make a question's posterior nearly normal


@dataclass(frozen=True, kw_only=True)
class SamplerSettings:
    """The user's settings for NUTS.

    Unless `draws` is given, sampling goes on until the checks pass, and is thinned.
    """

    engine: str = "embedded"
    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    target_accept: float | None = None
    quick: bool = False
    keep_states: bool = False
    cores: int | None = None
    progress: bool | None = None
    program: Program | None = None  # in place of the stock one

    def __post_init__(self) -> None:
        require_choice("engine", self.engine, ENGINES)
        require_count("chains", self.chains, 2, 64)
        for name, least in (("draws", 10), ("warmup", 10), ("cores", 1)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), least, 100_000)
        target = self.target_accept
        if target is not None and not (isinstance(target, float) and 0.5 <= target < 1):
            raise SactkError(f"target_accept must be from 0.5 to 0.99, not {target!r}.")


def is_dense(observed: Observations) -> bool:
    return float(np.median(np.bincount(observed.nodes.question))) >= _DENSE_NODES


def random_starts(
    guess: Mapping[str, Gaussian], chains: int, rng: np.random.Generator, scatter: float = 1
) -> list[Values]:
    def draw(each: Gaussian) -> Floats:
        return np.asarray(rng.normal(each.mean, scatter * np.sqrt(each.variance)))

    return [{name: draw(each) for name, each in guess.items()} for _ in range(chains)]


def first_run(
    guess: Mapping[str, Gaussian],
    settings: SamplerSettings,
    rng: np.random.Generator,
    *,
    nearly_normal: bool,
) -> Run:
    # In a standard normal NUTS runs on to the opposite side, which does nothing for variances or
    # R-hat. Long steps through a quarter turn give more for half the cost. Tails need the rest.
    # A quick run is after means alone, which gain from overshooting still further.
    quick, size = settings.quick, sum(np.size(each.mean) for each in guess.values())
    bold = nearly_normal and size <= _SEVEN_STEPS_REACH
    target = settings.target_accept or (0.8 if not bold else 0.55 if quick else 0.6)
    step_size = min(3 * math.sqrt(1 - target) * max(size, 1) ** -0.25, 0.5)
    warmup = settings.warmup or (_QUICK_WARMUP if quick else _WARMUP)
    length = 2 if nearly_normal else 2.6
    return Run(
        starts=random_starts(guess, _QUICK_CHAINS if quick else settings.chains, rng),
        variances=_metric(guess, size) if bold else {n: each.variance for n, each in guess.items()},
        warmup=warmup,
        keep_metric=warmup < _METRIC_WARMUP,
        draws=settings.draws or (_QUICK_DRAWS if quick else DRAWS),
        target_accept=target,
        seed=int(rng.integers(2**31)),
        cores=settings.cores or cpu_count(),
        progress=sys.stderr.isatty() if settings.progress is None else settings.progress,
        step_size=step_size,
        max_depth=max(math.ceil(math.log2(length / step_size + 1)), 3 if nearly_normal else 4),
    )


def run_of_edit(
    guess: Mapping[str, Gaussian], settings: SamplerSettings, rng: np.random.Generator
) -> Run:
    """For an edited program, whose posterior may be far from any guess. Stan adapts the metric."""
    settings = replace(settings, warmup=settings.warmup or _METRIC_WARMUP * (1 if guess else 2))
    run = first_run(guess, settings, rng, nearly_normal=False)
    return replace(run, keep_metric=False, max_depth=_FULL_DEPTH + 1)


def _metric(guess: Mapping[str, Gaussian], size: int) -> Values:
    """An inverse metric in which the formulas' effects move faster, so their draws are antithetic.

    That gives their means more effective draws. While they are few, it hardly shortens the steps.
    """
    effects = sum(np.size(guess[side].mean) for side in SAMPLED_SIDES)
    factor = min(math.sqrt(1 + _EFFECTS_SHARE * size / max(effects, 1)), _FASTEST)
    return {n: each.variance * (factor if n in SAMPLED_SIDES else 1) for n, each in guess.items()}


def after_pilot(run: Run, pilot: Mapping[str, Floats], rng: np.random.Generator) -> Run:
    """The run to go on with, which has the pilot's step size and so needs less warm-up."""
    step_size = float(pilot["stepsize"].mean())
    return replace(_carried_on(run, pilot, rng), step_size=step_size, warmup=_WARMUP // 2)


def next_run(
    run: Run, latest: Mapping[str, Floats], diagnostics: Diagnostics, rng: np.random.Generator
) -> Run:
    """The run that follows one that failed its checks, with smaller steps or deeper trees."""
    diverged = diagnostics.diverged
    slow = diverged or diagnostics.ess < 0.15 * run.draws * len(run.starts)
    return replace(
        _carried_on(run, latest, rng),
        target_accept=1 - (1 - run.target_accept) / 3 if diverged else run.target_accept,
        max_depth=max(min(run.max_depth + slow + diverged, _FULL_DEPTH), run.max_depth),
    )


def _carried_on(run: Run, latest: Mapping[str, Floats], rng: np.random.Generator) -> Run:
    """A run that starts at the last draws, with its metric updated by their variances."""
    return replace(
        run,
        starts=[
            {
                name: latest[name][chain, -1] if name in latest else old
                for name, old in start.items()
            }
            for chain, start in enumerate(run.starts)
        ],
        variances={
            name: (old + 3 * latest[name].var(axis=(0, 1))) / 4 if name in latest else old
            for name, old in run.variances.items()
        },
        seed=int(rng.integers(2**31)),
    )
