"""Values of the model's parameters: posterior draws, or any other batch of them."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sactk.arrays import Floats, Ints

DRIFT, DISAGREEMENT, VOLATILITY = range(3)


@dataclass(frozen=True)
class Parameters:
    """Every field has the draws along its first axis."""

    bias: Floats  # coefficients of log b, the intercept first
    noise: Floats  # of log s
    volatility: Floats  # of log u
    forecaster: Floats  # added to log b
    forecaster_spread: Floats
    log_initial_sd: Floats
    question: Floats  # (draws, 3, questions): log γ, log σ, log τ
    location: Floats  # (draws, 3): the mean of those across questions
    spread: Floats

    def __len__(self) -> int:
        return len(self.bias)

    def __getitem__(self, draws: Any) -> "Parameters":
        return Parameters(*(getattr(self, field.name)[draws] for field in fields(self)))

    def rescaled(self, factor: Floats | float) -> "Parameters":
        """Multiply every bias by a factor and divide X by it, which leaves the likelihood alone."""
        shift = np.broadcast_to(np.log(factor), len(self))[:, None]
        of_tau = shift * (np.arange(3) == VOLATILITY)
        return replace(
            self,
            bias=self.bias + shift * (np.arange(self.bias.shape[1]) == 0),
            log_initial_sd=self.log_initial_sd - shift[:, 0],
            question=self.question - of_tau[:, :, None],
            location=self.location - of_tau,
        )

    def relative_to(self, bias_row: Floats) -> "Parameters":
        """Rescaled so that forecasts with this row of the bias design have b = 1."""
        return self.rescaled(np.exp(-self.bias @ bias_row))

    def log_bias(self, rows: Floats, forecaster: Ints) -> Floats:
        """(rows, draws). A forecaster of −1 has no bias of their own."""
        return rows @ self.bias.T + np.vstack([self.forecaster.T, np.zeros(len(self))])[forecaster]
