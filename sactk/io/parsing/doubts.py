"""What a table leaves unsettled, with the options that might settle it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Reading:
    """Some options of `read`."""

    across: str | None = None
    columns: Mapping[str, list[str]] = field(default_factory=dict)
    probability_scale: str | None = None


@dataclass(frozen=True)
class Doubt:
    """`reading/hints.py` tries the readings, and may suggest one in place of the question."""

    problem: str
    question: str
    # Each with the words for what it supposes. Those of a later list are tried if none before fits.
    readings: Sequence[Mapping[str, Reading]] = ()

    def __str__(self) -> str:
        return f"{self.problem} {self.question}"
