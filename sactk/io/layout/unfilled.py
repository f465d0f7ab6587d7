"""Errors and warnings about a role that no column fills, naming the columns that might."""

from collections.abc import Callable

from sactk.errors import SactkError, listed, suggestion
from sactk.io.layout.evidence import ColumnEvidence
from sactk.io.layout.names import how_to_name
from sactk.io.layout.roles import Roles


class MissingColumn(SactkError):
    """The error that no column has a required role. Other options may yet read the table."""

    def __init__(self, roles: Roles, role: str) -> None:
        table, headers = roles.table, list(roles.table.frame)
        wanted = next((name for name in roles.named.get(role, []) if name not in headers), role)
        several = " Name it more than once for a key of several columns." * (role == "question")
        self.roles, self.is_misspelt = roles, wanted != role
        self.problem = (
            f"{table.source} has no column {wanted!r}; its columns are {listed(headers, 20)}."
        )
        super().__init__(
            f"{self.problem}{suggestion(wanted, headers)} Rename one, or name it "
            f"{how_to_name(role)}.{several}"
        )


def check_dates(roles: Roles) -> None:
    """Refuse or warn where forecasts that have dates would pass for a single round."""
    if "date" in roles.named:
        return
    table, evidence, chosen = roles.table, roles.evidence, roles.chosen.get("date", [])
    if any(map(evidence.varying_share, chosen)):
        return
    dated = list(filter(evidence.holds_dates, roles.free))
    varying = list(filter(evidence.varying_share, dated))
    if varying and not chosen:
        raise SactkError(
            f"{table.source} has no column 'date', but has dates in {listed(varying)}. Name the "
            f"one that says when each forecast was made {how_to_name('date', varying[0])}, or none "
            "for a single round (--column date=)."
        )
    if varying:
        table.notes.announce(
            f"{table.where(chosen[0])} was read as the date, but never varies within a question, "
            f"as {listed(varying)} does. If that is the date, name it "
            f"{how_to_name('date', varying[0])}."
        )
    elif not chosen:
        note = f"{table.source} has no column of dates, so it was read as a single round."
        if dated:
            table.notes.announce(
                f"{note} If {listed(dated)} says when each forecast was made, name it "
                f"{how_to_name('date', dated[0])}."
            )
        else:
            table.notes.append(note)


def check_forecaster(roles: Roles) -> None:
    if "forecaster" in roles.chosen or "forecaster" in roles.named:
        return
    evidence, options = roles.evidence, roles.parts
    if not evidence.questions_repeat(*options):
        return  # with one forecast on each question, nothing would change
    occasion = [*roles.chosen.get("date", []), *options]
    for header in [] if options or "probability" not in roles.chosen else roles.free:
        if evidence.splits_certainty(header, roles.chosen["probability"][0], occasion):
            roles.table.notes.announce(
                f"{roles.table.where(header)}: the probabilities of its values sum to 1. If it "
                f"holds a question's options, name it {how_to_name('option', header)}."
            )
    repeats = {
        header: evidence.repeated_share(header, *occasion)
        for header in roles.free
        if evidence.varying_share(header)
        and (evidence.holds_whole_numbers(header) or not evidence.holds_numbers(header))
        and not evidence.holds_dates(header)
    }
    likely = sorted(repeats, key=repeats.__getitem__)[:3]
    lead = f"If {_one_of(likely)} has that role, name it" if likely else "If you have one, name it"
    roles.table.notes.announce(
        f"{roles.table.source}: no column was read as the forecaster, so every forecast counts as "
        f"a different person's. {lead} {how_to_name('forecaster', *likely[:1])}."
    )


def check_outcome(all_roles: list[Roles]) -> None:
    def fits(evidence: ColumnEvidence, header: str) -> bool:
        return evidence.holds_outcomes(header) and len(evidence.words(header)) > 1

    _name_likely(all_roles, "outcome", "every question counts as open", fits)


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

    _name_likely(all_roles, "closed", "each question ends at its last forecast", fits)


def _name_likely(
    all_roles: list[Roles], role: str, effect: str, fits: Callable[[ColumnEvidence, str], bool]
) -> None:
    """Where no column has a role, name those that hold such a value for each question."""
    if any(role in roles.chosen or role in roles.named for roles in all_roles):
        return
    for roles in reversed(all_roles):
        evidence = roles.evidence
        if likely := [h for h in roles.free if fits(evidence, h) and not evidence.varying_share(h)]:
            roles.table.notes.announce(
                f"{roles.table.source}: no column was read as {role!r}, so {effect}. If "
                f"{_one_of(likely)} has that role, name it {how_to_name(role, likely[0])}."
            )
            return


def _one_of(headers: list[str]) -> str:
    return "one of " * (len(headers) > 1) + listed(headers, 5)
