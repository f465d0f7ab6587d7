"""Metaculus's exports: the site's download, and the tables of its aib-analysis repository.

Both have a row per forecast, with a list of probabilities for a question with named options and
a distribution function for a numeric one. The layouts are those of utils/csv_utils.py in
Metaculus/metaculus, and of input_data/ in Metaculus/aib-analysis.
"""

import ast
import contextlib
import json
import re
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, distinct, unroll
from sactk.data import limits
from sactk.data.panel import BORROWED_ROLES, LUMPED
from sactk.errors import SactkError, counted
from sactk.io.layout.names import USUAL, Named, matching
from sactk.io.parsing.labels import YES_WORDS, Lookup, level_key
from sactk.io.parsing.numbers import to_numbers
from sactk.io.parsing.table import Table, as_text
from sactk.io.platforms.platform import Platform, Preset, Request
from sactk.io.platforms.supplement import header_for, key_of, supplement

DOWNLOAD = ("forecast_data.csv", "question_data.csv")
_ROLES = {
    "question": "question_id",
    "forecaster": "forecaster forecaster_id forecaster_anonymized",
    "date": "forecast_timestamp start_time",
    "probability": "probability_yes",
    "option": "option",
    "ended": "end_time",
    "opened": "open_time published_at",
    "closed": "actual_close_time",
    "title": "question_title",
}
_OPTIONS = "mc_options_all mc_options options"
_RANGE = ("range_min lower_bound", "range_max upper_bound", "zero_point", "continuous_range")
_MOST_BINS = 5_000_000
_EPOCH, _FEW_DAYS = datetime(1970, 1, 1, tzinfo=UTC), 0.01  # the second in years
# Read in another form, or worked out from the forecast or the outcome.
_UNREAD = (
    "probability_yes_per_category continuous_cdf forecaster_count probability_below_lower_bound "
    "probability_above_upper_bound 5th_percentile 25th_percentile median 75th_percentile "
    "95th_percentile probability_of_resolution pdf_at_resolution continuous_range"
)


def adapt(tables: list[Table], request: Request) -> Preset | None:
    table = tables[0]
    needed = "question_id probability_yes probability_yes_per_category"
    if request.across or len(headers := matching(table.frame, needed)) != 3:
        return None
    question, probability, per_option = headers
    table.notes.append(f"{table.source} was read as an export of Metaculus.")
    if table.bundled and table.bundled is not tables[1]:
        _supplement(tables[1], table.bundled, request.named)
    for header in matching(table.frame, "forecaster_count"):
        _set_aggregates_apart(table, table.cells(header).filled)
    for header in [] if request.bots else matching(table.frame, "is_bot"):
        _leave_out_bots(table, header)
    cdf = next(iter(matching(table.frame, "continuous_cdf")), None)
    edges = _edges(tables, question, cdf) if cdf else {}
    lists = _lists(table, per_option)
    too_many = np.array([len(each) > limits.MAX_OPTIONS for each in lists])
    _leave_out(tables, question, too_many, f"of questions with over {limits.MAX_OPTIONS} options")
    lists = [each for each in lists if len(each) <= limits.MAX_OPTIONS]
    if any(lists):
        _row_per_option(tables, question, probability, per_option, lists)
    named: Named = {}
    if cdf and edges:
        _row_per_bin(table, question, probability, cdf, edges)
    for each in reversed(tables):
        each.frame = each.frame.drop(columns=matching(each.frame, _UNREAD))
        each.exact_times = True
        _complete_titles(each)
        named |= {
            r: matches[:1]
            for r, names in _ROLES.items()
            if (matches := matching(each.frame, names))
        }
        if len(id_headers := matching(each.frame, "post_id question_id")) == 2:
            posts, questions = (len(each.cells(header).texts) for header in id_headers)
            named |= {"cluster": id_headers[:1]} if posts < questions else {}
    return Preset(named)


def _supplement(table: Table, downloaded: Table, named: Named) -> None:
    """Fill in the user's questions table from the downloaded one.

    The user's table takes the site's names for the roles that both have.
    """
    key, ids = key_of(table, named), matching(downloaded.frame, "question_id")
    if len(key) != 1 or not ids or ("question" in named and not matching(key, ids)):
        return
    renamed = {key[0]: ids[0]}
    for role in ("title", "opened", "closed", "deadline", "outcome", *BORROWED_ROLES):
        sites = matching(downloaded.frame, _ROLES.get(role) or [role, *USUAL[role].split()])
        if sites and role not in named and (header := header_for(table, role, named)):
            renamed[header] = sites[0]
    table.frame = table.frame.rename(columns=renamed)
    cells = downloaded.cells(ids[0])
    about = downloaded.frame.drop(columns=ids[0]).set_axis(cells.spread(cells.texts))
    headers = {name: next(iter(matching(table.frame, [name])), None) for name in about}
    supplement(table, ids[:1], about[~about.index.duplicated()], headers)


def _leave_out_bots(table: Table, header: str) -> None:
    cells = table.cells(header)
    is_bot = cells.spread(cells.texts.map(level_key).isin(YES_WORDS).to_numpy(bool))
    if is_bot.any() and not is_bot.all():
        people = matching(table.frame, _ROLES["forecaster"])
        bots = [counted(len(set(table.cells(h).codes[is_bot])), "bot") for h in people[:1]]
        table.notes.announce(
            f"Left out {counted(int(is_bot.sum()), 'forecast')} by {''.join(bots) or 'bots'}. To "
            "pool and rank them with the people, set the option bots (--bots)."
        )
        table.keep(~is_bot)


def _leave_out(tables: list[Table], question: str, rows: Bools, which: str) -> None:
    table = tables[0]
    if rows.all():
        raise SactkError(f"{table.source} has only forecasts {which}, which cannot be read.")
    if rows.any():
        cells = table.cells(question)
        names = set(cells.spread(cells.texts)[rows])
        table.notes.announce(
            f"Left out {counted(int(rows.sum()), 'forecast')} {which} "
            f"({counted(len(names), 'question')})."
        )
        table.keep(~rows)
        for questions in tables[1:]:
            for header in matching(questions.frame, "question_id"):
                cells = questions.cells(header)
                questions.keep(~cells.spread(cells.texts.isin(names).to_numpy(bool)))


def _set_aggregates_apart(table: Table, aggregate: Bools) -> None:
    """Leave out the site's own aggregates, or read them as forecasters if there is nothing else."""
    for header in matching(table.frame, "forecaster_username forecaster_anonymized"):
        # These serve only the site's scoring, and are written in a form of their own.
        cells = table.cells(header)
        spare = aggregate & cells.spread(cells.texts == "geometric_mean").astype(bool)
        if aggregate.all() and spare.any() and not spare.all():
            table.notes.append(f"Left out {counted(int(spare.sum()), 'row')} of geometric means.")
            table.keep(~spare)
            aggregate = aggregate[~spare]
    if aggregate.all():
        table.notes.announce(
            f"{table.source} holds only Metaculus's aggregates, and no person's forecast. Each "
            "method of aggregation was read as a forecaster."
        )
        names = matching(table.frame, "forecaster_id forecaster_username")
        if len(names) == 2:
            table.frame = table.frame.assign(**{names[0]: table.frame[names[1]]})
    elif aggregate.any():
        table.notes.announce(
            f"Left out {counted(int(aggregate.sum()), 'row')} of Metaculus's own aggregates."
        )
        table.keep(~aggregate)


def _lists(table: Table, header: str) -> list[list[Any]]:
    """Each row's list, which is empty for an empty cell."""
    as_lists = table.frame[header].map(lambda c: c.tolist() if isinstance(c, np.ndarray) else c)
    cells = Table(as_lists.to_frame(), "").cells(header)
    parsed = [
        [] if empty else _parse_list(text)
        for text, empty in zip(cells.texts, cells.missing, strict=True)
    ]
    unreadable = cells.spread([each is None for each in parsed])
    table.refuse(header, unreadable, "{value} is not a list. Export the file again.")
    return [parsed[code] or [] for code in cells.codes]


def _parse_list(text: str) -> list[Any] | None:
    for parse in (json.loads, ast.literal_eval):  # the download writes lists as Python does
        with contextlib.suppress(ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
            if isinstance(parsed := parse(text), list):
                return parsed
    return None


def _per_question(
    tables: list[Table], question: str, names: str
) -> tuple[Table, list[list[Any]]] | None:
    """For each forecast, its question's list in the first of these columns that some table has."""
    for source in tables:
        if len(headers := matching(source.frame, f"question_id {names}")) > 1:
            ids = source.cells(headers[0])
            by_question = dict(zip(ids.spread(ids.texts), _lists(source, headers[1]), strict=True))
            in_order: list[list[Any]] = [*by_question.values(), []]
            asked = tables[0].cells(question)
            return source, [
                in_order[n] for n in asked.spread([*map(Lookup(by_question), asked.texts)])
            ]
    return None


def _labels(
    tables: list[Table], question: str, per_option: str, lists: list[list[Any]]
) -> list[list[Any]]:
    """The names of each row's options."""
    table = tables[0]
    if not (named_options := _per_question(tables, question, _OPTIONS)):
        table.notes.announce(
            f"{table.source} does not name its options, so they were numbered. Give {DOWNLOAD[1]} "
            "as the questions table, for their names and the outcomes."
        )
        return [[*range(1, len(each) + 1)] for each in lists]
    source, labels = named_options
    table.refuse(
        per_option,
        [len(chances) not in (0, len(names)) for chances, names in zip(lists, labels, strict=True)],
        f"{{value}} does not fit the question's options in {source.source}. Export both files "
        "again.",
    )
    return labels


def _row_per_option(
    tables: list[Table], question: str, probability: str, per_option: str, lists: list[list[Any]]
) -> None:
    """Expand each forecast's list of probabilities to a row per option.

    An option that was added after a forecast was then a part of the last one, "Other".
    """
    table, labels = tables[0], _labels(tables, question, per_option, lists)
    current = (_per_question(tables, question, "mc_options_current") or (table, labels))[1]
    cells = table.cells(probability)
    stated, options, lumped = [], [], []
    for single, chances, names, now in zip(
        cells.spread(cells.texts), lists, labels, current, strict=True
    ):
        later = [
            value is None and name in (now or names)
            for value, name in zip(chances, names, strict=False)
        ]
        if any(later) and isinstance(chances[-1], float | int):
            later[-1] = True
            chances = [
                chances[-1] / sum(later) if shares else v
                for v, shares in zip(chances, later, strict=True)
            ]
        stated += [as_text(value or 0) for value in chances] or [single]
        options += [*map(as_text, names)] if chances else [""]
        lumped += later or [False]
    row, _ = unroll(np.array([len(chances) or 1 for chances in lists]))
    columns: dict[str, Any] = {
        name: pd.array(texts, dtype="string")
        for name, texts in {probability: stated, "option": options}.items()
    }
    if any(lumped):
        columns[LUMPED] = np.array(lumped, int)
        table.notes.announce(
            f"{counted(len(set(row[lumped])), 'forecast')} came in before an option was added. "
            'The chance of "Other" is shared with that option in the pools, and counts whole for '
            "it on the leaderboard, as on the site."
        )
    table.frame = table.frame.iloc[row].assign(**columns)


def _edges(tables: list[Table], question: str, cdf: str) -> dict[str, Floats]:
    """The points at which each numeric question's CDF is given.

    Questions that cannot be read are left out of the tables.
    """
    table = tables[0]
    edges: dict[str, Floats] = {}
    names, lists = table.cells(question), _lists(table, cdf)
    row_names = names.spread(names.texts)
    sizes = {name: len(each) for name, each in zip(row_names, lists, strict=True) if len(each) > 1}
    for source in tables if sizes else []:
        edges |= _edges_in(source, sizes)
    unread = [
        len(each) not in (0, len(edges.get(n, ())))
        for n, each in zip(row_names, lists, strict=True)
    ]
    which = "of numeric questions whose range is not given"
    if sum(map(len, lists)) > _MOST_BINS:
        edges, unread = {}, [len(each) > 0 for each in lists]
        which = f"of numeric questions, which have over {_MOST_BINS:,} bins in all, the limit"
    _leave_out(tables, question, np.array(unread), which)
    return edges


def _edges_in(source: Table, sizes: dict[str, int]) -> dict[str, Floats]:
    """The CDF's points for each question whose range this table has.

    It also turns the table's outcomes that are dates into years.
    """
    headers = [
        next(iter(matching(source.frame, names)), None) for names in ("question_id", *_RANGE)
    ]
    if not all(headers[:3]):
        return {}
    ids, is_date = source.cells(str(headers[0])), np.zeros(len(source.frame), bool)
    for header in matching(source.frame, "question_type type")[:1]:
        kinds = source.cells(header)
        is_date = kinds.spread(kinds.texts.str.lower() == "date").astype(bool)
    low, high, zero, middle = (_numbers(source, header, is_date) for header in headers[1:])
    # The dates of a range are cut to the day, which must not pass for a logarithmic scale.
    middle[is_date & (abs(middle - (low + high) / 2) < _FEW_DAYS)] = np.nan
    edges, position_of, known = {}, Lookup(sizes), list(sizes)
    for row in distinct(ids.codes)[0]:
        if (place := position_of(ids.texts.iloc[ids.codes[row]])) >= 0 and low[row] < high[row]:
            name = known[place]
            edges[name] = _scaled(low[row], high[row], zero[row], middle[row], sizes[name])
    for header in matching(source.frame, "resolution"):
        cells, outcome = source.cells(header), _numbers(source, header, is_date)
        texts = np.where(
            is_date & ~np.isnan(outcome), outcome.astype(str), cells.spread(cells.texts)
        )
        texts = np.where((outcome <= 0) & (low > 0), "below_lower_bound", texts)
        source.frame = source.frame.assign(**{header: pd.array(texts, dtype="string")})
    if count := len(set(ids.codes[is_date])):
        source.notes.append(
            f"Read {counted(count, 'question')} about a date in years, so 2030.5 is 2 July 2030."
        )
    return edges


def _numbers(table: Table, header: str | None, is_date: Bools) -> Floats:
    """Each row's number, or the middle one of its list.

    A date, or its seconds since 1970, is given in years.
    """
    if header is None:
        return np.full(len(is_date), np.nan)
    cells = table.cells(header)
    lists = [_parse_list(re.sub(r"np\.float64\((.*?)\)", r"\1", text)) for text in cells.texts]
    pairs = zip(lists, cells.texts, strict=True)
    texts = pd.Series(
        [as_text(points[len(points) // 2]) if points else text for points, text in pairs],
        dtype="string",
    )
    numbers = to_numbers(texts)
    years = [*map(_in_years, texts, numbers)] if is_date.any() else numbers
    return np.where(is_date, cells.spread(years), cells.spread(numbers))


def _in_years(text: str, seconds: float) -> float:
    try:
        moment = (
            datetime.fromisoformat(text)
            if np.isnan(seconds)
            else _EPOCH + timedelta(seconds=seconds)
        )
        moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        start, end = (datetime(moment.year + k, 1, 1, tzinfo=UTC) for k in (0, 1))
    except (ValueError, OverflowError):
        return np.nan
    return moment.year + (moment - start) / (end - start)


def _scaled(low: float, high: float, zero: float, middle: float, size: int) -> Floats:
    """The `size` points from `low` to `high` on Metaculus's linear or logarithmic scale.

    The point u lies (rᵘ − 1)/(r − 1) of the way along. The zero or the middle point gives r.
    """
    share = np.linspace(0, 1, size)
    with np.errstate(all="ignore"):
        by_middle = ((high - middle) / (middle - low)) ** 2
        ratio = by_middle if np.isnan(zero) else (high - zero) / (low - zero)
    if 0 < ratio < np.inf and abs(ratio - 1) > 1e-6:
        share = (ratio**share - 1) / (ratio - 1)
    return np.append(low + (high - low) * share[:-1], high)


def _row_per_bin(
    table: Table, question: str, probability: str, cdf: str, edges: dict[str, Floats]
) -> None:
    """Expand each forecast's CDF to a row per bin, with none beyond a closed end of the range."""
    names, cells = table.cells(question), table.cells(probability)
    parts = []
    for name, cumulative in zip(names.spread(names.texts), _lists(table, cdf), strict=True):
        if not cumulative:
            parts.append(np.full((1, 5), np.nan))
            continue
        ends = np.concatenate([[np.nan], edges[name], [np.nan]])
        chances = np.diff(pd.to_numeric(cumulative, errors="coerce"), prepend=0, append=1).round(15)
        bins = np.column_stack(np.broadcast_arrays(chances, ends[:-1], ends[1:], ends[1], ends[-2]))
        parts.append(bins[(chances != 0) | ~np.isnan(ends[:-1] + ends[1:])])
    row, (chance, *numbers) = unroll(np.array([*map(len, parts)]))[0], np.concatenate(parts).T
    stated = np.where(np.isnan(numbers[-1]), cells.spread(cells.texts)[row], chance.astype(str))
    headers = ("bin_lower", "bin_upper", "range_min", "range_max")
    axes = [_axis(edges[name]) if name in edges else "" for name in names.texts]
    table.frame = (
        table.frame.drop(columns=cdf)
        .iloc[row]
        .assign(
            **{probability: pd.array(stated, dtype="string")},
            **dict(zip(headers, numbers, strict=True)),
            axis=pd.Categorical(axes)[names.codes[row]],
        )
    )


def _axis(edges: Floats) -> str:
    """The axis: "log" if the bins widen about as a geometric series would, else "linear"."""
    middle, low, high = edges[len(edges) // 2], edges[0], edges[-1]
    widens = low > 0 and abs(middle - np.sqrt(low * high)) < abs(middle - (low + high) / 2) / 2
    return "log" if widens and high > 2 * low else "linear"


def _complete_titles(table: Table) -> None:
    """Append each question's label to its title, which the questions of a group share."""
    if len(headers := matching(table.frame, "question_title label")) == 2:
        title, label = (
            pd.Series(c.spread(c.texts), dtype="string") for c in map(table.cells, headers)
        )
        repeats = pd.Series(
            [suffix in text for suffix, text in zip(label, title, strict=True)], dtype=bool
        )
        table.frame[headers[0]] = title.mask(~repeats, title + " (" + label + ")").array


PLATFORM = Platform(adapt, bundle=DOWNLOAD)
