"""What is particular to format version 3, which only models have."""

from dataclasses import dataclass

from sactk.storage import version2


@dataclass(frozen=True)
class ResistantFilter:
    volatility_ratio: float
    disagreement: float
    volatility: float
    initial_variance: float
    pull: float


@dataclass(frozen=True)
class Predictor(version2.Predictor):
    # With it, the weighting's point has no fade, and a stream's weight rows end in log b and log s.
    resistant: ResistantFilter | None


@dataclass(frozen=True)
class Model(version2.Model):
    predictor: Predictor
