"""The tables of `Fit.means` and `Fit.contrasts`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sactk.arrays import Floats
from sactk.errors import SactkError, listed, require_choice, suggestion
from sactk.io.parsing.labels import Lookup
from sactk.results import tables
from sactk.results.record import ModelRecord
from sactk.storage.common import Groups

_SIDES = ("bias", "lean", "noise", "volatility", "weight")


class Means(NamedTuple):
    column: str
    values: np.ndarray  # its levels, or numbers
    draws: Floats  # (draws, values), on the scale of the effects
    is_log: bool  # whether that scale is

    @classmethod
    def of(cls, record: ModelRecord, column: str, side: str, *, on_grid: bool = False) -> "Means":
        """`on_grid` gives a numeric column's whole range, in place of a few typical values."""
        require_choice("side", side, _SIDES)
        if (margins := record.findings.margins) is None:
            raise SactkError("An earlier sactk saved this model, without its means. Fit it again.")
        names = [key.partition(": ")[2] for key in margins if key.startswith(f"{side}: ")]
        if (place := Lookup(names)(str(column))) < 0:
            has = f"It has {listed(names)}." if names else "It has no column."
            raise SactkError(
                f"The {side} formula has no column {column!r}.{suggestion(str(column), names)} "
                f"{has} Add the column to it, or name another side."
            )
        margin = margins[f"{side}: {names[place]}"]
        shown = (
            slice(margin.typical, None) if on_grid and not margin.levels else slice(margin.typical)
        )
        rows = margin.rows[shown]
        if side == "bias":
            shared = rows @ record.predictor.structure.shared_bias_basis
            draws = np.log(tables.bias_draws(record, Groups([], rows, shared, np.zeros(0, int))))
        else:
            draws = tables.effect_draws(record)[side] @ (rows - margin.average).T
        values = np.array(margin.levels, object) if margin.levels else margin.numbers[shown]
        return cls(names[place], values, draws, is_log=side != "lean")

    def table(self, level: float = 0.95) -> pd.DataFrame:
        estimates = tables.summarised(np.exp(self.draws) if self.is_log else self.draws, level)
        name = "group" if self.column in estimates else self.column
        return pd.DataFrame({name: self.values} | estimates)

    def contrasts(self, level: float) -> pd.DataFrame:
        other, one = np.triu_indices(len(self.values), 1)
        estimates = tables.summarised(self.draws[:, one] - self.draws[:, other], level)
        return pd.DataFrame({"group": self.values[one], "versus": self.values[other]} | estimates)
