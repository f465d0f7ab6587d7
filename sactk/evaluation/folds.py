"""Which questions train and which are scored."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sactk.arrays import Ints, distinct
from sactk.data.history import outcome_known
from sactk.data.panel import Panel, resolved_dates
from sactk.errors import SactkError, counted, require_choice


@dataclass(frozen=True)
class Fold:
    train: Ints
    test: Ints
    sees_outcomes: bool = True  # of the questions that it trains on
    step: int | None = None  # in a replay, the one round that is scored


def split(
    panel: Panel, folds: int | str, rng: np.random.Generator, *, is_backtest: bool, is_replay: bool
) -> tuple[list[Fold], str, list[str]]:
    """The folds, the scheme in words, and what it could not do as asked."""
    if is_replay:
        made = replay(panel)
        return made, f"A replay of {counted(len(made), 'round')}", look_ahead_in_replay(panel)
    if isinstance(folds, str):
        made, limits = by_column(panel, folds)
        return made, f"{len(made)}-fold cross-validation by {folds}", limits
    if is_backtest:
        made = backtest(panel, folds)
        return made, f"A backtest in {counted(len(made), 'block')}", look_ahead_in_backtest(panel)
    made = cross_validation(panel, folds, rng)
    return made, f"{len(made)}-fold cross-validation", limits_of_clusters(made, folds)


def by_column(panel: Panel, name: str) -> tuple[list[Fold], list[str]]:
    """A fold for each value of a column. Questions without a value only train."""
    require_choice("folds", name, dict.fromkeys([*panel.questions, *panel.forecasts]))
    fold = pd.factorize(panel.column(name, np.arange(len(panel.row))))[0]
    if (differs := fold != fold[panel.first_forecast][panel.question]).any():
        raise SactkError(
            f"{panel.locate(name, differs.argmax())}: {name} varies within a question, so it "
            "cannot name folds. Give each question one value."
        )
    fold, scored = fold[panel.first_forecast], _scorable(panel, 2)[0]
    tests = [scored[fold[scored] == each] for each in np.unique(fold[scored]) if each >= 0]
    if (len(tests) < 2 and (fold[scored] >= 0).all()) or not tests:
        raise SactkError(
            f"The column {name!r} leaves no outcomes to train on or none to score. Give the "
            "resolved questions two or more values."
        )
    blank = int((fold[scored] < 0).sum())
    divided = int(
        (
            np.bincount(panel.cluster[scored][distinct(panel.cluster[scored], fold[scored])[0]]) > 1
        ).sum()
    )
    limits = [f"{counted(blank, 'resolved question')} had no {name}, and only trained."] * bool(
        blank
    )
    limits += [
        f"{counted(divided, 'cluster')} lay in several folds, so methods trained on outcomes that "
        "are related to those that scored them."
    ] * bool(divided)
    # An open question of the same fold is left out too, since it may be of the same kind.
    return [Fold(np.flatnonzero(fold != fold[test[0]]), test) for test in tests], limits


def cross_validation(panel: Panel, count: int, rng: np.random.Generator) -> list[Fold]:
    """Random folds of whole clusters, even in those and in scored steps. Open questions train.

    A single cluster has to be split, and so its outcomes are hidden.
    """
    scored, steps = _scorable(panel, count)
    unit = distinct(panel.cluster[scored])[1]
    several = bool(unit.max() > 0)
    unit = unit if several else np.arange(len(scored))
    count = min(count, int(unit.max()) + 1)
    fold = rng.permutation(unit.max() + 1) % count
    steps = np.bincount(unit, steps).astype(int)
    while _swap_toward_even(fold, steps):
        pass
    everything = np.arange(len(panel.names))
    tests = [scored[fold[unit] == number] for number in range(count)]
    return [Fold(np.setdiff1d(everything, test), test, sees_outcomes=several) for test in tests]


def limits_of_clusters(folds: list[Fold], count: int) -> list[str]:
    """What cross-validation could not do as asked."""
    if not folds[0].sees_outcomes:
        return [
            "All resolved questions are in one cluster, so no method was given any outcome to "
            "train on. A method's lean cannot be told from that one event's surprise."
        ]
    fewer = f"The resolved questions are in {len(folds)} clusters, so there are only as many folds."
    return [fewer] * (len(folds) < count)


def backtest(panel: Panel, count: int) -> list[Fold]:
    """Blocks in order of opening, each trained on the outcomes known before it began."""
    scored, _ = _scorable(panel, count + 1)
    known, folds = outcome_known(panel), []
    for test in np.array_split(scored, count + 1)[1:]:
        train = np.flatnonzero(panel.is_resolved & (known < panel.first[test].min()))
        if len(train):
            folds.append(Fold(train, test))
    if not folds and np.ptp(panel.first) == 0:
        raise SactkError(
            "Every question opens at the same step, as in a single round without dates, so a "
            "backtest has no past to train on. Cross-validate instead."
        )
    if not folds:
        raise SactkError(
            "No block of questions opens after another question's outcome was known, so a backtest "
            "has nothing to train on. (That is its date in the column resolved, or else in closed, "
            "or else its deadline.) Add the column resolved, use more folds, or cross-validate."
        )
    return folds


def replay(panel: Panel) -> list[Fold]:
    """A fold for each step with forecasts, which scores the resolved questions that they are on."""
    scored, everything = panel.is_resolved[panel.question], np.arange(len(panel.names))
    steps = np.unique(panel.step[scored])
    if len(np.unique(panel.step)) < 2 or not len(steps):
        raise SactkError(
            "A replay needs several rounds, and questions with an outcome. Add dates and outcomes, "
            "or cross-validate."
        )
    tests = (np.unique(panel.question[scored & (panel.step == step)]) for step in steps)
    return [
        Fold(everything, test, step=step) for test, step in zip(tests, steps.tolist(), strict=True)
    ]


def look_ahead_in_replay(panel: Panel) -> list[str]:
    hub = panel.origin.hub
    revised = (
        "The hub's time series has no versions, so methods trained on the target data as it now "
        "stands. That looks ahead if it has been revised."
    )
    return look_ahead_in_backtest(panel) + [revised] * bool(hub and not hub.is_versioned)


def look_ahead_in_backtest(panel: Panel) -> list[str]:
    """What a backtest has to assume about when outcomes became known."""
    undated = panel.is_resolved & resolved_dates(panel.questions, panel.origin).isna().to_numpy()
    closes, has_deadline = panel.questions[["closed", "deadline"]].notna().to_numpy().T
    assumptions = {
        "at their close": undated & closes,
        "at their deadline": undated & ~closes & has_deadline,
        "at their last forecast": undated & ~closes & ~has_deadline,
    }
    return [
        f"The outcomes of {counted(int(which.sum()), 'question')} are taken to be known {when}, "
        "which looks ahead if the results came later. Add the column resolved."
        for when, which in assumptions.items()
        if which.any()
    ]


def _scorable(panel: Panel, least: int) -> tuple[Ints, Ints]:
    scored, steps = np.unique(panel.scored_steps()[0], return_counts=True)
    if len(scored) < least:
        remedy = "Use fewer folds" if len(scored) > 1 else "Add outcomes"
        raise SactkError(
            f"These folds need {least} questions with an outcome, and the data has "
            f"{len(scored):,}. {remedy}."
        )
    return scored, steps


def _swap_toward_even(fold: Ints, steps: Ints) -> bool:
    """Make the swap that most evens out the heaviest or lightest fold, if one helps."""
    totals = np.bincount(fold, steps)
    for extreme in (totals.argmax(), totals.argmin()):
        members = np.flatnonzero(fold == extreme)[:200]
        moved = steps[members, None] - steps
        gain = moved * (totals[extreme] - totals[fold] - moved)
        if gain.max() > 0:
            inside, outside = np.unravel_index(gain.argmax(), gain.shape)
            fold[members[inside]], fold[outside] = fold[outside], extreme
            return True
    return False
