"""`sactk.write_report`: one self-contained file, for a fit, its open questions or an evaluation."""

import os
from typing import Any

from sactk.data.tournament import Tournament
from sactk.errors import SactkError, collecting_warnings, require_type
from sactk.evaluation.result import Evaluation
from sactk.report.evaluation_page import write_evaluation_page
from sactk.report.fit_page import Standings, write_fit_page
from sactk.report.open_page import write_open_page
from sactk.results.fit import Fit


def write_report(
    result: Fit | Evaluation,
    path: str | os.PathLike[str],
    data: Tournament | None = None,
    *,
    as_of: Any = None,
    unseen: str = "error",
    rank_by: str = "skill",
    spot: bool | None = None,
) -> None:
    """Write a page that works offline and needs no statistics to read.

    Args:
        result: A fit or an evaluation.
        path: The HTML file to write.
        data: The fit's tournament. Without it the page has no leaderboard and no forecasts, and
            shows the smoothed probabilities.
        as_of: A date, or `"latest"` for the last forecast's. The page then has only the questions
            of `data` that are open on that date, and `data` may be new to the fit.
        unseen: With `as_of`, as in `Fit.predict`.
        rank_by: `skill`, `peer` or `brier`, as in `leaderboard`. A hub's page also has relative
            WIS, and that of a `cooke` fit has Cooke's table.
        spot: As in `leaderboard`.

    Examples:
        >>> import pathlib, tempfile, sactk
        >>> data = sactk.simulate(5, crowd=0.02, seed=1).data
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     page = pathlib.Path(folder, "report.html")
        ...     sactk.write_report(sactk.fit([], data, method="median"), page, data)
        ...     "Who forecasts well?" in page.read_text("utf-8")
        True
    """
    call = "sactk.write_report(result, path, data)"
    require_type("result", result, (Fit, Evaluation), call)
    require_type("path", path, (str, os.PathLike), call)
    if data is not None:
        require_type("data", data, Tournament, call)
    if as_of is not None:
        if data is None or not isinstance(result, Fit):
            raise SactkError("as_of is for the open questions of a fit, and needs their data.")
        write_open_page(result, path, data, as_of=as_of, unseen=unseen)
    elif isinstance(result, Fit):
        with collecting_warnings():  # the page has the tournament's notes
            standings = Standings.of(result, data, rank_by, spot) if data else Standings()
        write_fit_page(result, path, data, standings)
    else:
        write_evaluation_page(result, path)
