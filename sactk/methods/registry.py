"""Every built-in method, by name. It imports none until asked, so the command's help can use it."""

import importlib
from typing import TYPE_CHECKING

from sactk.errors import require_choice

if TYPE_CHECKING:
    from sactk.methods.interface import Method

# Where each is defined, within this folder, and what it is.
METHODS = {
    "sac-log": ("sac.SAC_LOG", "the paper's model, calibrated by the log score"),
    "sac-brier": ("sac.SAC_BRIER", "the paper's model, calibrated by the Brier score"),
    "bsac": ("sac.BSAC", "the paper's model, with the outcomes in its likelihood"),
    "sdlm": ("sac.SDLM", "the paper's model, without biases or calibration"),
    "auto": ("auto.AUTO", "the model with skill weights and a resistant filter"),
    "ewma": ("moving_averages.EWMA", "a moving average of the probabilities"),
    "ewmla": ("moving_averages.EWMLA", "a moving average of the scaled log-odds"),
    "ewmba": ("moving_averages.EWMBA", "a beta-transformed moving average"),
    "mean": ("pools.MEAN", "the mean of the current forecasts"),
    "median": ("pools.MEDIAN", "the median of the current forecasts"),
    "recency-median": ("pools.RECENCY_MEDIAN", "Metaculus's recency-weighted median"),
    "logit-mean": ("pools.LOGIT_MEAN", "the mean of the current forecasts' log-odds"),
    "neyman": ("pools.NEYMAN", "Neyman and Roughgarden's extremized mean log-odds"),
    "recalibrated-mean": ("trained_pools.RECALIBRATED_MEAN", "a logistic regression on the mean"),
    "recalibrated-median": (
        "trained_pools.RECALIBRATED_MEDIAN",
        "a logistic regression on the recency-weighted median",
    ),
    "contribution": ("trained_pools.CONTRIBUTION", "Budescu and Chen's contribution-weighted mean"),
    "elite": ("trained_pools.ELITE", "an extremized mean of recent forecasts, weighted by skill"),
    "extremized": ("trained_pools.EXTREMIZED", "an extremized mean in which old forecasts fade"),
    "linear-pool": ("quantile_pools.LINEAR_POOL", "the mean of the distributions"),
    "cooke": ("cooke.COOKE", "Cooke's classical model"),
}


def method_named(name: str) -> "Method":
    require_choice("method", name, METHODS)
    module, _, attribute = METHODS[name][0].rpartition(".")
    method: Method = getattr(importlib.import_module(f"sactk.methods.{module}"), attribute)
    return method


def description_of(name: str) -> str:
    return METHODS[name][1]
