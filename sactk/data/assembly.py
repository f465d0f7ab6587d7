"""Join typed forecasts and questions into a Tournament, checking them against each other."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sactk.data.calendar import DATE_TYPE, Calendar
from sactk.data.outcomes import VOID, arrange_options, parse_outcomes
from sactk.data.parsing.labels import Lookup, natural_order
from sactk.data.parsing.table import Notes, Table
from sactk.data.tournament import (
    FORECAST_COLUMNS,
    QUESTION_COLUMNS,
    Tournament,
    panel_of,
    with_notes,
)
from sactk.errors import SactkError, counted, listed, suggestion


def assemble(
    tables: Sequence[Table],
    frames: list[pd.DataFrame],
    calendar: Calendar,
    clip: tuple[float, float],
) -> Tournament:
    notes = tables[0].notes
    if len(tables) > 1:
        frames[0]["question"] = _match_questions(tables, frames[0], frames[1])
    forecasts = arrange_options(tables[0], frames[0])
    for table, frame in zip(tables, frames, strict=True):
        if "outcome" in frame:
            frame["outcome"] = parse_outcomes(table, frame, forecasts)
    questions = _one_row_per_question(tables, frames, calendar)
    own = [name for name in forecasts if name == "question" or name not in questions]
    forecasts = forecasts[own]

    voided = questions.loc[questions["outcome"] == VOID, "question"]
    if len(voided):
        gone = forecasts["question"].isin(voided)
        notes.announce(
            f"Left out {counted(len(voided), 'voided question')} ({listed(voided, 3)}) "
            f"and {counted(int(gone.sum()), 'row')} of forecasts with them."
        )
        forecasts, questions = forecasts[~gone], questions.drop(index=voided.index)

    closed = calendar.last_moment(questions["closed"]).set_axis(questions["question"])
    late = (forecasts["date"] > _per_forecast(closed, forecasts)).fillna(False).to_numpy(bool)
    if late.any():
        notes.announce(
            f"Left out {counted(int(late.sum()), 'forecast')} made after the question closed "
            f"(first at {tables[0].source}, row {forecasts.index[late].min()})."
        )
        forecasts = forecasts[~late]
    if forecasts.empty:
        raise SactkError(
            f"{tables[0].source}: every forecast is on a voided question or dated after its "
            "question closed. Check the columns date, closed and outcome."
        )

    silent = ~questions["question"].isin(forecasts["question"].unique())
    if silent.any():
        notes.announce(
            f"Left out {counted(int(silent.sum()), 'question')} without forecasts "
            f"({listed(questions['question'][silent], 3)})."
        )
    forecasts, questions = _in_order(forecasts, questions[~silent])
    data = Tournament(
        forecasts, questions, (), calendar, clip, (tables[0].source, tables[-1].source)
    )
    panel_of(data).check_lengths()
    _note_rules_applied(data, notes)
    return with_notes(data, notes)


def _per_forecast(by_question: pd.Series, forecasts: pd.DataFrame) -> pd.Series:
    names = forecasts["question"].cat
    return by_question.reindex(names.categories).iloc[names.codes].set_axis(forecasts.index)


def _match_questions(
    tables: Sequence[Table], forecasts: pd.DataFrame, questions: pd.DataFrame
) -> pd.Categorical:
    """The forecasts' identifiers as the questions table spells them."""
    known = questions["question"].cat.categories
    names = forecasts["question"].cat
    matched = np.array([*map(Lookup(known), names.categories)])
    if (unknown := matched[names.codes] < 0).any():
        hint = suggestion(forecasts["question"][unknown].iloc[0], known)
        tables[0].refuse(
            "question",
            unknown,
            f"{{value}} is not in {tables[1].source}.{hint} Add it there, or correct it.",
        )
    pairs = zip(names.categories, known[matched], strict=True)
    respelt = [f"{name} to {found}" for name, found in pairs if name != found]
    if respelt:
        tables[0].notes.announce(
            f"Matched {counted(len(respelt), 'question')} spelt differently in the two tables "
            f"({listed(respelt, 3)})."
        )
    return pd.Categorical.from_codes(matched[names.codes], known)


def _one_row_per_question(
    tables: Sequence[Table], frames: Sequence[pd.DataFrame], calendar: Calendar
) -> pd.DataFrame:
    """Gather what either table says of each question. Saying two things is an error."""
    rows = frames[-1][["question"]].drop_duplicates()
    names = pd.Index(rows["question"].tolist())
    features = [name for name in frames[1] if name not in QUESTION_COLUMNS] if frames[1:] else []
    if clash := set(features) & set(FORECAST_COLUMNS):
        tables[1].notes.append(f"{tables[1].source}: {listed(sorted(clash))} was not read.")
    questions = pd.DataFrame({"question": names}, index=rows.index)
    for column in [*QUESTION_COLUMNS[1:], *(name for name in features if name not in clash)]:
        known = None
        for table, frame in reversed(list(zip(tables, frames, strict=True))):
            if column not in frame:
                continue
            own = frame.groupby("question", observed=True)[column].first()
            own = own.set_axis(own.index.tolist()).reindex(names)
            if known is not None and own.dtype != known.dtype:
                known, own = known.astype(object), own.astype(object)
            known = own if known is None else known.fillna(own)
            given, expected = frame[column], _per_forecast(known, frame)
            if given.dtype != expected.dtype:
                given, expected = given.astype(object), expected.astype(object)
            table.refuse(
                column,
                given.notna() & (given != expected).fillna(False),
                f"{{value}} contradicts another row for the same question. A question has one "
                f"{column}: correct one of the two.",
            )
        if known is None:
            empty = "float" if column == "outcome" else "Int64" if calendar.numbered else DATE_TYPE
            known = pd.Series(index=names, dtype=empty)
        questions[column] = known.set_axis(rows.index)
        if column not in QUESTION_COLUMNS:
            questions[column] = questions[column].infer_objects()

    backwards = (questions["opened"] > calendar.last_moment(questions["closed"])).fillna(False)
    if backwards.any():
        row = backwards.idxmax()
        raise SactkError(
            f"{tables[-1].source}, row {row}, column 'closed': question "
            f"{questions['question'][row]!r} closes before it opens. Correct one of the two dates."
        )
    return questions


def _in_order(
    forecasts: pd.DataFrame, questions: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One order whatever the files' own, so that shuffling questions changes no result."""
    earliest = forecasts.groupby("question", observed=True)["date"].min()
    earliest = earliest.reindex(questions["question"]).set_axis(questions.index)
    questions = questions.assign(opened=questions["opened"].fillna(earliest))
    by_name = pd.Index(questions["question"]).get_indexer(natural_order(questions["question"]))
    questions = questions.iloc[by_name].sort_values("opened", kind="stable")
    if not questions["outcome"].map(lambda outcome: isinstance(outcome, str)).any():
        questions = questions.astype({"outcome": float})

    names = forecasts["question"].cat.set_categories(questions["question"].tolist())
    forecasts = forecasts.assign(question=names)
    order = np.lexsort([forecasts["date"].astype("int64"), names.cat.codes])
    front = [name for name in FORECAST_COLUMNS if name in forecasts]
    return forecasts.iloc[order][front + [n for n in forecasts if n not in front]], questions


def _note_rules_applied(data: Tournament, notes: Notes) -> None:
    panel, forecasts = panel_of(data), data.forecasts
    low, high = panel.clip
    question = forecasts["question"].cat.codes.to_numpy()
    early = panel.calendar.steps(forecasts["date"]) < panel.first[question]
    unnamed = forecasts["forecaster"].isna().sum() if "forecaster" in forecasts else 0
    for count, what in (
        (early.sum(), "made before the question opened, counted in its first step"),
        (
            len(forecasts) - panel.rows_each[panel.question].sum(),
            f"replaced by the same forecaster's later one in the same {panel.calendar.unit}",
        ),
        ((~forecasts["probability"].between(low, high)).sum(), f"clipped to [{low:g}, {high:g}]"),
        (unnamed, "without a forecaster, each counted as a different person's"),
    ):
        if count:
            notes.append(f"{counted(int(count), 'forecast')} {what}.")
