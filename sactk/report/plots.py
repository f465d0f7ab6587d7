"""Plots. Each takes an optional matplotlib `ax` and returns the one that it drew on."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from sactk.data.features import spelt_as
from sactk.data.parsing.labels import natural_order
from sactk.data.parsing.table import as_text
from sactk.data.tournament import (
    Tournament,
    panel_of,
)
from sactk.errors import SactkError, listed, require_choice, require_type
from sactk.evaluation.reliability import reliability_in_sample
from sactk.evaluation.result import Evaluation
from sactk.model.results.fit import Fit, record_of
from sactk.report import style
from sactk.report.style import BLUE, GREEN, INK, MUTED, VERMILION, literal
from sactk.text import shortened

if TYPE_CHECKING:
    from sactk.evaluation.synthetic import Study

__all__ = [
    "bias",
    "comparison",
    "difficulty",
    "loss_by_beta",
    "question",
    "reliability",
    "replicated",
]

_MOST_SHADES = 8
_TITLE_WIDTH = 52
_BAND: dict[str, Any] = {"color": VERMILION, "alpha": 0.25, "lw": 0, "zorder": 0.9}


def question(
    fit: Fit,
    data: Tournament,
    question: Any,
    *,
    foresight: bool = False,
    by: str | None = None,
    option: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A question's forecasts, with the belief and its 95% band (the paper's Figure 1).

    Args:
        fit: The model.
        data: A tournament that has the question.
        question: Which one.
        foresight: Show what was known at each date (`predict`), not hindsight (`belief`).
        by: The column to shade forecasts by. The default is the first in the bias formula.
        option: For a question with named options, which to show. The default is the likeliest.
        ax: Where to draw.
    """
    require_type("fit", fit, Fit, "plots.question(fit, data, question)")
    require_type("data", data, Tournament, "plots.question(fit, data, question)")
    name = as_text(question)
    data = spelt_as(data, record_of(fit).predictor.structure.bias.columns)
    own = data.select([name])
    belief = fit.predict(own, unseen="average") if foresight else fit.belief()
    belief, forecasts = belief[belief["question"] == name], own.forecasts
    if belief.empty:
        raise SactkError(f"The fit has no hindsight on question {name!r}. Pass foresight=True.")
    lines = textwrap.wrap(shortened(panel_of(own).titles[0], 2 * _TITLE_WIDTH), _TITLE_WIDTH)
    title = "\n".join(literal(line, _TITLE_WIDTH) for line in lines) or literal(name)
    outcome = own.questions["outcome"].iloc[0]
    if labels := panel_of(own).options[0]:
        last = belief[-len(labels) :]
        option = last["option"][last["probability"].idxmax()] if option is None else option
        require_choice("option", option, labels)
        belief, forecasts = (table[table["option"] == option] for table in (belief, forecasts))
        title += f", option {literal(option)}"
    if pd.notna(outcome):
        resolved = f"resolved {literal(outcome) if labels else 'yes' if outcome else 'no'}"
        title += f" ({resolved})" if lines else f": {resolved}"

    ax = style.axes(ax)
    by = _shading_column(fit, data.forecasts, by)
    # Levels of the whole tournament, so that a group has one colour on every question.
    levels = natural_order(map(as_text, data.forecasts[by].unique())) if by else [""]
    if len(belief) == 1:
        _draw_round(ax, belief.iloc[0], forecasts, by, levels)
    else:
        _scatter_forecasts(ax, forecasts, by, levels)
        _draw_history(ax, belief, panel_of(data).calendar.numbered)
    ax.set(
        ylim=(-0.03, 1.03), ylabel=f"Probability, in {'foresight' if foresight else 'hindsight'}"
    )
    ax.set_title(title, loc="left")
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return ax


def _draw_history(ax: Axes, belief: pd.DataFrame, numbered: bool) -> None:
    ax.fill_between(belief["date"], belief["lower"], belief["upper"], **_BAND)
    marker = "o" * (len(belief) < 15)
    ax.plot(belief["date"], belief["probability"], lw=2, marker=marker, color=VERMILION)
    if numbered:
        ax.set_xlabel("Step")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    else:
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def _draw_round(
    ax: Axes, belief: pd.Series, forecasts: pd.DataFrame, by: str | None, levels: list[str]
) -> None:
    """A single step has no time to show, so its forecasts stand in order of size."""
    ordered = forecasts.sort_values("probability").assign(date=np.arange(len(forecasts)))
    _scatter_forecasts(ax, ordered, by, levels)
    ax.axhspan(belief["lower"], belief["upper"], **_BAND)
    ax.axhline(belief["probability"], lw=2, color=VERMILION)
    ax.set(xticks=[], xlabel="Forecasts, from the lowest to the highest")


def bias(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each group's bias with its 95% interval, against no bias (the paper's Figure 4)."""
    require_type("fit", fit, Fit, "plots.bias(fit)")
    table = fit.bias()
    ax = style.axes(ax, style.rows_size(len(table)), "x")
    clear = (table["lower"] > 1) | (table["upper"] < 1)
    style.intervals(ax, table["group"], table["mean"], table["lower"], table["upper"], clear)
    ax.axvline(1, color=INK, linewidth=1, linestyle="--")
    reach = 1.1 * max(table["upper"].max(), 1 / table["lower"].min(), 1.2)
    ax.set(xscale="log", xlim=(1 / reach, reach))
    _plain_log_ticks(ax.xaxis, reach**2)
    sides = (
        ("underconfident", "overconfident")
        if record_of(fit).is_calibrated
        else ("more cautious", "bolder")
    )
    ax.set_xlabel(f"← {sides[0]}      Bias      {sides[1]} →")
    if len(columns := record_of(fit).predictor.structure.bias.columns) == 1:
        ax.set_ylabel(literal(columns[0]))
    return ax


def difficulty(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each question's disagreement against its volatility, with the extremes named.

    Questions with a single step have no volatility. If all do, they stand in order of disagreement.
    """
    require_type("fit", fit, Fit, "plots.difficulty(fit)")
    record, table = record_of(fit), fit.difficulty()
    ax = style.axes(ax, grid="both")
    moves = record.findings.questions.can_move.any()
    across = table["volatility"] if moves else table["disagreement"].rank(method="first")
    table = table.assign(across=across).dropna(subset="across")
    alpha = 0.6 if len(table) < 300 else 0.35
    ax.scatter(table["across"], table["disagreement"], 20, BLUE, alpha=alpha, linewidths=0)
    ax.set(yscale="log", ylabel="Disagreement (σ²)")
    ax.margins(0.08, 0.12)
    if moves:
        ax.set(xscale="log", xlabel=f"Volatility (τ² per {record.predictor.calendar.unit})")
        _plain_log_ticks(ax.xaxis, ax.get_xlim()[1] / ax.get_xlim()[0])
    else:
        ax.set(xticks=[], xlabel="Questions, from the least disagreement to the most")
    _plain_log_ticks(ax.yaxis, ax.get_ylim()[1] / ax.get_ylim()[0])
    middle, labels = np.sqrt(across.min() * across.max()), record.findings.questions.labels
    for row in table.loc[
        list({table[n].idxmax() for n in ("disagreement", "across")})
    ].itertuples():
        ax.annotate(
            literal(labels[row.question]), (row.across, row.disagreement),
            (0, 5), textcoords="offset points", fontsize=9, color=INK,
            ha="right" if row.across > middle else "left",
        )  # fmt: skip
    return ax


def reliability(
    evaluation: Evaluation | Fit,
    method: str | None = None,
    *,
    bins: int = 10,
    bonferroni: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Frequency against probability, with the band of a calibrated method (the paper's Figure 3).

    The histogram along the bottom shows sharpness. The arguments are as in
    `Evaluation.reliability`. Given a `Fit`, it shows the beliefs in hindsight against the outcomes
    that they were calibrated on, which is the figure's in-sample row.
    """
    require_type("result", evaluation, (Evaluation, Fit), "plots.reliability(result, method)")
    if isinstance(evaluation, Fit):
        table = reliability_in_sample(record_of(evaluation).findings, bins, bonferroni)
        method = "In sample, in hindsight"
    else:
        method = evaluation.scores["method"][0] if method is None else method
        table = evaluation.reliability(method, bins=bins, bonferroni=bonferroni)
    ax = style.axes(ax, (4.6, 4.8), "both")
    middle = table["probability"]
    ax.vlines(
        middle, table["lower"], table["upper"], BLUE, lw=9, alpha=0.2, label="95% if calibrated"
    )
    ax.plot([0, 1], [0, 1], color=MUTED, linewidth=1, linestyle="--")
    ax.plot(middle, table["frequency"], "o-", color=BLUE, markersize=5, label="observed")
    heights = 0.15 * table["steps"] / table["steps"].max()
    ax.bar(
        table["from"],
        heights,
        0.94 / bins,
        -0.2,
        align="edge",
        color=MUTED,
        alpha=0.5,
        label="how often given",
    )
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.2, 1.03), yticks=np.linspace(0, 1, 6))
    ax.set(xlabel="Probability given", ylabel="Share that happened")
    ax.set_title(literal(method), loc="left")
    ax.legend(loc="upper left", frameon=False, fontsize=9)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(ticker.PercentFormatter(1))
    return ax


def replicated(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """How often each probability was given, against the model's replicates of the forecasts.

    A bar that rises far above the model's range is a heap that the model does not expect.
    """
    require_type("fit", fit, Fit, "plots.replicated(fit)")
    histograms = record_of(fit).findings.histograms
    if histograms is None:
        raise SactkError("An earlier sactk saved this model, without replicates. Fit it again.")
    ax = style.axes(ax)
    centres = np.linspace(0, 1, histograms.shape[1])
    ax.bar(centres, histograms[0], 0.88 * centres[1], color=BLUE, alpha=0.45, label="observed")
    ax.plot(centres, histograms[1:].mean(axis=0), "o-", color=VERMILION, markersize=3, lw=1)
    lower, upper = np.quantile(histograms[1:], [0.025, 0.975], axis=0)
    ax.vlines(centres, lower, upper, VERMILION, lw=2, label="replicated, with 95% range")
    ax.set(xlabel="Probability given, to the nearest 5%", ylabel="Share of forecasts")
    ax.set_ylim(0, 1.25 * histograms.max())
    ax.set_title("Forecasts and the model's replicates", loc="left")
    ax.legend(loc="upper center", frameon=False, fontsize=9)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    return ax


def comparison(
    evaluation: Evaluation,
    baseline: str | None = None,
    *,
    score: str = "brier",
    by: str = "day",
    ax: Axes | None = None,
) -> Axes:
    """Each method's paired difference from a baseline. A hollow dot is within noise.

    The arguments are as in `Evaluation.differences`.
    """
    require_type("evaluation", evaluation, Evaluation, "plots.comparison(evaluation)")
    table = evaluation.differences(baseline, score=score, by=by)
    ax = style.axes(ax, style.rows_size(len(table)), "x")
    centre = table["difference"].where(np.isfinite(table["difference"]))
    style.intervals(
        ax, table["method"], centre, table["lower"], table["upper"], ~table["within_noise"]
    )
    ax.axvline(0, color=INK, linewidth=1, linestyle="--")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6))
    ax.set_xlabel(
        f"{score.capitalize()} score less {literal(table['baseline'][0])}'s (lower is better)"
    )
    return ax


def loss_by_beta(study: "Study", *, ax: Axes | None = None) -> Axes:
    """The synthetic study's quadratic loss against β, with standard errors (Figure 2)."""
    ax = style.axes(ax)
    table = study.by_beta()
    looks = {"sac-log": (BLUE, "o"), "sac-brier": (GREEN, "s"), "ewma": (VERMILION, "^")}
    for nudge, (method, (colour, marker)) in enumerate(looks.items(), start=-1):
        own = table[table["method"] == method]
        ax.errorbar(
            own["beta"] * 1.012**nudge, own["quadratic"], own["quadratic_se"], color=colour,
            marker=marker, label=method,
        )  # fmt: skip
    ax.set(
        xscale="log", xlabel="β (below 1 the experts are underconfident)", ylabel="Quadratic loss"
    )
    ax.set_xticks(table["beta"].unique(), [f"{beta:.3g}" for beta in table["beta"].unique()])
    ax.minorticks_off()
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, loc="upper center")
    return ax


def _shading_column(fit: Fit, forecasts: pd.DataFrame, by: str | None) -> str | None:
    if by is None:
        usable = (
            name
            for name in record_of(fit).predictor.structure.bias.columns
            if name in forecasts and forecasts[name].nunique() <= _MOST_SHADES
        )
        return next(usable, None)
    if by not in forecasts or forecasts[by].nunique() > _MOST_SHADES:
        raise SactkError(
            f"by must be a column of the forecasts ({listed(forecasts.columns)}) with at most "
            f"{_MOST_SHADES} values, not {by!r}."
        )
    return by


def _scatter_forecasts(
    ax: Axes, forecasts: pd.DataFrame, by: str | None, levels: list[str]
) -> None:
    groups = (
        pd.Series("", forecasts.index) if by is None else forecasts[by].astype(object).map(as_text)
    )
    colours = style.shades(len(levels))
    crowded = np.clip(len(forecasts) / 600, 0, 1)
    ax.scatter(
        forecasts["date"], forecasts["probability"], 28 - 20 * crowded,
        colours[pd.Index(levels).get_indexer(groups)], alpha=0.85 - 0.35 * crowded, linewidths=0,
    )  # fmt: skip
    if by is not None:
        legend = ax.legend(
            [ax.scatter([], [], 28, [colour]) for colour in colours], ["-"] * len(levels),
            title=literal(by), loc="upper left", bbox_to_anchor=(1, 1), frameon=False,
            handletextpad=0, borderaxespad=0,
        )  # fmt: skip
        # Set afterwards, since a legend skips labels that start with an underscore.
        for text, level in zip(legend.get_texts(), levels, strict=True):
            text.set_text(literal(level or "missing"))


def _plain_log_ticks(axis: Any, span: float) -> None:
    steps = (1,) if span > 300 else (1, 2, 5) if span > 12 else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if span > 2.5 else ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.3g}"))
    axis.set_minor_locator(ticker.NullLocator())
