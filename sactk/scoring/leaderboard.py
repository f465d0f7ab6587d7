"""`sactk.leaderboard`: who forecasts well, and how sure that is."""

import numpy as np
import pandas as pd
from scipy import special

from sactk.arrays import Floats, distinct
from sactk.data.tournament.panel import Panel
from sactk.data.tournament.standing import Changes
from sactk.data.tournament.tables import Tournament, panel_of
from sactk.errors import SactkError, counted, require_type
from sactk.scoring.scores import brier_score
from sactk.scoring.track_records import TrackRecords

_LEAST = 1e-9  # keeps the log score of an unclipped 0 finite
_PERMUTED_SCORES = 4_000_000  # over all permutations, which bounds their time


def leaderboard(data: Tournament) -> pd.DataFrame:
    """Each forecaster's record on the resolved questions, from the best to the worst.

    The columns are the `forecaster`, how many `questions` they forecast, their mean `brier` score
    (lower is better), their total `peer` score as Metaculus defines it, and their `skill` with its
    95% interval from `lower` to `upper`. Skill is by how much their Brier score can be expected to
    beat their peers' on a new question, so higher is better. `rank` goes by skill.
    """
    require_type("data", data, Tournament, "sactk.leaderboard(data)")
    panel = panel_of(data)
    if not can_rank(panel):
        raise SactkError(
            "A leaderboard needs named forecasters on questions that have an outcome. Add the "
            f"column {'outcome' if panel.forecasters else 'forecaster'}."
        )
    scored, size = (
        (panel.winner[panel.question] >= 0) & (panel.forecaster >= 0),
        len(panel.forecasters),
    )
    first, view = distinct(panel.view[scored])
    person = panel.forecaster[scored]
    questions = np.bincount(person[first], minlength=size)
    steps, peer = _standing_and_peer_score(panel)
    steps = steps[scored] + 1e-9  # one that was withdrawn at once counts if it is all there is
    loss = brier_score(panel.probabilities, panel.winner[panel.question])[scored]
    by_view = np.bincount(view, steps * loss) / np.bincount(view, steps)
    skill, sd = TrackRecords.of(panel).posterior()
    reach = special.ndtri(0.975) * sd
    table = pd.DataFrame({
        "forecaster": panel.forecasters,
        "questions": questions,
        "brier": np.bincount(person[first], by_view, size) / questions.clip(1),
        "peer": np.bincount(person, peer[scored], size),
        "skill": skill,
        "lower": skill - reach,
        "upper": skill + reach,
    })[questions > 0]  # fmt: skip
    table["rank"] = table["skill"].round(9).rank(method="min", ascending=False).astype(int)
    return table.sort_values("rank", kind="stable", ignore_index=True)


def permutation_summary(panel: Panel, table: pd.DataFrame) -> str:
    """The leaderboard's top, beside what it would be if nobody were better than anyone else."""
    records, rng = TrackRecords.of(panel), np.random.default_rng(0)
    permutations = np.clip(_PERMUTED_SCORES // max(len(records.score), 1), 20, 400)
    permuted = np.array([records.permuted_skill(rng) for _ in range(permutations)])
    false_findings = (permuted > special.ndtri(0.975) * records.posterior()[1]).sum(axis=1).mean()
    typical, rare = np.quantile(permuted.max(axis=1), [0.5, 0.95])
    clear, by_chance = (
        (table["lower"] > 0).sum(),
        f"about {false_findings:.0f}" if false_findings > 0.5 else "none",
    )
    return (
        f"Clearly better than their peers: {clear:,} of {counted(len(table), 'forecaster')}, where "
        f"luck alone would typically give {by_chance}. The leader's skill is "
        f"{table['skill'].max():+.4f}. By luck alone it would be about {typical:+.4f}, and seldom "
        f"over {rare:+.4f}."
    )


def can_rank(panel: Panel) -> bool:
    return bool(((panel.winner[panel.question] >= 0) & (panel.forecaster >= 0)).any())


def _standing_and_peer_score(panel: Panel) -> tuple[Floats, Floats]:
    """For each forecast: the steps for which it stands, and its part of the peer score.

    Among n forecasts whose log scores sum to S, the score l is above the others' mean by
    (n·l − S)/(n − 1).
    """
    changes = Changes.of(panel)
    (start, stop), size = changes.spans(panel.ended), len(changes.step) + 1
    winner = panel.winner[panel.question]
    log_score = np.log(panel.probabilities[np.arange(len(winner)), winner].clip(_LEAST))

    def standing(values: Floats) -> Floats:
        return np.cumsum(np.bincount(start, values, size) - np.bincount(stop, values, size))[:-1]

    def while_standing(per_step: Floats) -> Floats:
        running = np.append(0, np.cumsum(changes.durations * per_step))
        return running[stop] - running[start]

    n, total = standing(np.ones(len(winner))), standing(log_score)
    per_other = (n > 1) / (n - 1).clip(1)
    lead = log_score * while_standing(n * per_other) - while_standing(total * per_other)
    return while_standing(np.ones(len(n))), 100 * lead / panel.lengths[panel.question]
