"""What is particular to format version 3, which only models have."""

from dataclasses import dataclass

from numpy import ndarray

from sactk.storage import version2


@dataclass(frozen=True)
class ResistantFilter:
    volatility_ratio: float
    disagreement: float
    volatility: float
    initial_variance: float
    pull: float


@dataclass(frozen=True)
class TrackRecords(version2.TrackRecords):
    cluster: ndarray  # (questions,). These numbers stand in the field `question`.


@dataclass(frozen=True)
class Weighting(version2.Weighting):
    records: TrackRecords | None


@dataclass(frozen=True)
class Blend(version2.Blend):
    weighting: Weighting | None


@dataclass(frozen=True)
class Calibration(version2.Calibration):
    blend: Blend


@dataclass(frozen=True)
class Questions(version2.Questions):
    cluster: ndarray  # (questions,)
    kind: list[str]  # yes/no, named or ordered


@dataclass(frozen=True)
class Findings(version2.Findings):
    questions: Questions
    design_effect: float  # of the clusters, on the variance of an individual's bias


@dataclass(frozen=True)
class Predictor(version2.Predictor):
    calibration: Calibration
    # With it, the weighting's point has no fade, and a stream's weight rows end in log b and log s.
    resistant: ResistantFilter | None
    uses_order: bool  # of new data. A stream keeps a question's order among its profile's features.


@dataclass(frozen=True)
class Model(version2.Model):
    predictor: Predictor
    findings: Findings
