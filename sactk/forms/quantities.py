"""Answers in quantiles, for numeric questions."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sactk.arrays import Bools, Floats, Ints, median_by, median_of_others, normal_scores
from sactk.data.clipping import Bounds
from sactk.data.panel import Panel
from sactk.data.quantities import AXIS_ROLES, Axes, Stated
from sactk.data.standing_forecasts import Pools
from sactk.data.tidying import quantile_table
from sactk.data.timeline import Timeline
from sactk.errors import SactkError, counted, listed, warn
from sactk.forms.form import Answer, ContestScores, Form, Outliers, Query, Question
from sactk.forms.kinds.distributions import LEVELS, MEDIAN, SCORED, Distributions, at_levels, cdf
from sactk.forms.kinds.mixture import Kinds
from sactk.forms.kinds.numeric import NUMERIC, Typical
from sactk.forms.validation import NumericRows, bin_ends, streamed_rejecter
from sactk.io.assembly.forms import AXIS_WORDS
from sactk.io.parsing.labels import level_key
from sactk.io.parsing.quantities import LARGEST
from sactk.scoring.numeric_losses import MOST_EXCESS, NumericLosses
from sactk.scoring.quantile_scores import weighted_interval_score
from sactk.text import quantity

BUCKET_FLOOR = 1e-5  # of a probability in the peer score, below the least that Metaculus allows
_OUTCOMES = 15  # that stand for those which a quantity might have
_WIDTH_OF_NORMAL = 0.586  # a standard one, as `Distributions.width` measures it
_FAR_IN_UNITS = 3  # interquartile ranges, for a forecast's median
_KINDS = Kinds.of([NUMERIC], [[]])


class Quantities(Form):
    name, noun, plural = "quantities", "numeric question", "numeric questions"
    description = "is numeric"
    hardest = "Hardest numeric questions (by the expected score, as a share of their size)"
    call, update, ask = "quantiles", "update_numeric", "quantiles"

    def takes(self, kinds: Kinds) -> Bools:
        return kinds.is_numeric

    def steps(self, panel: Panel) -> tuple[Ints, Ints]:
        return panel.steps_from_first_forecast()

    def table(
        self, answer: Answer, panel: Panel, question: Ints, step: Ints, query: Query
    ) -> pd.DataFrame:
        names, dates = np.array(panel.names, object)[question], panel.calendar.dates(step)
        values = self.scored(answer, panel, question)
        return quantile_table(names, dates, query.levels.tolist(), values)

    def scored(self, answer: Answer, panel: Panel, question: Ints) -> Floats:
        return panel.axes[question].in_units(answer["value"])

    def contest_scores(
        self, panel: Panel, line: Timeline, excess: Callable[[Floats], Floats]
    ) -> ContestScores:
        axes, chance = panel.axes[line.question], line.given.chance
        quantiles = line.given.quantiles.T.clip(*axes.scoring_limits).T
        losses = NumericLosses(line.question, line.forecaster, quantiles, axes.scored_outcome)
        lead, outcomes = np.zeros(len(chance)), losses.likely_outcomes()
        for shares_it, on_scale in losses.on_each_scale():
            lead[shares_it] = excess(-on_scale)[shares_it]
        of_bucket = excess(np.log(np.fmax(chance, BUCKET_FLOOR))) / 2  # halved, as Metaculus does
        return ContestScores(
            loss=losses.loss(),
            lead=lead,
            peer=np.where(np.isnan(chance), MOST_EXCESS * lead, of_bucket),
            chances=np.ones_like(outcomes),
            errors=np.column_stack([losses.loss(outcome) for outcome in outcomes.T]),
        )

    def hardness(self, panel: Panel, chances: Callable[[], Floats]) -> Floats:
        """The expected weighted interval score over the outcome's expected size.

        The outcome is taken to be normal on its axis, as wide as the step's forecasts are together.
        The median forecast counts, so that a typo does not.
        """
        stated, axes = panel.distributions, panel.axes[panel.question]
        crowd = Typical.by_step(panel.question, panel.step, stated)
        quantiles = axes.in_units(stated.quantiles[:, SCORED])
        # For point estimates the width is only the scatter again.
        width = crowd.width * (crowd.width != crowd.scatter)
        sd = np.hypot(width / _WIDTH_OF_NORMAL, crowd.scatter / special.ndtri(0.75))
        score, size = np.zeros((2, len(quantiles)))
        for z in normal_scores(_OUTCOMES):
            outcome = axes.in_units(crowd.median + z * sd)
            score += weighted_interval_score(quantiles, outcome)
            size += abs(outcome)
        return median_by(panel.question, score / (size + 1e-300), len(panel.names))

    def outliers(self, panel: Panel, members: Ints, history: Ints) -> Iterator[Outliers]:
        stated, axis = panel.distributions.median, panel.axes[panel.question[members[:1]]]
        crowd = Typical.of(0 * members, panel.distributions[members], fallback=np.zeros(1))
        # Among others who all agree, anyone who does not stands out.
        is_far = abs(stated[members] - crowd.median) > _FAR_IN_UNITS * crowd.unit
        said, median = stated[members], median_of_others(0 * members, stated[members])
        for sign in (-1, 1):
            if (rows := is_far & (np.sign(said - median) == sign)).any():
                shown = axis.in_units(np.column_stack([said, median])[None, rows])[0]
                yield Outliers(
                    members[rows],
                    sign * stated[history],
                    sign * (said + median)[rows] / 2,
                    [(quantity(value), quantity(middle)) for value, middle in shown],
                )

    def question(self, name: str, features: dict[str, Any], labels: list[str]) -> Question:
        axis, low, high = map(features.get, AXIS_ROLES)
        word = AXIS_WORDS.get(level_key(str(axis or "linear")))
        if word and all(end is None or isinstance(end, float) for end in (low, high)):
            axes = Axes.of(np.array([word]), *np.array([[low], [high], [None]], float))
            if axes.low[0] < axes.high[0]:
                return Question(name, [], _KINDS, axes)
        raise SactkError(
            f"Question {name!r} needs an axis of linear, log or count, and numbers for any "
            f"range_min and range_max, in that order. It has {axis!r}, {low!r} and {high!r}."
        )

    def values(self, given: Any, question: Question, clip: Bounds) -> list[float | None]:
        """The quantiles at the LEVELS, whether it is a point, and its floor and ceiling if any."""
        rows, where = _rows(given, question), f"The forecast on question {question.name!r}"
        lower = upper = rows.sorted_quantiles()
        probability = rows.probability
        if rows.is_bin.all():
            total = rows.bin_totals()
            if abs(total[0] - 1) > 1e-6:
                warn(f"{where} had bins that summed to nearly 1, and was scaled.")
            (lower, upper), probability = bin_ends(*rows.edges(), rows.is_log), probability / total
        elif (lower != rows.value).any():
            warn(f"{where} had its quantiles out of order, and they were sorted.")
        on_axis = question.axes[rows.forecast].on_axis
        stated = Stated(
            rows.forecast, question.axes, on_axis(lower), on_axis(upper), rows.level, probability
        ).distributions
        limits = [float(x) if np.isfinite(x) else None for (x,) in (stated.floor, stated.ceiling)]
        return [*stated.quantiles[0].tolist(), float(stated.is_point[0]), *limits]

    def rows(self, values: list[float | None], question: Question) -> list[dict[str, Any]]:
        stated = distributions_of(np.array([values], float))
        (quantiles,) = question.axes.in_units(stated.quantiles).tolist()
        if stated.is_point[0]:
            return [{"value": quantiles[MEDIAN]}]
        pairs = zip(LEVELS.round(3).tolist(), quantiles, strict=True)
        return [{"quantile_level": level, "value": value} for level, value in pairs]

    def answer_from(self, values: list[list[float | None]], at: Pools, query: Query) -> Answer:
        quantiles = distributions_of(np.array(values, float)).quantiles
        return {"value": at_levels(quantiles, query.levels)[at.place]}


def distributions_of(values: Floats) -> Distributions:
    """From a row for each forecast, as `Quantities.values` gives them."""
    limits = np.where(np.isnan(values[:, -2:]), [-np.inf, np.inf], values[:, -2:])
    return Distributions(values[:, :-3], values[:, -3] > 0, *limits.T)


def _rows(given: Any, question: Question) -> NumericRows:
    """A streamed forecast as the rows that a table would have, from low to high."""
    pairs: list[tuple[Any, Any]] = (
        list(given.items()) if isinstance(given, Mapping) else [(0.5, given)]
    )
    are_bins = all(isinstance(key, tuple) and len(key) == 2 for key, _ in pairs)
    is_sound = all(
        _is_number(value) and value >= 0 and all(x is None or isinstance(x, Real) for x in key)
        if are_bins
        else _is_number(value) and _is_number(key)
        for key, value in pairs
    )
    if not (pairs and is_sound):
        raise SactkError(
            f"The forecast on question {question.name!r} is {given!r}. Give a number, a mapping of "
            "levels to values such as {0.1: 3, 0.5: 4, 0.9: 7}, or one of bins to probabilities "
            "such as {(0, 5): 0.8, (5, None): 0.2}."
        )
    blank = (None, None)
    cells = [(*blank, *key, x) if are_bins else (x, key, *blank, None) for key, x in pairs]
    table = np.array(cells, float)
    table = table[np.argsort(np.fmax(table[:, 2 if are_bins else 1], -np.inf))]
    roles = "value", "quantile_level", "bin_lower", "bin_upper", "probability"
    is_bin, by_role = np.full(len(table), are_bins), dict(zip(roles, table.T.tolist(), strict=True))
    value, level, lower, upper, probability = table.T
    return NumericRows(
        np.zeros(len(table), int), np.arange(len(table)), ~is_bin, is_bin,
        question.axes.is_log.repeat(len(table)), value, level, lower, upper, probability,
        streamed_rejecter(question.name, by_role),
    )  # fmt: skip


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and abs(float(value)) <= LARGEST


def checked_levels(levels: Any) -> Floats:
    """A user's quantile levels, in order and each once."""
    given = list(levels) if isinstance(levels, Iterable) else [levels]
    if not given or not all(
        isinstance(each, Real) and LEVELS[0] <= float(each) <= LEVELS[-1] for each in given
    ):
        raise SactkError(
            f"levels must be numbers from {LEVELS[0]} to {LEVELS[-1]}, such as (0.05, 0.5, 0.95), "
            f"not {levels!r}."
        )
    return np.unique([*map(float, given)])


def checked_threshold(threshold: Any) -> float:
    if not (isinstance(threshold, Real) and np.isfinite(float(threshold))):
        raise SactkError(f"A threshold must be a number, not {threshold!r}.")
    return float(threshold)


def chance_above(quantiles: Floats, axes: Axes, threshold: Floats) -> Floats:
    """The survival function, from quantiles at the LEVELS, held within the outermost of those."""
    below = cdf(quantiles, axes.on_axis(threshold).clip(-1e300)[:, None])[:, 0]
    return (1 - below).clip(LEVELS[0], LEVELS[-1])


def quantiles_from(
    answer: Callable[[Query], Answer], levels: Floats, names: Iterable[str]
) -> Floats:
    """Ask a head for some levels, and warn of any step without spread. Each step has a name."""
    asked = np.union1d(levels, LEVELS[[0, -1]])
    values = answer(Query(levels=asked))["value"]
    if certain := dict.fromkeys(compress(names, values[:, 0] == values[:, -1])):
        warn(
            f"The quantiles of {counted(len(certain), 'question')} ({listed(certain, 3)}) have no "
            "spread at some step, because nearly all who had a forecast gave the same number. That "
            "says nothing of their error. Ask for quantiles, or use a log axis if one suits."
        )
    return values[:, np.searchsorted(asked, levels)]


QUANTITIES = Quantities()
