"""The plot of a hub's observed series, with the fan of the coming horizons."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from sactk.data.tournament import Tournament, only, panel_of
from sactk.errors import SactkError, listed, require_type
from sactk.io.parsing.labels import identifier_key
from sactk.io.parsing.table import as_text
from sactk.report import style
from sactk.report.series import Series, series_of
from sactk.report.style import INK, VERMILION
from sactk.results.fit import Fit
from sactk.text import quantity

_ACROSS, _PANEL = 3, (3.6, 2.4)


def series(
    fit: Fit,
    data: Tournament,
    location: Any = None,
    *,
    as_of: Any = "latest",
    ax: Axes | None = None,
    **where: Any,
) -> Any:
    """A hub's observations, with the median and the 50% and 95% intervals of its latest round.

    Args:
        fit: Any method.
        data: A hub.
        location: A place's code or name. The default is a panel for each place.
        as_of: A date, for that day's round and the observations as they then stood.
        ax: Where to draw a single series. The default is a new figure.
        **where: The value of any other column, as in `target="wk inc flu hosp"`.

    Returns:
        The axes that it drew on, or for several series an array of them.
    """
    require_type("fit", fit, Fit, "plots.series(fit, data)")
    require_type("data", data, Tournament, "plots.series(fit, data)")
    for column, value in (where | ({} if location is None else {"location": location})).items():
        data = _where(data, column, as_text(value))
    if not (found := series_of(fit, data, as_of, "average")):
        raise SactkError(
            "A series needs a hub's numeric questions, with the dates that they are about. For any "
            "other question, use plots.question."
        )
    if len(found) == 1:
        return _draw(style.axes(ax), found[0])
    if ax is not None:
        raise SactkError(
            f"One ax holds one series, but there are {listed([each.title for each in found])}. "
            "Choose one with location and target."
        )
    from matplotlib import pyplot

    across = min(len(found), _ACROSS)
    down = -(-len(found) // across)
    figure = pyplot.figure(figsize=(across * _PANEL[0], down * _PANEL[1]), layout="constrained")
    panels = (style.axes(figure.add_subplot(down, across, n + 1)) for n in range(len(found)))
    return np.array([*map(_draw, panels, found)])


def _where(data: Tournament, column: str, value: str) -> Tournament:
    panel = panel_of(data)
    if column not in data.forecasts and column not in data.questions:
        raise SactkError(f"The data has no column {column!r}. It has {listed(data.features)}.")
    codes = [*map(as_text, panel.column(column, panel.first_forecast))]
    places = panel.origin.hub.places if panel.origin.hub and column == "location" else {}
    names, key = [places.get(code, code) for code in codes], identifier_key(value)
    if not (
        wanted := np.isin([[*map(identifier_key, each)] for each in (codes, names)], key)
    ).any():
        raise SactkError(
            f"No {column} is {value!r}. Choose one of {listed(pd.unique(np.array(names)))}."
        )
    return only(data, wanted[0] | wanted[1])


def _draw(ax: Axes, series: Series) -> Axes:
    x, values = series.forecast.index, series.forecast.to_numpy()
    for lower, upper in (values[:, [0, -1]].T, values[:, [1, -2]].T):
        ax.fill_between(x, lower, upper, color=VERMILION, alpha=0.2, lw=0 if len(x) > 1 else 10)
    ax.plot(x, values[:, 2], ".-", color=VERMILION, lw=2, label="Median")
    ax.plot(series.observed.index, series.observed, ".-", color=INK, lw=1, label="Observed")
    ax.set_ylim(bottom=min(0, values.min(), series.observed.min()))
    ax.set_title(style.literal(series.title, 60))
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.yaxis.set_major_formatter(lambda value, _: quantity(value))
    return ax
