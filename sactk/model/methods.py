"""The model's methods: a record for each, of the ways in which it differs from the others."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from sactk.data.tournament.panel import Panel
from sactk.formulas.syntax import Formula
from sactk.model import auto
from sactk.model.calibration.blend_estimation import BlendPrior
from sactk.model.calibration.estimation import Estimator, as_sampled, by_score
from sactk.model.calibration.mapping import Calibration
from sactk.model.spec.priors import Priors

FormulaChoice = Callable[[Mapping[str, Formula], Panel, Priors], Mapping[str, Formula]]


@dataclass(frozen=True, kw_only=True)
class Method:
    estimate: Estimator | None  # of the calibration map; None leaves the beliefs as they are
    score: str = "log"  # by which weights and shares are learnt
    blend: BlendPrior = field(default_factory=BlendPrior)
    uses_formulas: bool = True
    choose_formulas: FormulaChoice = lambda formulas, panel, priors: formulas
    outcomes_in_stan: bool = False
    describe: Callable[[Calibration], list[str]] = lambda calibration: []  # for the summary


METHODS = {
    "sac-log": Method(estimate=partial(by_score, score="log")),
    "sac-brier": Method(estimate=partial(by_score, score="brier"), score="brier"),
    "bsac": Method(estimate=as_sampled, outcomes_in_stan=True),
    "sdlm": Method(estimate=None, uses_formulas=False),
    "auto": Method(
        estimate=partial(by_score, score="log"),
        blend=auto.BLEND,
        choose_formulas=auto.choose_formulas,
        describe=auto.describe,
    ),
}
