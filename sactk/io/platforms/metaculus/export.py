"""Metaculus's exports: the site's download, and the tables of its aib-analysis repository.

Both have a row per forecast, with a list of probabilities for a question with named options and
a distribution function for a numeric one. The layouts are those of utils/csv_utils.py in
Metaculus/metaculus, and of input_data/ in Metaculus/aib-analysis.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Bools, unroll
from sactk.data import limits
from sactk.data.panel import BORROWED_ROLES, LUMPED, NO_PEER, SPOT
from sactk.errors import SactkError, collecting_warnings, counted
from sactk.io.layout.names import USUAL, Named, matching
from sactk.io.parsing.dates import DateRules, parse_dates
from sactk.io.parsing.labels import NO_WORDS, YES_WORDS, Lookup, level_key
from sactk.io.parsing.table import Notes, Table, as_text
from sactk.io.platforms.metaculus.numeric import bucket_edges, row_per_bin
from sactk.io.platforms.metaculus.rows import leave_out, lists_in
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
    for header in matching(table.frame, "is_bot"):
        _set_bots_apart(tables, question, header, keep=request.bots)
    cdf = next(iter(matching(table.frame, "continuous_cdf")), None)
    edges = bucket_edges(tables, question, cdf) if cdf else {}
    lists = lists_in(table, per_option)
    too_many = np.array([len(each) > limits.MAX_OPTIONS for each in lists])
    leave_out(tables, question, too_many, f"of questions with over {limits.MAX_OPTIONS} options")
    lists = [each for each in lists if len(each) <= limits.MAX_OPTIONS]
    if any(lists):
        _row_per_option(tables, question, probability, per_option, lists)
    named: Named = {}
    if cdf and edges:
        row_per_bin(table, question, probability, cdf, edges)
    for each in reversed(tables):
        each.frame = each.frame.drop(columns=matching(each.frame, _UNREAD))
        each.exact_times = True
        _add_spot_times(each, request.dates)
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


def _of_question(tables: list[Table], question: str, names: str) -> pd.Series | None:
    """For each forecast, its question's text in the first of these columns that some table has."""
    for source in tables:
        if len(headers := matching(source.frame, f"question_id {names}")) > 1:
            ids, cells, asked = *map(source.cells, headers[:2]), tables[0].cells(question)
            texts = dict(zip(ids.spread(ids.texts), cells.spread(cells.texts), strict=True))
            places = asked.spread([*map(Lookup(texts), asked.texts)])
            return pd.Series(np.array([*texts.values(), ""], object)[places], dtype="string")
    return None


def _set_bots_apart(tables: list[Table], question: str, header: str, *, keep: bool) -> None:
    """Leave bots out where the site does not count them, or else make them nobody's peer."""
    table, cells = tables[0], tables[0].cells(header)
    is_bot = cells.spread(cells.texts.map(level_key).isin(YES_WORDS).to_numpy(bool))
    setting = _of_question(tables, question, "include_bots_in_aggregates")
    words = pd.Series("", range(len(is_bot))) if setting is None else setting.str.lower()
    if is_bot.all() or not is_bot.any():
        return
    people = matching(table.frame, _ROLES["forecaster"])

    def count(rows: Bools) -> str:
        bots = [counted(len(set(table.cells(h).codes[rows])), "bot") for h in people[:1]]
        return f"{counted(int(rows.sum()), 'forecast')} by {''.join(bots) or 'bots'}"

    counts = is_bot & words.isin(YES_WORDS).to_numpy(bool)
    if keep and (apart := is_bot & words.isin(NO_WORDS).to_numpy(bool)).any():
        table.notes.append(
            f"{count(apart)} are scored, but are nobody's peer, as their questions on the site say."
        )
        table.frame = table.frame.assign(**{NO_PEER: apart.astype(int)})
    if not keep and counts.any():
        table.notes.append(f"Kept {count(counts)}, on questions where the site counts them.")
    if not keep and (apart := is_bot & ~counts).any():
        table.notes.announce(
            f"Left out {count(apart)}. To pool and rank them with the people, set the option bots "
            "(--bots)."
        )
        table.keep(~apart)


def _add_spot_times(table: Table, rules: DateRules) -> None:
    """The site takes the spot score at a time set for it, or else when it reveals the crowd's."""
    for header in reversed(matching(table.frame, "spot_scoring_time cp_reveal_time")):
        try:
            with collecting_warnings():
                times = parse_dates(replace(table, notes=Notes()), [header], rules)[header]
        except SactkError as error:
            table.notes.announce(f"{error} Until then, spot scores are taken at the close.")
            continue
        if times.dtype.kind == "M" and times.notna().any():
            seconds = (times - pd.Timestamp(0)).dt.total_seconds()
            table.frame = table.frame.assign(
                **{SPOT: seconds.fillna(table.frame.get(SPOT, np.nan))}
            )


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


def _per_question(
    tables: list[Table], question: str, names: str
) -> tuple[Table, list[list[Any]]] | None:
    """For each forecast, its question's list in the first of these columns that some table has."""
    for source in tables:
        if len(headers := matching(source.frame, f"question_id {names}")) > 1:
            ids = source.cells(headers[0])
            by_question = dict(
                zip(ids.spread(ids.texts), lists_in(source, headers[1]), strict=True)
            )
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
