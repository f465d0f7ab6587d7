"""`sactk.read`: arrange the user's tables, type their cells, and check them against each other."""

import os
from collections.abc import Sequence
from pathlib import Path

from sactk.data.assembly.conversion import CellRules, to_tournament
from sactk.data.layout.names import Columns, check_columns
from sactk.data.parsing.dates import DateRules
from sactk.data.parsing.files import Source
from sactk.data.platforms.gjp import read_gjp
from sactk.data.reading.arranging import Layout, arrange, is_download
from sactk.data.tournament.clipping import Clip, clip_bounds
from sactk.data.tournament.tables import Tournament
from sactk.errors import SactkError, require_choice


def read(
    forecasts: Source,
    questions: Source | None = None,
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
) -> Tournament:
    """Read and check a tournament.

    Args:
        forecasts: A file, `"-"` for standard input, or a table of pandas, polars or Arrow. It has
            the columns `question` and `probability`, optionally `date`, `forecaster`, `option`
            and `ended`, and any features. A numeric question has a `value` in place of the
            probability, perhaps with its `quantile_level`, or else `bin_lower` and `bin_upper`
            beside it. Without `date` it is a single round. A folder is a
            download from Metaculus, or else is read with `read_gjp`.
        questions: The same for a table of `question`, optionally `title`, `opened`, `closed`,
            `deadline`, `outcome`, `resolved`, `cluster`, `question_weight`, `order`, `axis`,
            `range_min` and `range_max`, and any features. These may stand in the forecasts table
            instead.
        step: `hour`, `day`, `week`, `month` or `quarter`.
        columns: Our names mapped to yours, such as `{"probability": "estimate"}`. A list names a
            key of several columns, and `None` says that no column has the role.
        across: For a wide table: whether each column of probabilities is one `question` or one
            `forecaster`.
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
    """
    require_choice("bad_rows", bad_rows, ("error", "skip"))
    layout = Layout(
        named=check_columns(columns),
        across=across,
        values=values,
        encoding=encoding,
        skip_bad_rows=bad_rows == "skip",
    )
    if is_gjp_folder(forecasts):
        if questions is not None:
            raise SactkError(f"{forecasts} is a folder, which holds its own questions table.")
        return read_gjp(Path(str(forecasts)), step=step, clip=clip)
    rules = CellRules(
        step=step,
        clip=clip_bounds(clip),
        dates=DateRules(date_format, timezone),
        scale=probability_scale,
        skip_bad_rows=layout.skip_bad_rows,
    )
    return to_tournament(arrange(forecasts, questions, layout, rules.dates), rules)


def is_gjp_folder(source: Source) -> bool:
    is_folder = isinstance(source, str | os.PathLike) and os.path.isdir(source)  # noqa: PTH112
    return is_folder and not is_download(source)
