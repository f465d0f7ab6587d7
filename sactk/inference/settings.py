"""The options of a fit, checked."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sactk.errors import require_choice, require_count
from sactk.inference.calibration.estimation import BELIEFS
from sactk.inference.sampling.tuning import SamplerSettings
from sactk.inference.spec.priors import PriorChoice, resolve_priors


@dataclass(frozen=True, kw_only=True)
class Settings:
    seed: int
    priors: PriorChoice = "pooled"
    reference: Any = None
    calibrate_on: str = "filtered"
    missing: str = "error"
    sampler: SamplerSettings = field(default_factory=SamplerSettings)
    strict: bool = True  # a fold of a checked data set may lack a combination of levels
    intervals: bool = True  # a fold is scored on its probabilities alone

    def __post_init__(self) -> None:
        require_count("seed", self.seed, 0)
        require_choice("calibrate_on", self.calibrate_on, BELIEFS)
        resolve_priors(self.priors, 1)


def fresh_seed() -> int:
    return int(np.random.default_rng().integers(2**31))
