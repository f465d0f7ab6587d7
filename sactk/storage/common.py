"""The parts of the saved format that its versions share. They are released, and cannot change.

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
class CalibrationTerms:
    design: Design
    slope_basis: ndarray  # (design columns, coordinates)
    offset_basis: ndarray


@dataclass(frozen=True)
class Diagnostics:
    rhat_shared: float
    rhat: float
    ess_shared: float
    ess: float
    divergent: float  # share of transitions


@dataclass(frozen=True)
class Groups:
    """Rows of the bias design to report on, and their part in the calibration's slope."""

    names: list[str]
    rows: ndarray  # (groups, bias columns)
    shared_bias: ndarray  # (groups, coordinates)
    forecasts: ndarray  # (groups,)


@dataclass(frozen=True)
class Grid:
    """Where the grid's filters sit. docs/derivations.md gives the points."""

    drifts: int
    ratios: int
    drift_reach: float
    ratio_reach: float
    bend: float


@dataclass(frozen=True)
class Profile:
    """What is known of a question: the steps of its opening and deadline, and its features."""

    opened: int | None
    deadline: int | None
    features: dict[str, Any]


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
    calibration: float
    calibration_terms: float
    intercept: float
    noise_floor: float


@dataclass(frozen=True)
class Draws:
    forecaster: ndarray  # (draws, forecasters)
    forecaster_spread: ndarray  # (draws,)
    log_initial_sd: ndarray  # (draws,)
    question: ndarray  # (draws, 3, questions)
    location: ndarray  # (draws, 3)
    spread: ndarray  # (draws, 3)


@dataclass(frozen=True)
class Questions:
    names: list[str]
    options: list[list[str]]  # none for yes/no
    first: ndarray  # (questions,): steps, as are the next two
    last: ndarray
    last_forecast: ndarray
    winner: ndarray  # the option that happened, with yes as 0, or −1
    active_share: ndarray  # (questions,): of steps with a forecast
    shared_bias: ndarray  # (questions, coordinates)


@dataclass(frozen=True)
class Findings:
    headline: str
    notes: list[str]
    groups: Groups
    forecasters: Groups
    belief: dict[str, ndarray]  # probability, lower and upper, each (every step, options)


@dataclass(frozen=True)
class Model:
    method: str
    engine: str
    seed: int
    calibrate_on: str


@dataclass(frozen=True)
class Bank:
    """The state of the grid filter. On the grid, arrays are (1, coordinates or 1, γ, τ/σ)."""

    mean: ndarray
    variance: ndarray
    squares: ndarray
    linear: ndarray
    quadratic: ndarray
    log_determinant: ndarray
    count: ndarray  # (1,)
    sensitivity: ndarray  # (1, coordinates, factors)


@dataclass(frozen=True)
class LiveQuestion:
    profile: Profile
    options: list[str]
    shared_bias: ndarray  # (1, coordinates)
    settled: int  # the last step that the filters have taken in
    current: int
    in_step: list[str]
    unnamed: int
