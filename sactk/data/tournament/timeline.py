"""When each forecast stands, in continuous time: by its timestamps, whatever the model's step."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, Rows, distinct
from sactk.data.tournament.columns import side_by_side
from sactk.data.tournament.panel import LUMPED, NEVER, Panel, resolved_dates, role_column
from sactk.data.tournament.quantities import Stated
from sactk.data.tournament.tidying import forecaster_numbers
from sactk.errors import listed
from sactk.kinds.kind import widened
from sactk.kinds.mixture import Kinds
from sactk.kinds.numeric import NUMERIC, Typical

_BUCKETS_IN_UNIT = 25  # for a numeric question without a range


@dataclass(frozen=True)
class Given(Rows):
    """Forecasts as they were given, and what happened. A quantity is cut into ordered options."""

    kinds: Kinds
    probabilities: Floats  # (forecasts, options)
    winner: Ints
    chance: Floats  # of what happened

    @classmethod
    def of(cls, panel: Panel) -> tuple["Given", Ints]:
        """Every forecast, and its first row."""
        orders = role_column(panel.questions, panel.origin, "order")
        _, row, stated = side_by_side(panel.forecasts, orders)
        question = panel.forecasts["question"].cat.codes.to_numpy(np.int64)[row]
        kinds, winner, binary = (
            panel.kinds[question],
            panel.winner[question],
            panel.binary[question],
        )
        stated[binary, 1] = 1 - stated[binary, 0]
        if LUMPED in panel.forecasts:
            _credit_lumped(panel.forecasts, orders, stated, winner)
        chance = stated[np.arange(len(row)), winner]
        if (numeric := kinds.is_numeric).any():
            rows, own = Stated.of(panel.forecasts, panel.axes), question[numeric]
            standing = panel.question[panel.kinds.is_numeric[panel.question]]
            crowd = Typical.of(standing, panel.distributions)[own]
            cut, winner[numeric] = NUMERIC.as_options(
                rows.distributions, crowd, panel.axes[own].scored_outcome
            )
            has_bins = np.bincount(own[rows.forecast], rows.probability >= 0)[own] > 0
            chance[numeric] = rows.chance_of_outcome(crowd.unit / _BUCKETS_IN_UNIT, has_bins)
            stated = widened(stated, max(cut.shape[1] - stated.shape[1], 0))
            stated[numeric, : cut.shape[1]], kinds.n_options[numeric] = cut, cut.shape[1]
        return cls(kinds, stated, winner, chance), row


def _credit_lumped(
    forecasts: pd.DataFrame, orders: pd.Series, stated: Floats, winner: Ints
) -> None:
    """Where options were one when a forecast was made, the one that won gets all their chance."""
    lumped = side_by_side(forecasts.assign(probability=forecasts[LUMPED]), orders)[2] == 1
    lumped &= lumped[np.arange(len(winner)), winner][:, None] & (winner >= 0)[:, None]
    total = (stated * lumped).sum(axis=1)
    stated[lumped] = 0
    stated[np.arange(len(winner)), winner] += total


@dataclass(frozen=True)
class Timeline:
    """Every forecast on a resolved question, by question and then time.

    Times are moments of the calendar. A forecast stands from its `start` until before its `stop`.
    """

    question: Ints
    forecaster: Ints  # an unnamed forecaster is a new person each time
    given: Given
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
        given, row = Given.of(panel)
        resolved = panel.is_resolved[question[row]]
        given, row = given[resolved], row[resolved]
        question, forecaster = question[row], forecaster_numbers(forecasts, row)

        opened, closed, due = _lives(panel)
        made, close = calendar.moments(forecasts["date"])[row], closed[question]
        view = distinct(question, forecaster)[1]
        replaced = pd.Series(made).groupby(view).shift(-1, fill_value=NEVER).to_numpy()
        ended = np.full(len(row), NEVER)
        if "ended" in panel.origin.roles and "ended" in forecasts:
            ends = forecasts["ended"].iloc[row]
            ended[ends.notna()] = calendar.moments(ends.dropna())
        start = made.clip(opened[question], close)
        return cls(
            question=question,
            forecaster=forecaster,
            given=given,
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
            given=self.given[kept],
            start=np.zeros(kept.sum(), int),
            stop=np.ones(kept.sum(), int),
            stands_at_close=kept[kept],
            life=np.ones_like(self.life),
            planned_life=np.ones_like(self.life),
        )


def is_form(panel: Panel) -> bool:
    """Whether each person gave all their answers at one moment."""
    return bool(panel.forecaster.max() >= 0 and not _came_back(panel).any())


def note_on_forms(panel: Panel) -> str:
    """What the leaderboard makes of a form whose answers came at different moments, if anything."""
    if not panel.has_outcomes or panel.forecaster.max() < 0 or np.ptp(panel.moment) == 0:
        return ""
    came_back = _came_back(panel)
    if not came_back.any():
        return (
            "Each forecaster gave all their answers at one moment, as on a form. The leaderboard "
            "therefore takes them as one round, a spot contest, in which answering early earns "
            "nothing. To score over time, set spot=False (--no-spot)."
        )
    person = panel.forecaster[distinct(panel.view)[0]]
    several = np.bincount(person[person >= 0], minlength=len(came_back)) > 1
    if (several & ~came_back).sum() > 2 * came_back.sum():
        return (
            "Most forecasters gave all their answers at one moment, as on a form, but not "
            f"{listed(np.array(panel.forecasters)[came_back], 3)}. The leaderboard therefore "
            "scores over time, which rewards answering early. To score only the last answers, set "
            "spot=True (--spot)."
        )
    return ""


def _came_back(panel: Panel) -> Bools:
    """By named forecaster: whether they answered at more than one moment."""
    person = panel.forecasts["forecaster"].cat.codes.to_numpy()
    person, made = person[person >= 0], panel.calendar.moments(panel.forecasts["date"])[person >= 0]
    one_of_theirs = np.zeros(len(panel.forecasters), made.dtype)
    one_of_theirs[person] = made
    return np.bincount(person, made != one_of_theirs[person], len(one_of_theirs)) > 0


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


def as_stated(panel: Panel) -> Floats:
    """The panel's probabilities before clipping. A yes/no question has only its first column."""
    orders = role_column(panel.questions, panel.origin, "order")
    _, row, stated = side_by_side(panel.forecasts, orders)
    return stated[np.searchsorted(row, panel.row)]
