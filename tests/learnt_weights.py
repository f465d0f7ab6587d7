"""The result of the search for the weights, which a fit does not keep."""

from unittest import mock

from sactk.formulas.syntax import parse_formulas
from sactk.inference.sampling.tuning import SamplerSettings
from sactk.inference.settings import Settings
from sactk.methods import pipeline
from sactk.methods.sac import METHODS


def learnt_weights(panel, formulas, method):
    settings = Settings(seed=1, sampler=SamplerSettings(quick=True), intervals=False)
    with mock.patch.object(pipeline, "_with_weights", wraps=vars(pipeline)["_with_weights"]) as spy:
        pipeline.train(panel, parse_formulas(formulas), METHODS[method], settings, runs={})
    return spy.call_args.args[1]
