"""What is particular to format version 2. It is released, so nothing here may change.

Whatever belongs to a formula is keyed by its left side, so a new left side needs no new version.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy import ndarray

from sactk.storage import common
from sactk.storage.common import Calendar, CalibrationTerms, Design, Diagnostics, Grid, Profile


@dataclass(frozen=True)
class Priors(common.Priors):
    effects: dict[str, float]


@dataclass(frozen=True)
class Structure:
    designs: dict[str, Design]
    bases: dict[str, ndarray]  # (design columns, coordinates), as is the next
    shared_bias_basis: ndarray
    average_row: ndarray  # (bias columns,)
    forecasters: list[str]


@dataclass(frozen=True)
class Draws(common.Draws):
    effects: dict[str, ndarray]  # (draws, design columns)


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
class Questions(common.Questions):
    titles: list[str]  # empty where there is none
    rows: dict[str, ndarray]  # (questions, columns) or (idle or active, questions, columns)


@dataclass(frozen=True)
class States:
    """Stan's draws of X."""

    draws: ndarray  # (draws, states)
    steps: ndarray  # (question, step or coordinate; states)


@dataclass(frozen=True)
class Check:
    topic: str  # sampler, forecasts, people or outcomes
    name: str
    passed: bool
    detail: str  # what was found; if it failed, also what that puts in doubt
    remedy: str  # empty if it passed


@dataclass(frozen=True)
class Findings(common.Findings):
    questions: Questions
    states: States | None
    # By side, (draws of the calibration, design columns): what makes the effects cluster-robust.
    people_shifts: dict[str, ndarray]
    histograms: ndarray | None  # (observed and then replicates, bins of probability)
    checks: Sequence[Check]  # but for those that follow from the sampler's diagnostics


@dataclass(frozen=True)
class Model(common.Model):
    predictor: Predictor
    sampler: SamplerReport
    findings: Findings


@dataclass(frozen=True)
class Bank(common.Bank):
    loading: ndarray


@dataclass(frozen=True)
class Forecast:
    moment: int  # microseconds since 1970, or the step
    probabilities: list[float]
    sums: list[float]  # its share of the question's, or none once its step is past
    ended: int | None  # the first step in which it no longer stands
    step: int
    weight_row: list[float]  # (coordinates,), if the model has a weighting


@dataclass(frozen=True)
class LiveQuestion(common.LiveQuestion):
    terms: dict[str, ndarray]  # each (1,): u² when `idle` and when `active`
    bank: Bank  # up to the step `settled`
    sums: ndarray  # the count, the squares, then (1 + coordinates, 1 + factors) flattened
    standing: dict[str, Forecast]
    censored: dict[str, list[float]]  # by person: log b, log s, then 1 + factors
    withdrawn: int | None  # the step of the latest withdrawal


@dataclass(frozen=True)
class Stream:
    model: str  # a fingerprint of the model's `location` and the `slope` of its calibration's draws
    grid: Grid
    announced: dict[str, Profile]
    questions: dict[str, LiveQuestion]
