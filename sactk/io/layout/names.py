"""The names under which a role is looked for: the user's, ours, the usual ones and likely ones."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

from sactk.errors import SactkError, require_choice

Columns: TypeAlias = Mapping[str, str | Sequence[str] | None]  # as the user gives them
Named: TypeAlias = dict[str, list[str]]  # by role; an empty list says that no column has it

USUAL = {
    "question": "question_id qid ifp_id question_name",
    "forecaster": "forecaster_id user_id user username expert_id respondent respondent_id",
    "date": "timestamp time datetime forecast_date fcast_date created_at day",
    "probability": "prob forecast prediction p probability_yes value",
    "option": "answer_option",
    "ended": "",
    "opened": "open_date opened_at open_time date_start start_date",
    "closed": "close_date closed_at close_time date_closed end_date",
    "deadline": "date_to_close scheduled_close_time",
    "outcome": "resolution result",
    "title": "",
    "resolved": "resolved_at resolved_on resolved_date date_resolved resolution_date resolve_date "
    "resolution_time resolve_time actual_resolve_time resolution_known_time",
    "cluster": "cluster_id question_cluster",
    "question_weight": "",
    "order": "option_order",
    "value": "",
    "quantile_level": "quantile",
    "bin_lower": "",
    "bin_upper": "",
    "axis": "",
    "range_min": "",
    "range_max": "",
}
_MOMENTS = " ".join(
    f"{event}_{word}"
    for event in (
        "forecast", "prediction", "predicted", "submitted", "submission", "recorded", "response",
        "completion", "made", "issued", "issue", "reference", "origin", "valid", "survey", "start",
    )
    for word in ("timestamp", "datetime", "date", "time", "at", "on")
)  # fmt: skip
# A column with one of these names takes the role only if its values bear that out. Best first.
LIKELY = {
    "forecaster": "forecaster_username forecaster_name forecaster_anonymized author_id author "
    "expert expert_name participant participant_id panelist panellist judge person person_id "
    "subject_id model_id model model_name bookmaker email email_address name full_name your_name "
    "response_id",
    "date": f"{_MOMENTS} submitted created created_time as_of round wave step week month quarter",
    "option": "answer choice option_name answer_text candidate category side",
    "ended": "end_time ended_at withdrawn withdrawn_at withdrawal_date expires expires_at "
    "expired_at expiry expiry_date",
    "closed": "actual_close_time actual_close_date closing_date",
    "deadline": "scheduled_close_date",
    "title": "question_title question_text short_title question_name",
}
CLOCKS = "time time_of_day clock hour time_utc utc_time local_time forecast_time submitted_time"
PEOPLE = f"forecaster {USUAL['forecaster']} {LIKELY['forecaster']}"
KEYS = ("question", "forecaster", "option", "date")  # roles that several columns can share


def check_columns(columns: Any) -> Named:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise SactkError("columns must map our names to yours, as in {'probability': 'estimate'}.")
    named = {}
    for role, given in columns.items():
        require_choice("A key of columns (our name for the column)", role, USUAL)
        several = isinstance(given, list | tuple)
        named[role] = [*map(str, given)] if several else [] if given is None else [str(given)]
        if len(named[role]) > 1 and role not in KEYS:
            raise SactkError(
                f"The {role} is one column, not {len(named[role])}. For a table with several "
                "columns of probabilities, set the options across and values."
            )
        if not named[role] and role in ("question", "probability"):
            raise SactkError(f"The {role} cannot be left without a column. Name one.")
    return named


def header_score(row: Sequence[str], roles: Iterable[str], named: Named) -> int:
    """How many of these roles a row has a name for."""
    keys = set(map(key, row))
    names = ([*named.get(role, []), role, *USUAL[role].split()] for role in roles)
    return sum(not keys.isdisjoint(map(key, aliases)) for aliases in names)


def matching(headers: Iterable[str], names: str | Iterable[str]) -> list[str]:
    """The headers with one of these names, in the order of the names."""
    keys = dict.fromkeys(map(key, names.split() if isinstance(names, str) else names))
    wanted = {name: place for place, name in enumerate(keys)}
    matches = [header for header in dict.fromkeys(headers) if key(header) in wanted]
    return sorted(matches, key=lambda header: wanted[key(header)])


@lru_cache(2**16)
def key(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold()) or header


def how_to_name(role: str, header: str = "NAME") -> str:
    return f"with the option columns (--column {role}={quoted(header)} on the command line)"


def quoted(text: str) -> str:
    """As it is typed in a shell. Double quotes work on Windows too."""
    if re.fullmatch(r"[\w.-]*", text):
        return text
    return shlex.quote(text) if re.search(r"""["$`!\\]""", text) else f'"{text}"'
