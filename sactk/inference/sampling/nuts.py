"""The sampling step: from the warm start through NUTS to checked draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sactk.arrays import Floats
from sactk.inference.sampling.diagnostics import Diagnostics, convergence_table
from sactk.inference.sampling.engines.choice import open_engine
from sactk.inference.sampling.engines.interface import STATISTICS, Engine, Run, SamplingFailed
from sactk.inference.sampling.expectation_propagation import Approximation
from sactk.inference.sampling.packed_sequences import PackedSequences
from sactk.inference.sampling.stan_data import (
    DRAWN,
    Outcomes,
    drawn_shapes,
    stan_data,
    stan_guess,
    to_parameters,
)
from sactk.inference.sampling.tuning import (
    SamplerSettings,
    after_pilot,
    first_run,
    is_dense,
    next_run,
    random_starts,
    run_of_edit,
)
from sactk.inference.sampling.warm_start.gaussians import Gaussian
from sactk.inference.spec.parameters import Parameters, named_draws
from sactk.inference.statespace.observations import StateSpaceModel

_MAX_ROUNDS, _PILOT_DRAWS = 6, 50
_RESTARTS = (0.5, 0.1, 0)  # how widely later starts scatter, against the first ones
_GRADIENT_BUDGET = 40_000  # per chain; past it a hard posterior is reported, not pursued


@dataclass(frozen=True)
class SamplerReport:
    """The sampler's statistics and convergence diagnostics. A quick run has no diagnostics."""

    statistics: dict[str, Floats]  # each (chains, draws)
    diagnostics: Diagnostics | None

    @property
    def chains(self) -> int:
        return len(self.statistics["divergent"])


@dataclass(frozen=True)
class Posterior:
    """Draws on the scale of the average forecaster, with the chains one after another."""

    draws: Parameters
    report: SamplerReport
    calibration: Floats | None  # BSAC's: (draws, coefficients)
    states: Floats | None  # if they were kept: (draws, each coordinate of each node)


def at_mode(approximation: Approximation) -> Posterior:
    """The warm start's mode as the only draw, for uses that need no more than the means."""
    return Posterior(approximation.mode, SamplerReport({}, None), calibration=None, states=None)


def sample(
    approximation: Approximation,
    settings: SamplerSettings,
    rng: np.random.Generator,
    outcomes: Outcomes | None = None,
) -> Posterior:
    """Run NUTS in rounds, until the draws pass their checks or the budget is spent."""
    edit = settings.program if settings.program and settings.program.is_edited else None
    if not (edit or outcomes or settings.keep_states or settings.quick):
        approximation = approximation.with_fewer_questions()
    model = approximation.for_stan
    inputs = stan_data(approximation, outcomes=outcomes, keep_states=settings.keep_states)
    shapes = drawn_shapes(inputs)
    if edit:
        edit.require(shapes)
    engine = open_engine(settings.engine, inputs, edit)
    guess = stan_guess(inputs, approximation, outcomes)
    nearly_normal = is_dense(model.observations) and not outcomes
    if edit:
        guess = guess if edit.has_stock_parameters else {}
        run = run_of_edit(guess, settings, rng)
    else:
        run = first_run(guess, settings, rng, nearly_normal=nearly_normal)
    if not (edit or nearly_normal or settings.quick or settings.draws or settings.warmup):
        # On sparse data the guess is too narrow for a few parameters. A short run finds them.
        pilot = _sample_from_some_start(engine, replace(run, draws=_PILOT_DRAWS), guess, rng)
        run = after_pilot(run, pilot, rng)

    rounds: list[dict[str, Floats]] = []
    spent = 0.0
    for remaining in reversed(range(_MAX_ROUNDS)):
        latest = _sample_from_some_start(engine, run, guess, rng)
        if edit:
            edit.refuse_without(
                [n for n in shapes if n not in latest or latest[n].shape[2:] != shapes[n]]
            )
        rounds.append({name: latest[name] for name in (*DRAWN, *STATISTICS) if name in latest})
        posterior, common = _thinned(rounds, model, check=not settings.quick)
        spent += latest["n_leapfrog"].mean(axis=0).sum()
        diagnostics = posterior.report.diagnostics
        done = settings.draws is not None or spent > _GRADIENT_BUDGET or not remaining
        if diagnostics is None or done or diagnostics.passed:
            break
        if diagnostics.diverged or diagnostics.rhat > 1.2:
            rounds.clear()  # no better than warm-up
        run = next_run(run, latest, diagnostics, rng)

    draws = posterior.draws
    if approximation.integrated:
        shared = np.hstack([draws.location, common])
        draws = replace(
            draws, question=approximation.integrated.all_questions(draws.question, shared, rng)
        )
    if approximation.individuals and not approximation.samples_individuals:
        draws = approximation.individuals.added_to(draws, rng)
    if approximation.groupings:
        draws = approximation.groupings.added_to(draws, rng)
    return replace(posterior, draws=draws)


def _sample_from_some_start(
    engine: Engine, run: Run, guess: Mapping[str, Gaussian], rng: np.random.Generator
) -> dict[str, Floats]:
    """Sample, and on failure try again from starts nearer to the guess.

    A random start can have no finite density, as when γ is raised to a vast gap.
    """
    names = [*guess, *DRAWN]
    for scatter in _RESTARTS:
        try:
            return engine.sample(run, names)
        except SamplingFailed:
            run = replace(run, starts=random_starts(guess, len(run.starts), rng, scatter))
    return engine.sample(run, names)


def _thinned(
    rounds: list[dict[str, Floats]], model: StateSpaceModel, *, check: bool
) -> tuple[Posterior, Floats]:
    """Thin all rounds evenly to as many draws as one has. Also returns Stan's `common`."""
    draws = {
        name: np.concatenate([each[name] for each in rounds], axis=1)[:, :: len(rounds)]
        for name in rounds[0]
    }
    statistics = {name: draws.pop(name) for name in STATISTICS}
    chains, length = statistics["divergent"].shape
    # Copied into the layout that a saved model has, so that both sum in the same order.
    flat = {name: v.reshape(chains * length, *v.shape[2:]).copy() for name, v in draws.items()}
    parameters = to_parameters(flat, model.structure)
    diagnostics = None
    if check:
        named = named_draws(parameters, chains)
        if "calibration" in draws:
            named["calibration"] = draws["calibration"]
        diagnostics = Diagnostics.of(convergence_table(named), statistics["divergent"])
    states = None
    if "state" in flat:
        states = (
            flat["state"]
            .take(PackedSequences.of(model.observations).place, axis=1)
            .astype(np.float32)
        )
    return Posterior(
        draws=parameters,
        report=SamplerReport(statistics, diagnostics),
        calibration=flat.get("calibration"),
        states=states,
    ), flat.get("common", np.zeros(0))
