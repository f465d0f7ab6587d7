"""What is particular to format version 1. It is released, so nothing here may change."""

from dataclasses import dataclass

from numpy import ndarray

from sactk.storage import common
from sactk.storage.common import (
    Calendar,
    CalibrationTerms,
    Design,
    Diagnostics,
    Grid,
    Pair,
    Profile,
)


@dataclass(frozen=True)
class Priors(common.Priors):
    bias: float
    noise_terms: float
    volatility_terms: float


@dataclass(frozen=True)
class Sampled:
    bias: Design
    noise: Design
    volatility: Design
    bias_basis: ndarray  # (design columns, coordinates), as are the next three
    noise_basis: ndarray
    volatility_basis: ndarray
    shared_bias_basis: ndarray
    average_row: ndarray  # (bias columns,)
    forecasters: list[str]


@dataclass(frozen=True)
class Draws(common.Draws):
    bias: ndarray  # (draws, design columns), as are the next two
    noise: ndarray
    volatility: ndarray


@dataclass(frozen=True)
class Calibration:
    terms: CalibrationTerms
    slope: ndarray  # (draws, 1 + shared bias coordinates + slope coordinates), on the log scale
    offset: ndarray  # (draws, offset coordinates)
    blend: ndarray  # (draws,) under auto, else empty


@dataclass(frozen=True)
class Predictor:
    calendar: Calendar
    clip: Pair
    missing: str
    priors: Priors
    sampled: Sampled
    draws: Draws
    calibration: Calibration


@dataclass(frozen=True)
class Sample:
    statistics: dict[str, ndarray]  # each (chains, draws)
    diagnostics: Diagnostics | None
    calibration: ndarray | None  # under bsac: a copy of the calibration's slope and offset
    states: ndarray | None  # (draws, states)


@dataclass(frozen=True)
class Questions(common.Questions):
    noise_rows: ndarray  # (questions, design columns)
    volatility_rows: ndarray  # (idle or active, questions, design columns)


@dataclass(frozen=True)
class Findings(common.Findings):
    questions: Questions
    state_steps: ndarray | None  # (question, step or coordinate; states)


@dataclass(frozen=True)
class Model(common.Model):
    cautions: list[str]
    predictor: Predictor
    sample: Sample
    findings: Findings


# The files do not hold it, since every stream of this version has the same.
GRID = Grid(drifts=15, ratios=33, drift_reach=5, ratio_reach=6.5, bend=1.5)


@dataclass(frozen=True)
class Bank(common.Bank):
    carried: ndarray  # the loading on X_0


@dataclass(frozen=True)
class Forecast:
    moment: int  # microseconds since 1970, or the step
    probabilities: list[float]
    evidence: list[float]  # its share of the question's, or none once its step is past


@dataclass(frozen=True)
class LiveQuestion(common.LiveQuestion):
    volatility: ndarray  # u² when idle and when active
    state: Bank  # up to the step `settled`
    evidence: ndarray  # the count, the squares, then (1 + coordinates, 1 + factors) flattened
    standing: dict[str, Forecast]


@dataclass(frozen=True)
class Stream:
    model: str  # a fingerprint of the model's `location` and calibration `slope`
    announced: dict[str, Profile]
    questions: dict[str, LiveQuestion]
