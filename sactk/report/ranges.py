"""The range graph of a numeric question: each expert's interval, the pool's, and the outcome."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, distinct
from sactk.data.panel import Panel
from sactk.forms.kinds.distributions import SCORED
from sactk.report.charts import RIGHT, dots_path
from sactk.report.fans import Fan

_LEFT, _ROW = 210, 28  # the plotting area's left edge, and the height of a row


@dataclass(frozen=True)
class Ranges:
    fan: Fan
    names: list[str]  # the experts, and last the pool
    quantiles: Floats  # (names, the 5%, 50% and 95% quantiles)

    @classmethod
    def of(cls, fan: Fan, panel: Panel) -> "Ranges":
        """Each expert's last forecast on the fan's question."""
        number = panel.names.index(fan.name)
        latest_first = np.flatnonzero(panel.question == number)[::-1]
        rows = latest_first[distinct(panel.forecaster[latest_first])[0]]
        stated = panel.distributions.quantiles[rows][:, SCORED]
        values = np.vstack([panel.axes[panel.question[rows]].in_units(stated), fan.quantiles[-1]])
        names = [panel.forecasters[n] if n >= 0 else "(no name)" for n in panel.forecaster[rows]]
        return cls(fan, [*names, "The pool"], values[:, [0, 2, 4]])


@dataclass(frozen=True)
class RangeChart:
    """Each path is an SVG one."""

    labels: list[tuple[int, str]]  # each row's height and name
    intervals: list[str]  # of the experts, and of the pool
    medians: list[str]
    outcome: str
    ends: tuple[str, str]
    height: int


def chart_of(ranges: Ranges) -> RangeChart:
    fan = ranges.fan
    values = np.append(ranges.quantiles, [] if fan.is_open else fan.outcome)
    on_axis = np.log(values) if fan.is_log else values
    across = _LEFT + (RIGHT - _LEFT) * (on_axis - on_axis.min()) / (np.ptp(on_axis) or 1)
    x, y = (
        across[: ranges.quantiles.size].reshape(-1, 3),
        _ROW * np.arange(1, len(ranges.names) + 1),
    )
    lines = [f"M{low:.0f} {row}H{high:.0f}" for (low, _, high), row in zip(x, y, strict=True)]
    return RangeChart(
        labels=[*zip(y.tolist(), ranges.names, strict=True)],
        intervals=["".join(lines[:-1]), lines[-1]],
        medians=[dots_path(x[rows, 1], y[rows]) for rows in (slice(-1), slice(-1, None))],
        outcome="" if fan.is_open else f"M{across[-1]:.0f} {_ROW // 2}V{y[-1] + _ROW // 2}",
        ends=(fan.text(values.min()), fan.text(values.max())),
        height=int(y[-1]) + _ROW + 14,
    )
