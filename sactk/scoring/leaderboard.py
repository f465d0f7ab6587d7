"""`sactk.leaderboard`: who forecasts well, and how sure that is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sactk.arrays import Floats, Ints, sum_by
from sactk.data.tournament.panel import Panel
from sactk.data.tournament.tables import Tournament, panel_of
from sactk.data.tournament.timeline import is_form, note_on_forms
from sactk.errors import SactkError, counted, listed, require_choice, require_type, warn
from sactk.scoring.question_scores import LOG_FLOOR, QuestionScores
from sactk.scoring.skill import Skill

RANK_BY = {"skill": "skill", "peer": "total peer score", "brier": "Brier score"}
_TIE = 1e-9  # a smaller difference is rounding error
_FEW_CLUSTERS = 6  # with fewer, luck gives an unbroken run of wins over once in forty times


def leaderboard(
    data: Tournament, rank_by: str = "skill", spot: bool | None = None, *, by_question: bool = False
) -> pd.DataFrame:
    """Each forecaster's record on the resolved questions, from the best to the worst.

    The columns are the `forecaster`, how many `questions` they forecast, their mean `brier` score
    (lower is better), their total `peer` score as Metaculus defines it, their `skill` with its 95%
    interval from `lower` to `upper`, their `rank`, and their `coverage`, which is the share of the
    questions' time for which they had a forecast. Skill is by how much their Brier score can be
    expected to beat their peers' on a new question, so higher is better.

    Scores run in continuous time, on the probabilities as they were given. The log score behind
    `peer` has a floor: it takes a probability below 0.0001 as 0.0001.

    Args:
        data: From `sactk.read`.
        rank_by: `skill`, `peer` or `brier`. Ties share a rank.
        spot: Score only the forecasts that stand at the close. The default is to if each person
            gave all their answers at one moment, as on a form.
        by_question: Give a row for each `forecaster` and `question`, with its `brier`, `peer` and
            `coverage`, the `lead` that skill is made from, and the `question_weight` that
            multiplies each of them in the totals.
    """
    require_type("data", data, Tournament, "sactk.leaderboard(data)")
    board = Leaderboard.of(panel_of(data), rank_by, spot)
    return board.by_question() if by_question else board.table


def can_rank(panel: Panel) -> bool:
    counts = (panel.winner >= 0) & (panel.question_weight > 0)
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
        if panel.has_outcomes and not panel.question_weight[panel.winner >= 0].any():
            raise SactkError("Every resolved question has a question_weight of 0. Raise some.")
        if not can_rank(panel):
            raise SactkError(
                "A leaderboard needs named forecasters on questions that have an outcome. Add the "
                f"column {'outcome' if panel.forecasters else 'forecaster'}."
            )
        if spot is None and (note := note_on_forms(panel)):
            warn(note)
        chosen = is_form(panel) if spot is None else bool(spot)
        scores = QuestionScores.of(panel, spot=chosen)
        if not len(scores.question) and spot is None:
            return cls.of(panel, rank_by, spot=False)
        if not len(scores.question):
            raise SactkError(
                "No named forecaster's forecast stands at the close, since all have ended by then. "
                "Score them over time, with spot=False (--no-spot)."
            )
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
                "coverage": total(scores.coverage) / panel.question_weight[panel.winner >= 0].sum(),
            }).query("questions > 0")  # fmt: skip
        worse = table[self.rank_by] * (1 if self.rank_by == "brier" else -1)
        table = table.assign(rank=_ranks(worse.fillna(2).to_numpy()))
        return table.sort_values("rank", kind="stable", ignore_index=True)

    def by_question(self) -> pd.DataFrame:
        """In the order of the table, and then of the questions."""
        panel, scores = self.panel, self.scores
        table = pd.DataFrame({
            "forecaster": np.array(panel.forecasters, dtype=object)[scores.forecaster],
            "question": np.array(panel.names, dtype=object)[scores.question],
            **{name: getattr(scores, name) for name in ("brier", "peer", "coverage", "lead")},
            "question_weight": panel.question_weight[scores.question],
        })  # fmt: skip
        place = pd.Index(self.table["forecaster"]).get_indexer(table["forecaster"])
        return table.iloc[np.argsort(place, kind="stable")].reset_index(drop=True)

    def rules(self) -> str:
        """How the table was made, in words."""
        panel, resolved = self.panel, self.panel.winner >= 0
        unnamed = int((resolved[panel.question] & (panel.forecaster < 0)).sum())
        unclosed = int((resolved & (panel.lengths > 1) & panel.questions["closed"].isna()).sum())
        uneven = np.ptp(self.table["coverage"].to_numpy()) > _TIE
        sentences = {
            f"Ranked by {RANK_BY[self.rank_by]}.": True,
            "That flatters those who answer late or pick easy questions.": uneven
            and self.rank_by == "brier",
            "Only the forecasts that stood at the close count.": self.spot,
            "Each forecast counts for as long as it stood.": not self.spot,
            f"On {counted(unclosed, 'question')} without a closing date, the time ends with the "
            "last forecast's day.": unclosed and not self.spot,
            "Skill is the sum of one's leads over the others, divided by one's questions plus "
            f"{self.skill.shrinkage:.4g}.": True,
            "Each question counts by its weight.": (panel.question_weight != 1).any(),
            f"The peer score's log score has a floor: a probability below {LOG_FLOOR:g} counts as "
            "that.": True,
            f"The peers include {counted(unnamed, 'forecast')} without a forecaster.": unnamed,
        }
        return " ".join(sentence for sentence, applies in sentences.items() if applies)

    def luck(self) -> str:
        """The table's top, beside what it would be if nobody were better than anyone else."""
        table, skill = self.table, self.skill
        clear, clusters = int((table["lower"] > 0).sum()), skill.clusters
        if not clusters:
            return "No two forecasters ever stood on a question together, so nobody has a lead."
        if not clear and clusters < _FEW_CLUSTERS:
            unit = "cluster" if self.panel.has_clusters else "question"
            return (
                f"With only {counted(clusters, unit)}, nobody's lead can be told from luck. The "
                "order says who did best, and not who will."
            )
        redrawn = skill.by_luck()
        typical, rare = np.quantile(redrawn.max(axis=1), [0.5, 0.95])
        found = "No forecaster's interval lies above 0."
        if clear:
            false = (redrawn > skill.threshold).sum(axis=1).mean()
            found = (
                f"Clearly better than their peers: {clear:,} of "
                f"{counted(len(table), 'forecaster')} "
                f"({listed(table['forecaster'][table['lower'] > 0], 5)}), where luck alone would "
                "typically give "
                f"{f'about {false:.0f}' if false > 0.5 else 'none'}."
            )
        return (
            f"{found} The highest skill is {table['skill'].max():+.4f}. By luck alone it would be "
            f"about {typical:+.4f}, and seldom over {rare:+.4f}."
        )


def _ranks(worse: Floats) -> Ints:
    """From 1 for the smallest. Those who tie share the best of their places."""
    order = np.argsort(worse)
    leads_a_tie = np.diff(worse[order], prepend=-np.inf) > _TIE
    ranks = np.empty(len(order), int)
    ranks[order] = np.maximum.accumulate(np.arange(1, len(order) + 1) * leads_a_tie)
    return ranks
