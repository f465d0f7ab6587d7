"""Whether a sample can be trusted: R-hat, effective sample size and divergences."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sactk.arrays import Floats
from sactk.inference.sampling.mixing import rhat_and_ess
from sactk.storage import common

# Limits for the biases and the population, which every result rests on, and for all parameters.
MAX_RHAT_SHARED, MAX_RHAT = 1.02, 1.05
MIN_ESS_SHARED, MIN_ESS = 200, 80
MAX_DIVERGENT = 0.005
PER_UNIT = ("drift", "disagreement", "volatility", "forecaster")


@dataclass(frozen=True)
class Diagnostics(common.Diagnostics):
    @classmethod
    def of(cls, table: pd.DataFrame, divergent: Floats) -> "Diagnostics":
        shared = table[~table["parameter"].isin(PER_UNIT)]
        return cls(
            shared["rhat"].to_numpy().max(initial=1),
            table["rhat"].max(),
            shared["ess"].to_numpy().min(initial=table["ess"].max()),
            table["ess"].min(),
            float(divergent.mean()),
        )

    @property
    def chains_agree(self) -> bool:
        return self.rhat_shared <= MAX_RHAT_SHARED and self.rhat <= MAX_RHAT

    @property
    def enough_draws(self) -> bool:
        return self.ess_shared >= MIN_ESS_SHARED and self.ess >= MIN_ESS

    @property
    def diverged(self) -> bool:
        return self.divergent >= MAX_DIVERGENT

    @property
    def passed(self) -> bool:
        return self.chains_agree and self.enough_draws and not self.diverged


def convergence_table(draws: Mapping[str, Floats]) -> pd.DataFrame:
    """Rank-normalised split R-hat and bulk ESS of each variable (chains, draws) that moves."""
    tables = []
    for name, values in draws.items():
        columns = np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0)
        moving = np.flatnonzero(np.ptp(columns, axis=(1, 2)) > 1e-9)
        if len(moving):
            rhat, ess = rhat_and_ess(columns[moving])
            rhat = np.nan_to_num(rhat, nan=np.inf)
            tables.append(
                pd.DataFrame({"parameter": name, "index": moving, "rhat": rhat, "ess": ess})
            )
    # Nothing moves only if the sampler never left its start.
    stuck = pd.DataFrame({"parameter": ["all"], "index": 0, "rhat": np.inf, "ess": 0.0})
    return pd.concat(tables or [stuck], ignore_index=True)
