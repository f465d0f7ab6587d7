"""`sactk.read`: arrange the user's tables, type their cells, and check them against each other."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from sactk.data.calendar import Calendar
from sactk.data.clipping import Clip, clip_bounds
from sactk.data.history import known_on
from sactk.data.tournament import Tournament, panel_of, renoted
from sactk.errors import SactkError, counted, require_choice, warn
from sactk.io.assembly.conversion import CellRules
from sactk.io.layout.names import Columns, check_columns
from sactk.io.layout.picking import picks_of
from sactk.io.parsing.dates import DateRules, parse_date
from sactk.io.parsing.files import Sources
from sactk.io.platforms.gjp import read_gjp
from sactk.io.platforms.platform import Request
from sactk.io.reading.arranging import check_request
from sactk.io.reading.loading import Inputs, is_other_folder
from sactk.io.reading.reader import Reader


def read(
    forecasts: Sources,
    questions: Sources | None = None,
    step: str = "day",
    *,
    columns: Columns | None = None,
    across: str | None = None,
    values: str | Sequence[str] | None = None,
    bad_rows: str = "error",
    clip: Clip = 0.01,
    date_format: str | None = None,
    timezone: str = "UTC",
    probability_scale: str | None = None,
    encoding: str | None = None,
    only: Mapping[str, Any] | None = None,
    exclude: Mapping[str, Any] | None = None,
    designated: bool = False,
    as_of: Any = None,
    bots: bool = False,
) -> Tournament:
    """Read and check a tournament.

    Args:
        forecasts: A file, `"-"` for standard input, or a table of pandas, polars or Arrow. It has
            the columns `question` and `probability`, optionally `date`, `forecaster`, `option`
            and `ended`, and any features. A numeric question has a `value` in place of the
            probability, perhaps with its `quantile_level`, or else `bin_lower` and `bin_upper`
            beside it. Without `date` it is a single round. A list or a pattern, such as
            `"rounds/*.csv"`, names several files of one layout. A folder is a forecast hub or a
            download from Metaculus, or else is read with `read_gjp`.
        questions: The same for a table of `question`, optionally `title`, `opened`, `closed`,
            `deadline`, `outcome`, `resolved`, `cluster`, `question_weight`, `order`, `axis`,
            `range_min` and `range_max`, and any features. These may be in the forecasts table
            instead.
        step: `hour`, `day`, `week`, `month` or `quarter`.
        columns: Our names mapped to yours, such as `{"probability": "estimate"}`. A list names a
            key of several columns, and `None` says that no column has the role.
        across: For a wide table: whether each column of numbers is one `question`, `forecaster`,
            `option` or `quantile`.
        values: Which columns of a wide table hold probabilities: a pattern such as `"Q*"`, or a
            list. The default is those that the questions table names, or else those that have no
            role and hold probabilities.
        bad_rows: A row or a wide table's cell that cannot be read is an `error`, or one to `skip`
            with a warning.
        clip: How far from 0 and 1 probabilities are held, a `(low, high)` pair, or `None`.
        date_format: `day-first`, `month-first`, `steps`, `excel`, `seconds`, `milliseconds`
            or a `strptime` pattern, where the cells do not settle it.
        timezone: The zone whose midnight ends a day, for times that carry a zone.
        probability_scale: `fraction` or `percent`, where the values do not settle it.
        encoding: The code page of a text file that is not Unicode.
        only: Columns mapped to the values to keep, as in `{"location": ["US", "06"]}`. A value may
            be a pattern such as `"2025-*"`, or a range such as `"0..3"`. A hub also has `round`
            and `model`, and is cut down as it is loaded.
        exclude: The same for the values to leave out, as in `{"model": ["a-trial"]}`.
        designated: Pool only those of a hub's models that their metadata designates.
        as_of: A date. A hub is read as it stood then: its rounds up to that date, with the version
            of the target data that was the latest.
        bots: Keep all the bots in an export of Metaculus. Otherwise they are kept only on the
            questions where the site counts them.

    Returns:
        The checked tournament. Its `notes` say what reading changed or left out.

    Examples:
        >>> import pandas as pd
        >>> import sactk
        >>> forecasts = pd.DataFrame({
        ...     "question": ["rain", "rain", "snow", "snow"],
        ...     "forecaster": ["Ann", "Bob", "Ann", "Bob"],
        ...     "estimate": [0.8, 0.6, 0.1, 0.3],
        ... })
        >>> questions = pd.DataFrame({"question": ["rain", "snow"], "outcome": ["yes", "no"]})
        >>> data = sactk.read(forecasts, questions, columns={"probability": "estimate"})
        >>> len(data.forecasts), len(data.questions)
        (4, 2)
    """
    require_choice("bad_rows", bad_rows, ("error", "skip"))
    inputs = Inputs.of(forecasts, questions)
    date = as_of if as_of is None else parse_date(as_of, "as_of", Calendar("day", False, timezone))
    request = Request(
        named=check_columns(columns),
        across=across,
        values=values,
        picks=picks_of(only=only, exclude=exclude),
        designated=designated,
        as_of=None if date is None else f"{date:%Y-%m-%d}",
        bots=bots,
        encoding=encoding,
        skip_bad_rows=bad_rows == "skip",
        dates=DateRules(date_format, timezone),
        path=inputs.path,
    )
    check_request(request)
    if inputs.path and len(inputs.forecasts) == 1 and is_other_folder(inputs.path):
        if questions is not None or request.picks or designated or request.as_of:
            raise SactkError(
                f"{inputs.path} is a folder, which holds its own questions table and is read whole."
            )
        return read_gjp(inputs.path, step=step, clip=clip)
    rules = CellRules(
        step=step, clip=clip_bounds(clip), dates=request.dates, scale=probability_scale
    )
    try:
        data = Reader(inputs, rules, request).read()
    except MemoryError:
        raise SactkError(
            "There is not enough memory to read these tables. Split them, or drop the columns "
            "that you do not need."
        ) from None
    return data if date is None else _as_of(data, date)


def _as_of(data: Tournament, date: Any) -> Tournament:
    hub = panel_of(data).origin.hub
    if panel_of(data).calendar.numbered:
        raise SactkError(
            "The option as_of needs rounds with dates. Pick these with the option only."
        )
    past = known_on(data, date)
    known = counted(int(past.questions["outcome"].notna().sum()), "outcome")
    notes = [note for note in data.notes if not re.search(r" gave [\d,]+ outcomes?\.$", note)]
    notes.append(f"As of {date:%Y-%m-%d}, the hub had {known}.")
    if not (hub and hub.is_versioned):
        notes.append("Its time series has no versions, so those outcomes include later revisions.")
        warn(notes[-1])
    return renoted(past, notes)
