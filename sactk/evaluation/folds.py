"""Which questions train and which are scored."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Ints
from sactk.data.tournament.panel import Panel
from sactk.errors import SactkError, counted


@dataclass(frozen=True)
class Fold:
    train: Ints
    test: Ints


def cross_validation(panel: Panel, count: int, rng: np.random.Generator) -> list[Fold]:
    """Random folds, even in questions and in scored steps. Open questions always train."""
    scored, steps = _scorable(panel, count)
    fold = rng.permutation(len(scored)) % count
    while _swap_toward_even(fold, steps):
        pass
    everything = np.arange(len(panel.names))
    tests = [scored[fold == number] for number in range(count)]
    return [Fold(np.setdiff1d(everything, test), test) for test in tests]


def backtest(panel: Panel, count: int) -> list[Fold]:
    """Blocks in order of opening, each trained on the questions that closed before it began."""
    scored, _ = _scorable(panel, count + 1)
    known, folds = _outcome_known(panel), []
    for test in np.array_split(scored, count + 1)[1:]:
        train = np.flatnonzero((panel.winner >= 0) & (known < panel.first[test].min()))
        if len(train):
            folds.append(Fold(train, test))
    if not folds and np.ptp(panel.first) == 0:
        raise SactkError(
            "Every question opens at the same step, as in a single round without dates, so a "
            "backtest has no past to train on. Cross-validate instead."
        )
    if not folds:
        raise SactkError(
            "No block of questions opens after another question has closed, so a backtest has "
            "nothing to train on. (A question with no closing date closes at its deadline.) Add "
            "the column closed, use more folds, or cross-validate."
        )
    return folds


def look_ahead_in_backtest(panel: Panel) -> list[str]:
    """What a backtest has to assume about when outcomes became known."""
    unclosed = (panel.winner >= 0) & panel.questions["closed"].isna().to_numpy()
    has_deadline = panel.questions["deadline"].notna().to_numpy()
    assumptions = {
        "at their deadline": unclosed & has_deadline,
        "at their last forecast, which looks ahead if they resolved later": unclosed
        & ~has_deadline,
    }
    return [
        f"With no closing date, the outcomes of {counted(int(which.sum()), 'question')} are taken "
        f"to be known {when}. Add the column closed."
        for when, which in assumptions.items()
        if which.any()
    ]


def _outcome_known(panel: Panel) -> Ints:
    """Each question's closing step, or else the later of its deadline and its last forecast."""
    questions, calendar, known = panel.questions, panel.calendar, panel.last.copy()
    waits = (questions["closed"].isna() & questions["deadline"].notna()).to_numpy()
    deadline = calendar.steps(calendar.last_moment(questions["deadline"][waits]))
    known[waits] = np.maximum(known[waits], deadline)
    return known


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
