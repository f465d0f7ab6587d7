"""A fit's Stan program with its data, as files for any interface to Stan."""

import json
import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sactk.errors import SactkError
from sactk.inference.sampling.engines.program import Program, stock_program
from sactk.inference.sampling.expectation_propagation import Approximation
from sactk.inference.sampling.stan_data import Outcomes, stan_data, stan_guess
from sactk.inference.spec.named_priors import names_of
from sactk.io.writing import staged

_README = """\
The sampling step of a sactk fit, with the formulas

{formulas}

To sample it with CmdStan, from CmdStan's folder:

    make /path/to/model
    /path/to/model sample data file=/path/to/data.json{inits}

To fit an edit of it, call sactk.fit(formulas, data, program="model.stan").

data.json has sums of the forecasts' log-odds by step and group, with the priors and the sampler's
tuning. Forecasts at a bound, and most effects of people and teams, are already folded into them.
The calibration and the cluster-robust intervals come after Stan, so its intervals of the effects
can be narrower than the fit's. Any part of an effect that whole questions share is not in it.

The draws have log gamma, log sigma and log tau of each question in `question`, in the order of
Fit.difficulty(). The vector `effects` has these, which are named as in Fit.effects():

{effects}
"""


@dataclass(frozen=True)
class StanProblem:
    """What Stan was given, with every question in full."""

    approximation: Approximation
    outcomes: Outcomes | None
    keep_states: bool
    program: Program | None

    def export(self, folder: str | os.PathLike[str]) -> None:
        program, folder = self.program or stock_program(), Path(folder).expanduser()
        earlier = folder / "model.stan"
        if earlier.is_file() and earlier.read_text("utf-8", "replace") != program.source:
            raise SactkError(
                f"{earlier} is another program, which may hold your edits. Move it, or export to "
                "another folder."
            )
        inputs = stan_data(self.approximation, outcomes=self.outcomes, keep_states=self.keep_states)
        files = {"model.stan": program.source, "data.json": _as_json(inputs)}
        if program.has_stock_parameters:
            guess = stan_guess(inputs, self.approximation, self.outcomes)
            files["inits.json"] = _as_json({name: each.mean for name, each in guess.items()})
        designs = self.approximation.model.structure.designs.values()
        names = [name for design in designs for name in names_of(design)]
        files["README.txt"] = _README.format(
            formulas=textwrap.indent("\n".join(design.text for design in designs), "    "),
            inits=" init=/path/to/inits.json" * ("inits.json" in files),
            effects="\n".join(f"{n:5}  {name}" for n, name in enumerate(names, 1)) or "    none",
        )
        with staged(folder, [*files]) as scratch:
            for name, text in files.items():
                (scratch / name).write_text(text, encoding="utf-8")


def _as_json(values: Mapping[str, Any]) -> str:
    lines = (
        f"{json.dumps(name)}: {json.dumps(np.asarray(each).tolist())}"
        for name, each in values.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"
