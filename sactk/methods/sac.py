"""The model's methods: a record for each, of the ways in which it differs from the others."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from sactk.data.panel import Panel
from sactk.formulas.syntax import Formula
from sactk.inference.calibration.estimation import Estimator, as_sampled, by_score
from sactk.inference.calibration.weight_estimation import ResistantPrior
from sactk.inference.spec.priors import Priors
from sactk.methods import auto

FormulaChoice = Callable[[Mapping[str, Formula], Panel, Priors], Mapping[str, Formula]]


@dataclass(frozen=True, kw_only=True)
class Method:
    estimate: Estimator | None  # of the calibration map; None leaves the beliefs as they are
    score: str = "log"  # by which weights are learnt
    resistant: ResistantPrior | None = None  # if its probabilities come from the resistant filter
    uses_formulas: bool = True
    choose_formulas: FormulaChoice = lambda formulas, panel, priors: formulas
    outcomes_in_stan: bool = False


METHODS = {
    "sac-log": Method(estimate=partial(by_score, score="log")),
    "sac-brier": Method(estimate=partial(by_score, score="brier"), score="brier"),
    "bsac": Method(estimate=as_sampled, outcomes_in_stan=True),
    "sdlm": Method(estimate=None, uses_formulas=False),
    "auto": Method(
        estimate=partial(by_score, score="log"),
        resistant=auto.PRIOR,
        choose_formulas=auto.choose_formulas,
    ),
}
