"""The coordinates of a report's diagrams, which templates/diagrams.html draws as SVG."""

import numpy as np
import pandas as pd

from sactk.arrays import Floats
from sactk.report.charts import BOTTOM, TOP, dots_path, line_path

_LEFT, _WIDTH = 100, 580  # of the plotting area, in the template's units
_SQUARE_BOTTOM = 474


def spans(lower: Floats, upper: Floats) -> dict[str, Floats]:
    """The ends of intervals in a table's cells, which run from 0 to 100 with zero in the middle."""
    ends = np.array([lower, upper], float)
    scaled = (50 + 48 * ends / abs(ends).max(initial=1e-9)).round()
    return {"lower_x": scaled[0], "upper_x": scaled[1] + 1}


def reliability(table: pd.DataFrame) -> dict[str, str]:
    """Paths, from a reliability table."""
    x = _LEFT + _WIDTH * table["probability"].to_numpy()
    lower, frequency, upper = (
        _SQUARE_BOTTOM + (TOP - _SQUARE_BOTTOM) * table[name].to_numpy()
        for name in ("lower", "frequency", "upper")
    )
    return {
        "bars": _bars(x, lower, upper),
        "line": line_path(x, frequency),
        "dots": dots_path(x, frequency),
    }


def heaps(histograms: Floats) -> dict[str, str]:
    """Paths and the top's label, from the observed shares and then the replicated ones."""
    top = np.ceil(10 * histograms.max()) / 10
    x, y = (
        _LEFT + np.linspace(0, _WIDTH, histograms.shape[1]),
        BOTTOM + (TOP - BOTTOM) * histograms / top,
    )
    return {
        "bars": _bars(x, np.full(len(x), BOTTOM), y[0]),
        "line": line_path(x, y[1:].mean(axis=0)),
        "top": f"{top:.0%}",
    }


def _bars(x: Floats, start: Floats, end: Floats) -> str:
    return "".join(f"M{a:.0f} {b:.0f}V{c:.0f}" for a, b, c in zip(x, start, end, strict=True))
