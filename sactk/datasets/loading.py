"""`sactk.datasets.load`: find or download a public data set, and read it."""

import os
import warnings
from pathlib import Path

from platformdirs import user_cache_path

from sactk.data.tournament import Tournament, with_notes
from sactk.datasets.catalogue import CATALOGUE, checksums
from sactk.errors import SactkError, require_choice
from sactk.io.reading.api import read
from sactk.io.writing import staged, write_csv

HOST = "https://raw.githubusercontent.com"
_TABLES = ("forecasts.csv", "questions.csv")


def load(name: str) -> Tournament:
    """A public data set, with its credit and licence among its notes.

    The first call downloads the publisher's files at a fixed commit, checks their hashes, and keeps
    the converted tables in your cache, which the variable `SACTK_CACHE` moves. If the variable
    `SACTK_DATA` names a folder that has the tables, those are read instead.

    Args:
        name: `acx-education`, `flares`, `knowledge`, `replication` or `spf-us`.

    Returns:
        The tournament.
    """
    require_choice("name", name, CATALOGUE)
    about = CATALOGUE[name]
    data = read(*(_tables_at_hand(name) or _converted(name)), step=about.step)
    credit = f"The forecasts are by {about.credit}, from {about.repository} on GitHub."
    return with_notes(data, [f"{credit} {about.licence}"])


def _tables_at_hand(name: str) -> tuple[Path, Path] | None:
    root = os.environ.get("SACTK_DATA")
    for folder in (Path(root, name), Path(root, "numeric", name)) if root else ():
        for forecasts in (folder / "forecasts.csv", folder / "forecasts.csv.gz"):
            if forecasts.is_file() and (folder / "questions.csv").is_file():
                return forecasts, folder / "questions.csv"
    return None


def _converted(name: str) -> tuple[Path, Path]:
    cache = Path(os.environ.get("SACTK_CACHE") or user_cache_path("sactk"))
    folder = cache / "datasets" / f"{name}-{CATALOGUE[name].commit[:7]}"
    if not all((folder / table).is_file() for table in _TABLES):
        _download(name, folder)
        with staged(folder, _TABLES) as scratch:
            for file, table in zip(_TABLES, CATALOGUE[name].convert(folder), strict=True):
                write_csv(table, scratch / file)
    return folder / _TABLES[0], folder / _TABLES[1]


def _download(name: str, folder: Path) -> None:
    """A file that is there already, with the right hash, needs no network."""
    with warnings.catch_warnings(action="ignore"):  # in a notebook, of widgets that it never uses
        import pooch

    about, files = CATALOGUE[name], checksums(name)
    addresses = {path: f"{HOST}/{about.repository}/{about.commit}/{path}" for path in files}
    for path, address in addresses.items():
        try:
            pooch.retrieve(address, files[path], Path(path).name, folder)
        except ValueError:
            raise SactkError(
                f"The file from {address} does not have the expected hash, so it was not used. A "
                "proxy may have changed it. Try again on another network."
            ) from None
        except OSError as error:  # which the errors of requests are too
            raise SactkError(
                f"Could not download the data set {name} ({type(error).__name__}). Save these "
                f"files in the folder {folder} under their own names, and load it again:\n"
                + "\n".join(addresses.values())
            ) from None
