"""Keeping finished work, under names that differ whenever its result could."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sactk.errors import SactkError
from sactk.evaluation.parallel import run_tasks
from sactk.formulas.expressions import Expression
from sactk.inference.sampling.engines.program import program_source
from sactk.io.writing import staged_file
from sactk.storage.container import fingerprint

_LIBRARIES = ("cmdstanpy", "formulaic", "numpy", "pandas", "scipy", "stanli")


def run_resumably(
    function: Callable[[Any], Any], tasks: Sequence[Any], folder: Any, **where: Any
) -> list[Any]:
    """Each task's result, which a `folder` keeps as JSON. `where` goes to `run_tasks`."""
    paths, results = {}, {}
    for task in tasks if folder is not None else ():
        path = paths[task.name] = Path(folder, f"{task.name}-{identity(task)}.json")
        try:
            results[task.name] = json.loads(path.read_text(encoding="utf-8"))
        except (FileNotFoundError, NotADirectoryError):
            continue
        except ValueError:
            raise SactkError(f"{path} is damaged. Delete it, and it will be run again.") from None

    def finished(task: Any, result: Any) -> None:
        results[task.name] = result
        if paths:
            with staged_file(paths[task.name]) as scratch:
                scratch.write_text(json.dumps(result, default=np.ndarray.tolist), encoding="utf-8")

    run_tasks(function, [task for task in tasks if task.name not in results], finished, **where)
    return [results[task.name] for task in tasks]


def identity(task: Any) -> str:
    """Of every field of a task, and of the code that would run it. None is picked by name."""
    return fingerprint([_code(), _contents(task)])[:20]


@cache
def _code() -> list[str]:
    digest = hashlib.sha256(program_source().encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    versions = [each.version for name in _LIBRARIES for each in metadata.distributions(name=name)]
    return [digest.hexdigest(), *versions]


def _contents(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        rows = pd.util.hash_pandas_object(value).to_numpy()
        return [[f"{name}: {dtype}" for name, dtype in value.dtypes.items()], rows]
    if isinstance(value, Expression):
        return value.text
    if dataclasses.is_dataclass(value):
        return [_contents(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, Mapping):
        return [[name, _contents(value[name])] for name in sorted(value)]
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_contents(item) for item in value]
    return value if isinstance(value, np.ndarray) else repr(value)
