"""`sactk.fit`: check the options, run the pipeline, and wrap up what it found."""

from collections.abc import Iterator, Mapping
from typing import Any

from threadpoolctl import threadpool_limits

from sactk.data.tournament import Tournament, panel_of
from sactk.errors import require_choice, require_type, warn
from sactk.formulas.checking import prepare
from sactk.formulas.syntax import Formula, Formulas, parse_formulas
from sactk.inference.sampling.tuning import SamplerSettings
from sactk.inference.settings import Settings, fresh_seed
from sactk.inference.spec.priors import PriorChoice
from sactk.methods.pipeline import StanRuns, train
from sactk.methods.sac import METHODS
from sactk.results.findings import gather_findings
from sactk.results.fit import Fit
from sactk.results.record import Record
from sactk.results.verdict import warnings_of


def fit(
    formulas: Formulas,
    data: Tournament,
    *,
    method: str = "sac-log",
    seed: int | None = None,
    priors: PriorChoice = "pooled",
    reference: Any = None,
    calibrate_on: str = "filtered",
    missing: str = "error",
    engine: str = "embedded",
    quick: bool = False,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
    keep_states: bool = False,
    cores: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Sample the model in Stan, then calibrate it on the questions that have outcomes.

    Args:
        formulas: One formula or a list, at most one each for `bias`, `noise`, `volatility`,
            `weight` and `calibration`.
        data: From `sactk.read`.
        method: `sac-log` or `sac-brier` calibrate under that score. `bsac` lets the outcomes inform
            the beliefs, and `sdlm` has no biases or calibration. `auto` is the most accurate: it
            fills in the formulas that you leave out and weighs by skill. It is also the one to
            publish, since one person can steer the others.
        seed: The same seed gives the same numbers. The summary shows the one that was used.
        priors: `pooled`, `paper`, or a mapping of changes such as `{"bias": 0.3}`.
        reference: The level that effects are measured against, or a mapping of column to level.
            The default is the commonest.
        calibrate_on: `filtered` beliefs, as a live forecast has, or the paper's `smoothed` ones.
        missing: For a missing value in a formula's column: `error`, `drop` or `level`.
        engine: `embedded` or `cmdstan`.
        quick: Take a few dozen draws and skip the convergence checks.
        chains: How many chains.
        draws: Draws per chain. By default 250, from a run that goes on until the checks pass.
        warmup: Warm-up iterations per chain. From 150 on, Stan adapts the metric as well.
        target_accept: Raise it toward 1 against divergences. The default suits the data.
        keep_states: Keep Stan's draws of X at every step with forecasts, for `Fit.draws`.
        cores: How many chains run at once. The default is one per core.
        progress: Show a progress bar. The default is to when standard error is a terminal.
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
        ),
    )
    parsed, data = prepare(formulas, data, missing)
    require_choice("method", method, METHODS)
    record = fit_record(data, parsed, method, settings, runs={})
    for message in [*_unused_formulas(parsed, record), *warnings_of(record)]:
        warn(message)
    return Fit(record)


def _unused_formulas(formulas: Mapping[str, Formula], record: Record) -> Iterator[str]:
    """Formulas that are sound, but which this method or this data leaves with nothing to do."""
    reasons = {}
    if not record.findings.questions.can_move.any():
        reasons["volatility"] = "no question has forecasts in two steps"
    if not (record.is_calibrated or record.predictor.spread):
        reasons["calibration"] = "no question has an outcome"
    if not METHODS[record.method].uses_formulas:
        reasons = dict.fromkeys(formulas, f"{record.method} takes no formulas")
    for side, reason in reasons.items():
        formula, default = formulas[side], parse_formulas([])[side]
        if (formula.terms, formula.intercept) != (default.terms, default.intercept):
            yield f"{formula.text!r} was not used, since {reason}."


def fit_record(
    data: Tournament,
    formulas: Mapping[str, Formula],
    method: str,
    settings: Settings,
    runs: StanRuns,
) -> Record:
    """Train the model, and gather what it found."""
    # The matrices are small, so BLAS threads would only compete with the chains.
    with threadpool_limits(1):
        training = train(panel_of(data), formulas, METHODS[method], settings, runs)
        findings = gather_findings(data, training, METHODS[method], settings.seed)
    return Record(
        method=method,
        engine=settings.sampler.engine,
        seed=int(settings.seed),
        calibrate_on=settings.calibrate_on,
        predictor=training.predictor,
        sampler=training.posterior.report,
        findings=findings,
    )
