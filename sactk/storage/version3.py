"""What is particular to format version 3."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from numpy import ndarray

from sactk.storage import version2
from sactk.storage.common import Profile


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
    kind: list[str]  # yes/no, named, graded, ordered or numeric


@dataclass(frozen=True)
class Numeric:
    """Of the numeric questions, which have no rows in the findings' `belief`."""

    first_forecast: ndarray  # (questions,): its step
    quantiles: ndarray  # (each step from that on, the five scored levels), in the question's unit
    outcome: ndarray  # or NaN
    beyond: ndarray  # 1 or −1 where the outcome is only known to lie above or below that
    is_log: ndarray


@dataclass(frozen=True)
class SpreadCalibration:
    slope: ndarray
    shape: ndarray  # the tails, then the log factor on each of the three sources of scatter
    weighting: Weighting | None  # whose point has no fade
    draws: dict[str, ndarray]


@dataclass(frozen=True)
class Check(version2.Check):
    in_doubt: Sequence[str] = ()  # if it failed: probabilities, biases or intervals


@dataclass(frozen=True)
class Findings(version2.Findings):
    checks: Sequence[Check]
    numeric: Numeric | None
    questions: Questions
    design_effect: float  # of the clusters, on the variance of an individual's bias
    difficulty: dict[str, ndarray] = field(default_factory=dict)  # hardness: (questions,)


@dataclass(frozen=True)
class Predictor(version2.Predictor):
    calibration: Calibration
    # With it, the weighting's point has no fade, and a stream's weight rows end in log b and log s.
    resistant: ResistantFilter | None
    uses_order: bool  # of new data. A stream keeps a question's order among its profile's features.
    spread: SpreadCalibration | None
    is_numeric: ndarray  # (questions,)


@dataclass(frozen=True)
class Model(version2.Model):
    predictor: Predictor
    findings: Findings


@dataclass(frozen=True)
class NumericForecast:
    moment: int
    step: int
    ended: int | None
    # On the question's axis: at 0.001, the hubs' 23 levels and 0.999.
    quantiles: list[float]
    is_point: bool
    floor: float | None
    ceiling: float | None
    weight_row: list[float]  # its x, then its group's log b and log s


@dataclass(frozen=True)
class NumericQuestion:
    profile: Profile  # with any axis, range_min and range_max among its features
    terms: dict[str, ndarray]
    shared_bias: ndarray
    current: int
    standing: dict[str, NumericForecast]
    unnamed: int
    withdrawn: int | None


@dataclass(frozen=True)
class Stream(version2.Stream):
    numeric: dict[str, NumericQuestion]
