"""The coordinates of the small charts in a page, which templates/questions.html draws as SVG.

They are drawn here and not by a script, so that a page shows them anywhere.
"""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, evenly
from sactk.report.histories import History

LEFT, RIGHT, TOP, BOTTOM = 70, 710, 14, 254  # of the plotting area, in the template's units
_STRIP = 100  # the height of a single step's chart
_MOST_LINES = 4
_TOPS = (0.2, 0.5, 1)  # many options may all be unlikely
_POINTS, _DOTS = 50_000, 80_000  # on a whole page, which bounds its size


@dataclass(frozen=True)
class Chart:
    """Each string is an SVG path."""

    is_strip: bool
    band: str
    lines: dict[int, str]  # by option
    dots: str
    highest: float = 1  # the probability at the top


def chart_of(history: History, questions: int) -> Chart | None:
    """`questions` is how many charts share the page. Options at a single step need only a table."""
    dots = int(np.clip(_DOTS // questions, 30, 600))
    if history.first < history.last:
        return _over_time(history, int(np.clip(_POINTS // questions, 20, 200)), dots)
    return None if history.options else _strip(history, dots)


def _over_time(history: History, points: int, dots: int) -> Chart:
    probability, lower, upper = history.values
    length = history.last - history.first
    steps = np.unique(np.linspace(0, length, points).round().astype(int))

    highest = next(top for top in _TOPS if top >= probability.max()) if history.options else 1

    def across(step: np.ndarray) -> Floats:
        return LEFT + (RIGHT - LEFT) * step / length

    def up(values: Floats) -> Floats:
        return BOTTOM + (TOP - BOTTOM) * values / highest

    x, is_winner = across(steps), np.arange(probability.shape[1]) == history.winner
    shown = np.argsort(-probability.max(axis=0) - is_winner, kind="stable")[:_MOST_LINES]
    lines = {int(option): line_path(x, up(probability[steps, option])) for option in shown}
    if history.options:
        return Chart(is_strip=False, band="", lines=lines, dots="", highest=highest)
    edge = np.append(lower[steps, 0], upper[steps, 0][::-1])
    marks = ""
    if forecasts := history.forecasts:
        some = evenly(len(forecasts.step), dots)
        marks = dots_path(
            across(forecasts.step[some] - history.first), up(forecasts.probabilities[some, 0])
        )
    return Chart(
        is_strip=False, band=_band(np.append(x, x[::-1]), up(edge)), lines=lines, dots=marks
    )


def _strip(history: History, dots: int) -> Chart:
    centre, lower, upper = LEFT + (RIGHT - LEFT) * history.values[:, 0, 0]
    marks = ""
    if forecasts := history.forecasts:
        stated = np.sort(forecasts.probabilities[:, 0])[evenly(len(forecasts.step), dots)]
        heights = np.arange(1, len(stated) + 1) * 0.618 % 1  # so that equal forecasts all show
        marks = dots_path(LEFT + (RIGHT - LEFT) * stated, 2 * TOP + (_STRIP - 3 * TOP) * heights)
    return Chart(
        is_strip=True,
        band=_band(np.array([lower, lower, upper, upper]), np.array([TOP, _STRIP, _STRIP, TOP])),
        lines={0: line_path(np.array([centre, centre]), np.array([TOP, _STRIP]))},
        dots=marks,
    )


def _band(x: np.ndarray, y: np.ndarray) -> str:
    """The outline of an interval, which is empty if the method has none."""
    return "" if np.isnan([x, y]).any() else line_path(x, y)


def line_path(x: np.ndarray, y: np.ndarray) -> str:
    return "M" + " ".join(f"{a:.0f} {b:.0f}" for a, b in zip(x.tolist(), y.tolist(), strict=True))


def dots_path(x: np.ndarray, y: np.ndarray) -> str:
    """A line of no length, with round ends, is a dot."""
    return "".join(f"M{a:.0f} {b:.0f}h0" for a, b in zip(x.tolist(), y.tolist(), strict=True))
