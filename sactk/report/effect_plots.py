"""The plots of a formula's marginal means and coefficients."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from sactk.errors import SactkError, require_type
from sactk.report import style
from sactk.report.style import BLUE, INK, literal
from sactk.results.fit import Fit, model_of
from sactk.results.means import Means

_AXES = {
    "bias": "Bias of the average view",
    "lean": "Lean toward yes, against the average (log-odds)",
    "noise": "Noise, against the average",
    "volatility": "Volatility (sd), against the average",
    "weight": "Weight, against the average",
}


def effect(
    fit: Fit, column: str, side: str = "bias", *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """A column's marginal means with their intervals: a row for each level, or else a curve.

    Args:
        fit: A fit of the model.
        column: As in `Fit.means`.
        side: As in `Fit.means`.
        level: Of the intervals.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes that it drew on.
    """
    require_type("fit", fit, Fit, "plots.effect(fit, column)")
    means = Means.of(model_of(fit, "means"), column, side, on_grid=True)
    table, neutral = means.table(level), float(means.is_log)
    centre, lower, upper = (table[name] for name in ("mean", "lower", "upper"))
    of_side: Axis
    of_column: Axis
    if means.values.dtype == object:
        ax = style.axes(ax, style.rows_size(len(table), means.values), "x")
        style.intervals(
            ax, means.values, centre, lower, upper, (lower > neutral) | (upper < neutral)
        )
        ax.axvline(neutral, color=INK, linewidth=1, linestyle="--")
        of_side, of_column, set_scale = ax.xaxis, ax.yaxis, ax.set_xscale
    else:
        ax = style.axes(ax)
        ax.fill_between(means.values, lower, upper, color=BLUE, alpha=0.18, linewidth=0)
        ax.plot(means.values, centre, color=BLUE, linewidth=2)
        ax.axhline(neutral, color=INK, linewidth=1, linestyle="--")
        of_side, of_column, set_scale = ax.yaxis, ax.xaxis, ax.set_yscale
    if means.is_log:
        set_scale("log")
        style.plain_log_ticks(of_side, max(upper.max(), 1) / min(lower.min(), 1))
    of_side.set_label_text(_AXES[side])
    of_column.set_label_text(literal(means.column))
    return ax


def coefficients(fit: Fit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Each row of `Fit.effects` with its interval. A dot is hollow where that includes 0.

    Args:
        fit: A fit of the model.
        level: Of the intervals.
        ax: Where to draw. The default is a new figure.

    Returns:
        The axes that it drew on.
    """
    require_type("fit", fit, Fit, "plots.coefficients(fit)")
    table = fit.effects(level=level).dropna()
    if table.empty:
        raise SactkError(
            "This fit has no effects. Give a formula a term, as in 'bias ~ expertise'."
        )
    labels = table["formula"] + ": " + table["term"]
    ax = style.axes(ax, style.rows_size(len(table), labels), "x")
    is_clear = np.sign(table["lower"]) == np.sign(table["upper"])
    style.intervals(ax, labels, table["mean"], table["lower"], table["upper"], is_clear)
    ax.axvline(0, color=INK, linewidth=1, linestyle="--")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6))
    ax.set_xlabel(f"Effect, with its {100 * level:g}% interval")
    return ax
