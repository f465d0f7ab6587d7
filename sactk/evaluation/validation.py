"""`sactk.evaluate`: train and score methods, fold by fold."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sactk.arrays import Floats
from sactk.data import balancing
from sactk.data.history import known_on
from sactk.data.panel import Panel
from sactk.data.tournament import Tournament, notes_to_share, only, panel_of, without_outcomes
from sactk.errors import (
    SactkError,
    collecting_warnings,
    counted,
    listed,
    require_choice,
    require_count,
    require_type,
    warn,
)
from sactk.evaluation import folds as splitting
from sactk.evaluation import formula_sets
from sactk.evaluation.answers import ANSWERS, Answers
from sactk.evaluation.checkpoints import run_resumably
from sactk.evaluation.methods import (
    Aggregator,
    Asked,
    Compared,
    answers_of,
    forms_of,
    label_of,
    method_of,
    names_for,
    with_functions_named,
)
from sactk.evaluation.own_scores import Scores, checked_scores, with_scores
from sactk.evaluation.result import Evaluation
from sactk.evaluation.rivals import notes_on_rivals, sent_at
from sactk.forms.form import Form, Query
from sactk.forms.kinds.distributions import LEVELS
from sactk.forms.options import OPTIONS
from sactk.forms.quantities import QUANTITIES
from sactk.forms.registry import FORMS, by_form
from sactk.formulas.syntax import Formulas
from sactk.inference.sampling.tuning import SamplerSettings
from sactk.inference.settings import Settings, fresh_seed
from sactk.inference.spec.priors import PriorChoice
from sactk.methods.function import Function
from sactk.methods.interface import Context
from sactk.methods.registry import METHODS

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
_USUAL = {
    OPTIONS: DEFAULT_METHODS,
    QUANTITIES: ("auto", "sac-log", "median", "mean", "linear-pool", "cooke"),
}
_BALANCED = (
    "Balancing follows the paper, and looks ahead: a test question's own outcome decides "
    "whether its yes and no are swapped. That can bias any method that treats the two differently, "
    "such as ewmba, auto or a calibration with an intercept."
)
_CHAINS, _DRAWS = 2, 125  # a fold needs only the means of the biases and the population


@dataclass(frozen=True)
class _Task:
    name: str
    fold: splitting.Fold
    data: Tournament
    contenders: Sequence[formula_sets.Contender]
    settings: Settings
    balance: bool
    query: Query


def evaluate(
    data: Tournament,
    methods: Sequence[str | Function | Aggregator] = DEFAULT_METHODS,
    *,
    formulas: Formulas | Mapping[str, Formulas] = "bias ~ 1",
    folds: int | str = 10,
    scores: Scores | None = None,
    seed: int | None = None,
    backtest: bool = False,
    replay: bool = False,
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
        methods: Names of built-in methods, functions as in `fit`, or `Aggregator` objects, which
            can learn from the training questions. Each is scored on the kinds of question that it
            can answer. For numeric questions the default is `auto`,
            `sac-log`, `median`, `mean`, `linear-pool` and `cooke`. A hub's own ensembles can be
            named too, and are among the default.
        formulas: For the model's methods. The moving averages take their groups from `bias`. To
            compare several sets of formulas, give a mapping from a name for each. Every method
            that takes formulas is then run with every set, and the default is `sac-log` alone.
        folds: How many folds. The questions of a cluster stay in one. Or else a column of the
            questions, each of whose values is a fold.
        scores: Further scores by name, each a function with the arguments of `metrics.brier`, or
            for numeric questions those of `metrics.wis`. Lower must be better.
        seed: Decides the folds and the sampling.
        backtest: Instead of random folds, go through the questions in order of opening and train
            only on outcomes that were known by then.
        replay: Instead of folds, train again before each round on the outcomes as they then stood,
            and score that round against the final ones. A hub is then scored at its 23 levels.
        balance: Balance the outcomes first, as the paper does, which lets a test question's
            outcome affect some methods. Results keep the original labels.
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

    Returns:
        The methods' predictions on the left-out questions, with their scores and differences.

    Examples:
        >>> import sactk
        >>> data = sactk.simulate(12, crowd=0.03, seed=1).data
        >>> result = sactk.evaluate(data, ["mean", "median"], folds=3, seed=1)
        >>> sorted(set(result.scores["method"]))
        ['mean', 'median']
    """
    require_type("data", data, Tournament, "sactk.evaluate(data, methods, formulas=formulas)")
    if isinstance(formulas, Mapping) and methods is DEFAULT_METHODS:
        methods = ["sac-log"]
    compared = _applicable(methods, panel_of(data))
    names, scores = [*map(label_of, compared)], checked_scores(scores, panel_of(data))
    if replay and (backtest or balance or isinstance(folds, str)):
        raise SactkError("A replay has a fold for each round. Drop backtest, balance and folds.")
    if backtest or not isinstance(folds, str):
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
    known = [*filter(None, map(method_of, compared))]
    sets, data = formula_sets.prepared(formulas, data, missing, known)
    panel, contenders = panel_of(data), formula_sets.contenders(compared, sets)

    rng = np.random.default_rng(seed)
    split, how, limits = splitting.split(panel, folds, rng, is_backtest=backtest, is_replay=replay)
    # An Aggregator owes only the usual five levels.
    has_all_levels = all(isinstance(each, str) or method_of(each) for each in compared)
    query = (
        Query(levels=LEVELS[1:-1]) if replay and panel.origin.hub and has_all_levels else Query()
    )
    tasks = [
        _Task(
            name=f"fold{number}",
            fold=fold,
            data=data,
            contenders=contenders,
            settings=replace(settings, seed=int(rng.integers(2**31))),
            balance=balance,
            query=query,
        )
        for number, fold in enumerate(split)
    ]
    if not panel.question_weight[np.concatenate([fold.test for fold in split])].any():
        raise SactkError("Every question to be scored has a question_weight of 0. Raise some.")
    if workers is None and sum(not method.learns for method in known) == len(names):
        workers = 1  # starting a process would take longer than the work
    if checkpoints is not None and not all(isinstance(method, str) for method in compared):
        raise SactkError("checkpoints cannot tell if your own method has changed. Drop it.")
    results = run_resumably(
        _score_fold, tasks, checkpoints, executor=executor, workers=workers, progress=progress
    )

    parts = [
        part for form in FORMS.values() if (part := _gathered(form, panel, split, results, query))
    ]
    if not parts:
        raise SactkError(
            "None of these methods can answer the questions that are scored. Name others."
        )
    notes = _of_folds([result["warnings"] for result in results])
    notes += limits
    notes += [_BALANCED] if balance else []
    notes += [note for part in parts for note in notes_on_rivals(part)]
    for note in notes:
        warn(note)
    if backtest:
        early = counted(
            int(panel.is_resolved.sum()) - sum(len(fold.test) for fold in split), "early question"
        )
        notes.append(f"{early} had no outcome known before them, and only trained.")
    return Evaluation(
        [with_scores(part, scores) for part in parts],
        how=f"{how} (seed {seed})",
        notes=[*notes_to_share(data), *notes],
        legend=formula_sets.described(contenders, sets),
    )


def _of_folds(warnings: list[list[str]]) -> list[str]:
    """Those that differ only in their counts are given once."""
    folds: dict[str, set[int]] = defaultdict(set)
    example: dict[str, str] = {}
    for fold, messages in enumerate(warnings):
        for message in messages:
            form = re.sub(r"(?<= )[\d,]+(?= )", "", message)
            folds[form].add(fold)
            example.setdefault(form, message)
    return [
        f"In {len(folds[form])} of {len(warnings)} folds: {text}" for form, text in example.items()
    ]


def _names(methods: Sequence[Compared], panel: Panel) -> list[str]:
    for method in methods:
        if isinstance(method, str) and "~" in method:
            raise SactkError(
                f"{method!r} is a formula, not a method. The call is "
                f"sactk.evaluate(data, methods, formulas={method!r})."
            )
        if isinstance(method, str):
            require_choice("method", method, [*METHODS, *panel.origin.rivals])
        elif not (isinstance(getattr(method, "name", None), str) and hasattr(method, "train")):
            raise SactkError(
                f"{method!r} is no method. Give a name, a function, or an object with name and "
                "train."
            )
    names = [*map(label_of, methods)]
    if not names or len(set(names)) < len(names):
        raise SactkError(f"Name one or more methods, each once, not {names}.")
    return names


def _applicable(methods: Sequence[Any], panel: Panel) -> list[Compared]:
    if methods is DEFAULT_METHODS:
        forms = by_form(panel.kinds[panel.is_resolved]) or [OPTIONS]
        usual = [name for form in forms for name in _USUAL[form]]
        methods = [
            *dict.fromkeys(usual),
            *(name for name in names_for(panel) if name not in METHODS),
        ]
    given = with_functions_named(
        list(methods)
        if isinstance(methods, Iterable) and not isinstance(methods, str)
        else [methods]
    )
    names = _names(given, panel)
    unfit = [name for name, method in zip(names, given, strict=True) if not forms_of(method, panel)]
    if unfit and panel.has_outcomes:
        fitting = names_for(panel)
        raise SactkError(
            f"{listed(unfit)} cannot answer these questions. Choose from {listed(fitting, 20)}."
        )
    return given


def _gathered(
    form: Form,
    panel: Panel,
    split: list[splitting.Fold],
    results: list[dict[str, Any]],
    query: Query,
) -> Answers | None:
    """The folds' answers of one form, for the questions that take it."""
    takes = form.takes(panel.kinds)
    if not any(result[form.name] for result in results):
        return None
    panel = panel.only(takes)
    question, step = panel.scored_steps()
    if is_replay := split[0].step is not None:
        made = panel.ends_step & panel.is_resolved[panel.question]
        question, step = panel.question[made], panel.step[made]
    rows = [
        step == fold.step if is_replay else np.isin(np.flatnonzero(takes)[question], fold.test)
        for fold in split
    ]
    joined: dict[str, Floats] = {}
    for tested, result in zip(rows, results, strict=True):
        for name, values in result[form.name].items():
            width = max(len(values[0]), panel.probabilities.shape[1])
            joined.setdefault(name, np.zeros((len(step), width)))[tested, : len(values[0])] = values
    tested = np.any(rows, axis=0)
    at = question[tested], step[tested]
    sent = {name: sent_at(name, panel, *at) for name in joined.keys() & panel.origin.rivals}
    names = [name for name in joined if name not in sent or sent[name].any()]
    if not names:
        return None
    sent = {name: sent[name] for name in names if name in sent}
    return ANSWERS[form](
        panel, *at, {name: joined[name][tested] for name in names}, sent=sent, levels=query.levels
    )


def _score_fold(task: _Task) -> dict[str, Any]:
    """Each method's answers, by the name of their form, and the `warnings`."""
    panel, names = panel_of(task.data), np.array(panel_of(task.data).names)
    balanced = balancing.balance(task.data) if task.balance else None
    data = balanced.data if balanced else task.data
    if (step := task.fold.step) is None:
        train, test = data.select(names[task.fold.train]), data.select(names[task.fold.test])
    else:
        train = known_on(data, data.forecasts["date"].iloc[panel.row[panel.step == step]].max())
        test = train.select(names[task.fold.test])
    train = train if task.fold.sees_outcomes else without_outcomes(train)
    forms = by_form(panel_of(test).kinds)
    asked = {form: Asked.of(only(test, takes), task.query, step) for form, takes in forms.items()}
    shared, answers = Context({}, task.settings), {name: dict[str, Floats]() for name in FORMS}
    with collecting_warnings() as warnings:
        for contender in task.contenders:
            context = replace(shared, formulas=contender.formulas)
            answered = forms_of(contender.method, panel)
            for form, values in answers_of(contender.method, answered, train, asked, context):
                if balanced:
                    at = asked[form].at
                    rows = np.isin(at.panel.names, [*balanced.flipped])[at.question]
                    values[rows, :2] = values[rows, 1::-1]
                answers[form.name][contender.name] = values
    return answers | {"warnings": warnings}
