"""Plots as pictures within a page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

SQUARE = (4.4, 4.6)


def image(plot: Callable[..., Any], size: tuple[float, float], *arguments: Any) -> str:
    figure = Figure(figsize=size, layout="constrained")
    plot(*arguments, ax=figure.subplots())
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show every script
        figure.savefig(content, format="png", dpi=160, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
