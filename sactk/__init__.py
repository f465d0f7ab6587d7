"""sactk: one sharp, calibrated forecast per question and day, from sparse forecasts."""

import importlib
from typing import TYPE_CHECKING, Any

from sactk.errors import SactkError, SactkWarning

if TYPE_CHECKING:
    from sactk.data.balancing import balance
    from sactk.data.tournament import Tournament
    from sactk.evaluation.methods import Aggregator
    from sactk.evaluation.result import Evaluation
    from sactk.evaluation.synthetic import study
    from sactk.evaluation.validation import evaluate
    from sactk.io.platforms.gjp import read_gjp
    from sactk.io.reading.api import read
    from sactk.prediction.stream import Stream
    from sactk.report import plots
    from sactk.report.pages import write_report
    from sactk.results.api import fit
    from sactk.results.fit import Fit, load
    from sactk.scoring.leaderboard import leaderboard
    from sactk.scoring.performance import performance
    from sactk.simulation.numeric import simulate_numeric
    from sactk.simulation.tournaments import simulate, simulate_brownian

__version__ = "0.3.0"
__all__ = [
    "Aggregator", "Evaluation", "Fit", "SactkError", "SactkWarning", "Stream", "Tournament",
    "balance", "evaluate", "fit", "leaderboard", "load", "performance", "plots", "read",
    "read_gjp", "simulate", "simulate_brownian", "simulate_numeric", "study", "write_report",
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
    "scoring.leaderboard": ("leaderboard",),
    "scoring.performance": ("performance",),
    "report.pages": ("write_report",),
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("sactk.report.plots")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"sactk.{home}"), name)
    raise AttributeError(f"module 'sactk' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
