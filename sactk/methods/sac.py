"""The methods of the state-space model. `pipeline.train` does the work for all of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from sactk.data.panel import Panel
from sactk.forms.form import Form
from sactk.forms.options import OPTIONS
from sactk.forms.quantities import QUANTITIES
from sactk.formulas.syntax import Formula
from sactk.inference.calibration.estimation import as_sampled, by_score
from sactk.inference.calibration.terms import learn_terms
from sactk.inference.calibration.weighting import learn_weighting
from sactk.inference.spec.structure import learn_structure
from sactk.methods import auto
from sactk.methods.interface import Context
from sactk.methods.pipeline import ModelTraining, Variant, train
from sactk.scoring.track_records import TrackRecords


@dataclass(frozen=True, kw_only=True)
class ModelMethod(Variant):
    forms: tuple[Form, ...] = (OPTIONS, QUANTITIES)
    learns = True

    def check(self, panel: Panel, formulas: Mapping[str, Formula]) -> None:
        learn_structure(formulas, panel)
        learn_terms(formulas["calibration"], panel)
        records = partial(TrackRecords.of, panel)
        learn_weighting(formulas["weight"], panel, reference={}, strict=True, track_records=records)

    def train(self, panel: Panel, context: Context) -> ModelTraining:
        # A fold may have no outcome to give Stan, and without any the two are one model.
        has_outcomes = context.settings.strict or (panel.winner >= 0).any()
        return train(
            panel, SAC_LOG if self.outcomes_in_stan and not has_outcomes else self, context
        )


SAC_LOG = ModelMethod(estimate=partial(by_score, score="log"))
SAC_BRIER = ModelMethod(estimate=partial(by_score, score="brier"), score="brier")
BSAC = ModelMethod(estimate=as_sampled, outcomes_in_stan=True, forms=(OPTIONS,))
SDLM = ModelMethod(estimate=None, sides=())
AUTO = ModelMethod(
    estimate=partial(by_score, score="log"),
    resistant=auto.PRIOR,
    choose_formulas=auto.choose_formulas,
)
