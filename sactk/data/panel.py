"""A tournament as arrays: the form in which the model and the baselines use it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints, distinct, run_starts, unroll
from sactk.data import limits
from sactk.data.calendar import Calendar
from sactk.data.clipping import Bounds, clipped
from sactk.data.columns import Layout, layout_of, side_by_side
from sactk.data.hub import Hub
from sactk.data.quantities import AXIS_ROLES, Axes, Stated
from sactk.data.tidying import (
    Options,
    count_rows,
    forecaster_numbers,
    numeric_rows,
    tidy,
    with_parts,
)
from sactk.errors import SactkError, counted
from sactk.forms.kinds.distributions import Distributions
from sactk.forms.kinds.mixture import Kinds, kind_of
from sactk.forms.kinds.numeric import NUMERIC
from sactk.forms.kinds.yes_no import YES_NO
from sactk.io.parsing.table import as_text, at_row

# The synthetic study's logits reach the hundreds, which no probability in a float can hold.
EXACT_LOG_ODDS = "_log_odds"
# Marks the options of a forecast that were one option, such as "Other", when it was made.
LUMPED = "_lumped"
# Marks the forecasts that are scored against their peers, but are nobody's peer.
NO_PEER = "_no_peer"
SPOT = "_spot"  # the moment of a question's spot score in seconds since 1970, if not its close
CLOCK_COLUMNS = ("age", "time_left")
# A column that fills one of these roles stays a feature, since it was one in earlier releases.
BORROWED_ROLES = ("resolved", "cluster", "question_weight", "order", *AXIS_ROLES)
NEVER = 2**62  # the step at which a forecast that is not withdrawn ends


@dataclass(frozen=True)
class Origin:
    """How a tournament was read."""

    sources: tuple[str, str] = ("forecasts", "questions")
    roles: dict[str, str] = field(default_factory=dict)  # which of the user's columns has each
    scale: str = "fraction"  # of the probabilities as they were written
    also_features: tuple[str, ...] = ()  # roles whose name is that of a feature too
    # By name: the forecasts of a platform's own pools, which `evaluate` can score.
    rivals: dict[str, pd.DataFrame] = field(default_factory=dict, compare=False)
    hub: Hub | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Panel:
    """The forecasts that stand (each forecaster's last in a step), by question and then time.

    A yes/no question has no option labels; its probabilities are the columns (yes, no). Nor has a
    numeric one, whose probabilities are those that the model sees (kinds/numeric.py).
    """

    calendar: Calendar
    clip: Bounds
    forecasts: pd.DataFrame
    questions: pd.DataFrame
    origin: Origin
    # One entry per question.
    names: list[str]
    options: Options
    kinds: Kinds
    axes: Axes
    first: Ints
    last: Ints
    winner: Ints  # the option that happened, or −1 while open or if the question is numeric
    # One entry per forecast.
    row: Ints  # its position in `forecasts`
    question: Ints
    step: Ints
    forecaster: Ints  # an unnamed forecaster is a new person each time
    probabilities: Floats  # (forecasts, options), clipped
    ended: Ints  # the first step in which it no longer stands in a pool
    distributions: Distributions  # of the numeric forecasts alone

    @classmethod
    def of(
        cls,
        forecasts: pd.DataFrame,
        questions: pd.DataFrame,
        *,
        calendar: Calendar,
        clip: Bounds,
        origin: Origin,
    ) -> "Panel":
        given, forecasts = forecasts, with_parts(forecasts, origin.roles)
        question = forecasts["question"].cat.codes.to_numpy(np.int64)
        orders = role_column(questions, origin, "order")
        options, row, probabilities = side_by_side(forecasts, orders)
        numeric = _are_numeric(forecasts)
        kinds = Kinds.of(
            [
                kind_of(len(labels), ordered=has_order, numeric=is_numeric)
                for labels, has_order, is_numeric in zip(
                    options, orders.notna(), numeric, strict=True
                )
            ],
            options,
        )
        question, axes = question[row], axes_of(forecasts, questions, origin)
        first = calendar.steps(questions["opened"])
        step = np.maximum(calendar.steps(forecasts["date"])[row], first[question])

        last = first.copy()
        np.maximum.at(last, question, step)
        closed = questions["closed"].notna().to_numpy()
        if closed.any():
            last[closed] = calendar.steps(calendar.last_moment(questions["closed"][closed]))
        resolved = resolved_dates(questions, origin)
        if (known := resolved.notna().to_numpy()).any():
            last[known] = calendar.steps(resolved[known]).clip(first[known], last[known])

        forecaster = forecaster_numbers(forecasts, row)
        occasion = np.cumsum((np.diff(question, prepend=-1) != 0) | (np.diff(step, prepend=0) != 0))
        keys = occasion * (np.ptp(forecaster) + 1) + forecaster
        stands = ~pd.Series(keys).duplicated(keep="last").to_numpy()

        probabilities = clipped(
            probabilities[stands],
            clip,
            n_options=kinds.n_options[question[stands]],
            binary=kinds.are(YES_NO)[question[stands]],
        )
        distributions = Stated.of(forecasts, axes).distributions[stands[numeric[question]]]

        row, question, step = row[stands], question[stands], step[stands]
        if (rows := numeric[question]).any():
            coordinates = NUMERIC.coordinates(question[rows], step[rows], distributions)
            probabilities[rows, :3] = kinds[question[rows]].to_probabilities(coordinates)
        ended = np.broadcast_to(NEVER, len(row))
        if "ended" in origin.roles and "ended" in forecasts:
            ended = _end_steps(
                forecasts["ended"].iloc[row], questions["closed"].iloc[question], calendar
            )
        winner = [
            -1 if pd.isna(outcome) else labels.index(outcome) if labels else 1 - int(outcome)
            for labels, outcome in zip(options, questions["outcome"].mask(numeric), strict=True)
        ]
        return cls(
            calendar=calendar,
            clip=clip,
            forecasts=given,
            questions=questions,
            origin=origin,
            names=questions["question"].tolist(),
            options=options,
            kinds=kinds,
            axes=axes,
            first=first,
            last=last,
            winner=np.array(winner),
            row=row,
            question=question,
            step=step,
            forecaster=forecaster[stands],
            probabilities=probabilities,
            ended=ended,
            distributions=distributions,
        )

    def only(self, questions: Bools) -> "Panel":
        if questions.all():
            return self
        return self._keeping(questions[self.forecasts["question"].cat.codes])

    def without_nowcasts(self) -> "Panel":
        """Without a hub's forecasts of a date that had passed, unless no others have an outcome.

        Those can copy an early report, so they tell little of skill or of spread.
        """
        if not self.origin.hub or self.calendar.numbered:
            return self
        question = self.forecasts["question"].cat.codes.to_numpy()
        about = self.origin.hub.questions["date"].reindex(self.names).to_numpy()[question]
        is_late = self.forecasts["date"].dt.normalize().to_numpy() > about
        has_others = self.is_resolved[question[~is_late]].any()
        return self._keeping(~is_late) if is_late.any() and has_others else self

    def _keeping(self, rows: Bools) -> "Panel":
        tables = tables_of(self.forecasts, self.questions, rows)
        return Panel.of(*tables, calendar=self.calendar, clip=self.clip, origin=self.origin)

    @property
    def arranged(self) -> pd.DataFrame:
        """The forecasts, with each numeric row's place in its forecast."""
        return with_parts(self.forecasts, self.origin.roles)

    @property
    def layout(self) -> Layout:
        """Of all the forecasts that were given, whether or not they stand."""
        return layout_of(self.arranged, role_column(self.questions, self.origin, "order"))

    def copies(self, question: Ints, owner: Ints, forecast: Ints) -> "Panel":
        """A panel whose questions copy these. Each of these forecasts goes to its `owner`'s copy.

        It is for questions with options, and for filters, since its `forecasts` stay as they are.
        """
        of_questions = "kinds", "axes", "first", "last", "winner"
        of_forecasts = "row", "step", "forecaster", "probabilities", "ended"
        return replace(
            self,
            questions=self.questions.iloc[question],
            names=[self.names[number] for number in question],
            options=[self.options[number] for number in question],
            question=owner,
            **{name: getattr(self, name)[question] for name in of_questions},
            **{name: getattr(self, name)[forecast] for name in of_forecasts},
        )

    @property
    def n_options(self) -> Ints:
        return self.kinds.n_options

    @cached_property
    def binary(self) -> Bools:
        return self.kinds.are(YES_NO)

    @cached_property
    def is_resolved(self) -> Bools:
        return (self.winner >= 0) | ~np.isnan(self.axes.outcome)

    @cached_property
    def scored_outcome(self) -> Floats:
        """As that of `axes`, but in the questions' units."""
        stated = self.questions["outcome"].where(self.kinds.is_numeric).to_numpy(float)
        return np.where(self.axes.beyond, self.axes.in_units(self.axes.scored_outcome), stated)

    @cached_property
    def rows_each(self) -> Ints:
        return count_rows(self.options)

    @property
    def lengths(self) -> Ints:
        return self.last - self.first + 1

    @cached_property
    def first_forecast(self) -> Ints:
        return run_starts(np.bincount(self.question))

    @cached_property
    def pair(self) -> Ints:
        """Numbers the pairs of question and forecaster, for each forecast."""
        return distinct(self.question, self.forecaster)[1]

    @cached_property
    def updates(self) -> Ints:
        """For each forecast, in how many earlier steps its author forecast the question."""
        return pd.Series(self.pair).groupby(self.pair).cumcount().to_numpy()

    @cached_property
    def forecast_kinds(self) -> Kinds:
        return self.kinds[self.question]

    @property
    def is_log(self) -> Bools:
        """For each forecast, whether its question has a log axis."""
        return self.axes.is_log[self.question]

    @property
    def is_count(self) -> Bools:
        return self.axes.is_count[self.question]

    def in_proportion(self) -> "Panel":
        """Of numeric questions: with counts as log(1 + x), on which the model learns from them."""
        distributions = self.distributions.in_proportion(self.is_count)
        return replace(self, distributions=distributions, axes=self.axes.in_proportion())

    @property
    def longest_gap(self) -> int:
        """The most steps between two successive forecasts on one question."""
        return int(np.diff(self.step)[np.diff(self.question) == 0].max(initial=0))

    @cached_property
    def cluster(self) -> Ints:
        """Numbers each question's, in order of opening. A question without one is its own."""
        codes = pd.factorize(role_column(self.questions, self.origin, "cluster"))[0]
        return pd.factorize(np.where(codes < 0, -1 - np.arange(len(codes)), codes))[0]

    @property
    def is_one_round(self) -> bool:
        """Whether every forecast falls in its question's first step."""
        return bool((self.step == self.first[self.question]).all())

    @property
    def has_outcomes(self) -> bool:
        return bool(self.is_resolved.any())

    @property
    def has_clusters(self) -> bool:
        return bool(self.cluster.max() + 1 < len(self.names))

    @cached_property
    def cluster_pair(self) -> Ints:
        """Numbers the pairs of cluster and forecaster, for each forecast."""
        return distinct(self.cluster[self.question], self.forecaster)[1]

    @cached_property
    def question_weight(self) -> Floats:
        given = role_column(self.questions, self.origin, "question_weight")
        return given.astype(float).fillna(1).to_numpy()

    @cached_property
    def ends_step(self) -> Bools:
        """Which forecasts are the last of their question and step."""
        return (np.diff(self.question, append=-1) != 0) | (np.diff(self.step, append=0) != 0)

    @cached_property
    def forecasters(self) -> list[str]:
        """The names that `forecaster` numbers."""
        named = "forecaster" in self.forecasts
        return self.forecasts["forecaster"].cat.categories.tolist() if named else []

    @property
    def titles(self) -> list[str]:
        """Each question's, which is empty if it has none."""
        if "title" in self.origin.roles and "title" in self.questions:
            return [as_text(title) for title in self.questions["title"]]
        return [""] * len(self.names)

    @cached_property
    def moment(self) -> Ints:
        """Orders the forecasts in time, more finely than their steps."""
        return self.forecasts["date"].astype("int64").to_numpy()[self.row]

    def headline(self) -> str:
        resolved = int(self.is_resolved.sum())
        parts = [
            counted(len(self.question), "forecast"),
            f"{counted(len(self.names), 'question')} ({resolved:,} resolved, "
            f"{len(self.names) - resolved:,} open)",
            counted(int(self.lengths.sum()), f"question-{self.calendar.unit}")
            if self.lengths.max() > 1
            else "a single round",
        ]
        if "forecaster" in self.forecasts:
            parts.insert(1, counted(self.forecasts["forecaster"].nunique(), "forecaster"))
        return ", ".join(parts)

    @cached_property
    def log_odds(self) -> Floats:
        """Each forecast's coordinates (see `kinds`)."""
        if EXACT_LOG_ODDS in self.forecasts:
            return self.forecasts[EXACT_LOG_ODDS].to_numpy()[self.row, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            log_odds = self.kinds[self.question].to_coordinates(self.probabilities)
        infinite = np.flatnonzero(~np.isfinite(log_odds).all(axis=1))
        if len(infinite):
            raise SactkError(
                f"{self.locate('probability', infinite[0])}: a probability of exactly 0 or 1 has "
                "no log-odds. Clip the probabilities (the option clip, 0.01 by default)."
            )
        return log_odds

    def check_lengths(self) -> None:
        longest = int(self.lengths.argmax())
        remedy = "Look for a mistyped date, or choose a longer step."
        if self.lengths[longest] > limits.MAX_STEPS_PER_QUESTION:
            start, end = self.calendar.dates(np.array([self.first[longest], self.last[longest]]))
            raise SactkError(
                f"{at_row(self.origin.sources[1], self.questions.index[longest])}: question "
                f"{self.names[longest]!r} runs from {str(start)[:13]} to {str(end)[:13]}, over the "
                f"limit of {limits.MAX_STEPS_PER_QUESTION:,} steps. {remedy}"
            )
        if self.lengths.sum() > limits.MAX_STEPS:
            raise SactkError(
                f"The questions have {self.lengths.sum():,} steps in all, over the limit of "
                f"{limits.MAX_STEPS:,}. {remedy}"
            )

    def every_step(self) -> tuple[Ints, Ints]:
        """Question and step of each step of each question."""
        question, age = unroll(self.lengths)
        return question, self.first[question] + age

    def steps_from_first_forecast(self) -> tuple[Ints, Ints]:
        start = self.step[self.first_forecast]
        question, offset = unroll(self.last - start + 1)
        return question, start[question] + offset

    def scored_steps(self) -> tuple[Ints, Ints]:
        """Each resolved question's steps from its second on, once it has a forecast.

        A question with a single step is scored at that step.
        """
        start, lengths = self.scored_runs()
        question, offset = unroll(lengths)
        return question, start[question] + offset

    def scored_runs(self) -> tuple[Ints, Ints]:
        """Each question's first scored step, and how many it has."""
        start = np.maximum(np.minimum(self.first + 1, self.last), self.step[self.first_forecast])
        return start, np.where(self.is_resolved, self.last - start + 1, 0)

    def tenures(self) -> tuple[Ints, Ints]:
        """On resolved questions: each step's last forecast, and how long it stays the latest."""
        continues = np.diff(self.question, append=-1) == 0
        until = np.where(continues, np.roll(self.step, -1), self.last[self.question] + 1)
        forecast = np.flatnonzero((until > self.step) & (self.winner[self.question] >= 0))
        return forecast, (until - self.step)[forecast]

    def latest_forecast(self, question: Ints, step: Ints) -> Ints:
        """The last forecast on each question up to each step, or −1 where there is none yet."""
        return latest(self.question, self.step, question, step)

    def column(self, name: str, forecast: Ints, step: Ints | None = None) -> pd.Series:
        """A formula's column for these forecasts, with the clock at their steps or at `step`."""
        question = self.question[forecast]
        step = self.step[forecast] if step is None else step
        if name in self.forecasts:
            return self.forecasts[name].iloc[self.row[forecast]]
        if name in self.questions:
            values = self.questions[name]
            if values.dtype.kind == "M":  # levels, as any other column of dates gives
                values = values.map(as_text).str.removesuffix(" 00:00:00")
            return values.iloc[question]
        if name == "age":
            return pd.Series(step - self.first[question], dtype=float)
        deadline = self.calendar.steps(self.calendar.last_moment(self.questions["deadline"]))
        return pd.Series(np.maximum(deadline[question] - step, 0), dtype=float)

    def locate(self, name: str, forecast: int | np.integer) -> str:
        """Where a forecast's value of a column stands in the user's tables."""
        if name in self.questions and name not in self.forecasts:
            row = self.questions.index[self.question[forecast]]
            return f"{at_row(self.origin.sources[1], row)}, column {name!r}"
        row = self.forecasts.index[self.row[forecast]]
        return f"{at_row(self.origin.sources[0], row)}, column {name!r}"

    def frame(self, question: Ints, step: Ints, **columns: np.ndarray) -> pd.DataFrame:
        return tidy(self.names, self.options, question, self.calendar.dates(step), **columns)


def tables_of(
    forecasts: pd.DataFrame, questions: pd.DataFrame, rows: Bools
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Some rows of the forecasts, and the questions that still have one."""
    forecasts = forecasts[rows]
    if forecasts.empty:
        raise SactkError("No forecasts are left.")
    names = forecasts["question"].cat.remove_unused_categories()
    kept = questions["question"].isin(names.cat.categories).to_numpy()
    return forecasts.assign(question=names.array), questions[kept]


def _are_numeric(forecasts: pd.DataFrame) -> Bools:
    """By question."""
    return np.bincount(forecasts["question"].cat.codes, numeric_rows(forecasts)) > 0


def axes_of(forecasts: pd.DataFrame, questions: pd.DataFrame, origin: Origin) -> Axes:
    numeric = _are_numeric(forecasts)
    axis, low, high = (role_column(questions, origin, role).where(numeric) for role in AXIS_ROLES)
    numbers = (
        each.to_numpy(float, na_value=np.nan)
        for each in (low, high, questions["outcome"].where(numeric))
    )
    return Axes.of(axis.to_numpy(object, na_value=""), *numbers)


def role_column(questions: pd.DataFrame, origin: Origin, role: str) -> pd.Series:
    """Empty if no column has the role."""
    if role in origin.roles and role in questions:
        return questions[role]
    return pd.Series(np.nan, questions.index)


def resolved_dates(questions: pd.DataFrame, origin: Origin) -> pd.Series:
    """A date beside no outcome is only a plan."""
    return role_column(questions, origin, "resolved").where(questions["outcome"].notna())


def _end_steps(ended: pd.Series, closed: pd.Series, calendar: Calendar) -> Ints:
    """A forecast that lasts until its question closes stands to the end."""
    ended, closed = ended.reset_index(drop=True), closed.reset_index(drop=True)
    lasts = ended > closed if calendar.numbered else ended >= calendar.last_moment(closed)
    ends = (ended.notna() & ~lasts.fillna(False)).to_numpy(bool)
    steps = np.full(len(ended), NEVER)
    steps[ends] = calendar.steps(ended[ends])
    return steps


def latest(questions: Ints, steps: Ints, question: Ints, step: Ints) -> Ints:
    """In entries sorted by (question, step), the last of `question` up to `step`, or −1."""
    low = min(steps.min(), step.min(initial=steps.min()))
    span = max(steps.max(), step.max(initial=steps.max())) - low + 1
    after = np.searchsorted(questions * span + steps - low, question * span + step - low, "right")
    return np.where((after > 0) & (questions[after - 1] == question), after - 1, -1)
