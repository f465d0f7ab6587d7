"""A hub's observed series, each with the fan of one round's forecasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats
from sactk.data.tournament import Tournament, date_in, only, panel_of
from sactk.prediction.members import latest_round
from sactk.report.charts import BOTTOM, RIGHT, TOP, dots_path, line_path
from sactk.results.fit import Fit
from sactk.text import quantity

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_HISTORY = 16  # observations before the first date that is forecast
_LEFT = 110  # of the plotting area, which leaves room for long numbers


@dataclass(frozen=True, eq=False)
class Series:
    title: str
    observed: pd.Series  # by date
    forecast: pd.DataFrame  # by date, with a column for each of the LEVELS


@dataclass(frozen=True)
class SeriesChart:
    """Each path is an SVG one."""

    bands: list[str]
    median: str
    observed: str
    dots: str
    ticks: list[tuple[float, str]]  # each one's height and label
    dates: tuple[pd.Timestamp, pd.Timestamp]


def series_of(fit: Fit, data: Tournament, as_of: Any, unseen: str) -> list[Series]:
    """On a date, the observations are as they then stood. For `"latest"` they are the newest."""
    panel, date = panel_of(data), date_in(data, as_of, "as_of")
    if (hub := panel.origin.hub) is None or panel.calendar.numbered:
        return []
    date_of_round, asked = latest_round(data, date)
    if not (asked := asked & np.isin(panel.names, hub.questions.index)).any():
        return []
    if not (isinstance(as_of, str) and as_of == "latest"):
        hub = hub.as_of(panel.calendar.end_of(date))
    quantiles = fit.quantiles(only(data, asked), LEVELS, date_of_round, unseen=unseen)
    rows = quantiles.drop(columns="date").join(hub.questions, on="question")
    latest, found = hub.latest, []
    for name, own in rows.groupby("series", observed=True):
        forecast = own.pivot_table("value", "date", "quantile_level")
        observed = latest[latest["series"] == name].set_index("date")["value"]
        before = observed.index < forecast.index[0]
        during = ~before & (observed.index <= forecast.index[-1])
        shown = pd.concat([observed[before].iloc[-_HISTORY:], observed[during]])
        found.append(Series(hub.titles[str(name)] or "Observed and forecast", shown, forecast))
    return sorted(found, key=lambda each: each.title)


def chart_of(series: Series) -> SeriesChart:
    """A fan with a single date is given some width."""
    from matplotlib import ticker  # slow to import, and only a hub's daily page needs it

    observed, forecast = series.observed, series.forecast
    dates, values = observed.index.union(forecast.index), np.append(observed, forecast)
    low, high = min(values.min(), 0), values.max()
    ticks = np.asarray(ticker.MaxNLocator(3).tick_values(low, high if high > low else low + 1))

    def across(index: pd.Index) -> Floats:
        length = max(dates[-1] - dates[0], pd.Timedelta(1, "s"))
        return _LEFT + (RIGHT - _LEFT) * np.asarray((index - dates[0]) / length)

    def up(values: Any) -> Floats:
        return BOTTOM + (TOP - BOTTOM) * (np.asarray(values) - ticks[0]) / np.ptp(ticks)

    x, y = across(forecast.index), up(forecast)
    if len(x) == 1:
        x, y = x + np.array([-12, 12]), y[[0, 0]]
    points = across(observed.index) if len(observed) else np.zeros(0), up(observed)
    return SeriesChart(
        bands=[
            line_path(np.append(x, x[::-1]), np.append(y[:, k], y[::-1, -1 - k])) for k in (0, 1)
        ],
        median=line_path(x, y[:, 2]),
        observed=line_path(*points) if len(observed) else "",
        dots=dots_path(*points),
        ticks=[*zip(up(ticks).round().tolist(), map(quantity, ticks), strict=True)],
        dates=(dates[0], dates[-1]),
    )
