"""The report of a fit."""

import os
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, warn
from sactk.forms.options import OPTIONS
from sactk.methods import cooke
from sactk.report import diagrams, fans, histories, sections
from sactk.report.hard_questions import hard_questions
from sactk.report.hub_week import HubWeek
from sactk.report.open_page import numeric_content
from sactk.report.question_lists import question_lists
from sactk.report.rendering import write_page
from sactk.results import summary, tables
from sactk.results.fit import Fit, record_of
from sactk.results.record import ModelRecord
from sactk.scoring.leaderboard import Leaderboard, can_rank
from sactk.scoring.relative_wis import can_score

_MOST_RANGES = 30_000  # rows in all the range graphs, which bounds the size of a page


@dataclass(frozen=True)
class Standings:
    """What a fit's page and folder say of the forecasters."""

    board: Leaderboard | None = None
    week: HubWeek | None = None
    experts: pd.DataFrame | None = None  # Cooke's table

    @classmethod
    def of(cls, fit: Fit, data: Tournament, rank_by: str, spot: bool | None) -> "Standings":
        panel = panel_of(data)
        is_cooke = record_of(fit).method == "cooke" and can_score(panel)
        return cls(
            Leaderboard.of(panel, rank_by, spot) if can_rank(panel) else None,
            HubWeek.of(fit, data),
            cooke.expert_table(panel) if is_cooke else None,
        )


def write_fit_page(
    fit: Fit,
    path: str | os.PathLike[str],
    data: Tournament | None,
    standings: Standings,
    predicted: pd.DataFrame | None = None,
) -> None:
    """`predicted` is what `histories.of_own_data` gives, if the caller has it."""
    write_page("fit.html", _content(fit, data, standings, predicted), path, fit, data)


def _content(
    fit: Fit, data: Tournament | None, standings: Standings, predicted: pd.DataFrame | None
) -> dict[str, Any]:
    record, board, experts = record_of(fit), standings.board, standings.experts
    ranged = None
    if data is not None and experts is not None and len(panel_of(data).step) <= _MOST_RANGES:
        ranged = panel_of(data).only(panel_of(data).kinds.is_numeric)
    try:
        questions = (
            histories.smoothed(fit) if data is None else histories.filtered(fit, data, predicted)
        )
        numeric = numeric_content(fans.of_fit(fit, data), standings.week, ranged)
    except SactkError as error:
        warn(f"The report leaves out the data, which does not match the fit's: {error}")
        return _content(fit, None, Standings(), None)
    today = max((each.last_forecast for each in questions), default=0)
    of_model = _of_model(record, fit) if isinstance(record, ModelRecord) else {}
    hardness = of_model.get("hardness", {})
    calibration = sections.calibration(questions)
    return (
        question_lists(questions, record.predictor.calendar, hardness, today)
        | numeric
        | {
            "verdict": record.verdict,
            "calibrated": record.is_calibrated,
            "spread_calibrated": record.has_calibrated_spread,
            "steering": record.caution,
            "model": summary.what_was_fitted(record),
            "has_options": OPTIONS.takes(record.findings.questions.kinds).any(),
            "headline": record.findings.headline,
            "cautions": sections.cautions(record.findings.notes),
            "smoothed": data is None and record.has_smoother,
            "people": board and sections.people(board),
            "experts": experts is not None and experts.to_dict("records"),
            "about_cooke": cooke.EXPLANATION,
            "hard": hardness and hard_questions(questions, numeric["fans"], hardness),
            "calibration": calibration is not None and calibration.to_dict("records"),
            "reliability": calibration is not None and diagrams.reliability(calibration),
            "notes": record.findings.notes,
        }
        | of_model
    )


def _of_model(record: ModelRecord, fit: Fit) -> dict[str, Any]:
    """The sections that a baseline's page leaves out."""
    histograms, names = record.findings.histograms, record.findings.questions.names
    return {
        "hardness": dict(zip(names, tables.hardness(record), strict=True)),
        "model": [*summary.what_was_fitted(record), record.steering],
        "states_widths": "disagreement" in record.predictor.spread_or_prior.draws,
        "checked": [check.name for check in record.checks],
        "numeric_bias": summary.bias_by_kind(record),
        "plain_checks": sections.PLAIN_CHECKS,
        "groups": sections.groups(fit),
        "heaps": histograms is not None and diagrams.heaps(histograms),
    }
