"""The synthetic study of the paper's section 5."""

import itertools
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sactk.errors import counted, require_choice, require_count
from sactk.evaluation.checkpoints import run_resumably
from sactk.formulas.syntax import parse_formulas
from sactk.inference.sampling.engines.choice import ENGINES
from sactk.inference.sampling.tuning import SamplerSettings
from sactk.inference.settings import Settings
from sactk.methods.interface import Context
from sactk.results.api import trained
from sactk.results.fit import record_of
from sactk.simulation.tournaments import simulate_brownian
from sactk.text import Printed

_MODELS = ("sac-brier", "sac-log")
GRID = tuple(
    itertools.product((20, 40, 60, 80, 100), (0.5, 1, 1.5, 2, 2.5), (1 / 2, 3 / 4, 1, 4 / 3, 2))
)
_LOSSES = ["quadratic", "absolute"]
# The paper's Table 3.
_PUBLISHED = pd.DataFrame(
    [
        ("hidden process", "sac-brier", 0.00226, 0.0334),
        ("hidden process", "sac-log", 0.00200, 0.0313),
        ("hidden process", "ewma", 0.00225, 0.0339),
        ("bias", "sac-brier", 0.147, 0.217),
        ("bias", "sac-log", 0.077, 0.171),
    ],
    columns=["target", "method", "quadratic_paper", "absolute_paper"],
)


@dataclass(frozen=True)
class _DataSet:
    cell: int
    replicate: int
    seed: int
    engine: str

    @property
    def name(self) -> str:
        return f"cell{self.cell:03d}-{self.replicate:02d}"


@dataclass(frozen=True, eq=False, repr=False)
class Study(Printed):
    """The result of `sactk.study`.

    Attributes:
        losses: The `quadratic` and `absolute` loss of each `method` for each `target` on each
            simulated data set.
    """

    losses: pd.DataFrame

    def table(self) -> pd.DataFrame:
        """The paper's Table 3: mean losses with standard errors, beside the published ones."""
        table = _PUBLISHED.merge(self._means(["target", "method"]))
        ends = ("", "_se", "_paper")
        return table[["target", "method", *(loss + end for loss in _LOSSES for end in ends)]]

    def by_beta(self) -> pd.DataFrame:
        """The data of the paper's Figure 2: the hidden-process losses at each β."""
        means = self._means(["target", "method", "beta"])
        return means[means["target"] != "bias"].drop(columns="target").reset_index(drop=True)

    def _means(self, keys: list[str]) -> pd.DataFrame:
        groups = self.losses.groupby(keys)[_LOSSES]
        return groups.mean().join(groups.sem().add_suffix("_se")).reset_index()

    def __repr__(self) -> str:
        size = len(self.losses[["questions", "noise", "beta", "replicate"]].drop_duplicates())
        table = self.table().to_string(index=False, float_format="{:.3g}".format)
        return f"Mean losses over {counted(size, 'simulated data set')}\n{table}"


def study(
    datasets: int = 1,
    *,
    cells: int = len(GRID),
    seed: int = 1,
    engine: str = "embedded",
    workers: int | None = None,
    executor: Any = None,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Study:
    """Run the paper's synthetic study, with its priors and its calibration on smoothed beliefs.

    Args:
        datasets: Data sets per cell of the grid. The paper has 40.
        cells: Run only the first so many of the 125 cells, which have the fewest questions.
        seed: Each data set's numbers depend on this and its place in the grid alone.
        engine: As in `fit`.
        workers: As in `evaluate`.
        executor: As in `evaluate`.
        checkpoints: A folder in which finished data sets are kept, and found again.
        progress: As in `fit`.

    Returns:
        The losses of each method on each data set, and the paper's table of them.

    Examples:
        >>> import sactk
        >>> sorted(set(sactk.study(cells=1, workers=1).losses["method"]))
        ['ewma', 'sac-brier', 'sac-log']
    """
    require_count("datasets", datasets, 1, 1000)
    require_count("cells", cells, 1, len(GRID))
    require_count("seed", seed, 0)
    require_choice("engine", engine, ENGINES)
    tasks = [_DataSet(cell, n, seed, engine) for n in range(datasets) for cell in range(cells)]
    results = run_resumably(
        _losses, tasks, checkpoints, executor=executor, workers=workers, progress=progress
    )
    return Study(pd.DataFrame([row for rows in results for row in rows]))


def _losses(task: _DataSet) -> list[dict[str, Any]]:
    questions, noise, beta = GRID[task.cell]
    seeds = (
        np.random.SeedSequence([task.seed, task.cell, task.replicate]).generate_state(2).tolist()
    )
    truth = simulate_brownian(questions, noise=noise, beta=beta, seed=seeds[0])
    sampler = SamplerSettings(engine=task.engine, chains=2, draws=50, cores=1, progress=False)
    settings = Settings(
        seed=seeds[1], priors="paper", reference=3, calibrate_on="smoothed", sampler=sampler
    )
    formulas = parse_formulas("bias ~ expertise")

    context, estimates = Context(formulas, settings), {}
    fits = {name: trained(truth.data, name, context) for name in ("ewma", *_MODELS)}
    for name, fit in fits.items():
        estimates["hidden process", name] = record_of(fit).findings.belief["probability"][:, 0]
    estimates |= {("bias", name): fits[name].bias()["mean"] for name in _MODELS}

    true = {"hidden process": truth.belief["probability"], "bias": truth.bias["bias"]}
    where = {"questions": questions, "noise": noise, "beta": beta, "replicate": task.replicate}
    return [
        where | {
            "target": target,
            "method": method,
            "quadratic": float(((estimate - true[target]) ** 2).mean()),
            "absolute": float(abs(estimate - true[target]).mean()),
        }
        for (target, method), estimate in estimates.items()
    ]  # fmt: skip
