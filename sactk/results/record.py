"""All that a fit is."""

from dataclasses import dataclass

from sactk.inference.checks.check import Check
from sactk.inference.checks.sampler import sampler_checks
from sactk.inference.sampling.nuts import SamplerReport
from sactk.prediction.predictor import Predictor
from sactk.results.findings import Findings
from sactk.storage import common


@dataclass(frozen=True)
class Record(common.Model):
    predictor: Predictor
    sampler: SamplerReport
    findings: Findings

    @property
    def checks(self) -> list[Check]:
        draws = len(self.predictor.draws) // self.sampler.chains
        return [*sampler_checks(self.sampler.diagnostics, draws), *self.findings.checks]

    @property
    def is_calibrated(self) -> bool:
        return bool(self.predictor.calibration.draws.slope.any())
