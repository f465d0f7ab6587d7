"""The drawing of a reliability table."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from sactk.report import style
from sactk.report.style import BLUE, MUTED, literal


def draw_reliability(table: pd.DataFrame, title: str, *, ax: Axes | None = None) -> Axes:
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
