"""Loading of the forecasts table and any questions table from whatever the user names."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from sactk.errors import SactkError
from sactk.io.hub.columns import ORACLE
from sactk.io.layout.names import header_score
from sactk.io.layout.picking import pick
from sactk.io.parsing.files import Loader, NoRows
from sactk.io.parsing.packing import File, open_files
from sactk.io.parsing.several import concatenated, expanded, is_path
from sactk.io.parsing.table import Notes, Table
from sactk.io.platforms.platform import Folder, Request
from sactk.io.platforms.registry import PLATFORMS

_BUNDLES = [platform.bundle for platform in PLATFORMS if platform.bundle]
_PARSERS = [platform.parse for platform in PLATFORMS if platform.parse]
_COMPANIONS = dict(platform.companion for platform in PLATFORMS if platform.companion)
_OF_QUESTIONS = ("question", "opened", "closed", "deadline", "outcome")


@dataclass(frozen=True)
class Inputs:
    """The sources of the forecasts and of the questions.

    They can be loaded more than once, since what comes through a pipe is kept.
    """

    forecasts: list[Any]
    questions: list[Any]

    @classmethod
    def of(cls, forecasts: Any, questions: Any) -> "Inputs":
        files = expanded(forecasts, but=questions)
        named = files, _companions(files) if questions is None else expanded(questions)
        return cls(*([*map(_kept, sources)] for sources in named))

    @property
    def path(self) -> Path | None:
        return Path(self.forecasts[0]).expanduser() if is_path(self.forecasts[0]) else None

    def load(self, request: Request) -> list[Table]:
        def score(*roles: str) -> Any:
            return partial(header_score, roles=roles, named=request.named)

        # A wide table's header need have no name that we know.
        telling = () if request.across else ("question", "date", "probability")
        loader = Loader(
            Notes(), score(*telling), request.encoding, request.skip_bad_rows, parsers=_PARSERS
        )
        bundled: list[Any] = []
        if self.path and len(self.forecasts) == 1 and (folder := _folder_of(self.path)):
            table = folder.load(self.path, loader, request)
        elif request.designated or request.as_of:
            option = "designated" if request.designated else "as_of"
            raise SactkError(f"The option {option} is for a forecast hub's folder. Drop it.")
        else:
            tables, forecast_loader = [], replace(loader, row_names=bool(request.across))
            for files in map(_opened, self.forecasts):
                # Taking a file off the list lets its bytes go as soon as they are text.
                tables.append(forecast_loader.load(files.pop(0), "forecasts"))
                bundled += files
            table = concatenated(tables)
            pick(table, request.picks)
        loader = replace(loader, score=score(*_OF_QUESTIONS))
        tables = [*filter(None, (_questions_in(source, loader) for source in self.questions))]
        if bundled:
            table.bundled = concatenated([loader.load(source, "questions") for source in bundled])
        questions = concatenated(tables) if tables else table.bundled
        return [table, questions] if questions else [table]


def is_other_folder(source: Any) -> bool:
    """Whether a source is a folder that none of the PLATFORMS recognises."""
    if not (is_path(source) and _is_folder(source)):
        return False
    path = Path(source).expanduser()
    return not (_bundle_in(path) or _folder_of(path))


def _questions_in(source: Any, loader: Loader) -> Table | None:
    try:
        return loader.load(_opened(source)[-1], "questions")
    except NoRows as error:
        if ORACLE not in error.headers:
            raise
        loader.notes.announce(f"{error} So no question has an outcome yet.")
        return None


def _companions(sources: list[Any]) -> list[Path]:
    """The files that lie beside these with their outcomes, in a format that has such pairs."""
    paths = (Path(source).expanduser() for source in sources if is_path(source))
    spellings = (
        [path.with_suffix(suffix), path.with_suffix(suffix.upper())]
        for path in paths
        if (suffix := _COMPANIONS.get(path.suffix.lower()))
    )
    return [found for each in spellings for found in [p for p in each if _is(Path.is_file, p)][:1]]


def _kept(source: Any) -> Any:
    if is_path(source) and (str(source) == "-" or _is(Path.is_fifo, source)):
        return tuple(open_files(source, _BUNDLES))
    return source


def _opened(source: Any) -> list[Any]:
    if isinstance(source, tuple) and source and isinstance(source[0], File):
        return [*source]
    if not is_path(source):
        return [source]
    if not _is_folder(source):
        return [*open_files(source, _BUNDLES)]
    if not (bundle := _bundle_in(Path(source).expanduser())):
        raise SactkError(
            f"{source} is a folder. Name its files with a pattern, as in {source}/*.csv."
        )
    return [*bundle]


def _is(test: Any, source: Any) -> bool:
    try:
        return bool(test(Path(source).expanduser()))
    except (OSError, ValueError, RuntimeError):  # reading it will say why
        return False


def _is_folder(source: Any) -> bool:
    return _is(Path.is_dir, source)


def _bundle_in(folder: Path) -> list[Path]:
    candidates = ([folder / name for name in bundle] for bundle in _BUNDLES)
    return next((paths for paths in candidates if all(map(Path.is_file, paths))), [])


def _folder_of(path: Path) -> Folder | None:
    folders = (platform.folder for platform in PLATFORMS if platform.folder and _is_folder(path))
    return next((folder for folder in folders if folder.recognises(path)), None)
