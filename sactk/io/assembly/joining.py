"""Join typed forecasts and questions into a Tournament, checking them against each other."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sactk.arrays import Bools
from sactk.data.calendar import DATE_TYPE, Calendar
from sactk.data.clipping import Bounds
from sactk.data.panel import Origin, axes_of
from sactk.data.tidying import OCCASION, PART, count_forecasts, numeric_rows
from sactk.data.tournament import (
    FORECAST_COLUMNS,
    QUESTION_COLUMNS,
    Tournament,
    panel_of,
    with_notes,
)
from sactk.errors import SactkError, counted, listed, suggestion
from sactk.io.assembly.borrowed import borrowed_columns, check_axes, with_borrowed
from sactk.io.assembly.distributions import numbered_parts
from sactk.io.assembly.forms import FORM
from sactk.io.assembly.lateness import per_forecast, without_hindsight, without_late
from sactk.io.assembly.outcomes import VOID, arrange_options, parse_outcomes
from sactk.io.assembly.review import point_out_strays, review
from sactk.io.assembly.units import point_out_mixed_units
from sactk.io.layout.names import how_to_name
from sactk.io.parsing.dates import DateRules
from sactk.io.parsing.labels import Lookup, natural_order
from sactk.io.parsing.table import Table, at_row


def assemble(
    tables: Sequence[Table],
    frames: list[pd.DataFrame],
    calendar: Calendar,
    clip: Bounds,
    origin: Origin,
    dates: DateRules,
) -> Tournament:
    notes = tables[0].notes
    if len(tables) > 1:
        frames[0]["question"] = _match_questions(tables, frames[0], frames[1])
    if "ended" in origin.roles:
        early = calendar.last_moment(frames[0]["ended"]) < frames[0]["date"]
        tables[0].reject(
            "ended", early.fillna(False), "{value} is before the forecast was made. Correct it."
        )
    borrowed = borrowed_columns(tables, frames, dates, calendar)
    forecasts = _arranged(tables[0], frames[0], {r: values for r, (_, values) in borrowed.items()})
    for table, frame in zip(tables, frames, strict=True):
        if "outcome" in frame:
            frame["outcome"] = parse_outcomes(table, frame, forecasts)
    questions, moved = _one_row_per_question(tables, frames, calendar)
    forecasts = forecasts.drop(columns=[*moved, OCCASION], errors="ignore")
    questions, origin = with_borrowed(questions, forecasts, borrowed, origin)

    voided = (questions["outcome"] == VOID).to_numpy()
    if voided.any():
        gone = forecasts["question"].isin(questions["question"][voided]).to_numpy()
        notes.announce(
            f"Left out {counted(int(voided.sum()), 'voided question')} "
            f"({listed(questions['question'][voided], 3)}) and "
            f"{counted(count_forecasts(forecasts, gone), 'forecast')} with them."
        )
        forecasts, questions = forecasts[~gone], questions[~voided]
    forecasts = without_late(tables, forecasts, questions, calendar)
    forecasts = without_hindsight(tables[0], forecasts, questions, calendar, origin)

    silent = ~questions["question"].isin(forecasts["question"].unique()).to_numpy()
    if silent.any():
        notes.announce(
            f"Left out {counted(int(silent.sum()), 'question')} without forecasts "
            f"({listed(questions['question'][silent], 3)})."
        )
    point_out_strays(tables, frames)
    point_out_mixed_units(tables, frames)
    frames.clear()  # which may be a large part of the memory
    forecasts, questions = _in_order(forecasts, questions[~silent])
    check_axes(questions, axes_of(forecasts, questions, origin), origin)
    forecasts = forecasts.drop(columns=PART, errors="ignore")
    data = Tournament(forecasts, questions, (), calendar, clip, origin)
    panel_of(data).check_lengths()
    review(data, tables)
    return with_notes(data, notes)


def _arranged(table: Table, forecasts: pd.DataFrame, by_role: dict[str, pd.Series]) -> pd.DataFrame:
    """The forecasts, sorted so that the rows of each forecast are adjacent."""
    ordered = by_role["order"].dropna().index if "order" in by_role else []
    if FORM not in forecasts:
        return arrange_options(table, forecasts, ordered)[0]
    axis = by_role.get("axis", pd.Series())
    is_log = forecasts["question"].isin(axis.index[axis == "log"]).to_numpy()
    forecasts, place = numbered_parts(table, forecasts, is_log)
    forecasts, position = arrange_options(table, forecasts, ordered)
    numeric = numeric_rows(forecasts)
    return forecasts.iloc[np.lexsort([forecasts[PART], place[position] * numeric, numeric])]


def _match_questions(
    tables: Sequence[Table], forecasts: pd.DataFrame, questions: pd.DataFrame
) -> pd.Categorical:
    """The forecasts' identifiers as the questions table spells them."""
    known = questions["question"].cat.categories
    names = forecasts["question"].cat
    matched = np.array([*map(Lookup(known), names.categories)])
    if (unknown := matched[names.codes] < 0).any():
        hint = suggestion(forecasts["question"][unknown].iloc[0], known)
        tables[0].reject(
            "question",
            unknown,
            f"{{value}} is not in {tables[1].source}.{hint} Add it there, or correct it.",
        )
    pairs = zip(names.categories, known[matched], strict=True)
    respelt = [f"{name} to {spelling}" for name, spelling in pairs if name != spelling]
    if respelt:
        tables[0].notes.announce(
            f"Matched {counted(len(respelt), 'question')} spelt differently in the two tables "
            f"({listed(respelt, 3)})."
        )
    return pd.Categorical.from_codes(matched[names.codes], known)


def _one_row_per_question(
    tables: Sequence[Table], frames: Sequence[pd.DataFrame], calendar: Calendar
) -> tuple[pd.DataFrame, list[str]]:
    """The merged questions table, and the names of the columns moved to it from the forecasts."""
    rows = frames[-1][["question"]].drop_duplicates()
    names = pd.Index(rows["question"].tolist())
    features = [name for name in frames[1] if name not in QUESTION_COLUMNS] if frames[1:] else []
    if clash := set(features) & set(FORECAST_COLUMNS):
        tables[1].notes.append(f"{tables[1].source}: {listed(sorted(clash))} was not read.")
    columns, moved = {"question": names.to_series()}, []
    for column in dict.fromkeys([*QUESTION_COLUMNS[1:], "title", *features]):
        known = None
        for table, frame in reversed(list(zip(tables, frames, strict=True))):
            is_role, of_forecasts = column in table.headers, table is tables[0]
            if column not in frame or column in clash:
                continue
            if of_forecasts and not is_role and (known is None or column == "title"):
                continue
            merged, differs = _merged(known, frame, column, names)
            if differs.any() and known is not None and column in table.guessed:
                table.notes.announce(
                    f"{table.where(column)} was not read, since it contradicts {tables[1].source}."
                )
                merged = known
            elif is_role and column != "title":
                table.refuse(
                    column,
                    differs,
                    f"{{value}} contradicts another row for the same question. A question has one "
                    f"{column}: correct one of the two, or name another column, or none, "
                    f"{how_to_name(column)}.",
                )
            elif differs.any() and not is_role:
                _note_contradiction(table, column, int(differs.argmax()), of_forecasts)
                continue
            known = merged
            moved += [column] if of_forecasts else []
        if known is None and column in QUESTION_COLUMNS:
            empty = "float" if column == "outcome" else "Int64" if calendar.numbered else DATE_TYPE
            known = pd.Series(index=names, dtype=empty)
        if known is not None:
            columns[column] = known if column in QUESTION_COLUMNS else known.infer_objects()
    questions = pd.DataFrame(columns).set_axis(rows.index)

    backwards = (questions["opened"] > calendar.last_moment(questions["closed"])).fillna(False)
    if backwards.any():
        wrong = questions[backwards.to_numpy(bool)]
        raise SactkError(
            f"{at_row(tables[-1].source, wrong.index[0])}, column 'closed': question "
            f"{wrong['question'].iloc[0]!r} closes before it opens. Correct one of the two dates."
        )
    return questions, moved


def _merged(
    known: pd.Series | None, frame: pd.DataFrame, column: str, names: pd.Index
) -> tuple[pd.Series, Bools]:
    """Each question's value with gaps filled from `frame`, and a mask of the rows that disagree."""
    from_table = frame.groupby("question", observed=True)[column].first()
    from_table = from_table.set_axis(from_table.index.tolist()).reindex(names)
    if known is not None and from_table.dtype != known.dtype:
        known, from_table = known.astype(object), from_table.astype(object)
    known = from_table if known is None else known.where(known.notna(), from_table)
    given, expected = frame[column], per_forecast(known, frame)
    if given.dtype != expected.dtype:
        given, expected = given.astype(object), expected.astype(object)
    return known, (given.notna() & (given != expected).fillna(False)).to_numpy(bool)


def _note_contradiction(table: Table, column: str, position: int, of_forecasts: bool) -> None:
    where = table.locate(column, position)
    if of_forecasts:
        table.notes.append(
            f"{where} differs from the questions table's column of that name. Both were kept."
        )
    else:
        table.notes.announce(
            f"{where} differs from another row for the same question, so the column was not read."
        )


def _in_order(
    forecasts: pd.DataFrame, questions: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables in a canonical order, so that shuffling questions changes no result."""
    earliest = forecasts.groupby("question", observed=True)["date"].min()
    earliest = earliest.reindex(questions["question"]).set_axis(questions.index)
    questions = questions.assign(
        opened=questions["opened"].where(questions["opened"].notna(), earliest.array)
    )
    by_name = pd.Index(questions["question"]).get_indexer(natural_order(questions["question"]))
    questions = questions.iloc[by_name].sort_values("opened", kind="stable")
    if not questions["outcome"].map(lambda outcome: isinstance(outcome, str)).any():
        questions = questions.astype({"outcome": float})

    names = forecasts["question"].cat.set_categories(questions["question"].tolist())
    forecasts = forecasts.assign(question=names)
    order = np.lexsort([forecasts["date"].astype("int64"), names.cat.codes])
    front = [name for name in FORECAST_COLUMNS if name in forecasts]
    return forecasts.iloc[order][front + [n for n in forecasts if n not in front]], questions
