"""What a stream remembers."""

from dataclasses import dataclass, field
from typing import Any

from sactk.arrays import Floats
from sactk.model.statespace.bank import BankState, Grid


@dataclass(frozen=True)
class Profile:
    """What is known of a question: the steps of its opening and deadline, and its features."""

    opened: int | None
    deadline: int | None
    features: dict[str, Any]


@dataclass
class StandingForecast:
    moment: int
    probabilities: list[float]
    sums: list[float]  # its share of `LiveQuestion.sums`, while its step is the current one


@dataclass
class LiveQuestion:
    """Steps before the current one are folded into `bank`; the current one can still change."""

    profile: Profile
    options: list[str]
    terms: dict[str, Floats]  # the fields of its QuestionTerms
    shared_bias: Floats  # (1, directions)
    bank: BankState
    settled: int  # the last step in the bank
    current: int
    sums: Floats  # the current step's StepSums, flattened
    standing: dict[str, StandingForecast] = field(default_factory=dict)  # by person, oldest first
    in_step: list[str] = field(default_factory=list)
    unnamed: int = 0


@dataclass(frozen=True)
class StreamState:
    model: str  # its fingerprint
    grid: Grid  # that the questions' banks are on
    announced: dict[str, Profile] = field(default_factory=dict)
    questions: dict[str, LiveQuestion] = field(default_factory=dict)
