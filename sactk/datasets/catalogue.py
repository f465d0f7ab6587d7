"""The public data sets: where each is published, whose it is, and how it is converted."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from sactk.datasets import converters, spf
from sactk.datasets.converters import Tables

_NO_LICENCE = "The repository states no licence."


@dataclass(frozen=True)
class DataSet:
    repository: str  # on GitHub
    commit: str
    convert: Callable[[Path], Tables]  # from the folder of the publisher's files
    credit: str
    licence: str
    step: str = "day"


CATALOGUE = {
    "acx-education": DataSet(
        "jbreffle/acx-prediction-contest",
        "df31d0df977bfc0b8110af3ff763876ee4f1f577",
        converters.acx_education,
        "the entrants of Astral Codex Ten's 2023 prediction contest",
        _NO_LICENCE,
    ),
    "flares": DataSet(
        "TimoDimi/replication_DGJ20",
        "193cf2fd986544c42abd01a1c94de17f4fc04a0a",
        converters.flares,
        "the services compared by Leka et al. (2019), doi:10.7910/DVN/HYP74O",
        "The licence is CC0.",
    ),
    "knowledge": DataSet(
        "cran/metaggR",
        "6aec9ebb600f1f5278f3fe8800c530b03ec611f3",
        converters.knowledge,
        "the participants of Martinie, Wilkening and Howe (2020)",
        "The licence is GPL-2.",
    ),
    "replication": DataSet(
        "MichaelbGordon/PooledMarketR",
        "34270889d9fbff62b07a996271988ba2c8c0e9b3",
        converters.replication,
        "the respondents to four surveys pooled by Gordon et al. (2021)",
        _NO_LICENCE,
    ),
    "spf-us": DataSet(
        "jrenne/MRT_codes",
        "f6a29f0c6491d68a13162166404c0cd1ef1f76c5",
        spf.histograms,
        "the Survey of Professional Forecasters of the Federal Reserve Bank of Philadelphia",
        "The repository's licence is MIT.",
        step="quarter",
    ),
}


def checksums(name: str) -> dict[str, str]:
    """The SHA-256 of each of a set's files, by its path in the repository."""
    lines = resources.files("sactk.datasets").joinpath("checksums.txt").read_text().splitlines()
    return {path: digest for of_set, path, digest in map(str.split, lines) if of_set == name}
