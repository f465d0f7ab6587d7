"""The report of a fit."""

import os
from typing import Any

import pandas as pd

from sactk.data.tournament import Tournament
from sactk.errors import SactkError, warn
from sactk.methods.registry import method_named
from sactk.report import diagrams, fans, histories, sections
from sactk.report.hard_questions import hard_questions
from sactk.report.open_page import numeric_content, steering
from sactk.report.question_lists import question_lists
from sactk.report.rendering import write_page
from sactk.results import summary, tables
from sactk.results.fit import Fit, record_of
from sactk.results.record import ModelRecord, Record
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
        questions = (
            histories.smoothed(fit) if data is None else histories.filtered(fit, data, predicted)
        )
        numeric = numeric_content(fans.of_fit(fit, data))
    except SactkError as error:
        warn(f"The report leaves out the data, which does not match the fit's: {error}")
        return _content(fit, None, None, None)
    today = max((each.last_forecast for each in questions), default=0)
    hardness = _hardness(record)
    calibration = sections.calibration(questions)
    return (
        question_lists(questions, record.predictor.calendar, hardness, today)
        | numeric
        | _of_method(record, fit)
        | {
            "has_options": not record.findings.questions.kinds.is_numeric.all(),
            "headline": record.findings.headline,
            "cautions": sections.cautions(record.findings.notes),
            "smoothed": data is None and record.has_smoother,
            "people": board and sections.people(board),
            "hard": hardness
            and hard_questions(questions, [fan for fan, _ in numeric["fans"]], hardness),
            "calibration": calibration is not None and calibration.to_dict("records"),
            "reliability": calibration is not None and diagrams.reliability(calibration),
            "notes": record.findings.notes,
        }
    )


def _hardness(record: Record) -> dict[str, float]:
    if not isinstance(record, ModelRecord):
        return {}
    return dict(zip(record.findings.questions.names, tables.hardness(record), strict=True))


def _of_method(record: Record, fit: Fit) -> dict[str, Any]:
    """A baseline has no verdict, and the page then leaves out the sections about the model."""
    if not isinstance(record, ModelRecord):
        learnt = method_named(record.method).learns
        return {
            "verdict": None,
            "calibrated": learnt,
            "spread_calibrated": learnt,
            "steering": "",
            "model": summary.what_was_fitted(record),
        }
    histograms = record.findings.histograms
    return {
        "verdict": verdict(record),
        "calibrated": record.is_calibrated,
        "spread_calibrated": bool(record.predictor.spread),
        "steering": steering(record),
        "model": [*summary.what_was_fitted(record), summary.steering(record)],
        "states_widths": "disagreement" in record.predictor.spread_or_prior.draws,
        "checked": [check.name for check in record.checks],
        "numeric_bias": summary.bias_by_kind(record),
        "plain_checks": sections.PLAIN_CHECKS,
        "groups": sections.groups(fit),
        "heaps": histograms is not None and diagrams.heaps(histograms),
    }
