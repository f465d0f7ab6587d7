"""The calibration of numeric questions: from the crowd's quantiles q to calibrated ones.

    m + (q − m + exp(c) · scatter · z) · exp(t · (|z| − 1) − slope design · a)

m is the crowd's median, which is left alone, and z the level's normal score. The slope divides the
width, as it would multiply a logistic's log-odds. t stretches the tails, and c says how much the
people's disagreement adds. There is a c for each source of the scatter.
"""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats
from sactk.inference.calibration.weighting import Weighting
from sactk.inference.statespace.quantile_filter import Pooled

# The mean and sd of t, and of each source's c.
SHAPE_PRIORS = {
    "tails": (0.0, 0.15),
    "disagreement": (np.log(0.4), 0.7),
    "scatter of points": (0.0, 1.0),
    "size of points": (np.log(0.25), 1.5),
}


@dataclass(frozen=True)
class SpreadCalibration:
    slope: Floats  # a
    shape: Floats  # in the order of SHAPE_PRIORS
    weighting: Weighting | None
    # By name, (draws, any): what `effects` reports. There are none without outcomes.
    draws: dict[str, Floats]

    @classmethod
    def neutral(cls, n_slope: int) -> "SpreadCalibration":
        shape = np.array([mean for mean, _ in SHAPE_PRIORS.values()])
        return cls(np.zeros(n_slope), shape, None, {})

    @property
    def theta(self) -> Floats:
        return self.weighting.point if self.weighting else np.zeros(0)

    def apply(self, pooled: Pooled, z: Floats, design: Floats) -> Floats:
        """(steps, levels). Sorting mends what thin tails may have crossed."""
        quantiles = spread(pooled, z, design, self.slope, self.shape)[0]
        quantiles = np.sort(quantiles.T.clip(pooled.floor, pooled.ceiling).T)
        quantiles[pooled.is_count] = np.expm1(quantiles[pooled.is_count].clip(max=700))
        return quantiles


def spread(
    pooled: Pooled, z: Floats, design: Floats, slope: Floats, shape: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each (steps, levels): the quantiles, the last factor above, and ∂ quantile/∂ scatter."""
    median = pooled.quantiles[:, len(z) // 2, None]
    stretch = np.exp(shape[0] * (abs(z) - 1) - (design @ slope)[:, None])
    per_scatter = np.exp(shape[1:])[pooled.source, None] * z * stretch
    quantiles = (
        median + (pooled.quantiles - median) * stretch + per_scatter * pooled.scatter[:, None]
    )
    return quantiles, stretch, per_scatter
