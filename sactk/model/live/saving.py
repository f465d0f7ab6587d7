"""A stream's state to the saved format and back."""

import os

from sactk.model.live.predictor import Predictor
from sactk.model.live.state import StreamState
from sactk.storage import version2
from sactk.storage.container import fingerprint
from sactk.storage.formats import STREAM
from sactk.storage.recasting import recast


def save_stream(state: StreamState, path: str | os.PathLike[str]) -> None:
    STREAM.write(recast(state, version2.Stream), path)


def load_stream(path: str | os.PathLike[str]) -> StreamState:
    return recast(STREAM.read(path), StreamState)


def model_fingerprint(predictor: Predictor) -> str:
    """Saved streams hold this, so it must never change for a saved model."""
    return fingerprint([predictor.draws.location, predictor.calibration.draws.slope])
