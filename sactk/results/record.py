"""All that a fit is, and its conversion to and from a saved file."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import cast

from sactk.errors import SactkError
from sactk.inference.checks.check import Check
from sactk.inference.checks.sampler import sampler_checks
from sactk.inference.sampling.nuts import SamplerReport
from sactk.methods.baseline import Baseline, BaselinePredictor
from sactk.methods.interface import Predictor
from sactk.methods.registry import METHODS, description_of, method_named
from sactk.methods.sac import SampleAndCalibrate
from sactk.methods.state_space import StateSpacePredictor
from sactk.results.findings import Findings
from sactk.results.overview import Overview
from sactk.results.verdict import Verdict, verdict_on
from sactk.storage import version4
from sactk.storage.container import fingerprint
from sactk.storage.conversion import recast, tree_of


@dataclass(frozen=True)
class Record(ABC):
    method: str
    predictor: Predictor
    findings: Overview

    has_smoother = False  # without which `belief` holds the filtered probabilities

    @property
    def checks(self) -> list[Check]:
        return []

    @property
    def verdict(self) -> Verdict | None:
        """None for a method that has no checks."""
        return None

    @property
    def description(self) -> str:
        return description_of(self.method)

    @property
    def is_calibrated(self) -> bool:
        """Whether outcomes shaped its probabilities."""
        return method_named(self.method).learns

    @property
    def has_calibrated_spread(self) -> bool:
        """Whether outcomes shaped its quantiles."""
        return self.is_calibrated

    @property
    def caution(self) -> str:
        """What the top of a page must say about the method, if anything."""
        return f"These are the forecasts of {self.method}: {self.description}."

    @property
    def idle_sides(self) -> dict[str, str]:
        """The left sides that its data left with nothing to do, each with the reason."""
        return {}

    @abstractmethod
    def fingerprint(self) -> str:
        """Saved streams hold this, so it must never change for a saved model."""

    @abstractmethod
    def saved(self) -> version4.Model: ...


@dataclass(frozen=True)
class BaselineRecord(Record):
    predictor: BaselinePredictor

    def fingerprint(self) -> str:
        # Recasting gives each number the type that it will have once it is saved and loaded.
        poolers = [recast(pooler, type(pooler)) for pooler in self.predictor.poolers]
        return fingerprint([self.method, self.predictor.calendar, self.predictor.clip, *poolers])

    def saved(self) -> version4.Model:
        baseline = version4.Baseline(
            method=self.method,
            reading=recast(self.predictor, version4.Reading),
            poolers={pooler.form.name: tree_of(pooler) for pooler in self.predictor.poolers},
            findings=recast(self.findings, version4.Overview),
        )
        return version4.Model(state_space=None, baseline=baseline)

    @classmethod
    def of_saved(cls, saved: version4.Baseline) -> "BaselineRecord":
        method = method_named(saved.method) if saved.method in METHODS else None
        if not isinstance(method, Baseline):
            raise SactkError(f"This sactk has no method {saved.method!r}. Upgrade sactk.")
        poolers = tuple(recast(saved.poolers[each.form.name], each) for each in method.poolers)
        predictor = replace(recast(saved.reading, BaselinePredictor, poolers=()), poolers=poolers)
        return cls(saved.method, predictor, recast(saved.findings, Overview))


@dataclass(frozen=True)
class FunctionRecord(Record):
    description, is_calibrated = "a function of the current forecasts", False

    def fingerprint(self) -> str:
        return self.method

    def saved(self) -> version4.Model:
        raise SactkError(self.predictor.why_not_saved)


@dataclass(frozen=True)
class ModelRecord(Record):
    predictor: StateSpacePredictor
    findings: Findings
    engine: str
    seed: int
    calibrate_on: str
    sampler: SamplerReport
    program: str = ""  # the name of the user's edit of the Stan program

    has_smoother = True

    @property
    def checks(self) -> list[Check]:
        draws = len(self.predictor.draws) // self.sampler.chains
        return [*sampler_checks(self.sampler.diagnostics, draws), *self.findings.checks]

    @property
    def verdict(self) -> Verdict:
        return verdict_on(self.checks)

    @property
    def is_calibrated(self) -> bool:
        return bool(self.predictor.calibration.draws.slope.any())

    @property
    def has_calibrated_spread(self) -> bool:
        return self.predictor.spread is not None

    @property
    def variant(self) -> SampleAndCalibrate:
        return cast(SampleAndCalibrate, method_named(self.method))

    @property
    def steering(self) -> str:
        """What one person can do to the answer in each form."""
        steerable = self.variant.if_steerable.format(method=self.method)
        return " ".join(each or steerable for each in self._resistances)

    @property
    def caution(self) -> str:
        return "" if all(self._resistances) else self.steering

    @property
    def _resistances(self) -> list[str]:
        heads = self.predictor.heads
        return [heads[form].pooler.resistance for form in self.predictor.fitted_forms]

    @property
    def idle_sides(self) -> dict[str, str]:
        reasons = {}
        if not self.findings.questions.can_move.any():
            reasons["volatility"] = "no question has forecasts in two steps"
        if not (self.is_calibrated or self.has_calibrated_spread):
            reasons["calibration"] = "no question has an outcome"
        has_intercept = self.is_calibrated and [] in self.predictor.calibration.terms.design.recipe
        if not (self.predictor.structure.has_lean or has_intercept):
            reasons["lean"] = "only a calibration with an intercept shows a lean that all share"
        return reasons

    def fingerprint(self) -> str:
        return fingerprint([self.predictor.draws.location, self.predictor.calibration.draws.slope])

    def saved(self) -> version4.Model:
        return version4.Model(state_space=recast(self, version4.StateSpaceModel), baseline=None)


def record_from(saved: version4.Model) -> Record:
    if saved.baseline:
        return BaselineRecord.of_saved(saved.baseline)
    return recast(saved.state_space, ModelRecord)
