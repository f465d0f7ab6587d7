"""The left sides that a formula can have. The rest of the package loops over these tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Side:
    """A quantity of the model that is linear in a formula's terms: a lean, or a logarithm."""

    varies_by: Literal["forecast", "question", "step"]
    default: str = "1"
    own_column: str | None = None  # a column that only this side's formula has
    prior: str = ""  # the name under which users set the sd of its effects
    prior_sd: Mapping[str, float] = field(default_factory=dict)  # by preset


# Those that Stan samples, in the order of the program's parameters.
SAMPLED_SIDES = {
    "bias": Side("forecast", prior="bias", prior_sd={"pooled": 0.5, "paper": 2.0}),
    "noise": Side("forecast", prior="noise_terms", prior_sd={"pooled": 0.5, "paper": 0.5}),
    "volatility": Side(
        "question",
        own_column="active",
        prior="volatility_terms",
        prior_sd={"pooled": 1.0, "paper": 1.0},
    ),
    # A model has this side only if its formula has terms.
    "lean": Side("forecast", default="0", prior="lean", prior_sd={"pooled": 0.5, "paper": 2.0}),
}
# The others are learnt from the outcomes.
SIDES = SAMPLED_SIDES | {
    "calibration": Side("step", default="0 + belief", own_column="belief"),
    "weight": Side("forecast", own_column="skill"),
}
QUESTION_SIDES = [name for name, side in SAMPLED_SIDES.items() if side.varies_by == "question"]
