import ast
from pathlib import Path

import pytest

import sactk

PACKAGE = Path(sactk.__file__).parent
LAYERS = ["data", "model", "evaluation", "report"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    above = tuple(
        f"sactk.{name}" for name in [*LAYERS[LAYERS.index(layer) + 1 :], "cli", "commands"]
    )
    used = {name for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)}
    assert used and not [name for name in used if name.startswith(above)]


def test_only_the_engine_files_know_the_stan_libraries():
    knowing = {
        path.name for path in PACKAGE.rglob("*.py") if {"stanli", "cmdstanpy"} & set(imports(path))
    }
    assert knowing == {"embedded.py", "cmdstan.py"}


@pytest.mark.parametrize("name", sactk.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(sactk, name).__doc__
