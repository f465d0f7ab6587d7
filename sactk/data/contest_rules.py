"""The rules of a contest that are guessed from its forecasts, which an entrant can thus move."""

import numpy as np

from sactk.arrays import Bools, distinct
from sactk.data.panel import Panel
from sactk.data.timeline import ends_early
from sactk.errors import counted, listed


def is_form(panel: Panel) -> bool:
    """Whether each person gave all their answers at one moment, and withdrew none."""
    return bool(panel.forecaster.max() >= 0 and not _came_back(panel).any())


def note_on_forms(panel: Panel, *, for_ranking: bool = False) -> str:
    """What the leaderboard makes of a form whose answers came at different moments, if anything.

    A ranking is also told of any table in which just one person came back, however small it is.
    """
    if not panel.has_outcomes or panel.forecaster.max() < 0:
        return ""
    came_back = _came_back(panel)
    if not came_back.any():
        return bool(np.ptp(panel.moment)) * (
            "Each forecaster gave all their answers at one moment, as on a form. The leaderboard "
            "therefore takes them as one round, a spot contest, in which answering early earns "
            "nothing. To score over time, set spot=False (--no-spot)."
        )
    person = panel.forecaster[distinct(panel.pair)[0]]
    answers = np.bincount(person[person >= 0], minlength=len(came_back))
    one_decides = for_ranking and came_back.sum() == 1 < np.count_nonzero(answers)
    if one_decides or ((answers > 1) & ~came_back).sum() > 2 * came_back.sum():
        return (
            "Most forecasters gave all their answers at one moment, as on a form, but not "
            f"{listed(np.array(panel.forecasters)[came_back], 3)}, who came back to answer or to "
            "withdraw. The leaderboard therefore scores over time, which rewards answering early. "
            "To score only the last answers, set spot=True (--spot)."
        )
    return ""


def _came_back(panel: Panel) -> Bools:
    """By named forecaster: whether they answered at more than one moment, or withdrew."""
    person = panel.forecasts["forecaster"].cat.codes.to_numpy()
    made, withdrew = panel.calendar.moments(panel.forecasts["date"]), ends_early(panel)
    person, made, withdrew = (each[person >= 0] for each in (person, made, withdrew))
    one_of_theirs = np.zeros(len(panel.forecasters), made.dtype)
    one_of_theirs[person] = made
    return np.bincount(person, (made != one_of_theirs[person]) | withdrew, len(one_of_theirs)) > 0


def warnings_over_time(panel: Panel) -> list[str]:
    """Of the questions whose opening or close is taken from the forecasts."""
    if panel.origin.hub:  # whose rounds no entrant can move
        return []
    question = panel.forecasts["question"].cat.codes.to_numpy(np.int64)
    made = panel.calendar.moments(panel.forecasts["date"])
    first = distinct(question)[0]
    is_first = made == made[first][question]
    counts = panel.is_resolved & (panel.question_weight > 0)
    counts &= np.bincount(question, ~is_first) > 0  # at a single moment, time plays no part
    openers = distinct(panel.question, panel.forecaster)[0]
    openers = openers[panel.moment[openers] == made[first][panel.question[openers]]]
    has_one_opener = np.bincount(panel.question[openers], minlength=len(counts)) < 2
    guessed = {
        ("close", "ends with the day of its last", "late", "closed"): (
            panel.questions["closed"].isna().to_numpy()
        ),
        ("opening", "begins with its first", "early", "opened"): (
            has_one_opener & ("opened" not in panel.origin.roles)
        ),
    }
    return [
        f"The ranks rest on a guessed {end} for {counted(len(names), 'question')} "
        f"({listed(names, 3)}), where the time {rule} forecast. One entrant can move that, and "
        f"everyone's scores with it, by forecasting {when}. Give the date in a column {column}."
        for (end, rule, when, column), is_guessed in guessed.items()
        if len(names := np.array(panel.names, object)[counts & is_guessed])
    ]
