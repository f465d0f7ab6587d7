"""When each forecast stands, in continuous time: by its timestamps, whatever the model's step."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, Rows, distinct, sum_by
from sactk.data.columns import side_by_side
from sactk.data.panel import LUMPED, NEVER, NO_PEER, SPOT, Panel, resolved_dates, role_column
from sactk.data.quantities import Stated
from sactk.data.tidying import forecaster_numbers
from sactk.forms.kinds.distributions import SCORED


@dataclass(frozen=True)
class Given(Rows):
    """Forecasts as they were given, and what happened."""

    probabilities: Floats  # (forecasts, options), with a placeholder for a numeric forecast
    quantiles: Floats  # (forecasts, scored levels, if any question is numeric), on its axis
    chance: Floats  # of what happened; for a quantity of its bucket, or NaN if it has none

    @classmethod
    def of(cls, panel: Panel) -> tuple["Given", Ints]:
        """Every forecast, and its first row."""
        forecasts, orders = panel.arranged, role_column(panel.questions, panel.origin, "order")
        _, row, stated = side_by_side(forecasts, orders)
        question = forecasts["question"].cat.codes.to_numpy(np.int64)[row]
        winner, binary = panel.winner[question], panel.binary[question]
        stated[binary, 1] = 1 - stated[binary, 0]
        if LUMPED in forecasts:
            _credit_lumped(forecasts, orders, stated, winner)
        chance, numeric = stated[np.arange(len(row)), winner], panel.kinds.is_numeric[question]
        quantiles = np.zeros((len(row), len(SCORED) * numeric.any()))
        if numeric.any():
            rows = Stated.of(forecasts, panel.axes)
            quantiles[numeric] = rows.distributions.quantiles[:, SCORED]
            chance[numeric] = np.where(
                has_buckets(panel)[question[numeric]], rows.chance_of_outcome(), np.nan
            )
        return cls(stated, quantiles, chance), row


def has_buckets(panel: Panel) -> Bools:
    """By question: whether it has a range to cut up, and most people gave it distributions."""
    numeric = panel.kinds.is_numeric[panel.question]
    first = distinct(panel.pair[numeric])[0]
    votes = np.where(panel.distributions.is_point[first], -1, 1)
    has_range = np.isfinite(panel.axes.high - panel.axes.low)
    return has_range & (sum_by(panel.question[numeric][first], votes, len(panel.names)) > 0)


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
    stands_at_spot: Bools  # which is the close, unless the platform has a time for it
    is_peer: Bools  # of the others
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
        pair = distinct(question, forecaster)[1]
        replaced = pd.Series(made).groupby(pair).shift(-1, fill_value=NEVER).to_numpy()
        ended, start = ends_of(panel)[row], made.clip(opened[question], close)
        spot, is_peer = _spot_times(panel, row), np.ones(len(row), bool)
        if NO_PEER in forecasts:
            is_peer = forecasts[NO_PEER].to_numpy(float, na_value=0)[row] == 0
        return cls(
            question=question,
            forecaster=forecaster,
            given=given,
            start=start,
            stop=np.minimum(replaced, ended).clip(start, close),
            stands_at_spot=np.where(
                (opened[question] < spot) & (spot < close - 1),
                (made <= spot) & (spot < np.minimum(replaced, ended)),
                (replaced == NEVER) & ~ends_early(panel)[row],
            ),
            is_peer=is_peer,
            life=(closed - opened).clip(1),
            planned_life=(due - opened).clip(1),
        )

    def only(self, rows: Bools) -> "Timeline":
        if rows.all():
            return self
        per_question = "life", "planned_life"
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if k not in per_question})

    def at_spot(self) -> "Timeline":
        """As if the forecasts that stand at the spot had stood throughout, and no others had."""
        kept, one = self.only(self.stands_at_spot), np.ones_like(self.life)
        start = np.zeros_like(kept.start)
        return replace(kept, start=start, stop=start + 1, life=one, planned_life=one)


def _spot_times(panel: Panel, row: Ints) -> Floats:
    """For these rows of the forecasts: the moment of their question's spot score, or NaN."""
    if SPOT in panel.questions:
        row = panel.forecasts["question"].cat.codes.to_numpy(np.int64)[row]
    for table in (panel.questions, panel.forecasts):
        if SPOT in table:
            return 1e6 * table[SPOT].to_numpy(float, na_value=np.nan)[row]
    return np.full(len(row), np.nan)


def ends_of(panel: Panel) -> Ints:
    """By row of the forecasts: the moment at which it is withdrawn or expires, or NEVER."""
    ended = np.full(len(panel.forecasts), NEVER)
    if "ended" in panel.origin.roles and "ended" in panel.forecasts:
        ends = panel.forecasts["ended"]
        ended[ends.notna()] = panel.calendar.moments(ends.dropna())
    return ended


def ends_early(panel: Panel) -> Bools:
    """By row of the forecasts: whether it ends before its question closes."""
    ended = ends_of(panel)
    if (ended == NEVER).all():
        return ended < NEVER
    close = _lives(panel)[1][panel.forecasts["question"].cat.codes]
    return ended < close - (not panel.calendar.numbered)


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
    _, row, stated = side_by_side(panel.arranged, orders)
    return stated[np.searchsorted(row, panel.row)]
