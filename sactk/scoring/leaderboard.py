"""`sactk.leaderboard`: who forecasts well, and how sure that is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sactk.arrays import Floats, Ints, distinct, sum_by
from sactk.data.contest_rules import is_form, note_on_forms, warnings_over_time
from sactk.data.panel import Panel
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, counted, listed, require_choice, require_type, warn
from sactk.scoring.question_scores import QuestionScores
from sactk.scoring.skill import Skill

RANK_BY = {"skill": "skill", "peer": "total peer score", "brier": "Brier score"}
TIE = 1e-9  # a smaller difference is rounding error


def leaderboard(
    data: Tournament, rank_by: str = "skill", spot: bool | None = None, *, by_question: bool = False
) -> pd.DataFrame:
    """Each forecaster's record on the resolved questions, from the best to the worst.

    Scores run in continuous time, on the probabilities as they were given. The log score behind
    `peer` has a floor: it takes a probability below 0.0001 as 0.0001. On a numeric question,
    a third of the scaled score stands for the Brier score.

    Args:
        data: From `sactk.read`.
        rank_by: `skill`, `peer` or `brier`. Ties share a rank.
        spot: Score only the forecasts that stand at the close. By default this is done if each
            person gave all their answers at one moment, as on a form, and withdrew none.
        by_question: Give a row for each `forecaster` and `question`, with its `brier`, `peer` and
            `coverage`, the `lead` that skill is made from, and the `question_weight` that
            multiplies each of them in the totals.

    Returns:
        A table with a row for each forecaster, unless `by_question` is set. The columns are the
            `forecaster`, how many `questions` they forecast, their mean `brier` score (lower is
            better), their total `peer` score as Metaculus defines it, their `skill` with its 95%
            interval from `lower` to `upper`, their `rank`, and their `coverage`, which is the share
            of the questions' time for which they had a forecast. Skill is by how much their Brier
            score can be expected to beat their peers' on a new question, so higher is better.

    Examples:
        >>> import pandas as pd
        >>> import sactk
        >>> forecasts = pd.DataFrame({
        ...     "question": ["rain", "rain", "rain", "snow", "snow", "snow"],
        ...     "forecaster": ["Ana", "Ben", "Cy", "Ana", "Ben", "Cy"],
        ...     "probability": [0.9, 0.6, 0.3, 0.1, 0.4, 0.5],
        ...     "outcome": [1, 1, 1, 0, 0, 0],
        ... })
        >>> table = sactk.leaderboard(sactk.read(forecasts))
        >>> table[["rank", "forecaster", "brier", "skill"]].round(4)
           rank forecaster  brier   skill
        0     1        Ana   0.01  0.0425
        1     2        Ben   0.16  0.0050
        2     3         Cy   0.37 -0.0475
    """
    require_type("data", data, Tournament, "sactk.leaderboard(data)")
    board = Leaderboard.of(panel_of(data), rank_by, spot)
    return board.by_question() if by_question else board.table


def can_rank(panel: Panel) -> bool:
    counts = panel.is_resolved & (panel.question_weight > 0)
    return bool((counts[panel.question] & (panel.forecaster >= 0)).any())


@dataclass(frozen=True)
class Leaderboard:
    panel: Panel
    rank_by: str
    spot: bool
    scores: QuestionScores

    @classmethod
    def of(cls, panel: Panel, rank_by: str = "skill", spot: bool | None = None) -> "Leaderboard":
        require_choice("rank_by", rank_by, RANK_BY)
        if spot not in (None, True, False):
            raise SactkError(f"spot must be True, False or None, not {spot!r}.")
        if panel.has_outcomes and not panel.question_weight[panel.is_resolved].any():
            raise SactkError("Every resolved question has a question_weight of 0. Raise some.")
        if not can_rank(panel):
            raise SactkError(
                "A leaderboard needs named forecasters on questions that have an outcome. Add the "
                f"column {'outcome' if panel.forecasters else 'forecaster'}."
            )
        if spot is None and (note := note_on_forms(panel, for_ranking=True)):
            warn(note)
        chosen = is_form(panel) if spot is None else bool(spot)
        scores = QuestionScores.of(panel, spot=chosen)
        if not len(scores.question):
            raise SactkError(
                "No named forecaster's forecast stands at the close, since all have ended by then. "
                "Score them over time, with spot=False (--no-spot)."
            )
        for message in (
            _unscored_withdrawals(panel, scores) if chosen else warnings_over_time(panel)
        ):
            warn(message)
        return cls(panel, rank_by, chosen, scores)

    @cached_property
    def skill(self) -> Skill:
        return Skill(self.panel, self.scores)

    @cached_property
    def table(self) -> pd.DataFrame:
        panel, scores, skill = self.panel, self.scores, self.skill
        weight = panel.question_weight[scores.question]

        def total(values: Floats) -> Floats:
            return sum_by(scores.forecaster, weight * values, len(panel.forecasters))

        with np.errstate(invalid="ignore"):  # where all of someone's questions have no weight
            table = pd.DataFrame({
                "forecaster": panel.forecasters,
                "questions": np.bincount(scores.forecaster, minlength=len(panel.forecasters)),
                "brier": total(scores.brier) / total(np.ones(len(weight))),
                "peer": total(scores.peer),
                "skill": skill.mean,
                "lower": skill.interval[0],
                "upper": skill.interval[1],
                "rank": 0,
                "coverage": total(scores.coverage) / panel.question_weight[panel.is_resolved].sum(),
            }).query("questions > 0")  # fmt: skip
        worse = table[self.rank_by] * (1 if self.rank_by == "brier" else -1)
        table = table.assign(rank=_ranks(worse.fillna(np.finfo(float).max).to_numpy()))
        return table.sort_values("rank", kind="stable", ignore_index=True)

    def by_question(self) -> pd.DataFrame:
        """Each forecaster's scores on each question, in order of rank and then of question."""
        panel, scores = self.panel, self.scores
        table = pd.DataFrame({
            "forecaster": np.array(panel.forecasters, dtype=object)[scores.forecaster],
            "question": np.array(panel.names, dtype=object)[scores.question],
            **{name: getattr(scores, name) for name in ("brier", "peer", "coverage", "lead")},
            "question_weight": panel.question_weight[scores.question],
        })  # fmt: skip
        place = pd.Index(self.table["forecaster"]).get_indexer(table["forecaster"])
        return table.iloc[np.argsort(place, kind="stable")].reset_index(drop=True)


def _unscored_withdrawals(panel: Panel, scores: QuestionScores) -> list[str]:
    """A warning of any answers that a spot contest leaves unscored because they ended early.

    Withdrawing is a way to drop one's losers.
    """
    answers = distinct(panel.pair)[0]
    person = panel.forecaster[answers[panel.is_resolved[panel.question[answers]]]]
    size = len(panel.forecasters)
    unscored = np.bincount(person[person >= 0], minlength=size) - np.bincount(
        scores.forecaster, minlength=size
    )
    message = (
        f"Did not score {counted(int(unscored.sum()), 'answer')} withdrawn or expired before the "
        f"close, by {listed(np.array(panel.forecasters)[unscored > 0], 3)}. In a spot contest, an "
        "entrant can drop their losers in this way. To score them for the time that they stood, "
        "set spot=False (--no-spot)."
    )
    return [message] if unscored.any() else []


def _ranks(worse: Floats) -> Ints:
    """Competition ranks, from 1 for the smallest. Those who tie share the best of their places."""
    order = np.argsort(worse)
    leads_a_tie = np.diff(worse[order], prepend=-np.inf) > TIE
    ranks = np.empty(len(order), int)
    ranks[order] = np.maximum.accumulate(np.arange(1, len(order) + 1) * leads_a_tie)
    return ranks
