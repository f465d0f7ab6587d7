"""What a check reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    topic: str  # sampler, forecasts, people or outcomes
    name: str
    passed: bool
    detail: str  # what was found; if it failed, also what that puts in doubt
    remedy: str  # empty if it passed

    @property
    def message(self) -> str:
        return f"{self.detail} {self.remedy}".strip()


def judged(topic: str, name: str, *, failed: object, found: str, doubt: str, remedy: str) -> Check:
    if failed:
        return Check(topic, name, passed=False, detail=f"{found} {doubt}", remedy=remedy)
    return Check(topic, name, passed=True, detail=found, remedy="")
