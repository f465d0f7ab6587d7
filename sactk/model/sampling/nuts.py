"""The sampling step: from the warm start through NUTS to checked draws."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sactk.arrays import Floats
from sactk.errors import SactkError, require_choice, require_count
from sactk.model.sampling.diagnostics import MAX_DIVERGENT, Diagnostics, convergence_table
from sactk.model.sampling.engines import ENGINES, STATISTICS, Run, available_cores, open_engine
from sactk.model.sampling.stan_data import DRAWN, Outcomes, stan_data, stan_guess, to_parameters
from sactk.model.sampling.warm_start.gaussians import Gaussian
from sactk.model.sampling.warm_start.search import WarmStart
from sactk.model.spec.parameters import Parameters
from sactk.model.spec.priors import Priors
from sactk.model.spec.structure import Sampled
from sactk.model.statespace.observations import Observations

_DRAWS, _WARMUP = 250, 30
_QUICK_CHAINS, _QUICK_DRAWS, _QUICK_WARMUP = 2, 48, 12
_MAX_ROUNDS = 6
_GRADIENT_BUDGET = 40_000  # per chain; past it a hard posterior is reported, not pursued
_FULL_DEPTH = 7
_SEVEN_STEPS_REACH = 1400  # parameters up to which seven long steps make a quarter turn
_DENSE_NODES = 25  # steps with forecasts that make a question's posterior nearly normal


@dataclass(frozen=True)
class SamplerSettings:
    """Unless `draws` is given, sampling goes on until the checks pass, and is thinned."""

    engine: str = "embedded"
    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    target_accept: float | None = None
    quick: bool = False
    keep_states: bool = False
    cores: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        require_choice("engine", self.engine, ENGINES)
        require_count("chains", self.chains, 2, 64)
        for name, least in (("draws", 10), ("warmup", 10), ("cores", 1)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), least, 100_000)
        target = self.target_accept
        if target is not None and not (isinstance(target, float) and 0.5 <= target < 1):
            raise SactkError(f"target_accept must be from 0.5 to 0.99, not {target!r}.")


@dataclass(frozen=True)
class Sample:
    """What a run leaves besides the parameters. A quick one has no diagnostics."""

    statistics: dict[str, Floats]  # (chains, draws)
    diagnostics: Diagnostics | None
    calibration: Floats | None = None  # BSAC's
    states: Floats | None = None

    @property
    def chains(self) -> int:
        return len(self.statistics["divergent"])


def sample(
    data: Observations,
    sampled: Sampled,
    priors: Priors,
    settings: SamplerSettings,
    rng: np.random.Generator,
    outcomes: Outcomes | None = None,
) -> tuple[Parameters, Sample]:
    """Draws on the scale of the average forecaster, with the chains one after another."""
    start = WarmStart(data, sampled, priors)
    inputs = stan_data(data, sampled, priors, start, outcomes, settings.keep_states)
    engine = open_engine(settings.engine, inputs)
    guess = stan_guess(inputs, start, outcomes)
    dense = float(np.median(np.bincount(data.nodes.question))) >= _DENSE_NODES
    run = _first_run(guess, settings, dense and not outcomes, rng)

    rounds: list[dict[str, Floats]] = []
    spent = 0.0
    for remaining in reversed(range(_MAX_ROUNDS)):
        latest = engine.sample(run, [*guess, *DRAWN])
        rounds.append({name: latest[name] for name in (*DRAWN, *STATISTICS) if name in latest})
        draws = {
            name: np.concatenate([each[name] for each in rounds], axis=1)[:, :: len(rounds)]
            for name in rounds[0]
        }
        parameters, result = _collect(draws, sampled, check=not settings.quick)
        spent += latest["n_leapfrog"].mean(axis=0).sum()
        found = result.diagnostics
        done = settings.draws is not None or spent > _GRADIENT_BUDGET or not remaining
        if found is None or done or not found.problems():
            break
        if found.divergent >= MAX_DIVERGENT or found.rhat > 1.2:
            rounds.clear()  # no better than warm-up
        run = _next_run(run, latest, found, rng)
    return parameters, result


def _first_run(
    guess: Mapping[str, Gaussian],
    settings: SamplerSettings,
    nearly_normal: bool,
    rng: np.random.Generator,
) -> Run:
    # In a standard normal NUTS runs on to the opposite side, which does nothing for variances or
    # R-hat. Long steps through a quarter turn give more for half the cost. Tails need the rest.
    # A quick run is after means alone, which gain from overshooting still further.
    quick, size = settings.quick, sum(np.size(each.mean) for each in guess.values())
    bold = nearly_normal and size <= _SEVEN_STEPS_REACH
    target = settings.target_accept or (0.8 if not bold else 0.55 if quick else 0.65)
    step_size = min(3 * math.sqrt(1 - target) * size**-0.25, 0.5)
    length = 2 if nearly_normal else 2.6
    return Run(
        starts=[
            {name: np.asarray(rng.normal(g.mean, np.sqrt(g.variance))) for name, g in guess.items()}
            for _ in range(_QUICK_CHAINS if quick else settings.chains)
        ],
        variances={name: each.variance for name, each in guess.items()},
        warmup=settings.warmup or (_QUICK_WARMUP if quick else _WARMUP),
        draws=settings.draws or (_QUICK_DRAWS if quick else _DRAWS),
        target_accept=target,
        seed=int(rng.integers(2**31)),
        cores=settings.cores or available_cores(),
        progress=sys.stderr.isatty() if settings.progress is None else settings.progress,
        step_size=step_size,
        max_depth=max(math.ceil(math.log2(length / step_size + 1)), 3 if nearly_normal else 4),
    )


def _next_run(
    run: Run, latest: Mapping[str, Floats], found: Diagnostics, rng: np.random.Generator
) -> Run:
    """Carry on from the last draws, with what they showed of the posterior."""
    diverged = found.divergent >= MAX_DIVERGENT
    slow = diverged or found.ess < 0.15 * run.draws * len(run.starts)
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
        target_accept=1 - (1 - run.target_accept) / 3 if diverged else run.target_accept,
        seed=int(rng.integers(2**31)),
        max_depth=max(min(run.max_depth + slow + diverged, _FULL_DEPTH), run.max_depth),
    )


def _collect(draws: dict[str, Floats], sampled: Sampled, check: bool) -> tuple[Parameters, Sample]:
    statistics = {name: draws.pop(name) for name in STATISTICS}
    chains, length = statistics["divergent"].shape
    # Copied into the layout that a saved model has, so that both sum in the same order.
    flat = {name: v.reshape(chains * length, *v.shape[2:]).copy() for name, v in draws.items()}
    parameters = to_parameters(flat, sampled)
    diagnostics = None
    if check:
        named = named_draws(parameters, sampled, chains)
        if "calibration" in draws:
            named["calibration"] = draws["calibration"]
        diagnostics = Diagnostics.of(convergence_table(named), statistics["divergent"])
    states = flat["state"].astype(np.float32) if "state" in flat else None
    return parameters, Sample(statistics, diagnostics, flat.get("calibration"), states)


def named_draws(parameters: Parameters, sampled: Sampled, chains: int) -> dict[str, Floats]:
    """The parameters as users know them, (chains, draws, ...), with the reference at b = 1."""
    raw = parameters.relative_to(np.eye(parameters.bias.shape[1])[0])
    log_drift, log_sigma, log_tau = raw.question.transpose(1, 0, 2)
    named = {
        "bias_effect": raw.bias[:, 1:],
        "noise_effect": raw.noise[:, 1:],
        "volatility_effect": raw.volatility[:, 1:],
        "forecaster": raw.forecaster,
        "forecaster_spread": raw.forecaster_spread if sampled.forecasters else np.zeros(0),
        "initial_sd": np.exp(raw.log_initial_sd),
        "population_mean": raw.location,
        "population_sd": raw.spread,
        "drift": np.exp(log_drift),
        "disagreement": np.exp(2 * log_sigma),
        "volatility": np.exp(2 * log_tau),
    }
    return {name: v.reshape(chains, -1, *v.shape[1:]) for name, v in named.items() if v.size}
