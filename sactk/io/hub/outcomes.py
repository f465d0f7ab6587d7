"""The outcomes of a hub's questions, from its oracle output or its time series."""

from typing import Any

import numpy as np
import pandas as pd

from sactk.errors import SactkError, counted, listed
from sactk.io.hub import columns, target_data
from sactk.io.hub.columns import AS_OF, HORIZON, LABEL, OBSERVATION, ORACLE, TYPE
from sactk.io.hub.config import ISO_DATE
from sactk.io.hub.output import texts_of
from sactk.io.hub.questions import Questions
from sactk.io.hub.target_data import TargetData
from sactk.io.parsing.labels import identifier_key, level_key
from sactk.io.parsing.numbers import to_numbers
from sactk.io.parsing.quantities import parse_quantities
from sactk.io.parsing.table import Table

_STAMP, _NUMBER, _QUESTION = "_stamp", "_number", "_question"


def outcomes_of(questions: Questions, oracle: Table | None, data: TargetData) -> np.ndarray:
    """Each question's outcome, from the user's oracle output or else the hub's target data."""
    notes, first = data.loader.notes, questions.first_task
    outcomes = placed = pd.Series(dtype=object)
    if oracle := oracle or data.oracle:
        outcomes, placed = _from_oracle(oracle, questions)
        notes.append(f"{oracle.source} gave {counted(len(outcomes), 'outcome')}.")
    # The time series stands in only for a target of which the oracle knows nothing.
    target = questions.column("target").to_numpy()[first]
    lacking = ~np.isin(target, target[outcomes.index.astype(int)]) & ~questions.has_options[first]
    if lacking.any() and (series := data.series):
        more = _from_time_series(series, questions)
        more = more[lacking[more.index.astype(int)]]
        notes.append(f"{series.source} gave {counted(len(more), 'outcome')}.")
        outcomes = pd.concat([outcomes, more])
    if len(placed := placed.drop(outcomes.index, errors="ignore")):
        notes.announce(
            f"The oracle output places {counted(len(placed), 'outcome')} only between two points "
            "of a cdf. Each was taken to lie midway, or at the cdf's end if it lay beyond."
        )
        outcomes = pd.concat([outcomes, placed.astype(object)])
    if not len(outcomes):
        sought = (
            f" Its folder {target_data.FOLDER} has no oracle-output or time-series, nor any table "
            f"with dates in one of {listed(target_data.date_names(questions.config))}, a column "
            f"{OBSERVATION!r} or 'value', and the target in a column or in the file's name."
        )
        notes.announce(
            "The hub's target data has no outcome of these questions, so all are open."
            + sought * bool(data.config.root and not data.has_datasets and not data.series)
        )
    return outcomes.reindex(range(len(first))).to_numpy()


def _from_oracle(oracle: Table, questions: Questions) -> tuple[pd.Series, pd.Series]:
    """The outcomes that the oracle states, and those it only places between a cdf's points.

    Both are indexed by question.
    """
    rows = _matched(oracle, ORACLE, questions, "oracle-output")
    has_options = questions.has_options[questions.first_task][rows[_QUESTION]]
    is_cdf, is_pmf = (rows[TYPE].str.lower() == word for word in ("cdf", "pmf"))
    quantities = rows[~has_options & ~is_cdf & ~is_pmf].set_index(_QUESTION)[_NUMBER]

    rows = rows.assign(_point=to_numbers(rows[LABEL].astype("string")))
    happened, won = rows[has_options & (rows[_NUMBER] == 1)], []
    for question, label, of_cdf in zip(
        happened[_QUESTION], happened[LABEL], is_cdf[happened.index], strict=True
    ):
        order = questions.orders.get(question) or questions.options[question]
        keys = [*map(level_key, order)]
        if level_key(label) in keys:
            place = keys.index(level_key(label))
            won.append((question, of_cdf, place, order[place]))
    options = pd.DataFrame(won, columns=[_QUESTION, "of_cdf", "place", LABEL], dtype=object)
    # A cdf is 1 from the outcome on.
    first = options.groupby([_QUESTION, "of_cdf"])["place"].transform("min")
    options = options[~options["of_cdf"].astype(bool) | (options["place"] == first)]
    labels = options[LABEL].set_axis(options[_QUESTION].astype(int))
    stated = pd.concat([quantities.astype(object), labels])

    points = rows[~has_options & is_cdf]
    above = points[points[_NUMBER] == 1].groupby(_QUESTION)["_point"].min()
    below = points[points[_NUMBER] == 0].groupby(_QUESTION)["_point"].max()
    return _agreed(stated, oracle, questions), pd.concat([above, below], axis=1).mean(
        axis=1
    ).dropna()


def _from_time_series(series: Table, questions: Questions) -> pd.Series:
    rows = _matched(series, OBSERVATION, questions, "time-series")
    is_dated = (questions.observed_on != "").to_numpy() & ~questions.has_options
    rows = rows[is_dated[questions.first_task][rows[_QUESTION]]]
    return _agreed(rows.set_index(_QUESTION)[_NUMBER].astype(object), series, questions)


def keys_for(table: Table, questions: Questions, dataset: str) -> pd.DataFrame:
    """What each task must match in the target data, under the names of that table's columns.

    A blank matches anything. A task has no row if the table cannot tell it from other tasks.
    """
    tasks, config = questions.output.tasks, questions.config
    unit, dates = config.observable_unit(dataset), target_data.date_names(config)
    shared = [n for n in tasks if n in table.frame and n != AS_OF and (n in unit or not unit)]
    keys, has_horizon = tasks[shared].copy(), questions.column(HORIZON) != ""
    if date := target_data.date_column(table, config):
        keys[date] = questions.observed_on
    is_timed = keys[date] != "" if date else has_horizon & False
    if HORIZON in keys:  # a quantity on a date is the same from every round
        keys[HORIZON] = keys[HORIZON].mask(is_timed & ~questions.has_options, "")
    is_timed |= {questions.origin, HORIZON} <= set(shared) - {date}
    is_timed |= ~has_horizon & (questions.observed_on == "")
    when = {questions.origin, HORIZON, columns.target_date_in(tasks, config)}
    lacking = [n for n in questions.key if n not in {*shared, *when} and tasks[n].nunique() > 1]
    needed = [name for name in lacking if name in (*unit, *config.target_keys, "target")]
    if needed:
        table.notes.announce(
            f"{table.source} has no column {listed(needed)}, so its rows cannot be told apart and "
            "gave no outcomes. Add the column."
        )
    elif not is_timed.all():
        names = questions.names[np.unique(questions.of_task[~is_timed])]
        table.notes.announce(
            f"{table.source} gave no outcomes for {counted(len(names), 'question')} "
            f"({listed(names, 3)}), which cannot be matched to a date in it. "
            + (
                "Give their target a time_unit in tasks.json."
                if date
                else f"Add a column of dates, such as {dates[0]}."
            )
        )
    if lacking and not unit and not needed:
        table.notes.announce(
            f"{table.source} has no column {listed(lacking)}, so questions that differ only in "
            "that were given the same outcome."
        )
    return keys[is_timed & (not needed)]


def _matched(table: Table, column: str, questions: Questions, dataset: str) -> pd.DataFrame:
    """The latest version of the target data's rows, each matched to a question that it concerns."""
    if column not in table.frame:
        raise SactkError(f"{table.source} has no column {column!r}. Add it, or move the file away.")
    keys = keys_for(table, questions, dataset)

    def texts(name: str | None) -> pd.Categorical:
        blank = columns.categorical(np.zeros(len(table.frame), int), [""])
        return texts_of(table, name, []) if name and name in table.frame else blank

    known = pd.DataFrame({name: texts(name) for name in (TYPE, LABEL, AS_OF)})
    known[_NUMBER] = parse_quantities(table, column, np.ones(len(known), bool))
    ours, theirs = pd.DataFrame({_QUESTION: questions.of_task[keys.index]}), list(keys)
    for name in theirs:
        ours[name], values = pd.factorize(keys[name].map(identifier_key).replace("", None))
        task_ids = texts(name)
        known[name] = values.get_indexer(task_ids.categories.map(identifier_key))[task_ids.codes]
    date = target_data.date_column(table, questions.config)
    dates = texts(date)
    if questions.observed_on.str.match(ISO_DATE).any():
        _point_out_other_dates(table, date, dates, "it matches no question")
        _point_out_other_dates(table, AS_OF, known[AS_OF].array, "the wrong version may be used")
    known[_STAMP] = np.where(dates == "", known[AS_OF], dates)

    # A task id that is blank, such as the date of a peak, matches anything.
    matches = []
    ours = ours.drop_duplicates()
    for _, alike in ours.groupby(ours[theirs].ge(0).to_numpy() @ 2 ** np.arange(len(theirs))):
        on = [name for name in theirs if alike[name].iloc[0] >= 0]
        matches += (
            [alike[[_QUESTION, *on]].merge(known.dropna(subset=_NUMBER), on=on)] if on else []
        )
    rows = pd.concat(matches or [known[:0].assign(**{_QUESTION: 0})], ignore_index=True)
    rows = rows[_in_season(rows, questions)]
    version = rows[AS_OF].cat.codes
    rows = rows[
        version == version.groupby([rows[_QUESTION], rows[TYPE].cat.codes]).transform("max")
    ]
    return rows.astype({TYPE: object, LABEL: object})


def _point_out_other_dates(table: Table, column: str | None, dates: Any, harm: str) -> None:
    """A spreadsheet may have rewritten the dates, which are compared as text."""
    is_other = ((dates.categories != "") & ~dates.categories.str.match(ISO_DATE))[dates.codes]
    if column and is_other.any():
        row = int(is_other.argmax())
        table.notes.announce(
            f"{table.locate(column, row)}: {dates[row]!r} is not a date as hubs write it, so "
            f"{harm}. Write the {counted(is_other.sum(), 'such date')} as YYYY-MM-DD."
        )


def _in_season(rows: pd.DataFrame, questions: Questions) -> np.ndarray:
    """A mask of the rows that count: for a question of one season, those dated within it."""
    seasons = questions.season.to_numpy()[questions.first_task]
    starts = questions.round.groupby(questions.of_task).min().to_numpy()
    of_seasons = pd.Series(starts).where(seasons != "").groupby(seasons).transform("min")
    later = sorted(set(of_seasons.dropna()))
    question = rows[_QUESTION].to_numpy()
    checked = (seasons != "")[question] & (rows[_STAMP] != "").to_numpy()
    kept = (seasons == "")[question] | questions.has_options[questions.first_task][question]
    if checked.any():
        stamp, start = rows[_STAMP][checked].astype(str), of_seasons.to_numpy()[question[checked]]
        following = [
            min((d for d in later if d[:7] > _months_after(s)), default="9") for s in start
        ]
        kept[checked] = (stamp >= start) & (stamp < following)
    return kept


def _months_after(date: str) -> str:
    """The month three months on, which is past the starts of the season's other questions."""
    return str(np.datetime64(date[:7]) + 3)


def _agreed(outcomes: pd.Series, table: Table, questions: Questions) -> pd.Series:
    groups = outcomes.groupby(level=0)
    if len(unsure := (counts := groups.nunique()).index[counts > 1]):
        table.notes.announce(
            f"{table.source} gives several outcomes for {counted(len(unsure), 'question')} "
            f"({listed(questions.names[unsure.astype(int)], 3)}), which were left open. Its rows "
            "must be unique for each combination of the task ids and any as_of."
        )
    return groups.first().drop(unsure)
