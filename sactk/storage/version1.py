"""The schema of format version 1. It is released, so nothing here may change.

Steps count from 1970 in the calendar's unit, or are the user's own numbers. Threes are in the
order log γ, log σ, log τ. Draws run chain after chain, with the average forecaster at b = 1.
"""

from dataclasses import dataclass
from typing import Any

from numpy import ndarray

Pair = tuple[float, float]


@dataclass(frozen=True)
class Calendar:
    step: str
    numbered: bool
    timezone: str


@dataclass(frozen=True)
class Priors:
    """docs/model.md defines each."""

    preset: str
    drift: Pair
    disagreement: Pair
    volatility: Pair
    drift_spread: Pair
    disagreement_spread: Pair
    volatility_spread: Pair
    initial: Pair
    forecaster_spread: Pair
    bias: float
    noise_terms: float
    volatility_terms: float
    calibration: float
    calibration_terms: float
    intercept: float
    noise_floor: float


@dataclass(frozen=True)
class Factor:
    text: str
    is_name: bool
    levels: list[str]  # none for a number
    shares: list[float]  # of the data, for each level
    reference: int
    state: list[float]  # what center and scale learnt


@dataclass(frozen=True)
class Design:
    text: str
    factors: list[Factor]
    recipe: list[list[list[int]]]  # each column as a product of [factor, level or −1]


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
class Draws:
    bias: ndarray  # (draws, design columns), as are the next two
    noise: ndarray
    volatility: ndarray
    forecaster: ndarray  # (draws, forecasters)
    forecaster_spread: ndarray  # (draws,)
    log_initial_sd: ndarray  # (draws,)
    question: ndarray  # (draws, 3, questions)
    location: ndarray  # (draws, 3)
    spread: ndarray  # (draws, 3)


@dataclass(frozen=True)
class CalibrationTerms:
    design: Design
    slope_basis: ndarray  # (design columns, coordinates)
    offset_basis: ndarray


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
class Diagnostics:
    rhat_shared: float
    rhat: float
    ess_shared: float
    ess: float
    divergent: float


@dataclass(frozen=True)
class Sample:
    statistics: dict[str, ndarray]  # each (chains, draws)
    diagnostics: Diagnostics | None
    calibration: ndarray | None  # under bsac: a copy of the calibration's slope and offset
    states: ndarray | None  # (draws, states)


@dataclass(frozen=True)
class Questions:
    names: list[str]
    options: list[list[str]]  # none for yes/no
    first: ndarray  # (questions,): steps, as are the next two
    last: ndarray
    last_forecast: ndarray
    winner: ndarray  # the option that happened, with yes as 0, or −1
    noise_rows: ndarray  # (questions, design columns)
    volatility_rows: ndarray  # (idle or active, questions, design columns)
    active_share: ndarray  # (questions,): of steps with a forecast
    shared_bias: ndarray  # (questions, coordinates)


@dataclass(frozen=True)
class Groups:
    names: list[str]
    rows: ndarray  # (groups, bias columns)
    shared_bias: ndarray  # (groups, coordinates)
    forecasts: ndarray  # (groups,)


@dataclass(frozen=True)
class Findings:
    headline: str
    notes: list[str]
    questions: Questions
    groups: Groups
    forecasters: Groups
    belief: dict[str, ndarray]  # probability, lower and upper, each (every step, options)
    state_steps: ndarray | None  # (question, step or coordinate; states)


@dataclass(frozen=True)
class Model:
    method: str
    engine: str
    seed: int
    calibrate_on: str
    cautions: list[str]
    predictor: Predictor
    sample: Sample
    findings: Findings


@dataclass(frozen=True)
class Grid:
    """Where the bank's filters sit. docs/derivations.md gives the points."""

    drifts: int
    ratios: int
    drift_reach: float
    ratio_reach: float
    bend: float


# The files do not hold it, since every stream of this version has the same.
GRID = Grid(drifts=15, ratios=33, drift_reach=5, ratio_reach=6.5, bend=1.5)


@dataclass(frozen=True)
class Profile:
    opened: int | None
    deadline: int | None
    features: dict[str, Any]


@dataclass(frozen=True)
class Bank:
    """On the grid, arrays are (1, coordinates or 1, drifts, ratios)."""

    mean: ndarray
    carried: ndarray  # the loading on X_0
    variance: ndarray
    squares: ndarray
    linear: ndarray
    quadratic: ndarray
    log_determinant: ndarray
    count: ndarray  # (1,)
    sensitivity: ndarray  # (1, coordinates, factors)


@dataclass(frozen=True)
class Forecast:
    moment: int  # microseconds since 1970, or the step
    probabilities: list[float]
    evidence: list[float]  # its share of the question's, or none once its step is settled


@dataclass(frozen=True)
class LiveQuestion:
    profile: Profile
    options: list[str]
    volatility: ndarray  # u² when idle and when active
    shared_bias: ndarray  # (1, coordinates)
    state: Bank  # up to the step `settled`
    settled: int
    current: int
    evidence: ndarray  # the count, the squares, then (1 + coordinates, 1 + factors) flattened
    standing: dict[str, Forecast]
    in_step: list[str]
    unnamed: int


@dataclass(frozen=True)
class Stream:
    model: str  # a fingerprint of the model's `location` and calibration `slope`
    announced: dict[str, Profile]
    questions: dict[str, LiveQuestion]
