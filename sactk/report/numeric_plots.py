"""The plots of numeric questions: fan charts, range graphs, and how often the intervals held."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from sactk.data.calendar import Calendar
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, require_type
from sactk.evaluation.result import Evaluation
from sactk.io.parsing.table import as_text
from sactk.report import fans, style
from sactk.report.fans import Fan
from sactk.report.ranges import Ranges
from sactk.report.style import BLUE, INK, VERMILION
from sactk.results.fit import Fit


def draw_fan(ax: Axes, fan: Fan, calendar: Calendar) -> None:
    """A single step fills the whole width."""
    is_round = fan.first == fan.last
    x = np.array([0, 1]) if is_round else calendar.dates(np.arange(fan.first, fan.last + 1))
    values = fan.quantiles[[0, 0]] if is_round else fan.quantiles
    for lower, upper in (values[:, [0, -1]].T, values[:, [1, -2]].T):
        ax.fill_between(x, lower, upper, color=VERMILION, alpha=0.2, lw=0, zorder=0.9)
    ax.plot(x, values[:, 2], color=VERMILION, lw=2)
    if not fan.is_open:
        ax.axhline(fan.outcome, color=INK, lw=1.5, ls="--")
    low, high = fan.view
    ax.set(yscale="log" if fan.is_log else "linear", ylim=(low, high))
    ax.yaxis.set_major_formatter(lambda value, _: fan.text(value))
    ax.yaxis.set_minor_formatter(
        ticker.NullFormatter() if high > 20 * low else ax.yaxis.get_major_formatter()
    )
    label = "Median, with 50% and 90% intervals"
    if fan.forecasts and (
        unseen := int(((fan.forecasts[1] < low) | (fan.forecasts[1] > high)).sum())
    ):
        label += f"\n({unseen:,} of {len(fan.forecasts[1]):,} dots lie beyond)"
    ax.set_ylabel(label)


def range_graph(fit: Fit, data: Tournament, question: Any, *, ax: Axes | None = None) -> Axes:
    """Each expert's median and 90% interval on a numeric question, the pool's, and the outcome.

    Args:
        fit: Any method, such as `cooke`.
        data: A tournament that has the question.
        question: Which one.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes that it drew on.
    """
    require_type("fit", fit, Fit, "plots.range_graph(fit, data, question)")
    require_type("data", data, Tournament, "plots.range_graph(fit, data, question)")
    data = data.select([as_text(question)])
    (fan,) = fans.predicted(fit, data, None, "average")
    ranges = Ranges.of(fan, panel_of(data))
    (lower, median, upper), last = ranges.quantiles.T, len(ranges.names) - 1
    ax = style.axes(ax, style.rows_size(last + 1, ranges.names), "x")
    style.intervals(ax, ranges.names, median, lower, upper, np.ones(last + 1, bool))
    ax.plot([lower[-1], upper[-1]], [last, last], color=VERMILION, lw=3, zorder=4)
    ax.scatter(median[-1], last, 60, VERMILION, zorder=4)
    if not fan.is_open:
        ax.axvline(fan.outcome, color=INK, lw=1.5, ls="--")
    ax.set(xscale="log" if fan.is_log else "linear", title=style.literal(fan.label, 60))
    ax.set_xlabel("Median and 90% interval" + ("" if fan.is_open else ", with the outcome dashed"))
    return ax


def coverage(result: Evaluation | Fit, *, ax: Axes | None = None) -> Axes:
    """How often the 50% and 90% intervals of numeric questions held, with two standard errors.

    An evaluation has a row for each method. A fit is judged on the outcomes that it learnt from.

    Args:
        result: An evaluation, or a fit.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes that it drew on.
    """
    require_type("result", result, (Evaluation, Fit), "plots.coverage(result)")
    if isinstance(result, Fit):
        row: dict[str, object] = {"method": "in sample", "by": "day", "length": "all"}
        for name, mean in fans.how_often_held(fans.of_fit(result)).items():
            row |= {name: mean.value, f"{name}_se": mean.error}
        table = pd.DataFrame([row])
    else:
        table = result.scores
    if "coverage_90" not in table:
        raise SactkError(
            "No numeric question here has an outcome. For others, see plots.reliability."
        )
    table = table.query("by == 'day' and length == 'all'").dropna(subset="coverage_90")
    ax = style.axes(ax, style.rows_size(len(table) + 1), "x")
    rows = np.arange(len(table))
    for level, colour, marker, nudge in ((50, BLUE, "o", -0.12), (90, VERMILION, "s", 0.12)):
        held, error = table[f"coverage_{level}"], 2 * table[f"coverage_{level}_se"].fillna(0)
        ax.hlines(rows + nudge, (held - error).clip(0), (held + error).clip(upper=1), colour, lw=2)
        ax.plot(held, rows + nudge, marker, color=colour, label=f"{level}% intervals")
        ax.axvline(level / 100, color=colour, lw=1, ls="--")
    ax.set_yticks(rows, style.told_apart(table["method"]))
    ax.set(xlim=(0, 1.01), ylim=(len(rows) - 0.4, -0.6), xlabel="How often they held the outcome")
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.tick_params(axis="y", length=0)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)
    return ax
