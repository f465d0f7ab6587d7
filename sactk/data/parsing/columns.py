"""Which of the user's columns is which."""

import re
from collections.abc import Iterable, Mapping, Sequence

from sactk.data.parsing.table import Table
from sactk.errors import SactkError, listed, require_choice, suggestion

ALIASES = {
    "question": ("question_id", "qid", "ifp_id", "question_name"),
    "forecaster": ("forecaster_id", "user_id", "user", "username", "expert_id",
                   "respondent", "respondent_id"),
    "date": ("timestamp", "time", "datetime", "forecast_date", "fcast_date", "created_at", "day"),
    "probability": ("prob", "forecast", "prediction", "p", "probability_yes", "value"),
    "option": ("answer_option",),
    "opened": ("open_date", "opened_at", "open_time", "date_start", "start_date"),
    "closed": ("close_date", "closed_at", "close_time", "date_closed", "end_date"),
    "deadline": ("date_to_close", "scheduled_close_time"),
    "outcome": ("resolution", "result"),
}  # fmt: skip


def check_mapping(mapping: Mapping[str, str] | None) -> dict[str, str]:
    if mapping is None:
        return {}
    if not isinstance(mapping, Mapping):
        raise SactkError("columns must map our names to yours, as in {'probability': 'estimate'}.")
    for role in mapping:
        require_choice("A key of columns (our name for the column)", role, ALIASES)
    return {role: str(header) for role, header in mapping.items()}


def header_score(row: Sequence[str], roles: Iterable[str], mapping: Mapping[str, str]) -> int:
    """How many of these roles a row has a name for."""
    return sum(bool(_candidates(row, role, mapping)) for role in roles)


def assign_roles(
    table: Table, required: Sequence[str], optional: Sequence[str], mapping: Mapping[str, str]
) -> None:
    """Rename the table's columns to our names for them."""
    headers = list(table.frame.columns)
    for role in [*required, *optional]:
        free = [
            header
            for header in headers
            if not any(_key(header) == _key(theirs) and ours != role
                       for ours, theirs in mapping.items())
        ]  # fmt: skip
        found = _candidates(free, role, mapping)
        if not found and role == "question" and "probability" not in required:
            found = [header for header in free if _key(header) == "id"]
        remedy = f"with the option columns (--column {role}=NAME on the command line)"
        if len(found) > 1:
            raise SactkError(
                f"{table.source}: any of {listed(found)} could be the {role}. Choose one {remedy}."
            )
        if found:
            table.headers[role] = found[0]
            if _key(found[0]) != role:
                table.notes.append(f"{table.where(role)} was read as the {role}.")
        elif role in required:
            wanted = mapping.get(role, role)
            raise SactkError(
                f"{table.source} has no column {wanted!r}; its columns are {listed(headers, 20)}."
                f"{suggestion(wanted, headers)} Rename one, or name it {remedy}."
            )
    # A column whose name was given to another stays on as a feature.
    displaced = {role: f"{role}_original" for role in table.headers if role in headers}
    renames = displaced | {header: role for role, header in table.headers.items()}
    table.frame = table.frame.rename(columns=renames)


def check_mapping_used(mapping: Mapping[str, str], tables: Sequence[Table]) -> None:
    for role, header in mapping.items():
        if not any(_key(table.headers.get(role, "")) == _key(header) for table in tables):
            known = [name for table in tables for name in table.frame.columns]
            raise SactkError(
                f"The option columns names {header!r} as the {role}, but no table has that "
                f"column.{suggestion(header, known)}"
            )


def _candidates(headers: Sequence[str], role: str, mapping: Mapping[str, str]) -> list[str]:
    """The headers with the user's name for a role, else with ours, else with a usual one."""
    if role in mapping and mapping[role] in headers:
        return [mapping[role]]
    for names in ([mapping[role]] if role in mapping else [], [role], ALIASES[role]):
        keys = set(map(_key, names))
        if found := [header for header in headers if _key(header) in keys]:
            return found
    return []


def _key(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold())
