"""The kinds of file that users save, each with every version that has been released."""

from sactk.storage import upgrades, version1, version2, version3, version4
from sactk.storage.container import Format

MODEL = Format(
    "model",
    version4.Model,
    earlier=[
        (version1.Model, upgrades.model_from_1),
        (version2.Model, upgrades.model_from_2),
        (version3.Model, upgrades.model_from_3),
    ],
)
STREAM = Format(
    "stream",
    version4.Stream,
    earlier=[
        (version1.Stream, upgrades.stream_from_1),
        (version2.Stream, upgrades.stream_from_2),
        (version3.Stream, upgrades.stream_from_3),
    ],
)
