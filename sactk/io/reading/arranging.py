"""Arrangement of the user's tables in our layout: a row per forecast, and our names for roles."""

from itertools import chain
from typing import Any

from sactk.errors import SactkError, require_choice
from sactk.io.layout import nested, shapes, unfilled, wide
from sactk.io.layout.names import USUAL, Named, matching
from sactk.io.layout.renaming import check_all_found, rename
from sactk.io.layout.roles import Roles
from sactk.io.layout.unlisted import add_open_questions
from sactk.io.parsing.dates import DateRules
from sactk.io.parsing.table import Table
from sactk.io.platforms.platform import Preset, Request
from sactk.io.platforms.registry import PLATFORMS

# In the order of their choosing, which lets the evidence for one use those before it.
_OF_FORECASTS = ("question", "probability", "date", "option", "forecaster", "ended")
_OF_QUESTIONS = ("opened", "closed", "deadline", "outcome", "title")


def check_request(request: Request) -> None:
    if request.across is not None:
        require_choice("across", request.across, wide.ACROSS)
        # The name of the question's column may be meant for the questions table.
        if clash := ({request.across, "probability"} - {"question"}) & set(request.named):
            raise SactkError(
                f"With across={request.across}, no one column is the {min(clash)}. Name the "
                "columns of probabilities with the option values."
            )
    elif request.values is not None:
        raise SactkError(
            "The option values is for wide tables. Also set across to question, forecaster, "
            "option or quantile, whichever each of those columns is."
        )


def arrange(tables: list[Table], request: Request) -> list[Table]:
    """The forecasts table and any questions table, in long form with columns named by role."""
    presets = (platform.adapt(tables, request) for platform in PLATFORMS)
    preset, across = next(filter(None, presets), Preset()), request.across
    named = preset.named | request.named
    of_questions = [_question_roles(table, named, request.dates) for table in tables[1:]]
    # Only the questions' names are needed, to tell which columns of a wide table they name.
    listing = next(map(_names_only, of_questions), None)
    values: list[str] = []
    if across is None:
        roles = _long_roles(tables[0], named, request.dates, listing, preset)
    else:
        roles, values = _wide_roles(tables, request, preset, listing)
    for question_roles in of_questions:
        question_roles.has_options = roles.has_options or "option" in roles.chosen
        question_roles.has_distributions = roles.has_distributions
        question_roles.fill(_OF_QUESTIONS)
        question_roles.borrow()
    check_all_found(request.named, [roles, *of_questions])
    unfilled.check_outcome([roles, *of_questions])
    unfilled.check_closed([roles, *of_questions])

    for question_roles in of_questions:
        rename(question_roles, ("question", *_OF_QUESTIONS))
    table = rename(roles, (*_OF_FORECASTS, *_OF_QUESTIONS), unchanged=set(values))
    if across:
        wide.lengthen(table, values, across, _labels(tables, values, across))
    if across == "question" and preset.wording:
        table.frame["title"] = [preset.wording.get(name, name) for name in table.frame["question"]]
        table.headers["title"] = "the second row of headers"
    if tables[1:] and (preset.lists_some or not request.skip_bad_rows):
        add_open_questions(table, tables[1], surely=preset.lists_some)
    return tables


def _labels(tables: list[Table], values: list[str], across: str) -> list[Any]:
    if across == "quantile":
        return wide.levels_of(tables[0], values)
    outcomes = (table.cells("outcome").texts for table in tables if "outcome" in table.headers)
    return shapes.option_labels(values, [*chain(*outcomes)]) if across == "option" else values


def _question_roles(table: Table, named: Named, rules: DateRules) -> Roles:
    roles = Roles(table, named, rules)
    roles.fill(["question"])
    if "question" not in roles.chosen:
        if not (id_headers := matching(roles.free, "id")):
            raise unfilled.MissingColumn(roles, "question")
        roles.take_guess("question", id_headers[0])
    return roles


def _names_only(roles: Roles) -> list[str]:
    return roles.table.cells(roles.chosen["question"][0]).texts.drop_duplicates().tolist()


def _long_roles(
    table: Table, named: Named, rules: DateRules, listing: list[str] | None, preset: Preset
) -> Roles:
    roles = Roles(table, named, rules, listing=listing)
    roles.fill(["question"])
    roles.find_probabilities()
    for header in roles.chosen.get("probability", []) if "option" not in named else []:
        nested.row_per_option(roles, header)
    for role in _OF_FORECASTS[:2]:
        if role not in roles.chosen:
            roles.reserve(set(preset.not_answers) - set(table.unusable))
            raise unfilled.MissingColumn(roles, role)
    roles.fill([*_OF_FORECASTS[2:], *_OF_QUESTIONS])
    roles.borrow()
    unfilled.check_dates(roles)
    unfilled.check_forecaster(roles)
    return roles


def _wide_roles(
    tables: list[Table], request: Request, preset: Preset, listing: list[str] | None
) -> tuple[Roles, list[str]]:
    """The roles of a wide table's columns, and its columns of numbers."""
    table, across, named = tables[0], str(request.across), [*chain(*request.named.values())]
    if across == "question":
        wide.name_by_wording(table, preset.wording, listing)
    if request.values is not None:
        values = wide.selected(table, request.values, named, preset.not_answers)
    elif across in wide.PARTS:
        taken = {*preset.not_answers, *matching(table.frame, [*named, *USUAL])}
        values = wide.choose_parts(table, [h for h in table.frame if h not in taken], across)
    else:
        values = wide.named_in(table, listing) if across == "question" else []
    # These are set aside for now, since weighing thousands of columns one by one would be slow.
    plain = set(shapes.plain_numbers(table, named, 100 if request.dates.pattern else 1e8))
    roles = Roles(table, request.named, request.dates, listing=listing, reserved={*values, *plain})
    roles.has_options, roles.has_distributions = (across == each for each in wide.PARTS)
    if across == "question":
        # The user's name for the question may be meant for the questions table.
        key = request.named.get("question", [])
        if key and not any(matching(each.frame, key) for each in tables[1:]):
            roles.fill(["question"] if len(matching(table.frame, key)) == len(key) else [])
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
            raise unfilled.MissingColumn(roles, "question")
        roles.fill(["date", "option" if across == "forecaster" else "forecaster"])
        roles.fill(["ended", *_OF_QUESTIONS])
        roles.borrow()
    roles.also_features.clear()
    unfilled.check_dates(roles)
    roles.release(plain - set(values))
    if across in wide.PARTS:
        unfilled.check_forecaster(roles)
    elif request.values is None:
        others = {*preset.not_answers, *chain(*roles.borrowed.values())}
        candidates = [header for header in roles.free if header not in others]
        values = wide.choose_values(roles, values, candidates, across)
    roles.reserve(values)
    if across == "question":
        wide.take_rows_as_people(roles)
    return roles, values
