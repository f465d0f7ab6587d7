"""The schema of format version 2, which is the one written.

It takes from version 1 its conventions and the parts that are the same. Whatever belongs to a
formula is keyed by its left side, so that a new left side needs no new version.
"""

from dataclasses import dataclass

from numpy import ndarray

from sactk.storage.version1 import (
    Calendar,
    CalibrationTerms,
    Design,
    Diagnostics,
    Grid,
    Groups,
    Pair,
    Profile,
)


@dataclass(frozen=True)
class Priors:
    preset: str
    drift: Pair
    disagreement: Pair
    volatility: Pair
    drift_spread: Pair
    disagreement_spread: Pair
    volatility_spread: Pair
    initial: Pair
    effects: dict[str, float]
    forecaster_spread: Pair
    calibration: float
    calibration_terms: float
    intercept: float
    noise_floor: float


@dataclass(frozen=True)
class Structure:
    designs: dict[str, Design]
    bases: dict[str, ndarray]  # (design columns, coordinates), as is the next
    shared_bias_basis: ndarray
    average_row: ndarray  # (bias columns,)
    forecasters: list[str]


@dataclass(frozen=True)
class Draws:
    effects: dict[str, ndarray]  # (draws, design columns)
    forecaster: ndarray  # (draws, forecasters)
    forecaster_spread: ndarray  # (draws,)
    log_initial_sd: ndarray  # (draws,)
    question: ndarray  # (draws, 3, questions)
    location: ndarray  # (draws, 3)
    spread: ndarray  # (draws, 3)


@dataclass(frozen=True)
class Coefficients:
    slope: ndarray  # (draws, 1 + shared bias coordinates + slope coordinates), on the log scale
    offset: ndarray  # (draws, offset coordinates)
    blend: ndarray  # (draws, the targets' shares and then departures from the weighting's point)


@dataclass(frozen=True)
class TrackRecords:
    forecasters: list[str]
    questions: list[str]
    question: ndarray  # (scored views,), as are the next two
    forecaster: ndarray
    score: ndarray


@dataclass(frozen=True)
class Weighting:
    design: Design
    basis: ndarray  # (design columns, coordinates)
    records: TrackRecords | None
    point: ndarray  # (coordinates + 1,), with the fade last
    pool_share: float


@dataclass(frozen=True)
class Blend:
    targets: tuple[str, ...]
    weighting: Weighting | None
    row_order_is_recency: bool  # in the median, among forecasts that all share one moment


@dataclass(frozen=True)
class Calibration:
    terms: CalibrationTerms
    draws: Coefficients  # for the biases
    blend: Blend
    blended: Coefficients | None  # for the intervals, if those have their own
    centre: Coefficients | None  # likewise for the probabilities: a single draw


@dataclass(frozen=True)
class Bounds:
    low: float
    high: float
    shared: bool  # whether all of a question's options but one are together held at `low`


@dataclass(frozen=True)
class Censoring:
    bounds: Bounds  # 0 and 1 if nothing is censored
    resolution: float  # to which the forecasts were rounded, or 0


@dataclass(frozen=True)
class Predictor:
    calendar: Calendar
    clip: Bounds
    probability_scale: str  # fraction, percent or unsettled
    missing: str
    priors: Priors
    structure: Structure
    draws: Draws
    calibration: Calibration
    censoring: Censoring
    longest_gap: int  # in steps
    belief_inflation: float


@dataclass(frozen=True)
class SamplerReport:
    statistics: dict[str, ndarray]  # each (chains, draws)
    diagnostics: Diagnostics | None


@dataclass(frozen=True)
class Questions:
    names: list[str]
    titles: list[str]  # empty where there is none
    options: list[list[str]]  # none for yes/no
    first: ndarray  # (questions,): steps, as are the next two
    last: ndarray
    last_forecast: ndarray
    winner: ndarray  # the option that happened, with yes as 0, or −1
    rows: dict[str, ndarray]  # (questions, columns) or (idle or active, questions, columns)
    active_share: ndarray  # (questions,): of steps with a forecast
    shared_bias: ndarray  # (questions, coordinates)


@dataclass(frozen=True)
class States:
    draws: ndarray  # (draws, states)
    steps: ndarray  # (question, step or coordinate; states)


@dataclass(frozen=True)
class Check:
    topic: str
    name: str
    passed: bool
    detail: str
    remedy: str


@dataclass(frozen=True)
class Findings:
    headline: str
    notes: list[str]
    questions: Questions
    groups: Groups
    forecasters: Groups
    belief: dict[str, ndarray]  # probability, lower and upper, each (every step, options)
    states: States | None
    people_shifts: dict[str, ndarray]  # (draws of the calibration, design columns)
    histograms: ndarray | None  # (observed and then replicates, bins of probability)
    checks: list[Check]  # but for the sampler's, which follow from its diagnostics


@dataclass(frozen=True)
class Model:
    method: str
    engine: str
    seed: int
    calibrate_on: str
    predictor: Predictor
    sampler: SamplerReport
    findings: Findings


@dataclass(frozen=True)
class Bank:
    """On the stream's grid, arrays are (1, coordinates or 1, drifts, ratios)."""

    mean: ndarray
    loading: ndarray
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
    sums: list[float]  # its share of the question's, or none once its step is settled
    ended: int | None  # the first step in which it no longer stands
    step: int
    weight_row: list[float]  # (coordinates,), if the model has a weighting


@dataclass(frozen=True)
class LiveQuestion:
    profile: Profile
    options: list[str]
    terms: dict[str, ndarray]  # each (1,): u² when `idle` and when `active`
    shared_bias: ndarray  # (1, coordinates)
    bank: Bank  # up to the step `settled`
    settled: int
    current: int
    sums: ndarray  # the count, the squares, then (1 + coordinates, 1 + factors) flattened
    standing: dict[str, Forecast]
    censored: dict[str, list[float]]  # by person: log b, log s, then 1 + factors
    in_step: list[str]
    unnamed: int
    withdrawn: int | None  # the step of the latest withdrawal


@dataclass(frozen=True)
class Stream:
    model: str  # a fingerprint of the model's `location` and the `slope` of its calibration's draws
    grid: Grid
    announced: dict[str, Profile]
    questions: dict[str, LiveQuestion]
