"""`sactk.evaluate`: train and score methods, fold by fold."""

import copy
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sactk.data import balancing
from sactk.data.tournament.tables import (
    Tournament,
    panel_of,
    without_outcomes,
)
from sactk.errors import (
    SactkError,
    collecting_warnings,
    counted,
    require_choice,
    require_count,
    require_type,
    warn,
)
from sactk.evaluation import folds as splitting
from sactk.evaluation.alignment import at_scored_steps
from sactk.evaluation.checkpoints import run_resumably
from sactk.evaluation.methods import METHODS, Aggregator, Context
from sactk.evaluation.result import Evaluation
from sactk.formulas.checking import prepare
from sactk.formulas.syntax import Formula, Formulas
from sactk.model.calibration.terms import learn_terms
from sactk.model.calibration.weighting import learn_weighting
from sactk.model.methods import METHODS as MODEL_METHODS
from sactk.model.sampling.tuning import SamplerSettings
from sactk.model.settings import Settings, fresh_seed
from sactk.model.spec.priors import PriorChoice
from sactk.model.spec.structure import learn_structure
from sactk.pools.baselines import POOLS

DEFAULT_METHODS = (
    "auto",
    "sac-log",
    "ewma",
    "mean",
    "median",
    "recency-median",
    "extremized",
    "recalibrated-mean",
)
_BALANCED = (
    "Balancing follows the paper, and looks ahead: a test question's own outcome decides "
    "whether its yes and no are swapped. That can sway any method that treats the two differently, "
    "such as ewmba, auto or a calibration with an intercept."
)
_CHAINS, _DRAWS = 2, 125  # a fold needs only the means of the biases and the population


@dataclass(frozen=True)
class _Task:
    name: str
    fold: splitting.Fold
    data: Tournament
    methods: Sequence[str | Aggregator]
    formulas: Mapping[str, Formula]
    settings: Settings
    balance: bool


def evaluate(
    data: Tournament,
    methods: Sequence[str | Aggregator] = DEFAULT_METHODS,
    *,
    formulas: Formulas = "bias ~ 1",
    folds: int = 10,
    seed: int | None = None,
    backtest: bool = False,
    balance: bool = False,
    priors: PriorChoice = "pooled",
    calibrate_on: str = "filtered",
    missing: str = "error",
    engine: str = "embedded",
    quick: bool = False,
    draws: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Evaluation:
    """Compare methods on questions that they were not trained on, without look-ahead.

    Args:
        data: From `sactk.read`.
        methods: Names of built-in methods, or your own `Aggregator` objects.
        formulas: For the model's methods. The moving averages take their groups from `bias`.
        folds: How many folds. The questions of a cluster stay in one.
        seed: Decides the folds and the sampling.
        backtest: Instead of random folds, go through the questions in order of opening and train
            only on outcomes that were known by then.
        balance: Balance the outcomes first, as the paper does, which lets a test question's
            outcome sway some methods. Results keep the original labels.
        priors: As in `fit`.
        calibrate_on: As in `fit`.
        missing: As in `fit`. Dropped rows are dropped for every method.
        engine: As in `fit`.
        quick: As in `fit`.
        draws: Draws for each of a fold's two chains; 125 by default.
        workers: Local processes. The default is one per core. Results do not depend on it.
        executor: A `concurrent.futures.Executor` or Dask `Client` to run the folds on instead.
        checkpoints: A folder in which finished folds are kept, and found again by the same call.
        progress: As in `fit`.
    """
    require_type("data", data, Tournament, "sactk.evaluate(data, methods, formulas=formulas)")
    methods = (
        list(methods)
        if isinstance(methods, Iterable) and not isinstance(methods, str)
        else [methods]
    )
    names = _names(methods)
    require_count("folds", folds, 1 if backtest else 2)
    draws = draws if quick or draws is not None else _DRAWS
    sampler = SamplerSettings(
        engine=engine, chains=_CHAINS, draws=draws, quick=quick, cores=1, progress=False
    )
    seed = fresh_seed() if seed is None else seed
    settings = Settings(
        seed=seed,
        priors=priors,
        calibrate_on=calibrate_on,
        missing=missing,
        sampler=sampler,
        strict=False,
        intervals=False,
    )
    parsed, data = prepare(formulas, data, missing)
    panel = panel_of(data)
    if set(names) & set(MODEL_METHODS):  # refuse a bad formula once, on all the data
        learn_structure(parsed, panel)
        learn_terms(parsed["calibration"], panel)
        learn_weighting(parsed["weight"], panel, reference={}, strict=True, in_pool=False)

    rng = np.random.default_rng(seed)
    split = (
        splitting.backtest(panel, folds)
        if backtest
        else splitting.cross_validation(panel, folds, rng)
    )
    tasks = [
        _Task(
            name=f"fold{number}",
            fold=fold,
            data=data,
            methods=methods,
            formulas=parsed,
            settings=replace(settings, seed=int(rng.integers(2**31))),
            balance=balance,
        )
        for number, fold in enumerate(split)
    ]
    if not panel.question_weight[np.concatenate([fold.test for fold in split])].any():
        raise SactkError("Every question to be scored has a question_weight of 0. Raise some.")
    if workers is None and set(names) <= set(POOLS):
        workers = 1  # starting a process would take longer than the work
    if checkpoints is not None and not all(isinstance(method, str) for method in methods):
        raise SactkError("checkpoints cannot tell if your own aggregator has changed. Drop it.")
    results = run_resumably(
        _score_fold, tasks, checkpoints, executor=executor, workers=workers, progress=progress
    )

    question, step = panel.scored_steps()
    probabilities = {name: np.zeros((len(step), panel.probabilities.shape[1])) for name in names}
    for fold, result in zip(split, results, strict=True):
        for name, values in result["probabilities"].items():
            probabilities[name][np.isin(question, fold.test), : len(values[0])] = values
    seen = Counter(message for result in results for message in result["warnings"])
    notes = [f"In {count} of {len(split)} folds: {message}" for message, count in seen.items()]
    notes += (
        splitting.look_ahead_in_backtest(panel)
        if backtest
        else splitting.limits_of_clusters(split, folds)
    )
    notes += [_BALANCED] if balance else []
    for note in notes:
        warn(note)
    tested = np.isin(question, np.concatenate([fold.test for fold in split]))
    how = f"{len(split)}-fold cross-validation"
    if backtest:
        how = f"A backtest in {counted(len(split), 'block')}"
        early = counted(len(np.unique(question[~tested])), "early question")
        notes.append(f"{early} had no outcome known before them, and only trained.")
    return Evaluation(
        panel,
        question[tested],
        step[tested],
        {n: p[tested] for n, p in probabilities.items()},
        how=f"{how} (seed {seed})",
        notes=[*data.notes, *notes],
    )


def _names(methods: Sequence[str | Aggregator]) -> list[str]:
    for method in methods:
        if isinstance(method, str) and "~" in method:
            raise SactkError(
                f"{method!r} is a formula, not a method. The call is "
                f"sactk.evaluate(data, methods, formulas={method!r})."
            )
        if isinstance(method, str):
            require_choice("method", method, METHODS)
        elif not (isinstance(getattr(method, "name", None), str) and hasattr(method, "train")):
            raise SactkError(
                f"{method!r} is no method. Give a name, or an object with name and train."
            )
    names = [method if isinstance(method, str) else method.name for method in methods]
    if not names or len(set(names)) < len(names):
        raise SactkError(f"Name one or more methods, each once, not {names}.")
    return names


def _score_fold(task: _Task) -> dict[str, Any]:
    names = np.array(panel_of(task.data).names)
    balanced = balancing.balance(task.data) if task.balance else None
    data = balanced.data if balanced else task.data
    train, test = data.select(names[task.fold.train]), data.select(names[task.fold.test])
    train = train if task.fold.sees_outcomes else without_outcomes(train)
    context, blind = Context(task.formulas, task.settings), without_outcomes(test)
    probabilities = {}
    with collecting_warnings() as warnings:
        for given in task.methods:
            if isinstance(given, str):
                method, seen = METHODS[given](given, context), (train, blind)
            else:  # so that nothing a user's method keeps or changes reaches another fold or method
                method, seen = copy.deepcopy((given, (train, blind)))
            trained = method.train(seen[0])
            predictor: Any = method if trained is None else trained
            table = predictor.predict(seen[1])
            values = at_scored_steps(method.name, table, panel_of(test))
            if balanced:
                flipped = np.isin(panel_of(test).names, list(balanced.flipped))
                rows = flipped[panel_of(test).scored_steps()[0]]
                values[rows, :2] = values[rows, 1::-1]
            probabilities[method.name] = values
    return {"probabilities": probabilities, "warnings": warnings}
