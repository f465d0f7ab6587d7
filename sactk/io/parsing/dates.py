"""Dates as people and programs write them. Day and month are never guessed."""

import datetime
import re
import warnings
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sactk.data import limits
from sactk.data.calendar import DATE_TYPE, Calendar
from sactk.errors import SactkError, require_choice
from sactk.io.parsing.numbers import to_numbers
from sactk.io.parsing.table import Cells, Table, at_row
from sactk.io.parsing.zones import MONTH, in_zone, split_offsets

DATE_FORMATS = ("day-first", "month-first", "steps", "excel", "seconds", "milliseconds")
EITHER_ORDER = "fits both day-first and month-first"

# Per kind of number: the range in which it is recognised, its zero, its seconds, and its name.
_NUMERIC = {
    "excel": (20_000, 80_000, "1899-12-30", 86_400, "Excel dates"),
    "seconds": (1e8, 1e10, "1970-01-01", 1, "seconds since 1970"),
    "milliseconds": (1e11, 1e13, "1970-01-01", 1e-3, "milliseconds since 1970"),
}
_ISO = r"\d{4}-\d\d(-\d\d([T ]\d\d:?\d\d(:?\d\d(\.\d+)?)?(Z|[-+]\d\d(:?\d\d)?)?)?)?"
_ISO_ZONED = r"[T ].*[-+Z]"
_YEAR_FIRST = r"^(\d{4})[-/.] ?(\d\d?)[-/.] ?(\d\d?)\b\.?(.*)$"
_YEAR_LAST = r"^(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)(?:[ ,T]+(.*))?$"
_MAX_STEP = 10**9
_UNREADABLE = (
    "{value} is not a date that can be read. Write it as 2024-03-31, or describe it with the "
    "option date_format (such as %d.%m.%Y). For a zone in letters, such as EST, set the option "
    "timezone to that zone."
)


@dataclass(frozen=True)
class DateRules:
    """The options for parsing dates.

    `format` is one of DATE_FORMATS, a strptime pattern, or None to go by the cells.
    """

    format: str | None = None
    timezone: str = "UTC"

    @property
    def pattern(self) -> str | None:
        return self.format if "%" in str(self.format) else None

    def __post_init__(self) -> None:
        if self.format is not None and not self.pattern:
            require_choice("date_format", self.format, DATE_FORMATS)
        try:
            if self.timezone != "UTC":
                zoneinfo.ZoneInfo(self.timezone)
        except (KeyError, ValueError, TypeError, OSError):
            raise SactkError(
                f"{self.timezone!r} is not a time zone. Use a name such as America/New_York."
            ) from None


def parse_dates(table: Table, columns: Sequence[str], rules: DateRules) -> dict[str, pd.Series]:
    """Each column as dates without a zone, or as whole numbers of steps (Int64)."""
    steps = [name for name in columns if _holds_steps(table.frame[name], rules)]
    texts = [name for name in columns if table.frame[name].dtype.kind != "M" and name not in steps]
    cells = {name: table.cells(name) for name in texts}
    day_first = None
    parsed = {}
    for name in columns:
        if name not in cells:
            dates = table.frame[name].astype("Int64") if name in steps else table.frame[name]
        else:
            column = cells[name]
            values = _parse_plain(table, name, column, rules)
            if values is None:
                if day_first is None:
                    day_first = _is_day_first(table, cells, rules)
                values, zoned = _parse_written(
                    column.texts.mask(column.missing, ""), day_first, rules
                )
                table.zoned |= {name} if zoned else set()
            table.reject(name, column.spread(values.isna() & ~column.missing), _UNREADABLE)
            dates = values.take(column.codes)
        if dates.dtype.kind == "M":
            if isinstance(dates.dtype, pd.ArrowDtype):
                dates = pd.to_datetime(dates.astype(object))
            if dates.dt.tz is not None:
                dates = in_zone(dates, rules.timezone)
                table.zoned.add(name)
            table.reject(
                name,
                (dates.dt.year < limits.FIRST_YEAR) | (dates.dt.year > limits.LAST_YEAR),
                f"the year of {{value}} is outside {limits.FIRST_YEAR} to {limits.LAST_YEAR}. "
                "Correct it, or leave the cell empty if the date is not known.",
            )
            dates = dates.astype(DATE_TYPE)
        parsed[name] = dates.set_axis(table.frame.index)
    return parsed


def parse_date(value: Any, name: str, calendar: Calendar) -> Any:
    """One date given as an argument, of the calendar's kind."""
    date: Any = None
    if calendar.numbered and isinstance(value, int | np.integer):
        return int(value)
    # The usual forms skip the table machinery, which is too slow for a stream.
    if isinstance(value, datetime.date | np.datetime64):
        date = pd.Timestamp(value)
    elif isinstance(value, str) and re.fullmatch(_ISO, value):
        try:
            date = pd.Timestamp(value)
        except ValueError:
            date = None
    if date is None or not limits.FIRST_YEAR <= date.year <= limits.LAST_YEAR:
        table = Table(pd.DataFrame({name: [value]}, dtype=object), "the arguments")
        rules = DateRules("steps" if calendar.numbered else None, calendar.timezone)
        date = parse_dates(table, [name], rules)[name].iloc[0]
    if pd.isna(date) or isinstance(date, pd.Timestamp) == calendar.numbered:
        kind = "a whole number of steps" if calendar.numbered else "a date such as 2024-03-31"
        raise SactkError(f"{name} must be {kind}, as in the data, not {value!r}.")
    if calendar.numbered:
        return int(date)
    return date.tz_convert(calendar.timezone).tz_localize(None) if date.tzinfo else date


def with_clock(table: Table, days: pd.Series, rules: DateRules) -> pd.Series:
    """Dates with the time of day that stands in the column `table.clock`."""
    assert table.clock is not None
    cells = table.cells(table.clock)
    clocks = pd.Series(cells.spread(cells.texts.mask(cells.missing, "")), dtype="string")
    texts = pd.Series(days.to_numpy().astype("datetime64[D]").astype(str), dtype="string")
    codes, moments = pd.factorize((texts + " " + clocks).str.strip())
    values, zoned = _parse_written(pd.Series(moments), False, DateRules(None, rules.timezone))
    table.zoned |= {"date"} if zoned else set()
    table.reject(
        table.clock,
        values.isna().to_numpy()[codes] & days.notna().to_numpy(),
        "{value} is not a time of day. Write it as 17:30.",
    )
    return values.take(codes).set_axis(days.index)


def roughly_as_dates(texts: pd.Series, rules: DateRules) -> pd.Series:
    """To tell what a column holds: NaT for what is no written date, and never an error."""
    try:
        dates = _parse_written(texts, True, rules)[0]
        return dates.fillna(_parse_written(texts, False, rules)[0]) if dates.isna().any() else dates
    except SactkError:
        return pd.Series(index=texts.index, dtype=DATE_TYPE)


def _holds_steps(values: pd.Series, rules: DateRules) -> bool:
    """Whether a column holds integers too small to be anything but steps.

    These need no detour through text.
    """
    is_whole = values.dtype == np.int64 and rules.format in (None, "steps")
    return bool(is_whole and abs(values.to_numpy()).max() < _NUMERIC["excel"][0])


def _parse_plain(table: Table, name: str, cells: Cells, rules: DateRules) -> pd.Series | None:
    """Parse a column that is all ISO dates or mostly numbers. None for any other."""
    missing = cells.missing
    texts = cells.texts.mask(missing, "")
    if rules.pattern:
        return None
    if (missing | texts.str.fullmatch(_ISO)).all():
        dates, zoned = _to_dates(texts, "ISO8601"), texts.str.contains(_ISO_ZONED).to_numpy(bool)
        if not zoned.any():
            return dates
        table.zoned.add(name)
        # Apart, since pandas 2 gives a time without an offset that of the time before it.
        plain = _to_dates(texts.mask(zoned, ""), "ISO8601")
        return plain.mask(zoned, _from_utc(dates, rules.timezone))
    numbers = pd.Series(to_numbers(texts))
    if cells.spread(numbers.notna()).sum() <= cells.filled.sum() / 2:
        return None

    kind = rules.format if rules.format in (*_NUMERIC, "steps") else None

    def mostly(low: float, high: float) -> bool:
        return bool(numbers.dropna().between(low, high).mean() > 0.5)

    if kind is None and mostly(1e7, 1e8 - 1):
        table.notes.announce(f"{table.where(name)} was read as dates written YYYYMMDD.")
        return _to_dates(texts, "%Y%m%d")
    if kind is None:
        _refuse_year_and_period(table, name, cells, numbers)
    for candidate, (low, high, _, _, description) in _NUMERIC.items():
        if kind is None and mostly(low, high):
            kind = candidate
            table.notes.announce(
                f"{table.where(name)} was read as {description}. If the numbers count steps, "
                "set the option date_format to steps."
            )
            numbers = numbers.where((numbers >= low / 20) & (numbers < high))
    if kind in _NUMERIC:
        _, _, zero, seconds, _ = _NUMERIC[kind]
        elapsed = (numbers * seconds).where(lambda values: values.abs() < 1e11) * 1000
        since = elapsed.round().to_numpy().astype("timedelta64[ms]")
        dates = pd.Series(np.datetime64(zero) + since)
        return dates if kind == "excel" else dates.dt.tz_localize("UTC")
    table.reject(
        name,
        cells.spread((numbers % 1 > 0) | (numbers.abs() > _MAX_STEP)),
        "{value} is neither a date nor a whole number of steps. Correct it, or set the option "
        "date_format to excel, seconds or milliseconds.",
    )
    return numbers.astype("Int64")


def _refuse_year_and_period(table: Table, name: str, cells: Cells, numbers: pd.Series) -> None:
    """Refuse numbers like YYYYMM or YYYYWW that span several years.

    As steps, 202412 and 202501 lie 89 apart. Within one year they count rightly.
    """
    year, period = divmod(numbers.dropna(), 100)
    fits = year.between(limits.FIRST_YEAR, limits.LAST_YEAR) & period.between(1, 53)
    if fits.all() and year.nunique() > 1:
        remedy = (
            "a month. If so, set the options date_format to %Y%m and step to month"
            if period.max() <= 12
            else "a week. If so, write the date of a day in each week, and set the option step "
            "to week"
        )
        table.fail(
            name,
            int(cells.filled.argmax()),
            f"{{value}} looks like a year and {remedy}. If the numbers count steps, set the option "
            "date_format to steps.",
        )


def _is_day_first(table: Table, columns: dict[str, Cells], rules: DateRules) -> bool:
    """Whether 01/02/2024 has the day first, by the option or an unambiguous date in the table."""
    if rules.format in ("day-first", "month-first") or rules.pattern:
        return rules.format == "day-first"
    settle = "Set the option date_format to day-first or month-first, or write dates as 2024-03-31."
    examples: dict[str, tuple[str, int]] = {}
    for name, cells in columns.items():
        table.refuse(
            name,
            cells.spread(cells.texts.str.match(r"\d\d-\d\d?-\d\d\b").to_numpy(bool)),
            f"{{value}} could have its year first or last. {settle}",
        )
        parts = cells.texts.str.extract(_YEAR_LAST)
        first, second = parts[0].astype(float), parts[1].astype(float)
        for kind, fits in (
            ("day", (first > 12) & (second <= 12)),
            ("month", (second > 12) & (first <= 12)),
            ("either", (first <= 12) & (second <= 12) & (first != second)),
        ):
            if kind not in examples and fits.any():
                examples[kind] = name, int(cells.spread(fits).argmax())
    if "day" in examples and "month" in examples:
        row = at_row(table.source, table.frame.index[examples["day"][1]])
        row = row.removeprefix(f"{table.source}, ")
        table.fail(
            *examples["month"],
            f"{{value}} has the month first, but {row} has the day first. Write all alike.",
        )
    if list(examples) == ["either"]:
        table.fail(*examples["either"], f"{{value}} {EITHER_ORDER}. {settle}")
    if examples:
        order = "day" if "day" in examples else "month"
        table.notes.append(f"{table.source}: dates have the {order} first; no other reading fits.")
    return "day" in examples


def _parse_written(texts: pd.Series, day_first: bool, rules: DateRules) -> tuple[pd.Series, bool]:
    """Parse written dates, and say whether any had a zone.

    Times with a zone are converted to `rules.timezone`, and the others stay as written.
    """
    texts = texts.str.replace("[\\s\u00a0\u202f]+", " ", regex=True)
    bare, minutes = split_offsets(texts, rules.timezone)
    if rules.pattern is None:
        dates = _without_pattern(bare, day_first)
    else:
        dates = _to_dates(texts, rules.pattern)
        if re.search("%[zZ]", rules.pattern):
            minutes = minutes.mask(dates.notna(), 0)
        iso = bare.where(bare.str.fullmatch(_ISO), "")
        dates = dates.fillna(_to_dates(bare, rules.pattern)).fillna(_to_dates(iso, "ISO8601"))
    zoned = minutes.notna()
    utc = dates - pd.to_timedelta(minutes.fillna(0).astype(int), unit="min").dt.as_unit("us")
    return dates.mask(zoned, _from_utc(utc, rules.timezone)), bool(zoned.any())


def _without_pattern(texts: pd.Series, day_first: bool) -> pd.Series:
    for quarter in range(4):
        start = rf"\1-{3 * quarter + 1:02d}-01"
        texts = texts.str.replace(rf"^(\d{{4}})[- ]?[Qq]{quarter + 1}$", start, regex=True)

    # Rewrite all-digit dates with the year first, after which no parser can swap day and month.
    day, month, year, time = (part for _, part in texts.str.extract(_YEAR_LAST).items())
    if not day_first:
        day, month = month, day
    century = pd.Series(np.where(year.fillna("") < "69", "20", "19"), dtype="string")
    year = year.where(year.str.len() == 4, century + year)
    texts = (year + "-" + month + "-" + day + " " + time.fillna("")).fillna(texts)
    year, month, day, time = (part for _, part in texts.str.extract(_YEAR_FIRST).items())
    numeric = year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2)
    real = pd.to_datetime(numeric, format="%Y-%m-%d", errors="coerce").notna()
    texts = (numeric + time).str.strip().fillna(texts)

    dates = _to_dates(texts.where(texts.str.fullmatch(_ISO), ""), "ISO8601")
    # A month name needs a year beside it, or the parser would supply one.
    has_year = texts.str.contains(r"\d{4}|^\d\d?\W+[A-Za-z]+\W+\d\d\b|^\D+\d\d?\W+\d\d(?: |$)")
    named = texts.str.contains(MONTH, case=False) & has_year
    rest = dates.isna() & (real | named)
    return dates.fillna(_to_dates(texts.where(rest, ""), "mixed"))


def _from_utc(dates: pd.Series, timezone: str) -> pd.Series:
    return in_zone(dates.dt.tz_localize("UTC"), timezone).astype(DATE_TYPE)


def _to_dates(texts: pd.Series, form: str) -> pd.Series:
    """Parse texts in a format, converting to UTC where the text and the format have a zone."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", FutureWarning)  # older pandas would drop a zone like EST
        try:
            dates = pd.to_datetime(texts, format=form, utc=True, errors="coerce")
        except (ValueError, FutureWarning, re.error) as error:
            raise SactkError(f"Dates cannot be read in the format {form!r}: {error}") from None
    return dates.dt.tz_localize(None).astype(DATE_TYPE)
