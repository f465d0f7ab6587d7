"""The result of the search for the weights, which a fit does not keep."""

from unittest import mock

from sactk.methods import sac
from tests.builders import quick_training


def learnt_weights(data, formulas, method):
    module = "auto" if method == "auto" else "sac"
    with mock.patch(f"sactk.methods.{module}.weighted", wraps=sac.weighted) as spy:
        quick_training(formulas, data, method)
    return spy.call_args.args[2]
