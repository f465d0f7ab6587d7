"""The result of one check of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

from sactk.storage import version3 as schema

CONCLUSIONS = PROBABILITIES, BIASES, INTERVALS = "probabilities", "biases", "intervals"


@dataclass(frozen=True)
class Check(schema.Check):
    @property
    def message(self) -> str:
        return f"{self.detail} {self.remedy}".strip()


def judged(
    topic: str,
    name: str,
    *,
    failed: object,
    in_doubt: Sequence[str],
    detail: str,
    risk: str,
    remedy: str,
) -> Check:
    """Build a Check. One that fails says which of the CONCLUSIONS it puts in doubt."""
    if failed:
        return Check(topic, name, False, f"{detail} {risk}", remedy, list(in_doubt))
    return Check(topic, name, passed=True, detail=detail, remedy="")
