"""The notes beneath a leaderboard: its scoring rules, and how much of it could be luck."""

import numpy as np

from sactk.data.timeline import has_buckets
from sactk.errors import counted, listed
from sactk.forms.options import LOG_FLOOR
from sactk.forms.quantities import BUCKET_FLOOR
from sactk.scoring.leaderboard import RANK_BY, Leaderboard
from sactk.scoring.scores import TIE

_FEW_CLUSTERS = 6  # with fewer, luck gives an unbroken run of wins over once in forty times


def rules_of(board: Leaderboard) -> str:
    """How the table was made, in words."""
    panel, resolved = board.panel, board.panel.is_resolved
    unnamed = int((resolved[panel.question] & (panel.forecaster < 0)).sum())
    unclosed = int((resolved & (panel.lengths > 1) & panel.questions["closed"].isna()).sum())
    numeric = resolved & panel.kinds.is_numeric
    uneven = np.ptp(board.table["coverage"].to_numpy()) > TIE
    sentences = {
        f"Ranked by {RANK_BY[board.rank_by]}.": True,
        "That flatters those who answer late or pick easy questions.": uneven
        and board.rank_by == "brier",
        "Only the forecasts that were current at the close count.": board.spot,
        "Each forecast counts for as long as it was current.": not board.spot,
        f"On {counted(unclosed, 'question')} without a closing date, the time ends with the "
        "last forecast's day, which one entrant can move.": unclosed and not board.spot,
        "Skill is the sum of one's leads over the others, divided by one's questions plus "
        f"{board.skill.shrinkage:.4g}.": True,
        "With ordered options, a lead is in the ranked probability score.": (
            resolved & panel.kinds.is_ordered & ~panel.kinds.is_numeric
        ).any(),
        "Each question counts by its weight.": (panel.question_weight != 1).any(),
        f"The peer score's log score has a floor: a probability below {LOG_FLOOR:g} counts as "
        "that.": True,
        "On a numeric question, a third of the scaled score stands for the Brier score. It is the "
        "error of the quantiles, on a scale that the other entrants' first forecasts set.": (
            numeric.any()
        ),
        "Where such a question has a range and most gave distributions, the peer score is half "
        f"that for the chance of the outcome's bucket, with a floor of {BUCKET_FLOOR:.5f}.": (
            numeric & has_buckets(panel)
        ).any(),
        "Without a range, or on point estimates, the peer score is 100 times the lead in the "
        "scaled score.": (numeric & ~has_buckets(panel)).any(),
        f"The peers include {counted(unnamed, 'forecast')} without a forecaster.": unnamed,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def luck_in(board: Leaderboard) -> str:
    """A comparison in words of the table's top with its null distribution under equal skill."""
    table, skill = board.table, board.skill
    clear, clusters = int((table["lower"] > 0).sum()), skill.clusters
    if not clusters:
        return "No two forecasters ever overlapped on a question, so nobody has a lead."
    if not clear and clusters < _FEW_CLUSTERS:
        unit = "cluster" if board.panel.has_clusters else "question"
        return (
            f"With only {counted(clusters, unit)}, nobody's lead can be told from luck. The "
            "order says who did best, and not who will."
        )
    redrawn = skill.by_luck()
    typical, rare = np.quantile(redrawn.max(axis=1), [0.5, 0.95])
    verdict = "No forecaster's interval lies above 0."
    if clear:
        false = (redrawn > skill.threshold).sum(axis=1).mean()
        verdict = (
            f"Clearly better than their peers: {clear:,} of "
            f"{counted(len(table), 'forecaster')} "
            f"({listed(table['forecaster'][table['lower'] > 0], 5)}), where luck alone would "
            "typically give "
            f"{f'about {false:.0f}' if false > 0.5 else 'none'}."
        )
    return (
        f"{verdict} The highest skill is {table['skill'].max():+.4f}. By luck alone it would be "
        f"about {typical:+.4f}, and seldom over {rare:+.4f}."
    )
