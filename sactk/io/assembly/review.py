"""Final checks of what was read: notes on the rules applied, and warnings of a misreading."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, distinct, unroll
from sactk.data.contest_rules import note_on_forms
from sactk.data.panel import NEVER, Panel
from sactk.data.quantities import FORECAST_ROLES
from sactk.data.standing import next_steps
from sactk.data.tidying import PART, count_forecasts, forecast_numbers, numeric_rows
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import counted, listed
from sactk.io.assembly.independence import point_out_related_questions, point_out_summaries
from sactk.io.layout.evidence import ColumnEvidence
from sactk.io.layout.unfilled import as_date_or_question, in_role
from sactk.io.parsing.dates import DateRules
from sactk.io.parsing.doubts import Doubt
from sactk.io.parsing.table import Table, as_text, at_row, at_rows

# A stray date lies at least this many days or steps from the others, and this many of their spans.
_STRAY_GAP, _STRAY_SPANS = 300, 3
_STRAY_SHARE = 0.02
TIES = "one forecaster has different probabilities for one question at the same time"


def review(data: Tournament, tables: Sequence[Table]) -> None:
    table = tables[0]
    point_out_related_questions(panel_of(data), tables)
    point_out_summaries(panel_of(data), table)
    arranged = panel_of(data).arranged
    _point_out_ties(data, arranged, table)
    _point_out_strays_within_questions(data, table)
    _point_out_monthly_dates(data, table)
    _point_out_negative_counts(panel_of(data), table)
    _note_rules_applied(panel_of(data), arranged, table)


def _point_out_negative_counts(panel: Panel, table: Table) -> None:
    if not panel.axes.is_count.any():
        return
    is_negative = panel.axes.scored_outcome < 0
    if "value" in panel.forecasts:
        is_negative[panel.forecasts["question"].cat.codes[panel.forecasts["value"] < 0]] = True
    if names := np.array(panel.names)[is_negative & panel.axes.is_count].tolist():
        table.notes.announce(
            f"{table.source}: the axis is count, but a forecast or the outcome is below 0 on "
            f"{counted(len(names), 'question')} ({listed(names, 3)}). The model takes such a value "
            "as 0. Correct it, or make the axis linear."
        )


def point_out_strays(tables: Sequence[Table], frames: Sequence[pd.DataFrame]) -> None:
    """Warn of a few dates far from all the others of their column, which are likely typos."""
    for table, frame in zip(tables, frames, strict=True):
        for name in (name for name in ("date", "opened", "closed") if name in frame):
            days = _days(frame[name])
            known = np.sort(pd.unique(days[~np.isnan(days)].round()))
            if len(known) < 2:
                continue
            split = int(np.diff(known).argmax()) + 1
            gap, later = known[split] - known[split - 1], days.round() >= known[split]
            for stray, others in (
                (later, known[:split]),
                (~later & ~np.isnan(days), known[split:]),
            ):
                far = gap > max(_STRAY_GAP, _STRAY_SPANS * np.ptp(others))
                if far and _are_few(frame.index[stray], frame.index):
                    _announce_stray(table, frame, name, stray)


def _point_out_strays_within_questions(data: Tournament, table: Table) -> None:
    """Warn of dates far from those of the other forecasts on their question.

    In data of many years, a typo stands out only within its question.
    """
    forecasts = data.forecasts
    days, sizes = _days(forecasts["date"]), np.bincount(forecasts["question"].cat.codes)
    last = (sizes.cumsum() - 1)[sizes > 2]
    first = last - sizes[sizes > 2] + 1
    spans = days[last - 1] - days[first + 1]
    limit = max(_STRAY_GAP, _STRAY_SPANS * spans.max(initial=0))
    stray = np.zeros(len(days), dtype=bool)
    stray[first], stray[last] = (
        days[first + 1] - days[first] > limit,
        days[last] - days[last - 1] > limit,
    )
    if stray.any() and _are_few(forecasts.index[stray], forecasts.index):
        _announce_stray(table, forecasts, "date", stray)


def _days(dates: pd.Series) -> Floats:
    if dates.dtype.kind == "M":
        return (dates.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    return dates.to_numpy(float, na_value=np.nan)


def _are_few(some: pd.Index, rows: pd.Index) -> bool:
    return (
        some.nunique() <= max(1, _STRAY_SHARE * len(rows)) and some.nunique() < rows.nunique() / 2
    )


def _announce_stray(table: Table, frame: pd.DataFrame, name: str, stray: Bools) -> None:
    rows = frame.index[stray]
    where = f"{at_row(table.source, rows[0])}, column {table.headers[name]!r}"
    more = f" (so do {counted(rows.nunique() - 1, 'more row')})" if rows.nunique() > 1 else ""
    date = as_text(frame[name][stray].iloc[0]).removesuffix(" 00:00:00")
    if not any(note.startswith(where) for note in table.notes):
        table.notes.announce(
            f"{where}: {date} lies far from the other dates{more}. It was read as it stands. "
            "Correct it if it is a typo."
        )


def _point_out_monthly_dates(data: Tournament, table: Table) -> None:
    dates = data.forecasts["date"]
    if panel_of(data).calendar.unit == "day":
        moments = dates.to_numpy()
        if (moments == moments.astype("datetime64[M]")).all() and dates.nunique() > 2:
            table.notes.announce(
                f"{table.where('date')}: every date is the first of a month, but a step is a day. "
                "If the forecasts are monthly or quarterly, set the option step."
            )


def _point_out_ties(data: Tournament, forecasts: pd.DataFrame, table: Table) -> None:
    """Warn of different probabilities from one person at the same time, which are no update."""
    replaced = count_forecasts(forecasts, np.ones(len(forecasts), bool)) - len(panel_of(data).row)
    if "forecaster" not in forecasts or not replaced:
        return
    rows, tie = _ties(forecasts, standing=panel_of(data).row)
    if not len(rows):
        return
    tied, dates = forecasts.iloc[rows], forecasts["date"].iloc[rows]
    # Two forecasts that bear only the same day or step may well be an update.
    exact = "date" not in table.headers or (
        dates.dtype.kind == "M" and (dates != dates.dt.normalize()).any()
    )
    differing = []
    for name in (name for name in data.features if name in forecasts):
        values = np.bincount(tie[distinct(tie, pd.factorize(tied[name])[0])[0]])
        if (values > 1).mean() >= 0.5:
            differing.append(name)
    if not (exact or differing):
        return
    one = tied.index[tie == tie[tied.index.argmin()]]
    problem = (
        f"{at_rows(table.source, one[:2])}: {TIES} ({counted(int(tie.max()) + 1, 'such case')}), "
        "and only the last row of each was used."
    )
    if not differing:
        table.notes.announce(
            f"{problem} No other column tells them apart. Check the columns question and "
            "forecaster."
        )
        return
    dated = list(
        filter(
            ColumnEvidence(table, DateRules(), []).holds_dates,
            [name for name in differing if name in table.frame],
        )
    )
    others = [name for name in differing if name not in dated]
    question = (
        "Is that the option, the date, or a part of the question or of the forecaster? Name it "
        "with the option columns, after any columns that now have that role."
    )
    readings = [
        in_role("option", "the option", others),
        as_date_or_question(table.key, dated, others),
    ]
    table.notes.announce(
        Doubt(f"{problem} They differ in {listed(differing, 3)}.", question, readings)
    )


def _ties(forecasts: pd.DataFrame, standing: Ints) -> tuple[Ints, Ints]:
    """The rows of sorted forecasts that tie but differ in probability, and their ties' numbers."""
    question, person = (
        forecasts[n].cat.codes.to_numpy(np.int64) for n in ("question", "forecaster")
    )
    moves = (np.diff(question) != 0) | (np.diff(forecasts["date"].astype("int64")) != 0)
    keys = np.append(0, moves.cumsum()) * (person.max() + 1) + person
    if {"option", PART} & set(forecasts):
        place = unroll(np.bincount(forecast_numbers(forecasts)))[1]
        keys = keys * (place.max() + 1) + place
    if spreads := [name for name in FORECAST_ROLES[1:] if PART in forecasts and name in forecasts]:
        # A point beside a distribution is no clash, and has a note of its own.
        keys = 2 * keys + forecasts[spreads].notna().any(axis=1).to_numpy()
    # One row of every tie was replaced, and those are few to look for.
    rows = np.flatnonzero(pd.Series(keys).isin(np.delete(keys, standing)) & (person >= 0))
    rows = rows[pd.Series(keys[rows]).duplicated(keep=False)]
    stated = forecasts["probability"].iloc[rows]
    if PART in forecasts and "value" in forecasts:
        stated = stated.mask(stated.isna(), forecasts["value"].iloc[rows].array)
    stated = stated.groupby(keys[rows])
    rows = rows[stated.transform("nunique") > 1]
    return rows, np.unique(keys[rows], return_inverse=True)[1]


def _note_rules_applied(panel: Panel, forecasts: pd.DataFrame, table: Table) -> None:
    bounds, count = panel.clip, partial(count_forecasts, forecasts)
    question, stated = (
        forecasts["question"].cat.codes.to_numpy(),
        forecasts["probability"].to_numpy(),
    )
    early = count(panel.calendar.steps(forecasts["date"]) < panel.first[question])
    replaced = count(np.ones(len(forecasts), dtype=bool)) - len(panel.question)
    outside = (stated < bounds.floor(panel.n_options)[question]) | (stated > bounds.high)
    beyond = count(outside & ~numeric_rows(forecasts))
    clipped = f"clipped to [{bounds.low:g}, {bounds.high:g}]"
    if max(map(len, panel.options)) > 2:
        clipped += ", with the lower margin shared among a question's options"
    unnamed = count(forecasts["forecaster"].isna().to_numpy()) if "forecaster" in forecasts else 0
    for number, what in (
        (early, "made before the question opened, counted in its first step"),
        (
            replaced,
            f"replaced by the same forecaster's later one in the same {panel.calendar.unit}",
        ),
        (beyond, clipped),
        (unnamed, "without a forecaster, each counted as a different person's"),
        (_count_withdrawn(panel), "withdrawn or expired while the question was open"),
    ):
        if number:
            table.notes.append(f"{counted(number, 'forecast')} {what}.")
    if note := note_on_forms(panel):
        table.notes.append(note)


def _count_withdrawn(panel: Panel) -> int:
    """The number of forecasts that were withdrawn or expired, and not merely updated.

    Some platforms end each forecast when its author's next one begins, which is an update.
    """
    if not (ends := panel.ended < NEVER).any():
        return 0
    return int((ends & (panel.ended < next_steps(panel))).sum())
