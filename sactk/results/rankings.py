"""`sactk.leaderboard`: who forecasts well, in a tournament's, a hub's or a panel's own terms."""

from collections.abc import Callable, Sequence

import pandas as pd

from sactk.data.panel import Panel
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, require_choice, require_type
from sactk.methods import cooke
from sactk.scoring import relative_wis
from sactk.scoring.leaderboard import RANK_BY, Leaderboard
from sactk.scoring.leaderboard_words import luck_in, rules_of

RANKINGS = (*RANK_BY, "wis", "cooke")
_TIME_COVERED = (
    "The column coverage is the share of the time covered by a forecast, and says nothing of "
    "intervals."
)


def leaderboard(
    data: Tournament,
    rank_by: str = "skill",
    spot: bool | None = None,
    *,
    by_question: bool = False,
    baseline: str | None = None,
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Each forecaster's record on the resolved questions, from the best to the worst.

    Scores run in continuous time, on the probabilities as they were given. The log score behind
    `peer` has a floor: it takes a probability below 0.0001 as 0.0001. On a numeric question,
    a third of the scaled score takes the place of the Brier score.

    Args:
        data: From `sactk.read`.
        rank_by: `skill`, `peer` or `brier`. Numeric questions can also be ranked by `wis`, as
            hubs do, or by `cooke`, as the classical model does. Ties share a rank.
        spot: Score only the forecasts that are current at the close. That is the default if each
            person gave all their answers at one moment, as on a form, and withdrew none.
        by_question: Give a row for each `forecaster` and `question`, with its `brier`, `peer` and
            `coverage`, the `lead` that skill is made from, and the `question_weight` that
            multiplies each of them in the totals.
        baseline: With `wis`, the forecaster whose relative scores are set to 1.
        by: With `wis`, one or more columns, such as `horizon`, within whose values to compare.

    Returns:
        A table with a row for each forecaster, unless `by_question` is set. The columns are the
            `forecaster`, how many `questions` they forecast, their mean `brier` score (lower is
            better), their total `peer` score as Metaculus defines it, their `skill` with its 95%
            interval from `lower` to `upper`, their `rank`, and their `coverage`, which is the share
            of the questions' time for which they had a forecast. Skill is by how much their Brier
            score can be expected to beat their peers' on a new question, so higher is better.

            With `wis` the columns are the `forecaster`, their number of `tasks`, their pairwise
            `relative_wis` and `relative_log_wis`, their mean `wis` and `log_wis`, how often their
            intervals held (`coverage_50`, `coverage_90`, `coverage_95`), and their `rank`. The log
            scale is log(1 + x), with any x below 0 taken as 0. A hub's own ensembles have rows too.

            With `cooke` they are the `study`, the `forecaster`, their `questions`,
            `statistical_accuracy`, `information`, `weight` and `rank`, and the weighted pool's
            `pool_accuracy` and `pool_information`. Shared questions make a study.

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
    panel = panel_of(data)
    return ranking(panel, rank_by, spot=spot, by_question=by_question, baseline=baseline, by=by)[0]


def ranking(
    panel: Panel,
    rank_by: str,
    *,
    spot: bool | None = None,
    by_question: bool = False,
    baseline: str | None = None,
    by: str | Sequence[str] | None = None,
) -> tuple[pd.DataFrame, Callable[[], str]]:
    """The table, and a function for the notes beneath it, which can take a while."""
    require_choice("rank_by", rank_by, RANKINGS)
    if rank_by != "wis" and (baseline is not None or by):
        raise SactkError("baseline and by are for relative WIS. Add rank_by='wis' (--rank-by wis).")
    if rank_by in RANK_BY:
        board = Leaderboard.of(panel, rank_by, spot)
        table = board.by_question() if by_question else board.table
        return table, lambda: f"{luck_in(board)}\n\n{rules_of(board)} {_TIME_COVERED}"
    if spot is not None or by_question:
        raise SactkError(f"spot and by_question do not apply to {rank_by}. Drop them.")
    if rank_by == "cooke":
        return cooke.expert_table(panel), lambda: cooke.EXPLANATION
    columns = [by] if isinstance(by, str) else [*dict.fromkeys(by or [])]
    return relative_wis.relative_wis(panel, baseline, columns), lambda: relative_wis.EXPLANATION
