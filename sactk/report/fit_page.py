"""The report of a fit."""

import os
from typing import Any

from sactk.data.tournament.people import ADDRESS
from sactk.data.tournament.tables import Tournament
from sactk.errors import SactkError, warn
from sactk.model.results import summary
from sactk.model.results.fit import Fit, record_of
from sactk.model.results.verdict import verdict
from sactk.report import fans, histories, plots, sections, style
from sactk.report.images import SQUARE, image
from sactk.report.open_page import numeric_content, steering
from sactk.report.question_lists import difficulties_of, hardest, question_lists
from sactk.report.reliability_plot import draw_reliability
from sactk.report.rendering import write_page
from sactk.scoring.leaderboard import Leaderboard

_MOST_GROUPS_PLOTTED = 60


def write_fit_page(
    fit: Fit, path: str | os.PathLike[str], data: Tournament | None, board: Leaderboard | None
) -> None:
    write_page("fit.html", _content(fit, data, board), path, fit, data)


def _content(fit: Fit, data: Tournament | None, board: Leaderboard | None) -> dict[str, Any]:
    record = record_of(fit)
    try:
        found = histories.smoothed(fit) if data is None else histories.filtered(fit, data)
        numeric = numeric_content(fans.of_fit(fit, data))
    except SactkError as error:
        warn(f"The report leaves out the data, which does not match the fit's: {error}")
        return _content(fit, None, None)
    today = max((each.last_forecast for each in found), default=0)
    lists = question_lists(found, record.predictor.calendar, difficulties_of(fit), today)
    groups, calibration = sections.groups(fit), sections.calibration(found)
    size, seen = len(groups["rows"]), "in hindsight" if data is None else "at the time"
    return (
        lists
        | numeric
        | {
            "coverage_plot": bool(numeric["held"])
            and image(plots.coverage, style.rows_size(2), fit),
            "spread_calibrated": bool(record.predictor.spread),
            "numeric_bias": summary.bias_by_kind(record),
            "has_options": record.predictor.saw_options,
            "headline": record.findings.headline,
            "verdict": verdict(record),
            "plain_checks": sections.PLAIN_CHECKS,
            "calibrated": record.is_calibrated,
            "smoothed": data is None,
            "people": board and sections.people(board),
            "groups": groups,
            "groups_plot": 0 < size <= _MOST_GROUPS_PLOTTED
            and not ADDRESS.search(" ".join(groups["order"]))  # a picture would keep them
            and image(plots.groups, (5.2, style.rows_size(size + 2)[1]), fit),
            "hardest": hardest(lists["open"] + lists["resolved"]),
            "calibration": calibration is not None and calibration.to_dict("records"),
            "calibration_plot": calibration is not None
            and image(draw_reliability, SQUARE, calibration, f"Probabilities {seen}"),
            "replicated_plot": record.findings.histograms is not None
            and image(plots.replicated, SQUARE, fit),
            "model": [*summary.what_was_fitted(record), summary.steering(record)],
            "steering": steering(record),
            "notes": record.findings.notes,
        }
    )
