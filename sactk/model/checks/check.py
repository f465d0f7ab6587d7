"""What a check reports."""

from dataclasses import dataclass

from sactk.storage import version2 as schema


@dataclass(frozen=True)
class Check(schema.Check):
    @property
    def message(self) -> str:
        return f"{self.detail} {self.remedy}".strip()


def judged(topic: str, name: str, *, failed: object, found: str, risk: str, remedy: str) -> Check:
    if failed:
        return Check(topic, name, passed=False, detail=f"{found} {risk}", remedy=remedy)
    return Check(topic, name, passed=True, detail=found, remedy="")
