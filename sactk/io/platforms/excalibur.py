"""The files of Excalibur, the program for Cooke's classical model.

A .dtt has each expert's quantiles on each item, and its .rls has the items' true values. Both have
columns of fixed widths, in which a name may contain spaces.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sactk.data.limits import check_shape
from sactk.errors import SactkError, counted
from sactk.io.parsing.delimited import decode
from sactk.io.parsing.packing import File
from sactk.io.parsing.table import Notes, Table
from sactk.io.platforms.platform import Platform, Preset, Request

_HEADER = re.compile(r"\s*\"?\* CLASS ASCII OUTPUT FILE\.\s*NQ=\s*(\d{1,3})\s*QU=([\d.\s]*)")
_SCALE = re.compile(r"\s(uni|log)(?=\s|$)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,4})?")
_MISSING = (-1000, -990)  # it writes -999.5 or -999.6 for no answer
_LONGEST_LINE = 10_000
_MARK = "excalibur"


def parse(file: File, notes: Notes) -> Table | None:
    is_outcomes = file.name.lower().removesuffix(".gz").endswith(".rls")
    if not (is_outcomes or b"CLASS ASCII OUTPUT FILE" in file.content[:80].replace(b"\0", b"")):
        return None
    check_shape(file.name, file.content.count(b"\n"))
    try:
        text = decode(file.content, file.name, None, notes)
    except SactkError:  # the program writes in the code page of its machine
        text = decode(file.content, file.name, "latin-1", notes)
    lines = {n: line for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")}
    frame = _outcomes(lines, file.name) if is_outcomes else _assessments(lines, file.name, notes)
    if frame.empty:
        raise SactkError(f"{file.name} has no rows.")
    return Table(frame, file.name, notes, format=_MARK)


def adapt(tables: list[Table], request: Request) -> Preset | None:
    return Preset({"date": []}, lists_some=True) if tables[0].format == _MARK else None


def _assessments(lines: dict[int, str], name: str, notes: Notes) -> pd.DataFrame:
    header = _HEADER.match(lines.pop(min(lines)))
    levels = [float(each) / 100 for each in re.findall(r"\d+\.?\d*", header[2])] if header else []
    if not (header and levels and len(levels) == int(header[1])):
        raise SactkError(
            f"{name}, row 1: QU= does not have as many levels as NQ= says. Correct one."
        )
    check_shape(name, len(lines) * len(levels))
    rows, index = [], []
    for number, (expert, person, item, question), axis, rest in _split(
        lines, name, (5, 14, 19, 34)
    ):
        values = rest.split()[: len(levels)]
        if len(values) < len(levels) or not all(map(_NUMBER.fullmatch, values)):
            raise SactkError(
                f"{name}, row {number}: {len(levels)} numbers must follow the scale. Correct it."
            )
        rows += [
            (item, question, expert, person, axis, *pair)
            for pair in zip(levels, map(float, values), strict=True)
        ]
        index += [number] * len(levels)
    columns = ["item", "question", "expert", "forecaster", "axis", "quantile_level", "value"]
    frame = pd.DataFrame(rows, index, columns)
    frame = _with_distinct(_with_distinct(frame, "question", "item"), "forecaster", "expert")
    # As in Excalibur, one missing quantile voids the answer.
    blank = frame["value"].between(*_MISSING).groupby(level=0).transform("any").to_numpy(bool)
    if blank.any():
        count = counted(frame.index[blank].nunique(), "answer")
        notes.announce(
            f"{name}: left out {count} marked as missing (first in row {frame.index[blank][0]})."
        )
    return frame[~blank]


def _outcomes(lines: dict[int, str], name: str) -> pd.DataFrame:
    rows = {}
    for number, (item, question, value), _, title in _split(lines, name, (5, 20, 35)):
        if not _NUMBER.fullmatch(value):
            raise SactkError(f"{name}, row {number}: {value!r} is not a number. Correct it.")
        outcome = np.nan if _MISSING[0] <= float(value) <= _MISSING[1] else float(value)
        rows[number] = item, question, outcome, title.strip()
    frame = pd.DataFrame(rows.values(), list(rows), ["item", "question", "outcome", "title"])
    return _with_distinct(frame, "question", "item")


def _split(
    lines: dict[int, str], name: str, ends: tuple[int, ...]
) -> Iterator[tuple[int, list[str], str, str]]:
    """Each line's number, its fields before the scale, its axis, and what follows."""
    for number, line in lines.items():
        line = line[:_LONGEST_LINE].strip('"')
        # Some releases write numbers with fewer digits.
        if scale := _SCALE.match(line, ends[-1]) or _SCALE.match(line, ends[-1] - 2):
            edges = (0, *ends[:-1], scale.start())
            fields = [line[start:stop].strip() for start, stop in itertools.pairwise(edges)]
        else:  # an editor has changed the spaces
            scale = _SCALE.search(line)
            fields = line[: scale.start()].split() if scale else []
        if not (scale and len(fields) == len(ends) and fields[0].isdigit()):
            raise SactkError(
                f"{name}, row {number}: this is not in Excalibur's columns. Save the file from "
                "Excalibur again."
            )
        yield number, fields, "log" if scale[1].lower() == "log" else "linear", line[scale.end() :]


def _with_distinct(frame: pd.DataFrame, names: str, numbers: str) -> pd.DataFrame:
    """Names are cut short, so one that is shared or blank takes its number too."""
    is_shared = (frame.groupby(names)[numbers].transform("nunique") > 1) | (frame[names] == "")
    numbered = (frame[names] + " (" + frame[numbers] + ")").str.strip()
    return frame.assign(**{names: frame[names].mask(is_shared, numbered)}).drop(columns=numbers)


PLATFORM = Platform(adapt, parse=parse, companion=(".dtt", ".rls"))
