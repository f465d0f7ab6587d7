"""The report of a fit."""

import os
from typing import Any

import pandas as pd

from sactk.data.tournament import Tournament
from sactk.errors import SactkError, warn
from sactk.report import diagrams, fans, histories, sections
from sactk.report.hard_questions import hard_questions
from sactk.report.open_page import numeric_content, steering
from sactk.report.question_lists import question_lists
from sactk.report.rendering import write_page
from sactk.results import summary, tables
from sactk.results.fit import Fit, record_of
from sactk.results.verdict import verdict
from sactk.scoring.leaderboard import Leaderboard


def write_fit_page(
    fit: Fit,
    path: str | os.PathLike[str],
    data: Tournament | None,
    board: Leaderboard | None,
    predicted: pd.DataFrame | None = None,
) -> None:
    """`predicted` is what `histories.of_own_data` gives, if the caller has it."""
    write_page("fit.html", _content(fit, data, board, predicted), path, fit, data)


def _content(
    fit: Fit, data: Tournament | None, board: Leaderboard | None, predicted: pd.DataFrame | None
) -> dict[str, Any]:
    record = record_of(fit)
    try:
        found = (
            histories.smoothed(fit) if data is None else histories.filtered(fit, data, predicted)
        )
        numeric = numeric_content(fans.of_fit(fit, data))
    except SactkError as error:
        warn(f"The report leaves out the data, which does not match the fit's: {error}")
        return _content(fit, None, None, None)
    today = max((each.last_forecast for each in found), default=0)
    hardness = dict(zip(record.findings.questions.names, tables.hardness(record), strict=True))
    lists = question_lists(found, record.predictor.calendar, hardness, today)
    calibration, histograms = sections.calibration(found), record.findings.histograms
    return (
        lists
        | numeric
        | {
            "spread_calibrated": bool(record.predictor.spread),
            "states_widths": "disagreement" in record.predictor.numeric.calibration.draws,
            "checked": [check.name for check in record.checks],
            "cautions": sections.cautions(record.findings.notes),
            "numeric_bias": summary.bias_by_kind(record),
            "has_options": record.predictor.saw_options,
            "headline": record.findings.headline,
            "verdict": verdict(record),
            "plain_checks": sections.PLAIN_CHECKS,
            "calibrated": record.is_calibrated,
            "smoothed": data is None,
            "people": board and sections.people(board),
            "groups": sections.groups(fit),
            "hard": hard_questions(found, [fan for fan, _ in numeric["fans"]], hardness),
            "calibration": calibration is not None and calibration.to_dict("records"),
            "reliability": calibration is not None and diagrams.reliability(calibration),
            "heaps": histograms is not None and diagrams.heaps(histograms),
            "model": [*summary.what_was_fitted(record), summary.steering(record)],
            "steering": steering(record),
            "notes": record.findings.notes,
        }
    )
