"""The plot of one question's forecasts and belief."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from sactk.data.features import spelt_as
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, listed, require_choice, require_type
from sactk.io.parsing.labels import level_order
from sactk.io.parsing.table import as_text
from sactk.report import fans, style
from sactk.report.numeric_plots import draw_fan
from sactk.report.style import VERMILION, literal
from sactk.results.fit import Fit, record_of
from sactk.text import shortened

_MOST_SHADES = 8
_TITLE_WIDTH = 52
_BAND: dict[str, Any] = {"color": VERMILION, "alpha": 0.25, "lw": 0, "zorder": 0.9}


def question(
    fit: Fit,
    data: Tournament,
    question: Any,
    *,
    foresight: bool = False,
    by: str | None = None,
    option: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A question's forecasts, with the belief and its 95% band (the paper's Figure 1).

    A numeric question gets a fan chart, which is always filtered. Each dot is then a forecast's
    median, and the dashed line is the outcome.

    Args:
        fit: The model.
        data: A tournament that has the question.
        question: Which one.
        foresight: Show the filtered belief (`predict`), and not the smoothed one (`belief`).
        by: The column to shade forecasts by. The default is the first in the bias formula.
        option: For a question with named options, which to show. The default is the likeliest.
        ax: Where to draw.

    Returns:
        The axes that it drew on.
    """
    require_type("fit", fit, Fit, "plots.question(fit, data, question)")
    require_type("data", data, Tournament, "plots.question(fit, data, question)")
    name = as_text(question)
    data = spelt_as(data, _bias_columns(fit))
    selected = data.select([name])
    lines = textwrap.wrap(shortened(panel_of(selected).titles[0], 2 * _TITLE_WIDTH), _TITLE_WIDTH)
    title = "\n".join(literal(line, _TITLE_WIDTH) for line in lines) or literal(name)
    by = _shading_column(fit, data.forecasts, by)
    # Levels of the whole tournament, so that a group has one colour on every question.
    column = data.forecasts[by] if by else pd.Series([""])
    levels = level_order(map(as_text, column.unique()), column)
    if panel_of(selected).kinds.is_numeric[0]:
        return _numeric_question(style.axes(ax), fit, selected, title, by, levels)
    belief = fit.predict(selected, unseen="average") if foresight else fit.belief()
    belief, forecasts = belief[belief["question"] == name], selected.forecasts
    if belief.empty:
        raise SactkError(
            f"The fit has no smoothed belief on question {name!r}. Pass foresight=True."
        )
    outcome = selected.questions["outcome"].iloc[0]
    if labels := panel_of(selected).options[0]:
        last = belief[-len(labels) :]
        option = last["option"][last["probability"].idxmax()] if option is None else option
        require_choice("option", option, labels)
        belief, forecasts = (table[table["option"] == option] for table in (belief, forecasts))
        title += f", option {literal(option)}"
    if pd.notna(outcome):
        resolved = f"resolved {literal(outcome) if labels else 'yes' if outcome else 'no'}"
        title += f" ({resolved})" if lines else f": {resolved}"

    ax = style.axes(ax)
    if len(belief) == 1:
        _draw_round(ax, belief.iloc[0], forecasts, by, levels)
    else:
        _scatter_forecasts(ax, forecasts, by, levels)
        _draw_history(ax, belief, panel_of(data).calendar.numbered)
    view = "hindsight" if record_of(fit).has_smoother and not foresight else "foresight"
    ax.set(ylim=(-0.03, 1.03), ylabel=f"Probability, in {view}")
    ax.set_title(title, loc="left")
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return ax


def _numeric_question(
    ax: Axes, fit: Fit, data: Tournament, title: str, by: str | None, levels: list[str]
) -> Axes:
    (fan,), panel = fans.predicted(fit, data, None, "average"), panel_of(data)
    medians = panel.axes[panel.question].in_units(panel.distributions.median)
    dots = data.forecasts.iloc[panel.row].assign(
        probability=medians, date=panel.calendar.dates(panel.step)
    )
    if fan.first == fan.last:
        dots = dots.sort_values("probability").assign(date=(np.arange(len(dots)) + 0.5) / len(dots))
        ax.set(xticks=[], xlabel="Forecasts, from the lowest median to the highest")
    _scatter_forecasts(ax, dots, by, levels)
    draw_fan(ax, fan, panel.calendar)
    if fan.has_history:
        _label_time(ax, panel.calendar.numbered)
    ax.set_title(title + ("" if fan.is_open else f": resolved {fan.outcome_text}"), loc="left")
    return ax


def _draw_history(ax: Axes, belief: pd.DataFrame, numbered: bool) -> None:
    ax.fill_between(belief["date"], belief["lower"], belief["upper"], **_BAND)
    marker = "o" * (len(belief) < 15)
    ax.plot(belief["date"], belief["probability"], lw=2, marker=marker, color=VERMILION)
    _label_time(ax, numbered)


def _label_time(ax: Axes, numbered: bool) -> None:
    if numbered:
        ax.set_xlabel("Step")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    else:
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def _draw_round(
    ax: Axes, belief: pd.Series, forecasts: pd.DataFrame, by: str | None, levels: list[str]
) -> None:
    """A single step has no time to show, so its forecasts stand in order of size."""
    ordered = forecasts.sort_values("probability").assign(date=np.arange(len(forecasts)))
    _scatter_forecasts(ax, ordered, by, levels)
    if pd.notna(belief["lower"]):
        ax.axhspan(belief["lower"], belief["upper"], **_BAND)
    ax.axhline(belief["probability"], lw=2, color=VERMILION)
    ax.set(xticks=[], xlabel="Forecasts, from the lowest to the highest")


def _bias_columns(fit: Fit) -> list[str]:
    designs = record_of(fit).predictor.designs
    return [name for design in designs if design.side == "bias" for name in design.columns]


def _shading_column(fit: Fit, forecasts: pd.DataFrame, by: str | None) -> str | None:
    if by is None:
        usable = (
            name
            for name in _bias_columns(fit)
            if name in forecasts and forecasts[name].nunique() <= _MOST_SHADES
        )
        return next(usable, None)
    if by not in forecasts or forecasts[by].nunique() > _MOST_SHADES:
        raise SactkError(
            f"by must be a column of the forecasts ({listed(forecasts.columns)}) with at most "
            f"{_MOST_SHADES} values, not {by!r}."
        )
    return by


def _scatter_forecasts(
    ax: Axes, forecasts: pd.DataFrame, by: str | None, levels: list[str]
) -> None:
    groups = (
        pd.Series("", forecasts.index) if by is None else forecasts[by].astype(object).map(as_text)
    )
    colours = style.shades(len(levels))
    crowded = np.clip(len(forecasts) / 600, 0, 1)
    ax.scatter(
        forecasts["date"], forecasts["probability"], 28 - 20 * crowded,
        colours[pd.Index(levels).get_indexer(groups)], alpha=0.85 - 0.35 * crowded, linewidths=0,
    )  # fmt: skip
    if by is not None:
        legend = ax.legend(
            [ax.scatter([], [], 28, [colour]) for colour in colours], ["-"] * len(levels),
            title=literal(by), loc="upper left", bbox_to_anchor=(1, 1), frameon=False,
            handletextpad=0, borderaxespad=0,
        )  # fmt: skip
        # Set afterwards, since a legend skips labels that start with an underscore.
        labels = style.told_apart(level or "missing" for level in levels)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
