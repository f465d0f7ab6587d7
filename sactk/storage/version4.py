"""What is particular to format version 4, in which any method can be saved and streamed."""

from collections.abc import Mapping
from dataclasses import dataclass, field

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
class Priors(version2.Priors):
    grouping_spread: float = 0.5
    coefficients: dict[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Grouping:
    side: str
    columns: list[str]
    levels: list[str]


@dataclass(frozen=True)
class Structure(version2.Structure):
    """Its designs have a `lean` only if that has effects."""

    groupings: list[Grouping] = field(default_factory=list)
    shared_leans: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Draws(version2.Draws):
    """Under a key such as `bias ~ (1 | team)`, the effects also have (draws, levels)."""

    grouping_spreads: dict[str, ndarray] = field(default_factory=dict)  # under those keys


@dataclass(frozen=True)
class IndividualWeights:
    names: list[str]
    loadings: ndarray  # (people, the last coordinates of the weighting's point but any fade)
    spread: ndarray  # (draws,)


@dataclass(frozen=True)
class Weighting(version3.Weighting):
    individuals: IndividualWeights | None = None


@dataclass(frozen=True)
class Blend(version3.Blend):
    weighting: Weighting | None


@dataclass(frozen=True)
class Calibration(version3.Calibration):
    blend: Blend


@dataclass(frozen=True)
class Predictor(version3.Predictor):
    priors: Priors
    structure: Structure
    draws: Draws
    calibration: Calibration
    diversity: float | None = None
    counts_in_proportion: bool = False


@dataclass(frozen=True)
class Performance:
    labels: Mapping[str, list[str]]  # under `group`, the groups' names
    cluster: str | None  # the column that stands in for the person
    measures: Mapping[str, ndarray]  # each (groups; mean, lower and upper)


@dataclass(frozen=True)
class Margin:
    """A design's mean row, were every forecast to have each of some values of one column."""

    levels: list[str]  # the values, if the column is read as groups
    numbers: ndarray  # or else these: a few typical ones, and then a grid to draw
    typical: int  # how many of the values a table shows
    rows: ndarray  # (values, design columns)
    average: ndarray  # of the rows as they were


@dataclass(frozen=True)
class Findings(version3.Findings):
    # By grouping of the bias: the commonest level of each person who has a bias of their own.
    memberships: dict[str, ndarray] = field(default_factory=dict)
    performance: Performance | None = None
    clock_columns: list[str] | None = None  # of age and time_left, those that the data lacked
    margins: Mapping[str, Margin] | None = None  # under keys such as `bias: education`


@dataclass(frozen=True)
class StateSpaceModel(version3.Model):
    predictor: Predictor
    findings: Findings
    program: str = ""  # the name of the user's edit of the Stan program


@dataclass(frozen=True)
class Model:
    """It has one of the two."""

    state_space: StateSpaceModel | None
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
