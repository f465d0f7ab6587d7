"""What is particular to format version 4, in which any method can be saved and streamed."""

from dataclasses import dataclass

from numpy import ndarray

from sactk.storage import version2, version3
from sactk.storage.common import Calendar, Profile
from sactk.storage.conversion import Tree


@dataclass(frozen=True)
class Reading:
    calendar: Calendar
    clip: version2.Bounds
    probability_scale: str
    missing: str
    longest_gap: int
    uses_order: bool


@dataclass(frozen=True)
class Questions:
    """The fields are those of the earlier versions."""

    names: list[str]
    titles: list[str]
    options: list[list[str]]
    kind: list[str]
    first: ndarray
    last: ndarray
    last_forecast: ndarray
    winner: ndarray
    cluster: ndarray


@dataclass(frozen=True)
class Overview:
    headline: str
    notes: list[str]
    questions: Questions
    belief: dict[str, ndarray]
    numeric: version3.Numeric | None


@dataclass(frozen=True)
class Baseline:
    method: str
    reading: Reading
    poolers: dict[str, Tree]  # by form: the fields of the method's class for it
    findings: Overview


@dataclass(frozen=True)
class Model:
    """It has one of the two."""

    state_space: version3.Model | None
    baseline: Baseline | None


@dataclass(frozen=True)
class Forecast:
    moment: int  # microseconds since 1970, or the step
    step: int
    ended: int | None  # the first step in which it no longer stands
    # The clipped probabilities. Or else on the question's axis: the quantiles at 0.001, the hubs'
    # 23 levels and 0.999, then 1 for a point estimate or else 0, and then any floor and ceiling.
    values: list[float | None]
    covariates: list[float]  # as the method's pooler defines them
    updates: int  # in how many earlier steps its author forecast the question
    evidence: dict[str, list[float]]  # for a recursive filter, while its step is the current one


@dataclass(frozen=True)
class Question:
    form: str  # options or quantities
    profile: Profile
    options: list[str]
    current: int  # the step of the latest forecast
    of_latest: list[float]  # what the calibration keeps of that forecast
    standing: dict[str, Forecast]  # by person, oldest first
    arrays: dict[str, ndarray]  # the state of a recursive filter
    unnamed: int  # how many forecasts had no forecaster
    withdrawn: int | None  # the step of the latest withdrawal


@dataclass(frozen=True)
class Stream:
    model: str  # its fingerprint
    shared: dict[str, list[float]]  # the fields of the `grid`, if the method has one
    announced: dict[str, Profile]
    questions: dict[str, Question]
