"""Sample, then calibrate: the two steps, for each method that the model has."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sactk.data.tournament import (
    Tournament,
    panel_of,
)
from sactk.errors import require_choice, require_count
from sactk.formulas.syntax import Formula, parse_formulas
from sactk.model import auto
from sactk.model.calibration.estimation import BELIEFS, Calibrator, learn_terms
from sactk.model.live.predictor import Predictor
from sactk.model.sampling.nuts import Sample, SamplerSettings, sample
from sactk.model.spec.parameters import Parameters
from sactk.model.spec.priors import PriorChoice, resolve_priors
from sactk.model.spec.structure import learn_sampled
from sactk.model.statespace.observations import Observations, observe

METHODS = ("sac-log", "sac-brier", "bsac", "sdlm", "auto")


@dataclass(frozen=True)
class Settings:
    seed: int
    priors: PriorChoice = "pooled"
    reference: Any = None
    calibrate_on: str = "filtered"
    missing: str = "error"
    sampler: SamplerSettings = field(default_factory=SamplerSettings)
    strict: bool = True  # a fold of a checked data set may lack a combination of levels

    def __post_init__(self) -> None:
        require_count("seed", self.seed, 0)
        require_choice("calibrate_on", self.calibrate_on, BELIEFS)
        resolve_priors(self.priors, 1)


@dataclass(frozen=True)
class Trained:
    predictor: Predictor
    sample: Sample
    observations: Observations
    cautions: list[str]  # about the calibration


def fresh_seed() -> int:
    return int(np.random.default_rng().integers(2**31))


class Trainer:
    """Trains methods on one tournament. Those with the same sampling step share the run."""

    def __init__(self, data: Tournament, settings: Settings) -> None:
        self._data, self._settings = data, settings
        self._samples: dict[tuple[Any, ...], tuple[Parameters, Sample]] = {}

    def train(self, method: str, formulas: Mapping[str, Formula]) -> Trained:
        require_choice("method", method, METHODS)
        data, settings, panel = self._data, self._settings, panel_of(self._data)
        reference = None if method == "sdlm" else settings.reference
        priors = resolve_priors(settings.priors, panel.lengths.mean())
        if method == "sdlm":
            formulas = parse_formulas([])
        elif method == "auto":
            formulas = auto.choose_formulas(formulas, panel, priors)
        sampled = learn_sampled(formulas, panel, reference, settings.strict)
        observations = observe(panel, sampled, priors.noise_floor, "error")
        terms = learn_terms(formulas["calibration"], panel, settings.strict)
        calibrator = Calibrator(panel, observations, sampled, terms, priors)
        sampling, calibrating = np.random.default_rng(settings.seed).spawn(2)

        key = (method == "bsac", *(design.text for design in sampled.designs))
        if method == "bsac":
            key += (terms.design.text,)
        if key not in self._samples:
            outcomes = calibrator.outcomes() if method == "bsac" else None
            self._samples[key] = sample(
                observations, sampled, priors, settings.sampler, sampling, outcomes
            )
        draws, drawn = self._samples[key]

        cautions: list[str] = []
        if method == "sdlm":
            calibration = calibrator.unchanged(len(draws))
        else:
            calibration, cautions = calibrator.fit(
                draws,
                "brier" if method == "sac-brier" else "log",
                settings.calibrate_on,
                calibrating,
                auto.shrinkage(panel) if method == "auto" else None,
            )
        if drawn.calibration is not None:  # BSAC has its own, but the cautions hold for it too
            calibration = calibrator.from_coefficients(drawn.calibration)
        predictor = Predictor(
            panel_of(data).calendar, panel_of(data).clip, settings.missing, priors, sampled, draws,
            calibration,
        )  # fmt: skip
        return Trained(predictor, drawn, observations, cautions)
