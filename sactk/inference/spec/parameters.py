"""Values of the model's parameters: posterior draws, or any other batch of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sactk.arrays import Bools, Floats, Ints
from sactk.formulas.sides import SAMPLED_SIDES

DRIFT, DISAGREEMENT, VOLATILITY = range(3)  # the order of γ, σ and τ wherever there are three


@dataclass(frozen=True)
class Parameters:
    # By sampled side: (draws, design columns), the intercept first. By grouping: (draws, levels).
    effects: dict[str, Floats]
    forecaster: Floats  # (draws, forecasters): individual effects, added to log b
    forecaster_spread: Floats  # (draws,): their sd
    log_initial_sd: Floats  # (draws,)
    question: Floats  # (draws, 3, questions): log γ, log σ, log τ
    location: Floats  # (draws, 3): the mean of those across questions
    spread: Floats  # (draws, 3): their sd
    grouping_spreads: dict[str, Floats] = field(default_factory=dict)  # each (draws,)

    @property
    def bias(self) -> Floats:
        return self.effects["bias"]

    @property
    def mean_effects(self) -> dict[str, Floats]:
        return {side: values.mean(axis=0) for side, values in self.effects.items()}

    def __len__(self) -> int:
        return len(self.question)

    def __getitem__(self, draws: Any) -> "Parameters":
        return self._each(lambda values: values[draws])

    def mean(self) -> "Parameters":
        """The mean over the draws, as a batch of one."""
        return self._each(lambda values: values.mean(axis=0, keepdims=True, dtype=float))

    def _each(self, change: Callable[[Floats], Floats]) -> "Parameters":
        def changed(part: Any) -> Any:
            return (
                {k: change(v) for k, v in part.items()} if isinstance(part, dict) else change(part)
            )

        return Parameters(*map(changed, vars(self).values()))

    def among(self, questions: Bools) -> "Parameters":
        """The draws of these questions alone, with the population estimated again from them.

        It serves kinds of question whose parameters differ in size.
        """
        if questions.all() or not questions.any():
            return self
        selected = self.question[:, :, questions].astype(float)
        # A few questions show little of their own spread.
        variance = np.average([selected.var(axis=2), self.spread**2], 0, [questions.sum() - 1, 2])
        return replace(
            self, question=selected, location=selected.mean(axis=2), spread=np.sqrt(variance)
        )

    def moved(self, shifts: Mapping[str, Floats]) -> "Parameters":
        """The draws with `shifts` added to the effects of some sides."""
        moved = {side: values + shifts.get(side, 0) for side, values in self.effects.items()}
        return replace(self, effects=moved)

    def rescaled(self, factor: Floats | float) -> "Parameters":
        """Multiply every bias by a factor and divide X by it, which leaves the likelihood alone."""
        shift = np.broadcast_to(np.log(factor), len(self))[:, None]
        of_intercept = shift * (np.arange(self.bias.shape[1]) == 0)
        of_tau = shift * (np.arange(3) == VOLATILITY)
        return replace(
            self,
            effects=self.effects | {"bias": self.bias + of_intercept},
            log_initial_sd=self.log_initial_sd - shift[:, 0],
            question=self.question - of_tau[:, :, None],
            location=self.location - of_tau,
        )

    def relative_to(self, bias_row: Floats) -> "Parameters":
        """The draws rescaled so that forecasts with this row of the bias design have b = 1."""
        return self.rescaled(np.exp(-self.bias @ bias_row))

    def individual(self, forecaster: Ints) -> Floats:
        """The individual effects (forecasters, draws) on log b. One past the last, or −1, has 0."""
        return np.vstack([self.forecaster.T, np.zeros(len(self))])[forecaster]


def named_draws(parameters: Parameters, chains: int) -> dict[str, Floats]:
    """The parameters as users know them, (chains, draws, ...), with the reference at b = 1."""
    raw = parameters.relative_to(np.eye(parameters.bias.shape[1])[0])
    log_drift, log_sigma, log_tau = raw.question.transpose(1, 0, 2)
    named = {f"{side}_effect": v[:, 1:] for side, v in raw.effects.items() if side in SAMPLED_SIDES}
    named |= {
        "forecaster": raw.forecaster,
        "forecaster_spread": raw.forecaster_spread if raw.forecaster.size else np.zeros(0),
        "initial_sd": np.exp(raw.log_initial_sd),
        "population_mean": raw.location,
        "population_sd": raw.spread,
        "drift": np.exp(log_drift),
        "disagreement": np.exp(2 * log_sigma),
        "volatility": np.exp(2 * log_tau),
    }
    return {name: v.reshape(chains, -1, *v.shape[1:]) for name, v in named.items() if v.size}
