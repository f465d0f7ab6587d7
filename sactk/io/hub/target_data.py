"""Loading of the tables in a hub's folder target-data."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

from sactk.data import limits
from sactk.errors import SactkError
from sactk.io.hub.columns import OBSERVATION, VALUE
from sactk.io.hub.config import Config
from sactk.io.hub.files import SUFFIXES, Part, joined, read_part
from sactk.io.layout.names import key, matching
from sactk.io.parsing.files import Loader, NoRows
from sactk.io.parsing.table import Table

FOLDER = "target-data"


def date_names(config: Config) -> list[str]:
    """The names under which the date of an observation is sought there."""
    return list(dict.fromkeys([*config.date_column, *config.target_dates, "date", "truth_date"]))


def date_column(table: Table, config: Config) -> str | None:
    return next(iter(matching(table.frame, date_names(config))), None)


@dataclass(frozen=True)
class TargetData:
    """Each table is loaded when it is first needed. Without a hub's folder there are none."""

    config: Config
    targets: Collection[str]
    loader: Loader

    @cached_property
    def oracle(self) -> Table | None:
        root = self.config.root
        return _load_dataset(root, "oracle-output", self.loader) if root else None

    @cached_property
    def series(self) -> Table | None:
        """In a hub that predates those two names, this is its tables of dates and values."""
        if not (root := self.config.root):
            return None
        if self.has_datasets:
            return _load_dataset(root, "time-series", self.loader)
        parts = list(_older_parts(self.config, self.targets, self.loader))
        label = str(parts[0].path if len(parts) == 1 else root / FOLDER)
        return joined(parts, label, self.loader.notes) if parts else None

    @property
    def has_datasets(self) -> bool:
        folder = Path(self.config.root or "", FOLDER)
        return any(any(folder.glob(f"{name}*")) for name in ("oracle-output", "time-series"))


def _load_dataset(root: Path, name: str, loader: Loader) -> Table | None:
    """The table target-data/NAME, or None if the hub lacks it or it has no rows yet.

    It is one file, or a folder whose subfolders may be named like key=value.
    """
    base = root / FOLDER / name
    files = (base.with_suffix(suffix) for suffix in (".csv", ".parquet", ".arrow", ".csv.gz"))
    paths = [*filter(Path.is_file, files)][:1]
    parts = []
    for path in paths or sorted(path for path in base.rglob("*") if path.suffix in SUFFIXES):
        folders = (part.split("=", 1) for part in path.relative_to(root).parts if "=" in part)
        try:
            part = read_part(path, loader)
        except NoRows:
            loader.notes.append(f"{path} has no rows yet.")
            continue
        parts.append(
            part.with_constants({n: unquote(t) for n, t in folders if n not in part.texts})
        )
        limits.check_shape(str(base), sum(len(part.rows) for part in parts))
    return joined(parts, str(paths[0] if paths else base), loader.notes) if parts else None


def _older_parts(config: Config, targets: Collection[str], loader: Loader) -> Iterator[Part]:
    for path in sorted(Path(config.root or "", FOLDER).glob("*")):
        if path.suffix not in SUFFIXES or path.name.startswith("."):
            continue
        try:
            part = read_part(path, loader)
        except SactkError as error:
            loader.notes.append(f"Took no outcomes from this file: {error}")
            continue
        dates, values = matching(part.texts, date_names(config)), (OBSERVATION, VALUE)
        if not (dates and (values_in := matching(part.numbers, values))):
            continue
        texts = {"date" if name == dates[0] else name: each for name, each in part.texts.items()}
        part = Part(path, part.rows, {OBSERVATION: part.numbers[values_in[0]]}, texts)
        named = sorted((each for each in targets if key(each) in key(path.stem)), key=len)
        if "target" in texts:
            yield part
        elif named or len(targets) == 1:
            yield part.with_constants({"target": (named or [*targets])[-1]})
