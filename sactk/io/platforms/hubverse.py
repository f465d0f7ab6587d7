"""The reader of a forecast hub's folder, or of tables of its model and oracle output.

`sactk.io.hub` has the parts.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, distinct
from sactk.data.panel import BORROWED_ROLES
from sactk.errors import SactkError, counted, listed
from sactk.io.assembly.skipping import without_unreadable
from sactk.io.hub import columns
from sactk.io.hub.columns import HORIZON, LABEL, MODEL, ORACLE, ROUND, TYPE, VALUE
from sactk.io.hub.config import OUTPUT, Config, is_root
from sactk.io.hub.faults import without_broken
from sactk.io.hub.outcomes import outcomes_of
from sactk.io.hub.output import Output, Type, texts_of
from sactk.io.hub.output_types import one_type_each, plain_rows
from sactk.io.hub.questions import Questions, in_usual_order
from sactk.io.hub.series import hub_of
from sactk.io.hub.strays import without_lone_rounds, without_shifted
from sactk.io.hub.submissions import load_output
from sactk.io.hub.target_data import TargetData
from sactk.io.layout.names import LIKELY, USUAL, Named, matching
from sactk.io.layout.renaming import joined
from sactk.io.parsing.dates import parse_dates
from sactk.io.parsing.files import Loader
from sactk.io.parsing.labels import Lookup, natural_order
from sactk.io.parsing.quantities import required_quantities
from sactk.io.parsing.several import FILE
from sactk.io.parsing.table import FileNames, Table, as_text, at_row
from sactk.io.platforms.platform import Folder, Platform, Preset, Request
from sactk.io.platforms.supplement import header_for, key_of, supplement

_MODELS = ([MODEL], ["team_abbr", "model_abbr"], ["model"], ["forecaster"])
_STANDARD = (TYPE, LABEL, VALUE, MODEL, "target", HORIZON, "location")
_OUR_QUESTION = "question question_id"


def adapt(tables: list[Table], request: Request) -> Preset | None:
    table = tables[0]
    if request.across or len(output_headers := matching(table.frame, [TYPE, LABEL, VALUE])) != 3:
        return None
    is_folder = bool(request.path and isinstance(table.source, FileNames) and request.path.is_dir())
    given = matching(table.frame, request.named.get("question") or _OUR_QUESTION)
    if given and not is_folder and "pmf" not in set(table.cells(output_headers[0]).texts):
        return None  # a plain table, which happens to have such columns
    config = Config.around(request.path)
    ours = {header: name for name in _STANDARD for header in matching(table.frame, [name])[:1]}
    table.frame = table.frame.rename(
        columns={h: n for h, n in ours.items() if n not in table.frame}
    )
    table.notes.append(f"{table.source} was read as a hub's model output.")
    oracle = tables.pop() if len(tables) > 1 and ORACLE in tables[1].frame else None
    questions = _questions(
        table, request, config, given if "question" in request.named else given[:1], is_folder
    )
    if len(tables) > 1 and not given:
        questions = _as_listed(questions, tables, request.named)
    about = questions.table()
    loader = Loader(table.notes, len, request.encoding)
    data = TargetData(config if is_folder else Config(), set(questions.column("target")), loader)
    if oracle or is_folder:
        about["outcome"] = outcomes_of(questions, oracle, data)
    table.hub = hub_of(questions, about.get("outcome"), data)
    about = _lay_out(table, questions, about, config.ensembles if is_folder else set())
    if questions.origin and "ended" not in table.frame and request.named.get("date") != []:
        _end_with_round(table, questions.origin)
    if len(tables) == 1:
        tables.append(Table(about, table.source, table.notes))
    elif key := key_of(tables[1], request.named):
        headers = {role: header_for(tables[1], role, request.named) for role in about}
        supplement(tables[1], key, about.set_index("question"), headers)
    return Preset(_roles(tables, questions))


def _questions(
    table: Table, request: Request, config: Config, given: list[str], is_folder: bool
) -> Questions:
    origin = next(iter(matching(table.frame, request.named.get("date", []))), None)
    origin = origin or columns.origin_in(table.frame, config)
    if not is_folder:
        without_unreadable(
            lambda: _check_cells(table, request, origin, config), table.notes, request.skip_bad_rows
        )
    of_models = {FILE, *(header for headers in _MODELS for header in headers)}
    of_models -= {
        header for names in request.named.values() for header in matching(table.frame, names)
    }
    others = {TYPE, LABEL, VALUE, *columns.SAMPLE_IDS, *of_models}
    ids = [header for header in table.frame if header not in others]
    output = Output.of(table, ids, _models(table), table.frame[VALUE].to_numpy(float), config)
    named = [names for role, names in request.named.items() if role not in BORROWED_ROLES]
    taken = {origin, "outcome", ROUND, *(h for names in named for h in matching(ids, names))}
    if known := {name for task in config.tasks for name in task.ids}:
        taken |= set(ids) - set(matching(ids, known))
    key = given or in_usual_order([header for header in ids if header not in taken], config)
    if not key:
        raise SactkError(f"{table.source} has no task id, such as target, to name a question by.")
    if is_folder and isinstance(table.source, FileNames):
        every = Questions(output, key, origin, config, bool(given))
        sound = replace(every, output=without_broken(every, table.source, table.notes))
        sound = replace(sound, output=without_shifted(sound, table))
        output = without_lone_rounds(sound, config.ensembles, table.notes)
    return Questions(
        one_type_each(output, key, config, table.notes), key, origin, config, bool(given)
    )


def _check_cells(table: Table, request: Request, origin: str | None, config: Config) -> None:
    """Parse and check the values and dates of a table of model output that the user names.

    Such a table may have been through a spreadsheet. Its faults are errors.
    """
    everywhere = np.ones(len(table.frame), bool)
    types = texts_of(table, TYPE, [])
    unknown = ~types.categories.str.lower().isin([each.word for each in Type][:-1])[types.codes]
    values: Floats = required_quantities(table, VALUE, everywhere & ~unknown)
    dates = {}
    for name in filter(None, (origin, columns.target_date_in(table.frame, config))):
        if table.frame[name].dtype.kind not in "iuf" and name != ROUND:
            dates[name] = name
    parsed = parse_dates(table, list(dates), request.dates)
    table.frame = table.frame.assign(**parsed, **{VALUE: values})
    left_out = (
        (unknown, "of an unknown output_type"),
        (np.isnan(values) & ~unknown, "with a blank value"),
    )
    for rows, which in left_out:
        if rows.any():
            first = at_row(table.source, table.frame.index[rows][0])
            table.notes.announce(
                f"Left out {counted(int(rows.sum()), 'row')} {which} (first at {first})."
            )
    table.keep(~np.isnan(values))
    if table.frame.empty:
        raise SactkError(f"{table.source} has no value of any of the hubverse's output types.")


def _models(table: Table) -> pd.Categorical:
    """Each row's model, from a column or else from its file's name."""
    source, headers = (
        table.source,
        next((candidate for candidate in _MODELS if set(candidate) <= set(table.frame)), []),
    )
    if headers == [MODEL] and "" not in (model_ids := texts_of(table, MODEL, [])).categories:
        return model_ids
    names, file = (
        (source.names, source.file_of(table.frame.index))
        if isinstance(source, FileNames)
        else ([source], np.zeros(len(table.frame), int))
    )
    matches = [columns.FILE_NAME.match(Path(name).name) for name in names]
    of_file = np.array([match["model"] if match else "" for match in matches], object)[file]
    stated = joined(table, headers).to_numpy(object) if headers else of_file
    return pd.Categorical(np.where(stated == "", of_file, stated))


def _as_listed(questions: Questions, tables: list[Table], named: Named) -> Questions:
    """The questions, named to match the user's own questions table.

    Its names may have the task ids in the file's order.

    A table of outcomes also picks the numeric questions: those that it does not list are left out.
    """
    if not (headers := matching(tables[1].frame, f"{_OUR_QUESTION} id")):
        return questions
    position_of = Lookup(dict.fromkeys(tables[1].cells(headers[0]).texts))

    def unlisted(candidate: Questions) -> Bools:
        return np.array([position_of(name) < 0 for name in candidate.names])

    as_in_file = replace(questions, key=[h for h in tables[0].frame if h in questions.key])
    questions = min(questions, as_in_file, key=lambda candidate: unlisted(candidate).sum())
    spare = unlisted(questions)[questions.of_task] & ~questions.has_options
    if spare.any() and not spare.all() and header_for(tables[1], "outcome", named):
        names = questions.names[np.unique(questions.of_task[spare])]
        tables[0].notes.announce(
            f"Left out {counted(len(names), 'numeric question')} that {tables[1].source} does not "
            f"list ({listed(names, 3)})."
        )
        return replace(questions, output=questions.output[~spare[questions.output.entries.task]])
    return questions


def _lay_out(
    table: Table, questions: Questions, about: pd.DataFrame, ensembles: set[str]
) -> pd.DataFrame:
    """Make the plain table of forecasts. Returns the rows of `about` that have any."""
    output, rows = questions.output, plain_rows(questions, table.notes)
    index, model, task = (rows.pop(name) for name in ("row", "model", "task"))
    question = questions.of_task.astype(np.int32)[task]
    tasks = output.tasks.assign(**_numbered_rounds(questions))
    frame: dict[str, object] = {name: _spread(tasks[name], task) for name in tasks}
    frame["question"] = pd.Categorical.from_codes(question, questions.names)
    if any(output.models):
        frame.setdefault(MODEL, pd.Categorical.from_codes(model, pd.Index(output.models.tolist())))
    if "label" in rows:
        frame[LABEL] = pd.Categorical.from_codes(
            rows.pop("label"), pd.Index(output.labels.tolist())
        )
    table.frame = pd.DataFrame(frame | rows, index, copy=False)

    is_rival = np.isin(output.models, list(ensembles))[model]
    if is_rival.any() and not is_rival.all():
        _set_rivals_apart(table, is_rival, questions.origin)
        about = about[np.bincount(question[~is_rival], minlength=len(about)) > 0]
    return about


def _end_with_round(table: Table, origin: str) -> None:
    """A forecast belongs to its round, so it ends when its question's next round begins."""
    question, made = (table.frame[name].array for name in ("question", origin))
    assert isinstance(question, pd.Categorical) and isinstance(made, pd.Categorical)
    rounds = pd.Index(natural_order(made.categories.map(as_text)))
    number = np.append(rounds.get_indexer(made.categories.map(as_text)), -1)[made.codes]
    first, pair = distinct(question.codes, number)
    following = np.where(
        np.diff(question.codes[first], append=-1) == 0, np.roll(number[first], -1), -1
    )
    if (following >= 0).any():
        table.frame["ended"] = pd.Categorical.from_codes(following[pair], rounds)


def _spread(values: pd.Series, rows: np.ndarray) -> pd.Categorical:
    return pd.Categorical(values.mask(values.eq("")))[rows]


def _numbered_rounds(questions: Questions) -> dict[str, pd.Series]:
    """The column of rounds as step numbers in the order of tasks.json, if rounds have names."""
    order = {name: 0 for task in questions.config.tasks for name in task.rounds}
    rounds = questions.round
    if questions.origin and rounds.isin(order).all() and not rounds.str.match(r"\d").all():
        return {questions.origin: rounds.map({name: n for n, name in enumerate(order, 1)})}
    return {}


def _set_rivals_apart(table: Table, is_rival: Bools, origin: str | None) -> None:
    names = {origin: "date", LABEL: "option"}
    kept = ["question", *names, "probability", VALUE, "quantile_level", "bin_lower", "bin_upper"]
    rivals = table.frame[is_rival]
    forecasts = rivals[[name for name in kept if name in rivals]].rename(columns=names)
    table.rivals = {
        str(name): rows for name, rows in forecasts.groupby(rivals[MODEL].array, observed=True)
    }
    table.keep(~is_rival)
    table.notes.append(
        f"Did not pool {counted(len(table.rivals), 'ensemble')} of the hub's own models "
        f"({listed(table.rivals)}). evaluate scores them as rivals."
    )


def _roles(tables: list[Table], questions: Questions) -> Named:
    """The columns of each role, named outright so that no task id passes for another role."""
    ours = {"question": "question", "forecaster": MODEL, "date": questions.origin, "option": LABEL}
    ours["ended"] = "ended"
    named = {role: [str(name)] for role, name in ours.items() if name in tables[0].frame}
    named.setdefault("option", [])
    if not any(matching(t.frame, f"closed {USUAL['closed']} {LIKELY['closed']}") for t in tables):
        named["closed"] = []
    return named


def _load(folder: Path, loader: Loader, request: Request) -> Table:
    return load_output(
        folder, loader, request.picks, designated=request.designated, as_of=request.as_of
    )


def _is_hub(folder: Path) -> bool:
    return is_root(folder) or folder.absolute().name == OUTPUT


PLATFORM = Platform(adapt, folder=Folder(_is_hub, _load))
