"""Grouping of a hub's tasks into questions, and what its configuration and dates say of each.

A question is a combination of task ids, whatever the round. Its horizon counts only where it has
options, since a category such as "increase" is measured from the round, or where it has no date.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Ints, distinct
from sactk.data import limits
from sactk.data.ordering import SEPARATOR
from sactk.io.hub import columns
from sactk.io.hub.columns import HORIZON
from sactk.io.hub.config import Config, ModelTask
from sactk.io.hub.output import OF_OPTIONS, Output
from sactk.io.parsing.labels import KEY_SEPARATOR, NO_WORDS, YES_WORDS, level_key, natural_order
from sactk.io.parsing.table import as_text

REPORTING = pd.Timedelta(days=4)  # a week that ends on Saturday is first reported on Wednesday
_OFF_SEASON, _FORTNIGHT = pd.Timedelta(days=90), pd.Timedelta(days=14)
_DAYS = {"day": 1, "week": 7}


def in_usual_order(names: Sequence[str], config: Config) -> list[str]:
    date = columns.target_date_in(names, config)
    places = {"target": 0, HORIZON: 2, "location": 3, date: 5}
    return sorted(names, key=lambda n: (places.get(n, 1 if n.startswith("target") else 4), n))


def joined_texts(parts: pd.DataFrame) -> pd.Series:
    return pd.Series(
        [KEY_SEPARATOR.join(filter(None, row)) for row in parts.to_numpy()], dtype=object
    )


@dataclass(frozen=True)
class Questions:
    """A hub's tasks, grouped into questions.

    Series have a row for each task of the output, unless they say otherwise.
    """

    output: Output
    key: list[str]  # the task ids that name a question
    origin: str | None
    config: Config
    is_given: bool  # whether the user chose the key, which then stands as it is

    @cached_property
    def has_options(self) -> Bools:
        entries = self.output.entries
        return (
            np.bincount(entries.task[entries.are(*OF_OPTIONS)], minlength=len(self.output.tasks))
            > 0
        )

    def column(self, name: str | None) -> pd.Series:
        tasks = self.output.tasks
        return tasks[name] if name in tasks else pd.Series("", tasks.index, object)

    @cached_property
    def target_date(self) -> pd.Series:
        return self.column(columns.target_date_in(self.output.tasks, self.config))

    @cached_property
    def time_unit(self) -> pd.Series:
        """Of the horizon, or "" where tasks.json does not say."""
        rows = self.output.tasks.iloc[self.first_task].to_dict("records")
        units = [
            as_text((tasks[0].target_of(ids) or {}).get("time_unit")) if tasks else ""
            for ids, tasks in zip(rows, self.described_by, strict=True)
        ]
        return pd.Series(np.array(units, object)[self.of_task])

    def implied_date(self, unit: pd.Series) -> pd.Series:
        """The round's date moved on by the horizon, which is blank where one of them is."""
        made = as_days(self.round)
        horizon = pd.to_numeric(self.column(HORIZON), errors="coerce").clip(-1000, 1000)
        dates = made + pd.to_timedelta(horizon * unit.map(_DAYS).astype(float), "D")
        for months in horizon[unit == "month"].dropna().unique():
            rows = (unit == "month") & (horizon == months)
            later = made[rows] + pd.DateOffset(months=int(months))
            dates[rows] = later.mask(made[rows].dt.is_month_end, later + pd.offsets.MonthEnd(0))
        return dates.dt.strftime("%Y-%m-%d").astype(object).fillna("")

    @cached_property
    def observed_on(self) -> pd.Series:
        """The target date, or else the one that the round and horizon imply, or else ""."""
        if self.origin in self.config.date_column and HORIZON not in self.output.tasks:
            return self.round
        return self.target_date.mask(self.target_date == "", self.implied_date(self.time_unit))

    @cached_property
    def round(self) -> pd.Series:
        return self.column(self.origin)

    @cached_property
    def _stem(self) -> pd.Series:
        parts = self.output.tasks[self.key].copy()
        if HORIZON in parts and not self.is_given:
            has_date = self.target_date != ""
            parts["_round"] = self.round.where((parts[HORIZON] != "") & ~has_date, "")
            parts[HORIZON] = parts[HORIZON].mask(has_date & ~self.has_options, "")
        return joined_texts(parts)

    @cached_property
    def season(self) -> pd.Series:
        """Each task's season, or "" if its target has only one.

        A target such as the peak keeps its task ids from one season to the next.

        A new season has options that all come after the last one's, or follows a long pause in a
        hub that is otherwise weekly. It is named by its first option or round, if there are others.
        """
        entries, label = self.output.entries, self.output.labels
        spans = pd.DataFrame({"stem": self._stem, "round": self.round, "day": as_days(self.round)})
        is_option = entries.are(*OF_OPTIONS)
        ranks = pd.Series(entries.label[is_option]).groupby(entries.task[is_option])
        spans = spans.assign(first=ranks.min(), last=ranks.max()).sort_values(["stem", "round"])
        before = spans.groupby("stem")[["last", "day"]].shift()
        days = spans["day"].dropna().drop_duplicates().sort_values()
        gaps = days.diff()
        is_frequent = len(days) > 1 and gaps.median() <= _FORTNIGHT
        restarts = days[(gaps > _OFF_SEASON) & is_frequent].to_numpy()
        after, earlier = (
            restarts.searchsorted(t["day"].to_numpy(), "right") for t in (spans, before)
        )
        is_new = np.where(
            spans["first"].notna(),
            spans["first"] > before["last"],
            (after > earlier) & before["day"].notna() & (self.target_date[spans.index] == ""),
        ) & (not self.is_given)
        seasons = spans.groupby([spans["stem"], is_new.cumsum()])
        first = seasons["first"].transform("min")
        names = seasons["round"].transform("first")
        names[first.notna()] = label[first.dropna().astype(int)]
        several = pd.Series(is_new, spans.index).groupby(spans["stem"]).transform("any")
        return names.where(several, "").sort_index()

    @cached_property
    def _numbered(self) -> tuple[Ints, pd.Index]:
        return pd.factorize(joined_texts(pd.DataFrame({0: self._stem, 1: self.season})), sort=True)

    @property
    def of_task(self) -> Ints:
        return self._numbered[0]

    @property
    def names(self) -> pd.Index:
        return pd.Index(self._numbered[1].tolist())

    @cached_property
    def first_task(self) -> Ints:
        """The position of each question's first task."""
        return distinct(self.of_task)[0]

    @cached_property
    def options(self) -> dict[int, list[str]]:
        """The options that any model gave, for each question that has some."""
        entries = self.output.entries
        entries = entries[entries.are(*OF_OPTIONS)]
        pairs = distinct(question := self.of_task[entries.task], entries.label)[0]
        labels = pd.Series(self.output.labels[entries.label[pairs]])
        return dict(labels.groupby(question[pairs]).agg(list))

    @cached_property
    def described_by(self) -> list[list[ModelTask]]:
        """The model tasks of tasks.json that describe each question."""
        keys = [name for name in self.config.target_keys if name in self.output.tasks]
        rows = self.output.tasks[keys].assign(_round=self.round).to_numpy()[self.first_task]
        tasks_by_ids = {
            ids: self.config.describing(dict(zip(keys, ids, strict=False)), ids[-1])
            for ids in set(map(tuple, rows))
        }
        return [tasks_by_ids[tuple(ids)] for ids in rows]

    def listed_options(self, question: int) -> list[str]:
        """The list of options in tasks.json that shares most with the question's, or none."""
        given = set(self.options[question])
        outputs = (
            output_type.ids
            for task in self.described_by[question]
            for name, output_type in task.outputs.items()
            if name in ("pmf", "cdf")
        )
        return max(
            (ids for ids in outputs if given & set(ids)),
            key=lambda ids: len(given & set(ids)),
            default=[],
        )

    @cached_property
    def orders(self) -> dict[int, list[str]]:
        """The options in order, for each question whose options have one."""
        orders = {}
        for question, labels in self.options.items():
            tasks, ids = self.described_by[question], self.listed_options(question)
            target = self.output.tasks.iloc[self.first_task[question]] if tasks else {}
            is_ordered = tasks[0].is_ordered(target) if tasks else len(labels) > limits.MAX_OPTIONS
            if not is_ordered or set(map(level_key, labels)) <= {*YES_WORDS, *NO_WORDS}:
                continue
            # tasks.json may list only this season's weeks, and splits the required from the rest.
            if all(label[:1].isdigit() or label[:2] == "EW" for label in labels) and (
                not set(labels) <= set(ids) or pd.Series(labels).str.fullmatch(r"[-\d.]+").all()
            ):
                orders[question] = natural_order(labels)
            elif set(labels) <= set(ids):
                orders[question] = [label for label in ids if label in labels]
        return orders

    @cached_property
    def bounds(self) -> np.ndarray:
        """The least and greatest allowed value of each quantity, or NaN: shape (questions, 2)."""

        def of(tasks: list[ModelTask]) -> list[float | None]:
            outputs = (
                o for t in tasks for name, o in t.outputs.items() if name not in ("pmf", "cdf")
            )
            return next(([output.minimum, output.maximum] for output in outputs), [None, None])

        bounds = np.array([*map(of, self.described_by)], float)
        bounds[self.has_options[self.first_task]] = np.nan
        return bounds

    def table(self) -> pd.DataFrame:
        """A row for each question, with the roles that the hub settles."""
        first, is_numeric = self.first_task, ~self.has_options[self.first_task]
        table = pd.DataFrame({"question": self.names, **self._dates()})
        if self.orders:
            table["order"] = pd.Series(
                {q: SEPARATOR.join(order) for q, order in self.orders.items()}
            )
        if is_numeric.any():
            table["axis"] = np.select([self.bounds[:, 0] == 0, is_numeric], ["count", "linear"], "")
        for name, ends in zip(("range_min", "range_max"), self.bounds.T, strict=True):
            if not np.isnan(ends).all():
                table[name] = ends
        return table.set_axis(self.output.entries.row[distinct(self.output.entries.task)[0]][first])

    def _dates(self) -> dict[str, np.ndarray]:
        """Each question's `cluster` and `resolved` date, where the hub's dates give them.

        Outcomes of one week are related, whatever the place. So are a season's peaks.
        """
        made, first = as_days(self.round), self.first_task
        by_weeks = self.implied_date(pd.Series("week", self.round.index))
        about = as_days(self.observed_on).fillna(as_days(by_weeks))
        latest = pd.concat([about, made], axis=1).max(axis=1).groupby(self.of_task).max()
        rest = joined_texts(pd.DataFrame({0: self.column("target"), 1: self.season}))
        by_role = {}
        if about.notna().any():
            by_role["cluster"] = (
                about.dt.strftime("%Y-%m-%d").astype(object).fillna(rest).to_numpy()[first]
            )
        if made.notna().all():
            # When the outcome of a question without a date came is only known to be no earlier.
            season = rest.to_numpy()[first]
            ends = latest.groupby(season).transform("max")
            by_role["resolved"] = (
                latest.where(about.notna().to_numpy()[first], ends) + REPORTING
            ).to_numpy()
        return by_role


def as_days(texts: pd.Series) -> pd.Series:
    days = pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce")
    return days.where(days.dt.year.between(limits.FIRST_YEAR, limits.LAST_YEAR)).astype("M8[s]")
