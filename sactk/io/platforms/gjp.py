"""The Good Judgment Project's files, as published on Harvard Dataverse (doi:10.7910/DVN/BPCDH5)."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sactk.data.calendar import Calendar
from sactk.data.clipping import Clip, clip_bounds
from sactk.data.tidying import SUM_TOLERANCE
from sactk.data.tournament import Tournament
from sactk.errors import SactkError, counted, listed
from sactk.io.assembly.conversion import CellRules, to_tournament
from sactk.io.layout.names import USUAL
from sactk.io.parsing.dates import DateRules, parse_date, parse_dates
from sactk.io.parsing.files import Loader
from sactk.io.parsing.table import Notes, Table

_MISSING = ("NA", "NULL", "12/31/69 0:00")
_WITHDRAWAL = "4"
_CONDITIONAL = ("1", "2", "3", "4", "5")
# From the project's codebook. Below a bachelor's degree is none; a professional one is a doctorate.
_FIRST_CODING = {"0": "none", "1": "bachelor", "2": "master", "3": "doctorate"}
_LATER_CODING = dict(
    zip("1234567", [*["none"] * 3, "bachelor", "master", *["doctorate"] * 2], strict=True)
)
_EDUCATION = {  # by column: the first year that it speaks of, and its coding
    "ed_yr12": (1, _FIRST_CODING), "ed_yr3": (3, _LATER_CODING), "ed_yr4": (4, _LATER_CODING),
}  # fmt: skip
_NEW_ID, _YEAR_OF_NEW_IDS = "userid_yr4", 4
_QUESTION_FIELDS = {
    "ifp_id": "question", "date_start": "opened", "date_closed": "closed",
    "date_to_close": "deadline", "outcome": "outcome", "q_status": "status", "n_opts": "n_options",
    "q_type": "type",
}  # fmt: skip
_FORECAST_FIELDS = {
    "ifp_id": "question", "user_id": "forecaster", "timestamp": "date", "answer_option": "option",
    "value": "probability", "expertise": "expertise", "training": "training",
    "fcast_type": "type", "forecast_id": "id",
}  # fmt: skip


def read_gjp(
    folder: str | os.PathLike[str],
    *,
    many_options: bool = False,
    closed_by: str | None = None,
    step: str = "day",
    clip: Clip = 0.01,
) -> Tournament:
    """Read `ifps.csv` and every `survey_fcasts.yrN` file in a folder.

    Forecasts get the features `expertise`, `training` and, if `all_individual_differences` is
    there too, `education`. Questions get `kind`: plain, conditional or ordered. A withdrawal ends
    the forecast before it. Voided questions, which include the unrealised branches of conditional
    ones, are left out.

    Args:
        folder: Where the files are.
        many_options: Keep questions with more than two options too.
        closed_by: Keep only questions closed by this date. The paper's is 2013-05-08.
        step: As in `read`.
        clip: As in `read`.

    Returns:
        The checked tournament. Its `notes` say what reading changed or left out.

    Examples:
        >>> import pathlib, tempfile
        >>> import sactk
        >>> ifps = '''ifp_id,q_type,q_status,n_opts,outcome,date_start,date_closed,date_to_close
        ... 1001-0,0,closed,2,b,2011-09-01,2011-12-31,2011-12-31'''
        >>> fcasts = '''
        ... ifp_id,user_id,forecast_id,fcast_type,answer_option,value,expertise,training,timestamp
        ... 1001-0,51,1,0,a,0.2,3,a,2011-09-02 10:00:00'''
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = pathlib.Path(folder, "ifps.csv").write_text(ifps)
        ...     _ = pathlib.Path(folder, "survey_fcasts.yr1.csv").write_text(fcasts)
        ...     data = sactk.read_gjp(folder)
        >>> data.forecasts["probability"].tolist()
        [0.2]
    """
    folder, notes = Path(folder), Notes()
    questions = read_gjp_questions(folder, notes)
    forecasts = _read_forecasts(folder, notes)
    table, frame = questions.frame, forecasts.frame
    forecasts.refuse(
        "question",
        ~frame["question"].isin(table["question"]),
        f"{{value}} is not in {questions.source}. Use the files of one release.",
    )

    def leave_out(rows: pd.Series, why: str) -> None:
        if rows.any():
            notes.announce(f"Left out {counted(int(rows.sum()), 'row')} of forecasts: {why}.")

    if (withdrawals := frame["type"] == _WITHDRAWAL).any():
        leave_out(withdrawals, "withdrawals, which repeat the last value and only end it")
        frame = frame.assign(ended=_withdrawn_at(forecasts))[~withdrawals]
        forecasts.headers["ended"] = "timestamp"
    unwanted = {"on voided questions": table["status"] == "voided"}
    if not many_options:
        unwanted["on questions with over two options (see many_options)"] = (
            table["n_options"] != "2"
        )
    if closed_by is not None:
        end = parse_date(closed_by, "closed_by", Calendar())
        unwanted[f"on questions not closed by {closed_by}"] = ~(table["closed"] <= end)
    for why, rows in unwanted.items():
        gone = frame["question"].isin(table["question"][rows])
        leave_out(gone, why)
        frame = frame[~gone]
    table = table[table["question"].isin(frame["question"])]

    binary = frame["question"].isin(table["question"][table["n_options"] == "2"])
    frame = frame.assign(option=frame["option"].mask(binary, ""))[
        ~binary | (frame["option"] == "a")
    ]
    unsound = _unsound(frame, table)
    leave_out(unsound, "forecasts that lack an option or do not sum to 1")
    forecasts.frame = frame[~unsound].drop(columns=["type", "id"])
    if forecasts.frame.empty:
        raise SactkError(f"{folder} has no forecasts on questions of the kind asked for.")
    questions.frame = table.drop(columns=["status", "n_options"])
    for each in (forecasts, questions):
        each.headers = {role: header for role, header in each.headers.items() if role in USUAL}
    rules = CellRules(step=step, clip=clip_bounds(clip), dates=DateRules(), scale="fraction")
    return to_tournament([forecasts, questions], rules)


def read_gjp_questions(folder: Path, notes: Notes) -> Table:
    table = _load(
        _find(folder, "ifps", required=True)[0], _QUESTION_FIELDS, notes, {"short_title": "title"}
    )
    dates = parse_dates(table, ["opened", "closed", "deadline"], DateRules("month-first"))
    frame = table.frame.assign(**dates)
    kind = np.where(frame["type"].isin(_CONDITIONAL), "conditional", "plain")
    yes_or_no = frame["outcome"].map({"a": "yes", "b": "no"})
    table.frame = frame.drop(columns="type").assign(
        kind=np.where(frame["type"] == "6", "ordered", kind),
        outcome=frame["outcome"].mask(frame["n_options"] == "2", yes_or_no),
    )
    return table


def _read_forecasts(folder: Path, notes: Notes) -> Table:
    paths = _find(folder, "survey_fcasts.yr?", required=True)
    years = [_load(path, _FORECAST_FIELDS, notes) for path in paths]
    for source in _find(folder, "all_individual_differences", required=False):
        optional = {name: name for name in (*_EDUCATION, _NEW_ID)}
        people = _load(source, {"user_id": "forecaster"}, notes, optional).frame
        for path, year in zip(paths, years, strict=True):
            number = path.name.removeprefix("survey_fcasts.yr")[0]
            _add_people(year, people, int(number) if number.isdigit() else 1)
    table = years[0]
    if len(years) > 1:
        labels = [
            f"{row} of {path.name}"
            for y, path in zip(years, paths, strict=True)
            for row in y.frame.index
        ]
        table.frame = pd.concat([year.frame for year in years]).set_axis(labels)
        table.source = str(folder)
    return table


def _add_people(table: Table, people: pd.DataFrame, year: int) -> None:
    """Give everyone the id they first had, and the education they had last reported by the year."""
    person = people["forecaster"]
    if year == _YEAR_OF_NEW_IDS and _NEW_ID in people:
        person = person.mask(person == "", people[_NEW_ID])  # those who joined in that year
        changed = (people[_NEW_ID] != "") & (people[_NEW_ID] != person)
        old = dict(zip(people[_NEW_ID][changed], person[changed], strict=True))
        given = table.frame["forecaster"]
        table.frame["forecaster"] = given.map(old).astype("string").fillna(given)
        if count := given[given.isin(old)].nunique():
            table.notes.append(f"{table.source}: gave {counted(count, 'forecaster')} their old id.")
    degrees: dict[str, str] = {}
    for column, (since, coding) in _EDUCATION.items():
        if column in people and since <= year:
            known = people[column].isin(coding) & (person != "")
            degrees |= dict(zip(person[known], people[column][known].map(coding), strict=True))
    table.frame["education"] = table.frame["forecaster"].map(degrees).astype("string")


def _withdrawn_at(table: Table) -> pd.Series:
    """The time of the forecaster's next row on each row's option, if that is a withdrawal."""
    frame = table.frame.assign(date=parse_dates(table, ["date"], DateRules())["date"])
    frame = frame.assign(withdraws=frame["type"] == _WITHDRAWAL).reset_index(drop=True)
    ordered = frame[frame["forecaster"] != ""].sort_values(["date", "withdraws"], kind="stable")
    withdrawals = ordered["date"].where(ordered["withdraws"])
    keys = [ordered[name] for name in ("question", "forecaster", "option")]
    return withdrawals.groupby(keys).shift(-1).reindex(frame.index).set_axis(table.frame.index)


def _find(folder: Path, stem: str, required: bool) -> Sequence[Path]:
    """The files that match a stem, one for each name.

    Dataverse serves the same table as .csv and as .tab.
    """
    paths = {
        path.name.split(f".{suffix}")[0]: path
        for suffix in ("tab", "csv")
        for path in sorted(folder.glob(f"{stem}.{suffix}*"), reverse=True)
    }
    if required and not paths:
        raise SactkError(
            f"{folder} has no {stem.replace('?', 'N')}.csv. A folder must hold the Good Judgment "
            "Project's files; for other data, name the forecasts file."
        )
    return [paths[name] for name in sorted(paths)]


def _load(
    path: Path, fields: dict[str, str], notes: Notes, optional: dict[str, str] | None = None
) -> Table:
    table = Loader(notes, lambda row: len(fields.keys() & row), "latin-1").load(path, "table")
    if absent := [field for field in fields if field not in table.frame]:
        raise SactkError(f"{path} lacks the columns {listed(absent)}. Use the official file.")
    present = {theirs: ours for theirs, ours in (optional or {}).items() if theirs in table.frame}
    frame = table.frame[list(fields | present)].rename(columns=fields | present)
    frame = frame.mask(frame.isin(_MISSING), "")
    for name in {"forecaster", _NEW_ID} & set(frame):  # only some files pad the number with zeros
        frame[name] = frame[name].str.replace(r"^0+(\d)", r"\1", regex=True)
    table.frame, table.headers = (
        frame,
        {ours: theirs for theirs, ours in (fields | present).items()},
    )
    return table


def _unsound(frame: pd.DataFrame, questions: pd.DataFrame) -> pd.Series:
    """A mask of the rows of many-option forecasts that lack an option or do not sum to 1.

    They are left out, since official files cannot be corrected.
    """
    many = frame[frame["option"] != ""]
    keys = [many[name] for name in ("question", "forecaster", "date", "id")]
    by_forecast = pd.to_numeric(many["probability"], errors="coerce").groupby(keys)
    expected = many["question"].map(questions.set_index("question")["n_options"].astype(int))
    whole = by_forecast.transform("count") == expected
    sound = whole & ((by_forecast.transform("sum") - 1).abs() <= SUM_TOLERANCE)
    return ~sound.reindex(frame.index, fill_value=True).astype(bool)
