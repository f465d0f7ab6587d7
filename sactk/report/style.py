"""One restrained, colour-blind-safe look, applied per axes so that no global setting changes."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

INK, MUTED, FAINT = "#1f2933", "#66707a", "#e3e7eb"
# From Okabe and Ito's palette.
BLUE, VERMILION, GREEN = "#0072b2", "#d55e00", "#009e73"
SIZE = (6.4, 3.8)
_LONGEST_LABEL = 36


def axes(ax: Axes | None, size: tuple[float, float] = SIZE, grid: Any = "y") -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(which="both", color=MUTED, labelcolor=INK)
    ax.grid(axis=grid, color=FAINT, linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def rows_size(rows: int, labels: Iterable[object] = ()) -> tuple[float, float]:
    """For a plot with a row per item. Rows are taller if their `labels` take several lines."""
    breaks = max((label.count("\n") for label in told_apart(labels)), default=0)
    return SIZE[0], 1.3 + (0.3 + 0.16 * breaks) * rows


def shades(count: int) -> np.ndarray:
    """Light to dark, so that ordered groups read in order, in grey too."""
    return colormaps["viridis"](np.linspace(0.85, 0.1, count) if count > 1 else [0.35])


def literal(text: object, longest: int = _LONGEST_LABEL) -> str:
    """A user's text as a label: matplotlib would set anything between dollar signs as maths."""
    words = " ".join(str(text).split())
    if len(words) > longest:
        words = words[: longest - 15] + "…" + words[-14:]
    return words.replace("$", r"\$")


def told_apart(texts: Iterable[object]) -> list[str]:
    """Labels as `literal` gives them, or whole on several lines if two would be cut alike."""
    whole = [literal(text, len(str(text))) for text in texts]
    cut = [literal(text.replace(r"\$", "$")) for text in whole]
    if len(set(cut)) == len(set(whole)):
        return cut
    return [textwrap.fill(text, _LONGEST_LABEL) for text in whole]


def intervals(ax: Axes, labels: Any, centre: Any, lower: Any, upper: Any, solid: Any) -> None:
    """A row per label, top down: a line, and a dot that is hollow where `solid` is false."""
    rows = np.arange(len(labels))
    ax.hlines(rows, lower, upper, color=BLUE, linewidth=2)
    ax.scatter(centre, rows, 42, np.where(solid, BLUE, "white").tolist(), edgecolors=BLUE, zorder=3)
    ax.set_yticks(rows, told_apart(labels))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def plain_log_ticks(axis: Any, span: float) -> None:
    steps = (1,) if span > 300 else (1, 2, 5) if span > 12 else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if span > 2.5 else ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.3g}"))
    axis.set_minor_locator(ticker.NullLocator())
