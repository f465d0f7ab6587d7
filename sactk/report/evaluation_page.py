"""The report of an evaluation."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from sactk.evaluation.result import Evaluation, wording_of
from sactk.forms.quantities import QUANTITIES
from sactk.report import plots, style
from sactk.report.rendering import write_page
from sactk.scoring.scores import SCORE_NAMES

_SQUARE = (4.4, 4.6)


def write_evaluation_page(evaluation: Evaluation, path: str | os.PathLike[str]) -> None:
    parts = [words | _scored_part(evaluation, words) for words in wording_of(evaluation)]
    headline = ". ".join(part["headline"] for part in parts)
    content = {"parts": parts, "headline": headline, "notes": parts[0]["notes"]}
    write_page("evaluation.html", content, path)


def _scored_part(evaluation: Evaluation, words: dict[str, Any]) -> dict[str, Any]:
    scores, score = words["scores"], words["score"]
    differences = evaluation.differences(score=score)
    overall = scores[: len(differences)].merge(differences.drop(columns=score))
    by_length = scores.pivot_table(score, ["by", "method"], "length", sort=False)
    has_lengths, size = (scores["steps"] > scores["questions"]).any(), style.rows_size(len(overall))
    if is_numeric := words["form"] == QUANTITIES.name:
        checks = [("", _image(plots.coverage, style.rows_size(len(overall) + 1), evaluation))]
    else:
        overall = overall.merge(evaluation.decomposition().drop(columns="brier"))
        checks = [
            (name, _image(plots.reliability, _SQUARE, evaluation, name))
            for name in overall["method"]
        ]
    return {
        "is_numeric": is_numeric,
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
