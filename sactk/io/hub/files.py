"""A hub's many files as one table, whose text is stored once for each distinct value."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints
from sactk.data import limits
from sactk.errors import SactkError, counted, listed
from sactk.io.hub import columns
from sactk.io.hub.columns import LABEL, MODEL, NUMBERS, ROUND, TYPE, VALUE
from sactk.io.hub.config import Config
from sactk.io.layout.names import key
from sactk.io.layout.picking import Only, accepted, check_found, header_for
from sactk.io.parsing.files import Loader, check_parquet
from sactk.io.parsing.packing import check_size
from sactk.io.parsing.quantities import required_quantities
from sactk.io.parsing.table import FileNames, Notes, Table

SUFFIXES = (".csv", ".parquet", ".gz", ".arrow", ".zip")
_BLOCK = 2**24  # bytes


@dataclass(frozen=True)
class Part:
    """The columns of one of a hub's files."""

    path: Path
    rows: Ints  # their numbers
    numbers: dict[str, Floats]
    texts: dict[str, tuple[Ints, list[str]]]  # each row's code, and the texts

    def __getitem__(self, kept: Bools) -> "Part":
        numbers = {name: values[kept] for name, values in self.numbers.items()}
        texts = {name: (codes[kept], labels) for name, (codes, labels) in self.texts.items()}
        return Part(self.path, self.rows[kept], numbers, texts)

    def with_constants(self, constants: Mapping[str, str]) -> "Part":
        codes = np.zeros(len(self.rows), np.int8)
        return replace(self, texts=self.texts | {n: (codes, [t]) for n, t in constants.items()})


def read_part(path: Path, loader: Loader) -> Part:
    """Read one file through Arrow if possible, and otherwise through the usual reader.

    Arrow is many times faster, and the usual reader knows more forms and explains a fault.
    """
    if part := _through_arrow(path):
        return part
    table = replace(loader, notes=Notes(), score=_header_score).load(path, "table")
    if table.unusable:
        raise SactkError(next(iter(table.unusable.values())))
    everywhere, numbers, texts = np.ones(len(table.frame), bool), {}, {}
    for header in table.frame:
        if header in NUMBERS:
            numbers[header] = required_quantities(table, header, everywhere)
        else:
            cells = table.cells(header)
            texts[header] = cells.codes % len(cells.texts), [*map(columns.cleaned, cells.texts)]
    return Part(path, table.frame.index.to_numpy(), numbers, texts)


def _header_score(row: Sequence[str]) -> int:
    return len({TYPE, LABEL, *NUMBERS} & set(row))


def _through_arrow(path: Path) -> Part | None:
    try:
        import pyarrow as pa
        from pyarrow import csv, parquet
    except ImportError:  # as on Windows on ARM
        return None
    coded_text = pa.dictionary(pa.int32(), pa.string())
    try:
        check_size(path.stat().st_size, str(path))
        if path.suffix == ".parquet":
            check_parquet(file := parquet.ParquetFile(path), str(path))
            table, first = file.read(use_threads=False), 1
        elif path.suffix == ".csv" and path.stat().st_size < 16 * _BLOCK:
            with path.open(encoding="utf-8-sig") as text:
                headers = text.readline(10_000).strip().replace('"', "").split(",")
            types: dict[str, Any] = {
                h: pa.float64() if h in NUMBERS else coded_text for h in headers
            }
            reading = csv.ReadOptions(use_threads=False, block_size=_BLOCK)
            converting = csv.ConvertOptions(column_types=types)
            table, first = csv.read_csv(path, reading, convert_options=converting), 2
        else:
            return None
        names = table.column_names
        if len(set(names)) < len(names) or not (set(names) & set(NUMBERS) and len(table)):
            return None
        numbers, texts = {}, {}
        for name in filter(None, names):
            if name in NUMBERS:
                numbers[name] = table[name].cast(pa.float64()).to_numpy()
            else:
                coded = table[name].combine_chunks()
                if coded.type != coded_text or coded.null_count:
                    coded = coded.cast(pa.string()).dictionary_encode("encode")
                labels = [*map(columns.cleaned, coded.dictionary.to_pylist())]
                codes = coded.indices.to_numpy().astype(np.min_scalar_type(len(labels)))
                texts[name.strip()] = codes, labels
    except (pa.ArrowException, OSError, UnicodeError):
        return None
    return Part(path, np.arange(first, first + len(table), dtype=np.int32), numbers, texts)


def joined(parts: Sequence[Part], label: str, notes: Notes) -> Table:
    """The files concatenated into one table. A column that a file lacks is blank there."""
    source = FileNames.of(label, [str(p.path) for p in parts], [p.rows[-1] for p in parts])
    frame: dict[str, Any] = {}
    for name in dict.fromkeys(name for part in parts for name in part.texts):
        place: dict[str, int] = {}
        codes = []
        for part in parts:
            part_codes, texts = part.texts.get(name) or (np.zeros(len(part.rows), np.int8), [""])
            codes.append(
                np.array([place.setdefault(t, len(place)) for t in texts], np.int32)[part_codes]
            )
        frame[name] = columns.categorical(np.concatenate(codes), list(place))
    for name in dict.fromkeys(name for part in parts for name in part.numbers):
        frame[name] = np.concatenate([p.numbers.get(name, np.nan * p.rows) for p in parts])
    index = np.concatenate([p.rows + start for p, start in zip(parts, source.starts, strict=True)])
    return Table(pd.DataFrame(frame, index, copy=False), source, notes)


def load_output(folder: Path, loader: Loader, only: Only) -> Table:
    """One table of every submission, or of those that `only` picks, less any unreadable ones."""
    config = Config.around(folder)
    picker, parts, broken, rows = _Picker(only, config), [], [], 0
    for path in sorted(config.output_folder.glob("*/*")):
        if path.suffix not in SUFFIXES or path.name.startswith("."):
            continue
        try:
            if part := _submission(path, loader, config, picker):
                parts.append(part)
                rows += len(part.rows)
        except SactkError as error:
            broken.append(str(error))
        if rows > limits.MAX_ROWS:
            raise SactkError(
                f"{folder} has over {limits.MAX_ROWS:,} rows, the limit. Pick some targets, "
                "places or rounds with the option only."
            )
    picker.check(str(folder))
    if not parts:
        why = "none has all that the option only asks for" if only else "it has no CSV or Parquet"
        raise SactkError(
            f"No submission could be read in {config.output_folder}: "
            + (broken[0] if broken else f"{why}.")
        )
    announce_broken(broken, loader.notes)
    return joined(parts, str(config.output_folder), loader.notes)


def announce_broken(faults: Sequence[str], notes: Notes) -> None:
    if faults:
        count = counted(len(faults), "broken submission")
        notes.announce(f"Skipped {count}:" + "".join(f"\n  {fault}" for fault in faults))


def _submission(path: Path, loader: Loader, config: Config, picker: "_Picker") -> Part | None:
    named = columns.FILE_NAME.match(path.name)
    if not named or named["model"] != path.parent.name:
        raise SactkError(f"{path} is not named ROUND-{path.parent.name}, as its folder asks.")
    round_id = named["round"]
    if not picker.takes_file(round_id, named["model"]):
        return None
    part, tasks = read_part(path, loader), config.in_round(round_id)
    task_ids = list({name: 0 for task in tasks for name in task.ids})
    if lacking := [
        n for n in (*task_ids, TYPE, LABEL, VALUE) if n not in part.texts | part.numbers
    ]:
        raise SactkError(f"{path} has no column {listed(lacking)}.")
    if tasks:  # any other column would pass for a task id
        part = replace(part, texts={name: part.texts[name] for name in (*task_ids, TYPE, LABEL)})
    constants, origin = {MODEL: named["model"]}, columns.origin_in(part.texts, config)
    if origin is None:
        constants[ROUND] = round_id
    elif others := set(part.texts[origin][1]) - {round_id}:
        is_dated = re.fullmatch(columns.ISO_DATE, round_id)
        if is_dated and all(task.origin for task in tasks):
            raise SactkError(f"{path} has the {origin} {listed(others, 3)}, and not {round_id}.")
    return picker.rows_of(part.with_constants(constants))


class _Picker:
    """A filter for the option `only`, in which `round` and `model` come from a file's name."""

    def __init__(self, only: Only, config: Config) -> None:
        origins = {key(task.origin or "") for task in config.tasks}
        aliases = dict.fromkeys(origins | {"round", key(ROUND)}, "round")
        aliases |= dict.fromkeys(("model", key(MODEL), "forecaster"), "model")
        self._only = {aliases.get(key(name), name): wanted for name, wanted in only.items()}
        self._seen: dict[str, dict[str, bool]] = {name: {} for name in self._only}
        self._headers: dict[str, None] = {}

    def _accepts(self, name: str) -> Callable[[str], bool]:
        def accepts(text: str) -> bool:
            if text not in (seen := self._seen[name]):
                seen[text] = bool(accepted([text], self._only[name])[0])
            return seen[text]

        return accepts

    def takes_file(self, round_id: str, model: str) -> bool:
        pairs = (("round", round_id), ("model", model))
        return all([self._accepts(name)(text) for name, text in pairs if name in self._only])  # noqa: C419

    def rows_of(self, part: Part) -> Part | None:
        self._headers |= dict.fromkeys(part.texts)
        kept, by_key = np.ones(len(part.rows), bool), {key(n): t for n, t in part.texts.items()}
        for name in self._only.keys() - {"round", "model"}:
            codes, texts = by_key.get(key(name), (0, [""]))
            kept &= np.array([*map(self._accepts(name), texts)])[codes]
        return part if kept.all() else part[kept] if kept.any() else None

    def check(self, source: str) -> None:
        for name, wanted in self._only.items():
            if name not in ("round", "model") and self._headers:
                header_for(name, [*self._headers, "round", "model"], source)
            if self._seen[name]:
                check_found(name, wanted, self._seen[name], source)


def load_target(root: Path, name: str, loader: Loader) -> Table | None:
    """The table target-data/NAME, or None if the hub lacks it.

    It is one file, or a folder whose subfolders may be named like key=value.
    """
    base = root / "target-data" / name
    files = [*(base.with_suffix(suffix) for suffix in SUFFIXES[:2]), base.with_suffix(".csv.gz")]
    paths = [*filter(Path.is_file, files)][:1]
    parts = []
    for path in paths or sorted(path for path in base.rglob("*") if path.suffix in SUFFIXES):
        folders = (part.split("=", 1) for part in path.relative_to(root).parts if "=" in part)
        part = read_part(path, loader)
        parts.append(
            part.with_constants({n: unquote(t) for n, t in folders if n not in part.texts})
        )
        limits.check_shape(str(base), sum(len(part.rows) for part in parts))
    return joined(parts, str(paths[0] if paths else base), loader.notes) if parts else None
