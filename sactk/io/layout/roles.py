"""Choosing a column for each role, from its name and from what it holds.

A column that the user names has its role, and so has one with our own name for it. Any other name
is a guess, which the values can contradict.
"""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from sactk.data.ordering import is_order
from sactk.data.panel import BORROWED_ROLES
from sactk.data.quantities import FORECAST_ROLES
from sactk.errors import SactkError, listed
from sactk.io.layout import dating
from sactk.io.layout.evidence import ColumnEvidence
from sactk.io.layout.names import LIKELY, PEOPLE, USUAL, Named, how_to_name, key, matching
from sactk.io.parsing.dates import DateRules
from sactk.io.parsing.labels import NO_WORDS, OPEN_WORDS, VOID_WORDS, YES_WORDS, Lookup, level_key
from sactk.io.parsing.numbers import to_numbers
from sactk.io.parsing.table import MISSING_WORDS, Table

DATE_ROLES = ("date", "ended", "opened", "closed", "deadline")
_YES_AND_NO = ({"yes", "no"}, {"true", "false"}, {"y", "n"})
_OUTCOME_WORDS = {*YES_WORDS, *NO_WORDS, *VOID_WORDS, *OPEN_WORDS}
_SHARING = {*BORROWED_ROLES, *FORECAST_ROLES}  # roles whose column may also be something else
_VALUE_NAMES = "value forecast prediction"  # which may hold probabilities or quantities
_FILLING_IN = 120  # minutes, within which a survey's forms are usually finished


class Roles:
    """The assignment of one table's columns to roles, made one role after another."""

    def __init__(
        self,
        table: Table,
        named: Named,
        rules: DateRules,
        *,
        listing: Sequence[str] | None = None,
        reserved: Collection[str] = (),
    ) -> None:
        self.listing = listing  # the names in the questions table
        self.table, self.named, self._rules = table, named, rules
        self.chosen: Named = {}
        self.has_options = False  # of a questions table: whether its forecasts have
        self.has_distributions = False  # whether the forecasts have quantiles or bins
        self.also_features: set[str] = set()  # roles whose column formulas can go on using
        self.borrowed: Named = {}  # as `chosen`, for the BORROWED_ROLES
        theirs = [header for role in named.keys() - _SHARING for header in named[role]]
        self._taken = {*matching(table.frame, theirs), *reserved}

    @cached_property
    def evidence(self) -> ColumnEvidence:
        return ColumnEvidence(self.table, self._rules, self.chosen.get("question", []))

    @property
    def free(self) -> list[str]:
        return [header for header in self.table.frame if header not in self._taken]

    def fill(self, roles: Sequence[str]) -> None:
        guessers = {
            "question": self._guess_question,
            "probability": self._guess_probability,
            "date": self._guess_date,
            "option": self._guess_option,
        }
        for role in roles:
            if role in self.named and (headers := self._given(role)) is not None:
                if headers:
                    self.take(role, *headers)
            elif role in guessers:
                guessers[role]()
            else:
                self._guess(role)
        if len(self.chosen.get("date", [])) == 1 and "date" in roles:
            self._complete_date()

    @property
    def parts(self) -> list[str]:
        """The columns that tell apart the rows of one forecast."""
        roles = self.chosen | self.borrowed
        return [h for role in ("option", *FORECAST_ROLES[1:]) for h in roles.get(role, [])]

    def find_probabilities(self) -> None:
        """Find the column of probabilities, and the columns of numeric forecasts.

        The numeric values may share a column with the probabilities.
        """
        self.borrow(FORECAST_ROLES)
        self.has_distributions = bool(self.parts)
        self.fill(["probability"])
        if "probability" not in self.chosen and "probability" not in self.named:
            for header in self.borrowed.get("value", []):
                self.take("probability", header)
        elif "probability" not in self.named and matching(self.chosen["probability"], _VALUE_NAMES):
            self.borrowed.setdefault("value", self.chosen["probability"])

    def borrow(self, roles: Sequence[str] = BORROWED_ROLES) -> None:
        """Fill the roles whose column stays a feature, or keeps its other role."""
        for role in roles:
            if role in self.named:
                headers = self._given(role)
                self.table.demanded.add(role)
            else:
                named = matching(self.free, [role, *USUAL[role].split()])
                headers = [header for header in named if self._could_fill(role, header)][:1] or None
            if headers is not None:
                self.borrowed[role] = headers

    def _could_fill(self, role: str, header: str) -> bool:
        evidence = self.evidence
        if role in FORECAST_ROLES and key(header) == key(role):
            return True
        if role in FORECAST_ROLES:
            numbers = to_numbers(evidence.texts(header))
            # Levels in percent come in pairs about 50, as a feature's numbers seldom do.
            in_percent = (
                set(numbers.round(9)) == set((100 - numbers).round(9))
                and (abs(numbers - 50) < 50).all()
                and role == "quantile_level"
                and "value" in self.borrowed
            )
            fits = in_percent or (abs(numbers - 0.5) <= 0.5).all()
            return evidence.varying_share(header) > 0.5 and bool(fits)
        if evidence.is_empty(header) or evidence.varying_share(header) >= 0.5:
            return False
        if role == "resolved":
            return evidence.could_be_dates(header) and not evidence.words(header) <= {"0", "1"}
        if role == "order":
            return any(map(is_order, evidence.texts(header)))
        return role in ("cluster", "axis") or evidence.holds_numbers(header)

    def reserve(self, headers: Collection[str]) -> None:
        for header in headers:
            if header in self.table.unusable:
                raise SactkError(self.table.unusable[header])
        self._taken |= set(headers)

    def release(self, headers: Collection[str]) -> None:
        self._taken -= set(headers)

    def take(self, role: str, *headers: str) -> None:
        self.reserve(headers)
        self.chosen[role] = list(headers)
        if role == "question":
            self.look_again()  # evidence is weighed by question

    def look_again(self) -> None:
        vars(self).pop("evidence", None)

    def take_guess(self, role: str, header: str, *, sure: bool = True, why: str = "") -> None:
        self.take(role, header)
        if key(header) != role:
            self.table.guessed.add(role)
            note = f"{self.table.where(header)} was read as the {_noun(role)}{why}."
            if sure:
                self.table.notes.append(note)
            else:
                self.table.notes.announce(
                    f"{note} If that is wrong, name another, or none, {how_to_name(role)}."
                )

    def _given(self, role: str) -> list[str] | None:
        """The columns that the user named for a role, or None if this table lacks them.

        They may then be the other table's.
        """
        headers = self.table.frame.columns
        matches = [[n] if n in headers else matching(headers, [n]) for n in self.named[role]]
        return [self._only(role, each) for each in matches] if all(matches) else None

    def _by_name(self, role: str) -> list[str]:
        return matching(self.free, [role]) or matching(self.free, USUAL[role])

    def _only(self, role: str, headers: list[str]) -> str:
        if len(headers) > 1 and not (role in ("question", "forecaster") and self._agree(headers)):
            raise SactkError(
                f"{self.table.source}: any of {listed(headers)} could be the {role}. Choose one "
                f"{how_to_name(role)}."
            )
        return headers[0]

    def _agree(self, headers: list[str]) -> bool:
        """Whether the columns name the same things, as a number and a name do."""
        first, *others = map(ColumnEvidence(self.table, self._rules, []).codes, headers)
        return all(np.array_equal(first, other) for other in others)

    def _guess_question(self) -> None:
        headers = self._by_name("question")
        rivals = matching(self.free, USUAL["question"])
        if self.listing and len({*headers, *rivals}) > 1:  # such as the wording, and the id
            position_of = Lookup(self.listing)
            cells = {header: self.table.cells(header).texts[0] for header in [*headers, *rivals]}
            headers = [header for header, first in cells.items() if position_of(first) >= 0][
                :1
            ] or headers
        if headers:
            self.take_guess("question", self._only("question", headers))

    def _guess_probability(self) -> None:
        headers = self._by_name("probability")
        if self.has_distributions or self.named.get("value"):
            headers = [h for h in headers if h not in self.borrowed.get("value", [])]
        if len(headers) > 1:
            headers = list(filter(self.evidence.holds_numbers, headers)) or headers
        if headers:
            self.take_guess("probability", self._only("probability", headers))

    def _guess_date(self) -> None:
        choice = dating.choose_date(self.evidence, self.free)
        if choice.headers:
            header = self._only("date", choice.headers)
            self.take_guess("date", header, sure=choice.sure, why=choice.why)

    def _complete_date(self) -> None:
        """Join a day to its year and month, and to its time of day."""
        (date,), table = self.chosen["date"], self.table
        if parts := dating.year_month_day(self.evidence, date):
            self.take("date", *parts)
            table.notes.announce(f"{table.source}: {listed(parts)} together were read as the date.")
        if clock := dating.clock_of(self.evidence, self.free, date):
            self.take("date", *self.chosen["date"], clock)
            table.notes.append(f"{table.where(clock)} was read as the time of day.")

    def _guess_option(self) -> None:
        """Find the option column: by name, or one over whose values the probabilities sum to 1."""
        if headers := self._by_name("option"):
            return self.take_guess("option", self._only("option", headers))
        likely = matching(self.free, LIKELY["option"])
        people = self.named.get("forecaster") or ["forecaster"]
        people = [*people, *PEOPLE.split()[1:]]
        occasion = [*self.chosen.get("date", []), *matching(self.table.frame, people)[:1]]
        for header in dict.fromkeys([*likely, *self.free]) if "probability" in self.chosen else ():
            if (
                header in likely or self.evidence.words(header) in _YES_AND_NO
            ) and self.evidence.splits_certainty(header, self.chosen["probability"][0], occasion):
                self.also_features.add("option")
                why = ", since the probabilities of its values sum to 1"
                return self.take_guess("option", header, sure=False, why=why)
        return None

    def _guess(self, role: str) -> None:
        ours = matching(self.free, [role])
        # People use these two words for other things, such as the title of a job.
        if ours and role not in ("ended", "title"):
            return self.take_guess(role, self._only(role, ours))
        usual = ours or matching(self.free, USUAL[role])
        if role != "forecaster" or ours:
            usual = [header for header in usual if not self._contradicted(role, header)]
        if usual:
            return self.take_guess(role, self._only(role, usual))
        for header in matching(self.free, LIKELY.get(role, "")):
            if not self.evidence.is_empty(header) and not self._contradicted(role, header):
                self.also_features |= {role} & {"forecaster"}
                return self.take_guess(role, header, sure=role not in ("forecaster", "ended"))
        return None

    def _contradicted(self, role: str, header: str) -> bool:
        objection = None if self.evidence.is_empty(header) else self._objection(role, header)
        if objection:
            notes, where = self.table.notes, self.table.where(header)
            # A column that varies in few questions may be the right one, with a slip in it.
            doubtful = role == "outcome" or 0 < self.evidence.varying_share(header) < 0.5
            (notes.announce if doubtful else notes.append)(
                f"{where} was not read as the {_noun(role)}, since {objection}."
            )
        return bool(objection)

    def _objection(self, role: str, header: str) -> str | None:
        evidence = self.evidence
        if role == "forecaster":
            return self._objection_to_forecaster(header)
        if role in DATE_ROLES:
            numbered = not any(map(evidence.holds_dates, self.chosen.get("date", [])))
            counts = evidence.holds_numbers(header) and (numbered or role != "ended")
            if not (counts or evidence.holds_dates(header)):
                return "it does not hold dates"
        if role == "ended":
            return self._objection_to_ended(header)
        # Where a few questions have two outcomes, that is a slip to point out.
        if evidence.varying_share(header) > (0.49 if role == "outcome" else 0):
            return "it varies within a question"
        if role == "outcome" and not (self.has_options or "option" in self.chosen):
            # Questions without forecasts may well have other outcomes, such as numbers.
            words = set(map(level_key, self.table.cells(header).texts)) - set(MISSING_WORDS)
            fits = words & _OUTCOME_WORDS or self.has_distributions
            return None if fits else "it does not hold yes or no"
        return None

    def _objection_to_forecaster(self, header: str) -> str | None:
        evidence = self.evidence
        occasion = [*self.chosen.get("date", []), *self.parts]
        if evidence.words(header) in (*_YES_AND_NO, {"0", "1"}):
            return "it holds only yes and no"
        could_vary = len(evidence.texts(header)) > 1 and evidence.questions_repeat()
        if could_vary and not evidence.varying_share(header):
            return "it never varies within a question"
        # In a wide table, someone may have sent in the form again.
        if evidence.repeated_share(header, *occasion) > (0.2 if evidence.question else 0.5):
            return "many rows of one question and date share its value"
        return None

    def _objection_to_ended(self, header: str) -> str | None:
        if "date" not in self.chosen:
            return "the forecasts have no dates"
        evidence, date = self.evidence, self.chosen["date"][0]
        if evidence.holds_whole_numbers(header) and evidence.words(header) <= {"0", "1"}:
            return "it does not hold dates"
        minutes = evidence.minutes_between(date, header)
        if (minutes < 0).sum() > (minutes >= 0).sum():
            return "it comes before the date"
        if key(header) != "ended" and (minutes < _FILLING_IN).mean() > 0.8:
            return "it follows the date as closely as the end of a survey's form does"
        return None


def _noun(role: str) -> str:
    nouns = {
        "ended": "end of the forecast",
        "opened": "opening date",
        "closed": "closing date",
    }
    return nouns.get(role, role)
