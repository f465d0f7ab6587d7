"""`s(x)` and `poly(x, 2)`: formulaic's bases, with what they learn kept as a list of numbers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sactk.arrays import Floats

MOST_COLUMNS = 12


@dataclass(frozen=True)
class Curve(ABC):
    size: int  # of columns

    option: ClassVar[str]  # what a formula calls that
    default: ClassVar[int]
    least: ClassVar[int]

    @abstractmethod
    def learn(self, values: Floats) -> list[float]:
        """The state, from the value of every forecast."""

    @abstractmethod
    def columns(self, values: Floats, state: list[float]) -> Floats:
        """(values, size). It takes its own numbers from the end of `state`."""


class Polynomial(Curve):
    """Orthonormal over the forecasts, as in R."""

    option, default, least = "degree", 1, 1

    def learn(self, values: Floats) -> list[float]:
        from formulaic.transforms import poly

        state: dict[str, Any] = {}
        poly(values, self.size, _state=state)
        return [float(state[name][k]) for name in ("alpha", "norms2") for k in sorted(state[name])]

    def columns(self, values: Floats, state: list[float]) -> Floats:
        from formulaic.transforms import poly

        alpha, norms = np.split(np.array(state[-2 * self.size - 1 :]), [self.size])
        return np.asarray(poly(values, self.size, _state={"alpha": alpha, "norms2": norms}))


class Spline(Curve):
    """A natural cubic spline with knots at quantiles, which runs straight beyond the data."""

    option, default, least = "df", 4, 2

    def learn(self, values: Floats) -> list[float]:
        from formulaic.transforms import TRANSFORMS

        state: dict[str, Any] = {}
        TRANSFORMS["cr"](values, df=self.size, constraints="center", _state=state)
        return [*state["knots"], *state["constraints"].ravel().tolist()]

    def columns(self, values: Floats, state: list[float]) -> Floats:
        from formulaic.transforms import TRANSFORMS

        knots, centring = np.reshape(state[-2 * self.size - 2 :], (2, -1))
        ends = {"lower_bound": knots[0], "upper_bound": knots[-1]}
        learnt = {"knots": knots, "constraints": centring[None]} | ends
        return np.column_stack([*TRANSFORMS["cr"](values, df=self.size, _state=learnt).values()])


CURVES: dict[str, type[Curve]] = {"s": Spline, "poly": Polynomial}
