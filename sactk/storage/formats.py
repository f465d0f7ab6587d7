"""The kinds of file that users save, each with every version that has been released."""

from sactk.storage import upgrades, version1, version2
from sactk.storage.container import Format

MODEL = Format("model", version2.Model, earlier=[(version1.Model, upgrades.model_from_1)])
STREAM = Format("stream", version2.Stream, earlier=[(version1.Stream, upgrades.stream_from_1)])
