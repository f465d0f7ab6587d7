"""From the user's files to tables in our layout: a row per forecast, and our names for roles."""

import os
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from sactk.data.layout import unfilled, wide
from sactk.data.layout.names import Named, header_score, matching
from sactk.data.layout.renaming import check_all_found, rename
from sactk.data.layout.roles import Roles
from sactk.data.parsing.dates import DateRules
from sactk.data.parsing.files import Loader, Source
from sactk.data.parsing.packing import File, open_files
from sactk.data.parsing.table import Notes, Table
from sactk.data.platforms import hubverse, metaculus
from sactk.data.platforms.qualtrics import Survey, take_off_headers
from sactk.errors import SactkError, require_choice

# In the order of their choosing, which lets the evidence for one use those before it.
_OF_FORECASTS = ("question", "probability", "date", "option", "forecaster", "ended")
_OF_QUESTIONS = ("opened", "closed", "deadline", "outcome", "title")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The options of `read` that say where things stand."""

    named: Named
    across: str | None
    values: Any
    encoding: str | None
    skip_bad_rows: bool

    def __post_init__(self) -> None:
        if self.across is not None:
            require_choice("across", self.across, wide.ACROSS)
            # The name of the question's column may be meant for the questions table.
            if clash := ({self.across, "probability"} - {"question"}) & set(self.named):
                raise SactkError(
                    f"With across={self.across}, no one column is the {min(clash)}. Name the "
                    "columns of probabilities with the option values."
                )
        elif self.values is not None:
            raise SactkError(
                "The option values is for wide tables. Also set across to question or forecaster, "
                "whichever each of those columns is."
            )


def is_download(folder: Any) -> bool:
    return all(Path(folder, name).is_file() for name in metaculus.DOWNLOAD)


def arrange(
    forecasts: Source, questions: Source | None, layout: Layout, rules: DateRules
) -> list[Table]:
    """The forecasts table, and the questions table if there is one."""
    tables = _load(forecasts, questions, layout)
    survey = take_off_headers(tables[0])
    preset = (
        None if layout.across else metaculus.adapt(tables) or hubverse.adapt(tables, layout.named)
    )
    named = (preset or {}) | layout.named
    of_questions = [_question_roles(table, named, rules) for table in tables[1:]]
    # Only the questions' names are needed, to tell which columns of a wide table they name.
    listing = next(map(_names_only, of_questions), None)
    values: list[str] = []
    if layout.across is None:
        roles = _long_roles(tables[0], named, rules, listing)
    else:
        roles, values = _wide_roles(tables[0], layout, rules, survey, listing)
    for own in of_questions:
        own.has_options = "option" in roles.chosen
        own.has_distributions = roles.has_distributions
        own.fill(_OF_QUESTIONS)
        own.borrow()
    check_all_found(layout.named, [roles, *of_questions])
    unfilled.check_outcome([roles, *of_questions])
    unfilled.check_closed([roles, *of_questions])

    for own in of_questions:
        rename(own, ("question", *_OF_QUESTIONS))
    table = rename(roles, (*_OF_FORECASTS, *_OF_QUESTIONS), unchanged=values)
    if layout.across:
        wide.lengthen(table, values, layout.across)
        table.borrowed["value"] = "probability"
    if layout.across == "question" and survey.wording:
        table.frame["title"] = [survey.wording.get(name, name) for name in table.frame["question"]]
        table.headers["title"] = "the second row of headers"
    return tables


def _load(forecasts: Source, questions: Source | None, layout: Layout) -> list[Table]:
    sources: list[Source | File] = [forecasts]
    if isinstance(forecasts, str | os.PathLike) and is_download(forecasts):
        sources = [Path(forecasts, name) for name in metaculus.DOWNLOAD]
    elif isinstance(forecasts, str | os.PathLike):
        sources = [*open_files(forecasts, bundle=metaculus.DOWNLOAD)]
    if questions is not None:
        sources[1:] = [questions]

    def score(*roles: str) -> Any:
        return partial(header_score, roles=roles, named=layout.named)

    # A wide table's header need have no name that we know.
    telling = () if layout.across else ("question", "date", "probability")
    loader = Loader(Notes(), score(*telling), layout.encoding, layout.skip_bad_rows)
    # Taking a file off the list lets its bytes go as soon as they are text.
    table = replace(loader, row_names=bool(layout.across)).load(sources.pop(0), "forecasts")
    loader = replace(loader, score=score("question", *_OF_QUESTIONS[:-1]))
    return [table, *(loader.load(source, "questions") for source in sources)]


def _question_roles(table: Table, named: Named, rules: DateRules) -> Roles:
    roles = Roles(table, named, rules)
    roles.fill(["question"])
    if "question" not in roles.chosen:
        if not (found := matching(roles.free, "id")):
            raise unfilled.missing_column(roles, "question")
        roles.take_guess("question", found[0])
    return roles


def _names_only(roles: Roles) -> list[str]:
    return roles.table.cells(roles.chosen["question"][0]).texts.drop_duplicates().tolist()


def _long_roles(table: Table, named: Named, rules: DateRules, listing: list[str] | None) -> Roles:
    roles = Roles(table, named, rules, listing=listing)
    roles.fill(["question"])
    roles.find_probabilities()
    for role in _OF_FORECASTS[:2]:
        if role not in roles.chosen:
            raise unfilled.missing_column(roles, role, wide.hint(roles))
    roles.fill([*_OF_FORECASTS[2:], *_OF_QUESTIONS])
    roles.borrow()
    unfilled.check_dates(roles)
    unfilled.check_forecaster(roles)
    return roles


def _wide_roles(
    table: Table, layout: Layout, rules: DateRules, survey: Survey, listing: list[str] | None
) -> tuple[Roles, list[str]]:
    """The roles, and the columns of probabilities."""
    across = str(layout.across)
    if across == "question":
        wide.name_by_wording(table, survey.wording, listing)
    if layout.values is None:
        values = wide.named_in(table, listing) if across == "question" else []
    else:
        values = wide.selected(table, layout.values, but=[*chain(*layout.named.values())])
    roles = Roles(table, layout.named, rules, listing=listing, reserved=values)
    if across == "question":
        if matching(roles.free, "question question_id"):
            raise SactkError(
                f"{table.source} has a column of questions, so its other columns are not "
                "questions. If they are forecasters, set the option across to forecaster."
            )
        roles.fill(["date", "option", "forecaster", "ended"])
    else:
        roles.fill(["question"])
        wide.take_first_as_question(roles)
        if "question" not in roles.chosen:
            raise unfilled.missing_column(roles, "question")
        roles.fill(["date", "option", "ended", *_OF_QUESTIONS])
        roles.borrow()
    roles.also_features.clear()
    unfilled.check_dates(roles)
    if layout.values is None:
        others = {*survey.metadata, *chain(*roles.borrowed.values())}
        candidates = [header for header in roles.free if header not in others]
        values = wide.choose_values(roles, values, candidates, across)
    roles.reserve(values)
    if across == "question":
        wide.take_rows_as_people(roles)
    return roles, values
