"""Errors and warnings about a role that no column fills, naming the columns that might."""

from collections.abc import Callable, Sequence

from sactk.errors import SactkError, listed, suggestion
from sactk.io.layout.evidence import ColumnEvidence
from sactk.io.layout.names import LIKELY, USUAL, how_to_name, matching
from sactk.io.layout.roles import Roles
from sactk.io.parsing.doubts import Doubt, Reading

_NOT_THE_DATE = " ".join(
    f"{role} {USUAL[role]} {LIKELY.get(role, '')} target_date target_end_date"
    for role in ("ended", "opened", "closed", "deadline", "resolved")
)


class Unsettled(SactkError):
    """The error that a table cannot be read until a doubt is settled."""

    def __init__(self, doubt: Doubt, key: Sequence[str]) -> None:
        super().__init__(str(doubt))
        self.doubt, self.key = doubt, key


class MissingColumn(SactkError):
    """The error that no column has a required role. Other options may yet read the table."""

    def __init__(self, roles: Roles, role: str) -> None:
        table, headers = roles.table, list(roles.table.frame)
        wanted = next((name for name in roles.named.get(role, []) if name not in headers), role)
        self.roles, self.role, self.is_misspelt = roles, role, wanted != role
        self.problem = f"{table.source} has no column {wanted!r}"
        super().__init__(
            f"{self.problem}; its columns are {listed(headers, 20)}.{suggestion(wanted, headers)} "
            f"Rename one, or name it {how_to_name(role)}."
        )


def in_role(role: str, noun: str, headers: Sequence[str]) -> dict[str, Reading]:
    return {f"{header!r} is {noun}": Reading(columns={role: [header]}) for header in headers}


def as_date_or_question(
    key: Sequence[str], dates: Sequence[str], others: Sequence[str] = ()
) -> dict[str, Reading]:
    """The readings of columns whose values differ within a question."""
    made = [header for header in dates if not matching([header], _NOT_THE_DATE)]
    return in_role("date", "the date of each forecast", made) | {
        f"{header!r} is a part of the question": Reading(columns={"question": [*key, header]})
        for header in [*dates, *others]
    }


def check_dates(roles: Roles) -> None:
    """Refuse or warn where forecasts that have dates would pass for a single round."""
    if "date" in roles.named:
        return
    table, evidence, chosen = roles.table, roles.evidence, roles.chosen.get("date", [])
    if any(map(evidence.varying_share, chosen)):
        return
    dated = list(filter(evidence.holds_dates, roles.free))
    if varying := list(filter(evidence.varying_share, dated)):
        readings = [as_date_or_question(key := roles.chosen.get("question", []), varying)]
        question = (
            "Does such a column say when each forecast was made, or is it a part of the question? "
            f"Name it {how_to_name('date')}, or name it as the question after the columns that now "
            "have that role."
        )
        if not chosen:
            problem = f"{table.source} has no column 'date', but has dates in {listed(varying)}."
            single = " If it is neither, name none (--column date=)."
            raise Unsettled(Doubt(problem, question + single, readings), key)
        problem = (
            f"{table.where(chosen[0])} was read as the date, but never varies within a question, "
            f"as {listed(varying)} does."
        )
        table.notes.announce(Doubt(problem, question, readings))
    elif not chosen:
        note = f"{table.source} has no column of dates, so it was read as a single round."
        if made := [header for header in dated if not matching([header], _NOT_THE_DATE)]:
            table.notes.announce(_about(note, "date", "the date of each forecast", made))
        else:
            table.notes.append(note)


def check_forecaster(roles: Roles) -> None:
    if "forecaster" in roles.chosen or "forecaster" in roles.named:
        return
    evidence, options = roles.evidence, roles.parts
    if not evidence.questions_repeat(*options):
        return  # with one forecast on each question, nothing would change
    occasion, free = (
        [*roles.chosen.get("date", []), *options],
        [h for h in roles.free if h not in options],
    )
    for header in [] if options or "probability" not in roles.chosen else roles.free:
        if evidence.splits_certainty(header, roles.chosen["probability"][0], occasion):
            problem = f"{roles.table.where(header)}: the probabilities of its values sum to 1."
            roles.table.notes.announce(_about(problem, "option", "the option", [header]))
            free.remove(header)
    likely = [
        header
        for header in free
        if evidence.varying_share(header)
        and (evidence.holds_whole_numbers(header) or not evidence.holds_numbers(header))
        and not evidence.holds_dates(header)
    ]
    problem = (
        f"{roles.table.source}: no column was read as the forecaster, so every forecast counts as "
        "a different person's."
    )
    # No trial can tell a person from a feature, so this is always a question.
    roles.table.notes.announce(str(_about(problem, "forecaster", "the forecaster", likely)))


def _about(problem: str, role: str, noun: str, headers: Sequence[str]) -> Doubt:
    which = "one of " * (len(headers) > 1) + listed(headers, 5)
    lead = f"If {which} is {noun}" if headers else "If you have one"
    return Doubt(problem, f"{lead}, name it {how_to_name(role)}.", [in_role(role, noun, headers)])


def check_outcome(all_roles: list[Roles]) -> None:
    def fits(evidence: ColumnEvidence, header: str) -> bool:
        if all_roles[0].has_distributions and evidence.holds_numbers(header):
            is_beside = evidence is not all_roles[0].evidence
            return is_beside or (not all_roles[1:] and len(evidence.words(header)) > 1)
        return evidence.holds_outcomes(header) and len(evidence.words(header)) > 1

    _name_likely(all_roles, "outcome", "the outcome", "every question counts as open", fits)


def check_closed(all_roles: list[Roles]) -> None:
    """Warn of columns that look like closing dates, where none has that role.

    A closing date matters where questions last, and comes after most of the forecasts.
    """
    forecasts = all_roles[0]
    dates = forecasts.chosen.get("date", [])[:1]

    def fits(evidence: ColumnEvidence, header: str) -> bool:
        return (
            evidence.holds_dates(header)
            and any(map(forecasts.evidence.varying_share, dates))
            and evidence.middle_date(header) >= forecasts.evidence.middle_date(dates[0])
        )

    _name_likely(
        all_roles, "closed", "the closing date", "each question ends at its last forecast", fits
    )


def _name_likely(
    all_roles: list[Roles],
    role: str,
    noun: str,
    effect: str,
    fits: Callable[[ColumnEvidence, str], bool],
) -> None:
    """Where no column has a role, name those that hold such a value for each question."""
    if any(role in roles.chosen or role in roles.named for roles in all_roles):
        return
    for roles in reversed(all_roles):
        evidence = roles.evidence
        if likely := [h for h in roles.free if fits(evidence, h) and not evidence.varying_share(h)]:
            problem = f"{roles.table.source}: no column was read as {role!r}, so {effect}."
            roles.table.notes.announce(_about(problem, role, noun, likely))
            return
