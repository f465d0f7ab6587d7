"""The pages: each is one self-contained file, for a fit, its open questions or an evaluation."""

import base64
import hashlib
import io
import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from sactk import __version__
from sactk.data.tournament.people import ADDRESS, public_names
from sactk.data.tournament.tables import Tournament, date_in, panel_of
from sactk.data.writing import staged_file
from sactk.errors import SactkError, counted, require_type, warn
from sactk.evaluation.result import Evaluation, wording_of
from sactk.model.results import summary
from sactk.model.results.fit import Fit, record_of
from sactk.model.results.record import Record
from sactk.model.results.verdict import verdict
from sactk.report import fans, histories, plots, sections, style
from sactk.report.question_lists import difficulties_of, hardest, question_lists
from sactk.report.reliability_plot import draw_reliability
from sactk.scoring.scores import SCORE_NAMES
from sactk.text import labels_of, percent, quantity

_MOST_GROUPS_PLOTTED = 60
_SQUARE = (4.4, 4.6)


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
        rank_by: As in `leaderboard`.
        spot: As in `leaderboard`.
    """
    call = "sactk.write_report(result, path, data)"
    require_type("result", result, (Fit, Evaluation), call)
    require_type("path", path, (str, os.PathLike), call)
    if data is not None:
        require_type("data", data, Tournament, call)
    if as_of is not None:
        if data is None or not isinstance(result, Fit):
            raise SactkError("as_of is for the open questions of a fit, and needs their data.")
        template, content = "open.html", _open_content(result, data, as_of, unseen)
    elif isinstance(result, Fit):
        template, content = "fit.html", _fit_content(result, data, rank_by, spot)
    else:
        template, content = "evaluation.html", _evaluation_content(result)
    people = panel_of(data).forecasters if data else []
    if isinstance(result, Fit):
        findings = record_of(result).findings
        named = [*findings.groups.names, *(check.detail for check in findings.checks)]
        people = [*people, *ADDRESS.findall(" ".join(named))]
    names = public_names(people, data.forecasts if data else None)
    with staged_file(path) as scratch:
        scratch.write_text(_render(template, content, names), encoding="utf-8")


def _render(template: str, content: dict[str, Any], names: dict[str, str]) -> str:
    def without_addresses(value: Any) -> Any:
        """A page is for sending out. Markup is made of values that have been through here."""
        if names and isinstance(value, str) and "@" in value and not hasattr(value, "__html__"):
            return ADDRESS.sub(lambda found: names.get(found[0], found[0]), value)
        return value

    environment = jinja2.Environment(
        finalize=without_addresses,
        loader=jinja2.PackageLoader("sactk.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": percent,
        "number": _number,
        "counted": counted,
        "quantity": quantity,
    }
    # The page's policy lets this one script run, so a user's text never can.
    script = environment.get_template("tables.js").render()
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template(template).render(
        content, version=__version__, script=script, script_digest=digest
    )


def _open_content(fit: Fit, data: Tournament, as_of: Any, unseen: str) -> dict[str, Any]:
    record = record_of(fit)
    data = record.predictor.read(data)
    calendar = panel_of(data).calendar
    date = date_in(data, as_of, "as_of")
    today = int(calendar.steps(np.array([date]))[0])
    found = histories.of_open_questions(fit, data, date, unseen)
    return (
        question_lists(found, calendar, {}, today)
        | _numeric(fans.of_open_questions(fit, data, date, unseen))
        | {
            "headline": f"From a model of {record.findings.headline}",
            "calibrated": record.is_calibrated or bool(record.predictor.spread),
            "verdict": verdict(record),
            "steering": _steering(record),
            "alerts": fit.alerts(data, as_of=date).fillna("").to_dict("records"),
            "labels": labels_of(panel_of(data).names, panel_of(data).titles),
            "notes": data.notes,
        }
    )


def _fit_content(
    fit: Fit, data: Tournament | None, rank_by: str, spot: bool | None
) -> dict[str, Any]:
    record = record_of(fit)
    try:
        found = histories.smoothed(fit) if data is None else histories.filtered(fit, data)
        numeric = _numeric(fans.of_fit(fit, data))
    except SactkError as error:
        warn(f"The report leaves out the data, which does not match the fit's: {error}")
        return _fit_content(fit, None, rank_by, spot)
    today = max((each.last_forecast for each in found), default=0)
    lists = question_lists(found, record.predictor.calendar, difficulties_of(fit), today)
    groups, calibration = sections.groups(fit), sections.calibration(found)
    size, seen = len(groups["rows"]), "in hindsight" if data is None else "at the time"
    return (
        lists
        | numeric
        | {
            "coverage_plot": bool(numeric["held"])
            and _image(plots.coverage, style.rows_size(2), fit),
            "spread_calibrated": bool(record.predictor.spread),
            "numeric_bias": summary.bias_by_kind(record),
            "has_options": record.predictor.saw_options,
            "headline": record.findings.headline,
            "verdict": verdict(record),
            "plain_checks": sections.PLAIN_CHECKS,
            "calibrated": record.is_calibrated,
            "smoothed": data is None,
            "people": sections.people(data, rank_by, spot),
            "groups": groups,
            "groups_plot": 0 < size <= _MOST_GROUPS_PLOTTED
            and not ADDRESS.search(" ".join(groups["order"]))  # a picture would keep them
            and _image(plots.groups, (5.2, style.rows_size(size + 2)[1]), fit),
            "hardest": hardest(lists["open"] + lists["resolved"]),
            "calibration": calibration is not None and calibration.to_dict("records"),
            "calibration_plot": calibration is not None
            and _image(draw_reliability, _SQUARE, calibration, f"Probabilities {seen}"),
            "replicated_plot": record.findings.histograms is not None
            and _image(plots.replicated, _SQUARE, fit),
            "model": [*summary.what_was_fitted(record), summary.steering(record)],
            "steering": _steering(record),
            "notes": record.findings.notes,
        }
    )


def _numeric(found: list[fans.Fan]) -> dict[str, Any]:
    """The open questions come first, and then the latest."""
    ordered = sorted(found, key=lambda fan: (not fan.is_open, -fan.last))
    return {
        "fans": [(fan, fans.chart_of(fan, len(found))) for fan in ordered],
        "held": fans.how_often_held(found),
    }


def _steering(record: Record) -> str:
    """The caution for the top of a page, if one is needed."""
    is_safe = record.predictor.resistant or not record.predictor.saw_options
    return "" if is_safe else summary.steering(record)


def _evaluation_content(evaluation: Evaluation) -> dict[str, Any]:
    parts = [words | _scored_part(evaluation, words) for words in wording_of(evaluation)]
    headline = ". ".join(part["headline"] for part in parts)
    return {"parts": parts, "headline": headline, "notes": parts[0]["notes"]}


def _scored_part(evaluation: Evaluation, words: dict[str, Any]) -> dict[str, Any]:
    scores, score = words["scores"], words["score"]
    differences = evaluation.differences(score=score)
    overall = scores[: len(differences)].merge(differences.drop(columns=score))
    by_length = scores.pivot_table(score, ["by", "method"], "length", sort=False)
    has_lengths, size = (scores["steps"] > scores["questions"]).any(), style.rows_size(len(overall))
    if words["is_numeric"]:
        checks = [("", _image(plots.coverage, style.rows_size(len(overall) + 1), evaluation))]
    else:
        overall = overall.merge(evaluation.decomposition().drop(columns="brier"))
        checks = [
            (name, _image(plots.reliability, _SQUARE, evaluation, name))
            for name in overall["method"]
        ]
    return {
        "score_name": SCORE_NAMES[score],
        "methods": overall.to_dict("records"),
        "comparison_plot": _image(partial(plots.comparison, score=score), size, evaluation),
        "reliability_plots": checks,
        "lengths": list(by_length.columns),
        "by_length": by_length.reset_index().to_dict("records") if has_lengths else [],
    }


def _image(plot: Callable[..., Any], size: tuple[float, float], *arguments: Any) -> str:
    figure = Figure(figsize=size, layout="constrained")
    plot(*arguments, ax=figure.subplots())
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show every script
        figure.savefig(content, format="png", dpi=160, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _number(value: float, form: str = ".2f") -> str:
    return "–" if np.isnan(value) else format(value, form).replace("-", "−")
