"""The offset from UTC that a written time carries.

It is taken off here, before any parser sees it: parsers read GMT+9 with the sign reversed, and
differ on zones between versions.
"""

import datetime
import zoneinfo

import numpy as np
import pandas as pd

MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_HALF = r" ?[AaPp]\.?[Mm]\.?"
CLOCK = rf"\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?:{_HALF})?|\d{_HALF}"
TIME_OF_DAY = rf"\d?(?:{CLOCK})"  # at the start of a cell
_ZONED = (
    rf"^(?P<before>.*?(?:{CLOCK}|\d[T ]\d{{4}}(?:\d\d)?(?=[-+Z])))"
    rf" ?(?P<name>(?i:utc|gmt)|(?!(?i:{MONTH}))[A-Z]{{1,5}})?"
    r" ?(?:(?P<sign>[-+−])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?"
    r"(?: ?[(\[].*[)\]])?(?P<after>,? .*)?$"
)
_MAY_BE_ZONED = r"(?i)(?::|[T ]\d{4}).*[-+−b-ln-oq-z]|\d ?[ap]m."  # a far quicker test
_LARGEST_OFFSET = 14 * 60


def split_offsets(texts: pd.Series, timezone: str) -> tuple[pd.Series, pd.Series]:
    """The texts without their zones, and each one's minutes ahead of UTC (NaN if it has none).

    A text with a zone that cannot be told becomes empty.
    """
    parts = texts[texts.str.contains(_MAY_BE_ZONED)].str.extract(_ZONED).reindex(texts.index)
    size = 60 * parts["hours"].astype(float) + parts["minutes"].astype(float).fillna(0)
    written = size * np.where(parts["sign"].fillna("+") == "+", 1, -1)
    named = parts["name"].str.upper().astype(object).map(_abbreviations(timezone)).astype(float)
    minutes = written.fillna(named)
    has_zone = parts["name"].notna() | parts["sign"].notna()
    bare = texts.mask(has_zone, parts["before"] + parts["after"].fillna(""))
    return bare.mask(has_zone & ~(minutes.abs() <= _LARGEST_OFFSET), ""), minutes


def in_zone(dates: pd.Series, timezone: str) -> pd.Series:
    """Zone-aware times converted to naive local times in `timezone`."""
    return dates.dt.tz_convert(timezone).dt.tz_localize(None)


def _abbreviations(timezone: str) -> dict[str, float]:
    """The minutes ahead of UTC for each known abbreviation of a zone.

    Several zones share letters such as CST, so only UTC's and those of the user's zone are known.
    """
    known = dict.fromkeys(("Z", "UT", "UTC", "GMT"), 0.0)
    for month in (1, 7) if timezone != "UTC" else ():
        moment = datetime.datetime(2020, month, 1, tzinfo=zoneinfo.ZoneInfo(timezone))
        offset = moment.utcoffset() or datetime.timedelta()
        known[moment.tzname() or "UTC"] = offset.total_seconds() / 60
    return known
