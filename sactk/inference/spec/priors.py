"""Priors. A pair is the mean and standard deviation of a logarithm; an sd of 0 fixes the value."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from sactk.arrays import Floats
from sactk.errors import SactkError, require_choice
from sactk.formulas.sides import SAMPLED_SIDES

PRESETS = ("pooled", "paper")
PriorChoice = str | Mapping[str, Any]
LogPrior = tuple[float, float]


@dataclass(frozen=True)
class Priors:
    preset: str
    drift: LogPrior  # where log γ, log σ and log τ are centred across questions
    disagreement: LogPrior
    volatility: LogPrior
    drift_spread: LogPrior  # how far they vary between questions
    disagreement_spread: LogPrior
    volatility_spread: LogPrior
    initial: LogPrior  # σ_0
    effects: dict[str, float]  # by sampled side: the sd of its effects on the log scale
    forecaster_spread: LogPrior = (math.log(0.25), 0.6)
    grouping_spread: float = 0.5  # the scale of a half-t prior on the sd of a grouping's effects
    calibration: float = 0.7
    calibration_terms: float = 0.2
    intercept: float = 0.5
    # Were it not for this, a question on which everyone agrees would drive its σ to 0.
    noise_floor: float = 0.1
    # The mean and sd of single coefficients, under names such as "bias: education[master]".
    coefficients: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def pooled(self) -> bool:
        return self.preset == "pooled"

    @property
    def locations(self) -> Floats:
        """The priors of the population's means: (γ, σ or τ; mean or sd)."""
        return np.array([self.drift, self.disagreement, self.volatility], dtype=float)

    @property
    def spreads(self) -> Floats:
        """The priors of the population's spreads: (γ, σ or τ; mean or sd)."""
        spreads = [self.drift_spread, self.disagreement_spread, self.volatility_spread]
        return np.array(spreads, dtype=float)


def half_t_of_log(log_spread: Floats | float, scale: float) -> Floats:
    """The log density of log s, up to a constant, if s is half-t with 3 degrees of freedom."""
    return log_spread - 2 * np.log1p((np.exp(log_spread) / scale) ** 2 / 3)


def resolve_priors(choice: PriorChoice, typical_steps: float, *, one_round: bool = False) -> Priors:
    """The priors of a preset, with the user's changes.

    The default priors of γ and τ are scaled to a whole question's length, so they suit any step.

    In `one_round`, all forecasts fall in their question's first step, however long it then lasts.
    """
    changes = dict(choice) if isinstance(choice, Mapping) else {"preset": choice}
    preset = changes.pop("preset", "pooled")
    require_choice("priors", preset, PRESETS)
    effects = {name: side.prior_sd[preset] for name, side in SAMPLED_SIDES.items()}
    if preset == "pooled":
        priors = Priors(
            preset,
            drift=(0, 1 / typical_steps),
            disagreement=(0, 1),
            volatility=(-0.5 * math.log(typical_steps), 1.5),
            drift_spread=(math.log(0.3 / typical_steps), 0.6),
            disagreement_spread=(math.log(0.4), 0.6),
            volatility_spread=(math.log(0.4), 0.6),
            initial=(0, 1),
            effects=effects,
        )
        if one_round or typical_steps == 1:
            # A single round shows only γ²σ0² + τ², and the sampler would wander along that ridge.
            priors = replace(
                priors,
                drift=(0, 0),
                volatility=(math.log(min(0.3, typical_steps**-0.5)), 0),
                drift_spread=(math.log(0.01), 0),
                volatility_spread=(math.log(0.4), 0),
            )
    else:
        # Flat priors, taken literally, leave the posterior of τ improper.
        priors = Priors(
            preset,
            drift=(0, 0),
            disagreement=(0, 0),
            volatility=(-1, 0),
            drift_spread=(math.log(0.5), 0),
            disagreement_spread=(math.log(3), 0),
            volatility_spread=(math.log(3), 0),
            initial=(0, 0),
            effects=effects,
            noise_floor=0.01,
        )
    return _changed(priors, changes)


def _changed(priors: Priors, changes: Mapping[str, Any]) -> Priors:
    sides = {side.prior: name for name, side in SAMPLED_SIDES.items()}
    plain = [each.name for each in fields(Priors) if each.name not in ("effects", "coefficients")]
    for name, value in changes.items():
        if ":" in str(name):
            normal = {coefficient_name(name): _checked_normal(name, value)}
            priors = replace(priors, coefficients=priors.coefficients | normal)
            continue
        require_choice("The name of a prior", name, [*plain, *sides])
        value = _checked(name, value, is_pair=isinstance(getattr(priors, name, None), tuple))
        change = (
            {"effects": priors.effects | {sides[name]: value}} if name in sides else {name: value}
        )
        priors = replace(priors, **change)
    return priors


def coefficient_name(given: str) -> str:
    side, _, term = str(given).partition(":")
    return f"{side.strip()}: {term.strip()}"


def _checked_normal(name: str, value: Any) -> tuple[float, float]:
    is_pair = isinstance(value, tuple | list) and len(value) == 2
    if (
        is_pair
        and all(isinstance(x, numbers.Real) and math.isfinite(x) for x in value)
        and value[1] > 0
    ):
        return float(value[0]), float(value[1])
    raise SactkError(f"The prior {name} must be a mean and an sd above 0, not {value!r}.")


def _checked(name: str, value: Any, is_pair: bool) -> Any:
    def sane(number: Any) -> bool:
        return isinstance(number, numbers.Real) and abs(float(number)) <= 20

    if not is_pair:
        if sane(value) and value > 0:
            return float(value)
        raise SactkError(f"The prior {name} must be a number above 0 and up to 20, not {value!r}.")
    if isinstance(value, tuple | list) and len(value) == 2 and all(map(sane, value)):  # noqa: SIM102
        if value[1] >= 0:
            return float(value[0]), float(value[1])
    raise SactkError(
        f"The prior {name} must be the (mean, sd) of a logarithm, each up to 20, not {value!r}."
    )
