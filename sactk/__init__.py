"""sactk: one sharp, calibrated forecast per question and day, from sparse forecasts."""

import importlib
from typing import TYPE_CHECKING, Any

from sactk.errors import SactkError, SactkWarning

if TYPE_CHECKING:
    from sactk import datasets, metrics
    from sactk.data.balancing import balance
    from sactk.data.tournament import Tournament
    from sactk.evaluation.given_predictions import score
    from sactk.evaluation.methods import Aggregator
    from sactk.evaluation.result import Evaluation
    from sactk.evaluation.synthetic import study
    from sactk.evaluation.validation import evaluate
    from sactk.io.platforms.gjp import read_gjp
    from sactk.io.reading.api import read
    from sactk.parts.calibration import calibrate
    from sactk.parts.filtering import kalman
    from sactk.parts.pools import pool
    from sactk.prediction.predictive import simulate_from
    from sactk.prediction.stream import Stream
    from sactk.report import plots
    from sactk.report.pages import write_report
    from sactk.results.api import fit
    from sactk.results.fit import Fit, load
    from sactk.results.rankings import leaderboard
    from sactk.scoring.performance import performance
    from sactk.simulation.numeric import simulate_numeric
    from sactk.simulation.tournaments import simulate, simulate_brownian

__version__ = "0.4.0"
__all__ = [
    "Aggregator", "Evaluation", "Fit", "SactkError", "SactkWarning", "Stream", "Tournament",
    "balance", "calibrate", "datasets", "evaluate", "fit", "kalman", "leaderboard", "load",
    "metrics", "performance", "plots", "pool", "read", "read_gjp", "score", "simulate",
    "simulate_brownian", "simulate_from", "simulate_numeric", "study", "write_report",
]  # fmt: skip

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "data.balancing": ("balance",),
    "io.platforms.gjp": ("read_gjp",),
    "io.reading.api": ("read",),
    "simulation.tournaments": ("simulate", "simulate_brownian"),
    "simulation.numeric": ("simulate_numeric",),
    "data.tournament": ("Tournament",),
    "evaluation.methods": ("Aggregator",),
    "evaluation.result": ("Evaluation",),
    "evaluation.synthetic": ("study",),
    "evaluation.validation": ("evaluate",),
    "results.fit": ("Fit", "load"),
    "results.api": ("fit",),
    "prediction.stream": ("Stream",),
    "results.rankings": ("leaderboard",),
    "scoring.performance": ("performance",),
    "report.pages": ("write_report",),
    "evaluation.given_predictions": ("score",),
    "parts.calibration": ("calibrate",),
    "parts.filtering": ("kalman",),
    "parts.pools": ("pool",),
    "prediction.predictive": ("simulate_from",),
}
_MODULES = {"datasets": "datasets", "metrics": "metrics", "plots": "report.plots"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"sactk.{_MODULES[name]}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"sactk.{home}"), name)
    raise AttributeError(f"module 'sactk' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
