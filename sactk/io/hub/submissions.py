"""Loading of the submissions in a hub's folder: those that are picked, and that can be read."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sactk.data import limits
from sactk.errors import SactkError, counted, listed
from sactk.io.hub import columns
from sactk.io.hub.columns import LABEL, MODEL, ROUND, TYPE, VALUE
from sactk.io.hub.config import ISO_DATE, METADATA, Config
from sactk.io.hub.files import SUFFIXES, Part, joined, read_part
from sactk.io.layout.names import key
from sactk.io.layout.picking import Pick, asked_by
from sactk.io.parsing.files import Loader
from sactk.io.parsing.table import Notes, Table

_OF_NAME = ("round", "model")  # the picks that a file's name settles


def load_output(
    folder: Path,
    loader: Loader,
    picks: Sequence[Pick],
    *,
    designated: bool = False,
    as_of: str | None = None,
) -> Table:
    """One table of the submissions."""
    config = Config.around(folder)
    picker, parts, broken, rows = _Picker(picks, config, designated), [], [], 0
    for path in sorted(config.output_folder.glob("*/*")):
        if path.suffix not in SUFFIXES or path.name.startswith("."):
            continue
        if as_of and re.match(ISO_DATE, path.name) and path.name[:10] > as_of:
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
    picker.report(str(folder), loader.notes)
    if not parts:
        why = f"none has {asked_by(picks)}" if picks else "it has no CSV, Parquet or Arrow file"
        why = "none is of a designated model" if designated and not picks else why
        why = f"none is dated by {as_of}" if as_of and not picks else why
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
    model = path.parent.name
    if not (named := re.match(rf"({ISO_DATE}|\w+)-{re.escape(model)}\.", path.name)):
        raise SactkError(f"{path} is not named ROUND-{model}, as its folder asks.")
    if not picker.takes_file(round_id := named[1], model):
        return None
    part, tasks = read_part(path, loader), config.in_round(round_id)
    task_ids = list({name: 0 for task in tasks for name in task.ids})
    if lacking := [
        n for n in (*task_ids, TYPE, LABEL, VALUE) if n not in part.texts | part.numbers
    ]:
        raise SactkError(f"{path} has no column {listed(lacking)}.")
    if tasks:  # any other column would pass for a task id
        part = replace(part, texts={name: part.texts[name] for name in (*task_ids, TYPE, LABEL)})
    constants, origin = {MODEL: model}, columns.origin_in(part.texts, config)
    if origin is None or (ROUND not in part.texts and not all(task.origin for task in tasks)):
        constants[ROUND] = round_id
    elif (others := set(part.texts[origin][1]) - {round_id}) and re.fullmatch(ISO_DATE, round_id):
        raise SactkError(f"{path} has the {origin} {listed(others, 3)}, and not {round_id}.")
    return picker.rows_of(part.with_constants(constants))


class _Picker:
    """Applies the options only, exclude and designated, and remembers what it has seen."""

    def __init__(self, picks: Sequence[Pick], config: Config, designated: bool) -> None:
        origins = {key(task.origin or "") for task in config.tasks}
        aliases = dict.fromkeys(origins | {"round", key(ROUND)}, "round")
        aliases |= dict.fromkeys(("model", key(MODEL), "forecaster"), "model")
        self._seen: dict[Pick, dict[str, bool]] = {
            replace(each, column=aliases.get(key(each.column), each.column)): {} for each in picks
        }
        self._headers: dict[str, None] = {}
        self._config, self._designated = config, designated
        self._is_designated: dict[str, bool | None] = {}

    def _keeps(self, pick: Pick, text: str) -> bool:
        if text not in (seen := self._seen[pick]):
            seen[text] = bool(pick.keeps([text])[0])
        return seen[text]

    def takes_file(self, round_id: str, model: str) -> bool:
        stated = dict(zip(_OF_NAME, (round_id, model), strict=True))
        # Every pick sees the name, so that it can tell a typo.
        if not all([self._keeps(p, stated[p.column]) for p in self._seen if p.column in stated]):  # noqa: C419
            return False
        if model in self._config.ensembles:
            return True
        metadata = self._config.models.get(model)
        self._is_designated[model] = metadata.is_designated if metadata else None
        return not (self._designated and self._is_designated[model] is False)

    def rows_of(self, part: Part) -> Part | None:
        self._headers |= dict.fromkeys(part.texts)
        kept, by_key = np.ones(len(part.rows), bool), {key(n): t for n, t in part.texts.items()}
        for pick in (each for each in self._seen if each.column not in _OF_NAME):
            codes, texts = by_key.get(key(pick.column), (0, [""]))
            kept &= np.array([self._keeps(pick, text) for text in texts])[codes]
        return part if kept.all() else part[kept] if kept.any() else None

    def report(self, source: str, notes: Notes) -> None:
        for pick, seen in self._seen.items():
            if pick.column not in _OF_NAME and self._headers:
                pick.header_in([*self._headers, *_OF_NAME], source)
            if seen:
                pick.check_found(seen, source, notes)
            if pick.option == "exclude" and (lost := [text for text in seen if not seen[text]]):
                notes.append(f"The option exclude left out the {pick.column} {listed(lost)}.")
        others, unknown = (
            [name for name, flag in self._is_designated.items() if flag is each]
            for each in (False, None)
        )
        which = f"{counted(len(others), 'model')} that {METADATA} does not designate"
        if others and self._designated:
            notes.append(f"Left out {which} ({listed(others, 20)}).")
        elif others:
            notes.announce(
                f"Pooled {which} ({listed(others, 20)}). To leave such models out, set the option "
                "designated (--designated)."
            )
        if unknown and self._designated:
            notes.announce(
                f"Pooled {counted(len(unknown), 'model')} of which {METADATA} does not say if it "
                f"is designated ({listed(unknown, 20)}). To leave one out, set the option exclude."
            )
