"""The daily page of open questions."""

import os
from typing import Any

import numpy as np
import pandas as pd

from sactk.data.panel import Panel
from sactk.data.tournament import Tournament, date_in, notes_to_share, panel_of
from sactk.prediction.reading import answerable, read_for
from sactk.report import fans, histories, ranges
from sactk.report.hub_week import HubWeek
from sactk.report.question_lists import question_lists
from sactk.report.rendering import write_page
from sactk.results.fit import Fit, record_of
from sactk.text import labels_of


def write_open_page(
    fit: Fit,
    path: str | os.PathLike[str],
    data: Tournament,
    *,
    as_of: Any,
    unseen: str,
    predicted: pd.DataFrame | None = None,
    alerts: pd.DataFrame | None = None,
) -> None:
    """The last two come from `predict`, up to the date or beyond, and from `alerts`."""
    record = record_of(fit)
    data = answerable(record.predictor, read_for(record.predictor, data))
    calendar = panel_of(data).calendar
    date = date_in(data, as_of, "as_of")
    today = int(calendar.steps(np.array([date]))[0])
    questions = histories.of_open_questions(fit, data, date, unseen, predicted)
    alerts = fit.alerts(data, as_of=date) if alerts is None else alerts
    content = (
        question_lists(questions, calendar, {}, today)
        | numeric_content(
            fans.of_open_questions(fit, data, date, unseen),
            HubWeek.of(fit, data, as_of=as_of, unseen=unseen),
        )
        | {
            "calibrated": record.is_calibrated or record.has_calibrated_spread,
            "verdict": record.verdict,
            "steering": record.caution,
            "headline": f"From a model of {record.findings.headline}",
            "alerts": alerts.fillna("").to_dict("records"),
            "labels": labels_of(panel_of(data).names, panel_of(data).titles),
            "notes": notes_to_share(data),
        }
    )
    write_page("open.html", content, path, fit, data)


def numeric_content(
    all_fans: list[fans.Fan], week: HubWeek | None, experts: Panel | None = None
) -> dict[str, Any]:
    """The open questions come first, and then the latest. `experts` asks for range graphs."""
    ordered = sorted(all_fans, key=lambda fan: (not fan.is_open, -fan.last))
    charted = week.charted if week else set()
    listed = [fan for fan in ordered if fan.name not in charted]
    return {
        "fans": ordered,
        "listed": [(fan, fans.chart_of(fan, len(listed))) for fan in listed],
        "ranges": {
            fan.name: ranges.chart_of(ranges.Ranges.of(fan, experts)) for fan in listed if experts
        },
        "held": fans.how_often_held(all_fans),
        "week": week and week.content(),
    }
