"""Plots. Each takes an optional matplotlib `ax` and returns the one that it drew on.

Examples:
    >>> import sactk
    >>> from matplotlib.figure import Figure
    >>> data = sactk.simulate(5, crowd=0.02, seed=1).data
    >>> fit, name = sactk.fit([], data, method="median"), data.questions["question"].iloc[0]
    >>> sactk.plots.question(fit, data, name, ax=Figure().subplots()).get_ylabel()
    'Probability, in foresight'
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from sactk.errors import SactkError, require_type
from sactk.evaluation.result import Evaluation
from sactk.report import histories, sections, style
from sactk.report.effect_plots import coefficients, effect
from sactk.report.numeric_plots import coverage, range_graph
from sactk.report.question_plot import question
from sactk.report.series_plot import series
from sactk.report.style import BLUE, GREEN, INK, MUTED, VERMILION, literal
from sactk.results import tables
from sactk.results.fit import Fit, model_of
from sactk.scoring.scores import SCORE_NAMES

if TYPE_CHECKING:
    from sactk.evaluation.synthetic import Study

__all__ = [
    "bias",
    "coefficients",
    "comparison",
    "coverage",
    "difficulty",
    "effect",
    "groups",
    "loss_by_beta",
    "question",
    "range_graph",
    "reliability",
    "replicated",
    "series",
]


def bias(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each group's bias with its 95% interval, against no bias (the paper's Figure 4).

    Args:
        fit: A fit of the model.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes that it drew on.
    """
    require_type("fit", fit, Fit, "plots.bias(fit)")
    record, table = model_of(fit, "biases"), fit.bias()
    ax = _ratios(table, ax)
    sides = ("too timid", "too bold") if record.is_calibrated else ("more cautious", "bolder")
    ax.set_xlabel(f"← {sides[0]}      Bias of the average view      {sides[1]} →")
    if len(columns := record.predictor.structure.bias.columns) == 1:
        ax.set_ylabel(literal(columns[0]))
    return ax


def groups(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The groups against one another, below the bias of the crowd as a whole.

    The intervals of `bias` overlap because all share the uncertainty of the crowd's level. Here
    that is in the top row alone, and each group's bias is a multiple of the crowd's.

    Args:
        fit: A fit of the model.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes that it drew on.
    """
    require_type("fit", fit, Fit, "plots.groups(fit)")
    record = model_of(fit, "biases")
    crowd, relative = tables.crowd_and_groups(record)
    names, summary = record.findings.groups.names, tables.summarised(relative)
    table = pd.DataFrame({"group": names} | summary)
    if record.is_calibrated:
        whole = pd.DataFrame(
            {"group": ["Whole crowd", ""]} | tables.summarised(crowd[:, None] * [1, np.nan])
        )
        table = pd.concat([whole, table], ignore_index=True)
    ax = _ratios(table, ax)
    by = literal(" and ".join(record.predictor.structure.bias.columns) or "group")
    heading = f"By {by}, against the whole crowd"
    if record.is_calibrated:
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 2}
        place = ax.get_yaxis_transform()
        ax.text(0, 1.15, heading, transform=place, va="center", fontsize=10, bbox=backing)
        heading = "Against the outcomes"
    ax.set_title(heading, loc="left", fontsize=10)
    ax.set_xlabel("← more cautious      Bias      bolder →")
    return ax


def _ratios(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """A row for each group, on a log scale around 1."""
    ax = style.axes(ax, style.rows_size(len(table), table["group"]), "x")
    clear = (table["lower"] > 1) | (table["upper"] < 1)
    style.intervals(ax, table["group"], table["mean"], table["lower"], table["upper"], clear)
    ax.axvline(1, color=INK, linewidth=1, linestyle="--")
    reach = 1.1 * max(table["upper"].max(), 1 / table["lower"].min(), 1.2)
    ax.set(xscale="log", xlim=(1 / reach, reach))
    style.plain_log_ticks(ax.xaxis, reach**2)
    return ax


def difficulty(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each question's disagreement against its volatility, with the extremes named.

    Questions with a single step have no volatility. If all do, they stand in order of disagreement.

    Args:
        fit: A fit of the model.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes that it drew on.
    """
    require_type("fit", fit, Fit, "plots.difficulty(fit)")
    record, table = model_of(fit, "difficulties"), fit.difficulty()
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
        style.plain_log_ticks(ax.xaxis, ax.get_xlim()[1] / ax.get_xlim()[0])
    else:
        ax.set(xticks=[], xlabel="Questions, from the least disagreement to the most")
    style.plain_log_ticks(ax.yaxis, ax.get_ylim()[1] / ax.get_ylim()[0])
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

    The histogram along the bottom shows sharpness. Given a `Fit`, it shows the smoothed beliefs
    against the outcomes that they were calibrated on, which is the figure's in-sample row.

    Args:
        evaluation: An evaluation, or a fit.
        method: As in `Evaluation.reliability`.
        bins: As in `Evaluation.reliability`.
        bonferroni: As in `Evaluation.reliability`.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes that it drew on.
    """
    require_type("result", evaluation, (Evaluation, Fit), "plots.reliability(result, method)")
    if isinstance(evaluation, Fit):
        table = sections.calibration(histories.smoothed(evaluation), bins, bonferroni)
        if table is None:
            raise SactkError(
                "No question with options in this fit has an outcome to compare with. Add "
                "outcomes, or for numeric questions see plots.coverage."
            )
        method = "In sample, in hindsight"
    else:
        method = evaluation.scores["method"][0] if method is None else method
        table = evaluation.reliability(method, bins=bins, bonferroni=bonferroni)
    return _draw_reliability(table, method, ax=ax)


def _draw_reliability(table: pd.DataFrame, title: str, *, ax: Axes | None = None) -> Axes:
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
        0.94 * (table["to"] - table["from"]),
        -0.2,
        align="edge",
        color=MUTED,
        alpha=0.5,
        label="how often given",
    )
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.2, 1.03), yticks=np.linspace(0, 1, 6))
    ax.set(xlabel="Probability given", ylabel="Share that happened")
    ax.set_title(literal(title), loc="left")
    ax.legend(loc="upper left", frameon=False, fontsize=9)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(ticker.PercentFormatter(1))
    return ax


def replicated(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """How often each probability was given, against the model's replicates of the forecasts.

    A bar that rises far above the model's range is a heap that the model does not expect.

    Args:
        fit: A fit of the model.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes that it drew on.
    """
    require_type("fit", fit, Fit, "plots.replicated(fit)")
    histograms = model_of(fit, "replicates").findings.histograms
    if histograms is None:
        raise SactkError(
            "This model has no replicates. Either an earlier sactk saved it, and you can fit it "
            "again, or all its questions are ordered or numeric, for which none are made."
        )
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
    score: str | None = None,
    by: str = "day",
    ax: Axes | None = None,
) -> Axes:
    """Each method's paired difference from a baseline. A hollow dot is within noise.

    Args:
        evaluation: From `sactk.evaluate`.
        baseline: As in `Evaluation.differences`.
        score: As in `Evaluation.differences`.
        by: As in `Evaluation.differences`.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes that it drew on.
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
    scored = table.columns[2]
    name = SCORE_NAMES[scored].long if scored in SCORE_NAMES else literal(scored)
    baseline = literal(table["baseline"][0])
    ax.set_xlabel(f"{name[0].upper()}{name[1:]} against {baseline} (lower is better)")
    return ax


def loss_by_beta(study: "Study", *, ax: Axes | None = None) -> Axes:
    """The synthetic study's quadratic loss against β, with standard errors (Figure 2).

    Args:
        study: From `sactk.study`.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes that it drew on.
    """
    ax = style.axes(ax)
    table = study.by_beta()
    looks = {"sac-log": (BLUE, "o"), "sac-brier": (GREEN, "s"), "ewma": (VERMILION, "^")}
    for nudge, (method, (colour, marker)) in enumerate(looks.items(), start=-1):
        rows = table[table["method"] == method]
        ax.errorbar(
            rows["beta"] * 1.012**nudge, rows["quadratic"], rows["quadratic_se"], color=colour,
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
