"""Choice of the column that says when a forecast was made, where several could."""

from collections.abc import Sequence
from dataclasses import dataclass

from sactk.errors import listed
from sactk.io.layout.evidence import ColumnEvidence
from sactk.io.layout.names import CLOCKS, LIKELY, USUAL, key, matching

_DAYS_OF_A_MONTH = {form.format(day) for day in range(1, 32) for form in ("{}", "{:02}")}
_OF_OTHER_ROLES = " ".join(
    f"{role} {USUAL[role]} {LIKELY.get(role, '')}"
    for role in ("ended", "opened", "closed", "deadline")
)
_DAY = 24 * 60  # minutes


@dataclass(frozen=True)
class Choice:
    headers: list[str]  # more than one if nothing tells them apart
    sure: bool = True
    why: str = ""


def choose_date(evidence: ColumnEvidence, free: Sequence[str]) -> Choice:
    """Choose the forecasts' date column, preferring one that varies within a question."""
    ours = matching(free, "date")
    by_name = ours or matching(free, USUAL["date"])
    rivals = [h for h in matching(free, f"{USUAL['date']} {LIKELY['date']}") if h not in by_name]
    if ours and not rivals:
        return Choice(ours)
    named = list(filter(evidence.could_be_dates, by_name))
    if varying := list(filter(evidence.varying_share, named)):
        others = [h for h in rivals if not ours and evidence.holds_dates(h)]
        others = list(filter(evidence.varying_share, others))
        why = f", though {listed(others)} has such dates too" if others else ""
        return Choice(_finest(evidence, varying), sure=not others, why=why)
    if named and clock_of(evidence, free, named[0]):
        return Choice(named)

    # A count of rounds does not outweigh a column with one of the date's own names.
    rivals = list(filter(evidence.holds_dates if named else evidence.could_be_dates, rivals))
    varying = sorted(filter(evidence.varying_share, rivals), key=evidence.holds_whole_numbers)
    unclaimed = [header for header in free if not matching([header], _OF_OTHER_ROLES)]
    if named and not ours and not varying:
        varying = [h for h in unclaimed if evidence.holds_dates(h) and evidence.varying_share(h)]
        # Forecasts follow their question's own date, which the date of a birth or sign-up does not.
        varying = [h for h in varying if (evidence.minutes_between(named[0], h) >= 0).mean() > 0.9]
        varying = varying if len(varying) == 1 else []
    if varying:
        why = f", since {named[0]!r} never varies within a question" if named else ""
        return Choice(varying[:1], sure=False, why=why)
    fixed = [header for header in rivals if header in unclaimed and evidence.holds_dates(header)]
    if fixed and not named and not ours:
        return Choice(fixed[:1], sure=False)
    # Text that cannot be read may yet be dates, in a format that the error will ask for.
    return Choice(named or ours or [h for h in by_name if not evidence.holds_numbers(h)])


def _finest(evidence: ColumnEvidence, headers: list[str]) -> list[str]:
    """Of a column of days and one of moments within them, the latter. Otherwise all `headers`."""
    if len(headers) == 2:
        day, moment = sorted(headers, key=evidence.has_times)
        if evidence.has_times(moment) and not evidence.has_times(day):
            minutes = evidence.minutes_between(day, moment)
            return [moment] if ((minutes >= 0) & (minutes < _DAY)).all() else headers
    return headers


def year_month_day(evidence: ColumnEvidence, date: str) -> list[str]:
    """The three columns of a date that is written in parts, if this is one of them."""
    parts = matching(evidence.table.frame, "year month day")
    fits = len(parts) == 3 and date in parts and evidence.words(parts[2]) <= _DAYS_OF_A_MONTH
    return parts if fits else []


def clock_of(evidence: ColumnEvidence, free: Sequence[str], date: str) -> str | None:
    """The column with this date's time of day."""
    names = [key(date).replace("date", "time"), *CLOCKS.split()]
    clocks = list(filter(evidence.holds_clocks, matching(free, names)))
    return clocks[0] if clocks and not evidence.has_times(date) else None
