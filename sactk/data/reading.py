"""`sactk.read`: load the user's tables, and find which column has which role."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from sactk.data.clipping import Clip
from sactk.data.conversion import to_tournament
from sactk.data.gjp import read_gjp
from sactk.data.parsing import columns as roles
from sactk.data.parsing.dates import DateRules
from sactk.data.parsing.files import Source, load_table
from sactk.data.parsing.table import Notes, Table
from sactk.data.tournament import QUESTION_COLUMNS, Tournament
from sactk.errors import SactkError

_REQUIRED = ("question", "date", "probability")


def read(
    forecasts: Source,
    questions: Source | None = None,
    step: str = "day",
    *,
    columns: Mapping[str, str] | None = None,
    clip: Clip = 0.01,
    date_format: str | None = None,
    timezone: str = "UTC",
    probability_scale: str | None = None,
    encoding: str | None = None,
) -> Tournament:
    """Read and check a tournament.

    Args:
        forecasts: A file, `"-"` for standard input, or a DataFrame, with the columns `question`,
            `date` and `probability`, optionally `forecaster` and `option`, and any features.
            A folder is read with `read_gjp`.
        questions: The same for a table of `question`, optionally `opened`, `closed`, `deadline`
            and `outcome`, and any features. These may stand in the forecasts table instead.
        step: `hour`, `day`, `week`, `month` or `quarter`.
        columns: Our names mapped to yours, such as `{"probability": "estimate"}`.
        clip: How far from 0 and 1 probabilities are held, a `(low, high)` pair, or `None`.
        date_format: `day-first`, `month-first`, `steps`, `excel`, `seconds`, `milliseconds`
            or a `strptime` pattern, where the cells do not settle it.
        timezone: The zone whose midnight ends a day, for times that carry a zone.
        probability_scale: `fraction` or `percent`, where the values do not settle it.
        encoding: The code page of a text file that is not Unicode.
    """
    if isinstance(forecasts, str | os.PathLike) and os.path.isdir(forecasts):  # noqa: PTH112
        if questions is not None:
            raise SactkError(f"{forecasts} is a folder, which holds its own questions table.")
        return read_gjp(Path(forecasts), step=step, clip=clip)

    mapping = roles.check_mapping(columns)

    def load(source: Source, role: str, required: Sequence[str], optional: Sequence[str]) -> Table:
        telling = required if role == "forecasts" else QUESTION_COLUMNS
        score = partial(roles.header_score, roles=telling, mapping=mapping)
        table = load_table(source, role, score, notes, encoding)
        roles.assign_roles(table, required, optional, mapping)
        return table

    notes = Notes()
    about_questions = QUESTION_COLUMNS[1:]
    tables = [load(forecasts, "forecasts", _REQUIRED, ["forecaster", "option", *about_questions])]
    if questions is not None:
        tables.append(load(questions, "questions", ["question"], about_questions))
    roles.check_mapping_used(mapping, tables)
    return to_tournament(tables, step, clip, DateRules(date_format, timezone), probability_scale)
