"""When each forecast stands, in continuous time: by its timestamps, whatever the model's step."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, distinct
from sactk.data.tournament.panel import NEVER, Panel, resolved_dates, side_by_side

AS_A_FORM = (
    "Each forecaster gave all their answers at one moment, as on a form. The leaderboard therefore "
    "takes them as one round, a spot contest, in which answering early earns nothing. To score "
    "over time, set spot=False (--no-spot)."
)


@dataclass(frozen=True)
class Timeline:
    """Every forecast on a resolved question, by question and then time.

    Times are moments of the calendar. A forecast stands from its `start` until before its `stop`.
    """

    question: Ints
    forecaster: Ints  # an unnamed forecaster is a new person each time
    probabilities: Floats  # (forecasts, options), as they were given
    start: Ints
    stop: Ints
    stands_at_close: Bools
    # One entry per question, for its time from the opening.
    life: Ints  # until it closed or its outcome was known
    planned_life: Ints  # until it was due to close

    @classmethod
    def of(cls, panel: Panel) -> "Timeline":
        forecasts, calendar = panel.forecasts, panel.calendar
        question = forecasts["question"].cat.codes.to_numpy(np.int64)
        _, row, probabilities = side_by_side(forecasts, question, len(panel.names))
        resolved = panel.winner[question[row]] >= 0
        row, probabilities = row[resolved], probabilities[resolved]
        question, forecaster = question[row], np.full(len(row), -1)
        binary = panel.binary[question]
        probabilities[binary, 1] = 1 - probabilities[binary, 0]
        if panel.forecasters:
            forecaster = forecasts["forecaster"].cat.codes.to_numpy(np.int64)[row]
        forecaster = np.where(forecaster < 0, -1 - np.arange(len(row)), forecaster)

        opened, closed, due = _lives(panel)
        made, close = calendar.moments(forecasts["date"])[row], closed[question]
        view = distinct(question, forecaster)[1]
        replaced = pd.Series(made).groupby(view).shift(-1, fill_value=NEVER).to_numpy()
        ended = np.full(len(row), NEVER)
        if "ended" in panel.origin.roles and "ended" in forecasts:
            given = forecasts["ended"].iloc[row]
            ended[given.notna()] = calendar.moments(given.dropna())
        start = made.clip(opened[question], close)
        return cls(
            question=question,
            forecaster=forecaster,
            probabilities=probabilities,
            start=start,
            stop=np.minimum(replaced, ended).clip(start, close),
            stands_at_close=(replaced == NEVER) & (ended >= close - (not calendar.numbered)),
            life=(closed - opened).clip(1),
            planned_life=(due - opened).clip(1),
        )

    def at_close(self) -> "Timeline":
        """As if the forecasts that stand at the close had stood throughout, and no others had."""
        kept = self.stands_at_close
        return replace(
            self,
            question=self.question[kept],
            forecaster=self.forecaster[kept],
            probabilities=self.probabilities[kept],
            start=np.zeros(kept.sum(), int),
            stop=np.ones(kept.sum(), int),
            stands_at_close=kept[kept],
            life=np.ones_like(self.life),
            planned_life=np.ones_like(self.life),
        )


def is_form(panel: Panel) -> bool:
    """Whether each person gave all their answers at one moment."""
    if not panel.forecasters:
        return False
    person = panel.forecasts["forecaster"].cat.codes.to_numpy()
    named, made = person >= 0, panel.calendar.moments(panel.forecasts["date"])
    one_of_theirs = np.zeros(len(panel.forecasters), made.dtype)
    one_of_theirs[person[named]] = made[named]
    return bool(named.any() and (made == one_of_theirs[person])[named].all())


def answered_a_form_over_time(panel: Panel) -> bool:
    """Whether it changes any score that a form is taken as one round."""
    return bool(panel.has_outcomes and np.ptp(panel.moment) > 0 and is_form(panel))


def _lives(panel: Panel) -> tuple[Ints, Ints, Ints]:
    """When each question opened, really closed, and was due to close."""
    questions, calendar = panel.questions, panel.calendar
    latest = panel.forecasts.groupby("question", observed=True)["date"].max()
    opened = calendar.moments(questions["opened"])
    last_day = latest if calendar.numbered else latest.dt.normalize()
    closed = calendar.ends(questions["closed"], calendar.ends(last_day, opened))
    due = np.maximum(closed, calendar.ends(questions["deadline"], closed))
    closed = np.minimum(closed, calendar.ends(resolved_dates(questions, panel.origin), closed))
    return opened, np.maximum(closed, opened), due
