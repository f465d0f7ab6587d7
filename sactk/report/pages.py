"""report.html: one self-contained page for a fit or an evaluation."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sactk import __version__
from sactk.arrays import evenly
from sactk.data.parsing.labels import natural_order
from sactk.data.tournament import Tournament
from sactk.data.writing import staged_file
from sactk.errors import require_type
from sactk.evaluation.result import Evaluation, wording_of
from sactk.model.results import summary
from sactk.model.results.fit import Fit, record_of
from sactk.model.results.verdict import verdict
from sactk.report import plots, style

_TREND_POINTS = 30
_EXAMPLES = 2
_HARDEST = 5
_SQUARE = (4.4, 4.6)


def write_report(
    result: Fit | Evaluation, path: str | os.PathLike[str], data: Tournament | None = None
) -> None:
    """Write a page that works offline and needs no statistics to read.

    Args:
        result: A fit or an evaluation.
        path: The HTML file to write.
        data: A fit's tournament, from which a few questions are plotted with their forecasts.
    """
    call = "sactk.write_report(result, path, data)"
    require_type("result", result, (Fit, Evaluation), call)
    require_type("path", path, (str, os.PathLike), call)
    if data is not None:
        require_type("data", data, Tournament, call)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sactk.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": _percent, "number": _number}
    if isinstance(result, Fit):
        template, content = "fit.html", _fit_content(result, data)
    else:
        template, content = "evaluation.html", _evaluation_content(result)
    page = environment.get_template(template).render(content, version=__version__)
    with staged_file(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _fit_content(fit: Fit, data: Tournament | None) -> dict[str, Any]:
    record = record_of(fit)
    questions, calibrated = record.findings.questions, record.is_calibrated
    still_open = [
        name for name, won in zip(questions.names, questions.winner, strict=True) if won < 0
    ]
    bias, difficulty = fit.bias(), fit.difficulty()
    bias["reading"] = summary.readings(bias, calibrated)
    bias["example"] = 1 / (1 + 4 ** (-1 / bias["mean"]))  # what the group's 80% is worth
    hardest = {
        name: difficulty.dropna(subset=name).nlargest(_HARDEST, name)
        for name in ("disagreement", "volatility")
    }
    labels = questions.labels
    shown = list(dict.fromkeys([*still_open[:1], *hardest["disagreement"]["question"]]))[:_EXAMPLES]
    return {
        "headline": record.findings.headline,
        "verdict": verdict(record),
        "replicated_plot": None
        if record.findings.histograms is None
        else _image(plots.replicated, _SQUARE, fit),
        "reliability_plot": _image(plots.reliability, _SQUARE, fit)
        if len(still_open) < len(questions.names)
        else None,
        "labels": labels,
        "moves": questions.can_move.any(),
        "open": _current(fit, still_open),
        "calibrated": calibrated,
        "columns": record.predictor.structure.bias.columns,
        "readings": bias.groupby("reading")["group"].agg(list)[::-1].to_dict(),
        "bias": bias.to_dict("records"),
        "bias_plot": _image(plots.bias, style.rows_size(len(bias)), fit)
        if len(bias) <= 60
        else None,
        "hardest": {name: list(own["question"].map(labels)) for name, own in hardest.items()},
        "difficulty": difficulty.sort_values("disagreement", ascending=False).to_dict("records"),
        "difficulty_plot": _image(plots.difficulty, style.SIZE, fit),
        "examples": [
            (name, _image(plots.question, style.SIZE, fit, data, name)) for name in shown if data
        ],
        "model": summary.what_was_fitted(record),
        "notes": record.findings.notes,
    }


def _current(fit: Fit, names: list[str]) -> list[dict[str, Any]]:
    """The belief at each question's last forecast, where hindsight and foresight coincide."""
    belief, questions = fit.belief(), record_of(fit).findings.questions
    ends = pd.Series(
        record_of(fit).predictor.calendar.dates(questions.last_forecast), questions.names
    )
    known = belief["date"] <= ends[belief["question"]].to_numpy()
    belief = belief[belief["question"].isin(names) & known]
    keys = ["question", "option"] if "option" in belief else ["question"]
    rows = []
    rank = {name: place for place, name in enumerate(natural_order(names))}
    for _, own in sorted(belief.groupby(keys), key=lambda group: rank[group[0][0]]):
        path = own["probability"].to_numpy()
        heights = 22 - 20 * np.append(path[evenly(len(path), _TREND_POINTS)], path[-1])
        across = np.linspace(2, 78, len(heights))
        last = own.iloc[-1].to_dict()
        date = last["date"]
        if isinstance(date, pd.Timestamp):
            date = date.strftime("%Y-%m-%d %H:00" if fit.step == "hour" else "%Y-%m-%d")
        else:
            date = f"step {date}" if questions.first.min() < questions.last.max() else ""
        trend = " ".join(f"{x:.0f},{y:.1f}" for x, y in zip(across, heights, strict=True))
        rows.append({"option": ""} | last | {"date": date, "trend": trend if len(path) > 1 else ""})
    return rows


def _evaluation_content(evaluation: Evaluation) -> dict[str, Any]:
    scores, differences = evaluation.scores, evaluation.differences()
    overall = scores[: len(differences)].merge(differences.drop(columns="brier"))
    by_length = scores.pivot_table("brier", ["by", "method"], "length", sort=False)
    has_lengths = (scores["steps"] > scores["questions"]).any()
    return wording_of(evaluation) | {
        "methods": overall.merge(evaluation.decomposition().drop(columns="brier")).to_dict(
            "records"
        ),
        "comparison_plot": _image(plots.comparison, style.rows_size(len(overall)), evaluation),
        "reliability_plots": [
            (name, _image(plots.reliability, _SQUARE, evaluation, name))
            for name in overall["method"]
        ],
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


def _percent(probability: float) -> str:
    """Never rounded to certainty."""
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"


def _number(value: float, form: str = ".2f") -> str:
    return "–" if np.isnan(value) else format(value, form).replace("-", "−")
