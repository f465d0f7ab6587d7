"""The leaderboard by skill, peer score or Brier score."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sactk.arrays import Floats, distinct, sum_by
from sactk.data.contest_rules import is_form, note_on_forms, warnings_over_time
from sactk.data.panel import Panel
from sactk.errors import SactkError, counted, listed, require_choice, warn
from sactk.scoring.question_scores import QuestionScores
from sactk.scoring.scores import ranks
from sactk.scoring.skill import Skill

RANK_BY = {"skill": "skill", "peer": "total peer score", "brier": "Brier score"}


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
                "No named forecaster's forecast is current at the close, since all have ended. "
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
        table = table.assign(rank=ranks(worse.to_numpy()))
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
        "entrant can withdraw their worst answers unscored. To score them while they were current, "
        "set spot=False (--no-spot)."
    )
    return [message] if unscored.any() else []
