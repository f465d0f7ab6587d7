"""The result of the search for the weights, which a fit does not keep."""

from unittest import mock

from sactk.formulas.syntax import parse_formulas
from sactk.inference.sampling.tuning import SamplerSettings
from sactk.inference.settings import Settings
from sactk.methods import sac
from sactk.methods.interface import Context
from sactk.methods.registry import method_named


def learnt_weights(panel, formulas, method):
    settings = Settings(seed=1, sampler=SamplerSettings(quick=True), intervals=False)
    method = method_named(method)
    with mock.patch(f"{type(method).__module__}.weighted", wraps=sac.weighted) as spy:
        method.train(panel, Context(parse_formulas(formulas), settings))
    return spy.call_args.args[2]
