"""`sactk.fit`: check the options, train the method, and wrap up what it found."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from threadpoolctl import threadpool_limits

from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, require_type, warn
from sactk.formulas.checking import prepare
from sactk.formulas.syntax import Formula, Formulas, parse_formulas
from sactk.inference.sampling.engines.program import Program
from sactk.inference.sampling.tuning import SamplerSettings
from sactk.inference.settings import Settings, fresh_seed
from sactk.inference.spec.priors import PriorChoice
from sactk.methods.baseline import BaselinePredictor
from sactk.methods.function import Function, FunctionMethod, name_of
from sactk.methods.interface import Context, Method
from sactk.methods.registry import method_named
from sactk.methods.sac import ModelTraining, SampleAndCalibrate
from sactk.prediction.reading import answerable
from sactk.results.findings import gather_findings
from sactk.results.fit import Fit, record_of
from sactk.results.overview import filtered_probabilities, overview
from sactk.results.record import BaselineRecord, FunctionRecord, ModelRecord, Record
from sactk.results.verdict import warnings_of


def fit(
    formulas: Formulas,
    data: Tournament,
    *,
    method: str | Function = "sac-log",
    seed: int | None = None,
    priors: PriorChoice = "pooled",
    reference: Any = None,
    calibrate_on: str = "filtered",
    missing: str = "error",
    engine: str = "embedded",
    program: str | os.PathLike[str] | None = None,
    quick: bool = False,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
    keep_states: bool = False,
    cores: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Train a method. By default, sample the model in Stan and calibrate it on the outcomes.

    Args:
        formulas: One formula or a list, at most one each for `bias`, `lean`, `noise`,
            `volatility`, `weight` and `calibration`.
        data: From `sactk.read`.
        method: `sac-log` or `sac-brier` calibrate under that score. `bsac` lets the outcomes inform
            the beliefs, and `sdlm` has no biases or calibration. `auto` is the most accurate: it
            fills in the formulas that you leave out and weighs by skill. Use it for a live
            forecast, since one person can steer the others. Any baseline that `evaluate` knows,
            such as `median`, `elite` or `cooke`, can be fitted too, and does not run Stan. So can
            your own function. It gets a DataFrame of the current forecasts on one question, and
            returns its probability, or a mapping of options to theirs, or of levels to quantiles.
        seed: The same seed gives the same numbers. The summary shows the one that was used.
        priors: `pooled`, `paper`, or a mapping of changes such as `{"bias": 0.3}`. One
            coefficient takes a mean and an sd, as in `{"bias: education[master]": (0.2, 0.1)}`.
        reference: The level that effects are measured against, or a mapping of column to level.
            The default is the commonest.
        calibrate_on: `filtered` beliefs, as a live forecast has, or the paper's `smoothed` ones.
        missing: For a missing value in a formula's column: `error`, `drop` or `level`.
        engine: `embedded` or `cmdstan`.
        program: A file with your edit of the Stan program that `Fit.export` writes.
        quick: Take a few dozen draws and skip the convergence checks.
        chains: How many chains.
        draws: Draws per chain. By default 250, from a run that goes on until the checks pass.
        warmup: Warm-up iterations per chain. From 150 on, Stan adapts the metric as well.
        target_accept: Raise it toward 1 against divergences. The default suits the data.
        keep_states: Keep Stan's draws of X at every step with forecasts, for `Fit.draws`.
        cores: How many chains run at once. The default is one per core.
        progress: Show a progress bar. The default is to when standard error is a terminal.

    Returns:
        The trained method, which predicts, streams, reports and saves.

    Examples:
        >>> import sactk
        >>> data = sactk.simulate(12, crowd=0.03, seed=1).data
        >>> sactk.fit("bias ~ expertise", data, seed=1, quick=True).bias()["group"].tolist()
        ['1', '2', '3', '4', '5']
        >>> len(sactk.fit([], data, method="median").predict(data, as_of="latest"))
        12
    """
    require_type("data", data, Tournament, "sactk.fit(formulas, data)")
    settings = Settings(
        seed=fresh_seed() if seed is None else seed,
        priors=priors,
        reference=reference,
        calibrate_on=calibrate_on,
        missing=missing,
        sampler=SamplerSettings(
            engine=engine,
            chains=chains,
            draws=draws,
            warmup=warmup,
            target_accept=target_accept,
            quick=quick,
            keep_states=keep_states,
            cores=cores,
            progress=progress,
            program=None if program is None else Program.read(program),
        ),
    )
    parsed, data = prepare(formulas, data, missing)
    if program is not None and not isinstance(_method(method), SampleAndCalibrate):
        raise SactkError(
            "This method does not run Stan, so it takes no program. Use sac-log or auto."
        )
    result = trained(data, method, Context(parsed, settings))
    record, sides = record_of(result), _method(method).sides
    for message in [*_unused_formulas(parsed, record, sides), *warnings_of(record.checks)]:
        warn(message)
    return result


def _method(given: str | Function) -> Method:
    return FunctionMethod(name_of(given), given) if callable(given) else method_named(given)


def trained(data: Tournament, method: str | Function, context: Context) -> Fit:
    """Train a method, and gather what it found."""
    settings, program = context.settings, context.settings.sampler.program
    # The matrices are small, so BLAS threads would only compete with the chains.
    with threadpool_limits(1):
        training = _method(method).train(panel_of(data), context)
        if isinstance(training, ModelTraining):
            record = ModelRecord(
                method=str(method),
                predictor=training.predictor,
                findings=gather_findings(data, training, settings.seed),
                engine=settings.sampler.engine,
                seed=int(settings.seed),
                calibrate_on=settings.calibrate_on,
                sampler=training.posterior.report,
                program=program.name if program and program.is_edited else "",
            )
            return Fit(record, training.problem)
        predictor = cast(BaselinePredictor, training.predictor)
        data = answerable(predictor, data)
        findings = overview(data, predictor, filtered_probabilities(panel_of(data), predictor))
        if callable(method):
            return Fit(FunctionRecord(name_of(method), predictor, findings))
        return Fit(BaselineRecord(method, predictor, findings))


def _unused_formulas(
    formulas: Mapping[str, Formula], record: Record, sides: Sequence[str]
) -> Iterator[str]:
    """Formulas that are sound, but which this method or this data leaves with nothing to do."""
    reasons = record.idle_sides
    takes = f"only one for {' and '.join(sides)}" if sides else "no formulas"
    reasons |= {side: f"{record.method} takes {takes}" for side in formulas if side not in sides}
    defaults = parse_formulas([])
    for side, reason in reasons.items():
        formula, default = formulas[side], defaults[side]
        if replace(formula, text="", factors=[], given=False) != replace(
            default, text="", factors=[]
        ):
            yield f"{formula.text!r} was not used, since {reason}."
