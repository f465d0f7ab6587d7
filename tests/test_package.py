"""The package's shape: which way imports run, what is public, and where it installs."""

import ast
import doctest
import graphlib
import inspect
import re
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import sactk
from sactk import cli

PACKAGE = Path(sactk.__file__).parent
ROOT = PACKAGE.parent
# Each may import only from those before it. docs/contributing.md has the same order.
LAYERS = """
    arrays errors text memo forms.kinds data.limits data.calendar data.hub io.parsing io.writing
    data forms.validation io simulation data.simulation
    scoring.sandwich scoring.scores scoring.quantile_scores scoring.numeric_losses forms
    storage formulas scoring inference methods parts metrics prediction results
    evaluation report datasets cli __main__
""".split()  # noqa: SIM905
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
    if path.name != "__init__.py"
}
REQUIREMENTS = [
    Requirement(text)
    for text in tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"][
        "dependencies"
    ]
]


def imports(path):
    """Those inside functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


GRAPH = {
    name: {used[6:] for used in imports(path) if used.startswith("sactk.")} & MODULES.keys()
    for name, path in MODULES.items()
}


def layer(module):
    return LAYERS.index(max((n for n in LAYERS if f"{module}.".startswith(f"{n}.")), key=len))


def test_imports_run_one_way():
    pairs = [(name, used) for name, all_used in GRAPH.items() for used in all_used]
    assert len(pairs) > 200
    assert [(name, used) for name, used in pairs if layer(used) > layer(name)] == []


def test_imports_make_no_circle_within_a_layer():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(MODULES)


def test_only_the_engine_files_know_the_stan_libraries():
    knowing = {
        path.name for path in PACKAGE.rglob("*.py") if {"stanli", "cmdstanpy"} & set(imports(path))
    }
    assert knowing == {"embedded.py", "cmdstan.py"}


@pytest.mark.parametrize("name", sactk.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(sactk, name).__doc__


@pytest.mark.parametrize(
    ("platform", "machine", "left_out"),
    [
        ("linux", "x86_64", set()),
        ("linux", "aarch64", set()),
        ("darwin", "arm64", set()),
        ("win32", "AMD64", set()),
        ("win32", "ARM64", {"stanli", "pyarrow"}),
        ("linux", "ppc64le", {"stanli"}),
        ("freebsd14", "amd64", {"stanli"}),
    ],
)
def test_libraries_are_asked_for_only_where_they_can_be_had(platform, machine, left_out):
    where = {"sys_platform": platform, "platform_machine": machine}
    assert {r.name for r in REQUIREMENTS if r.marker and not r.marker.evaluate(where)} == left_out


def test_the_manual_lists_what_an_install_without_stanli_needs():
    command = re.search(
        r'^pip install ("cattrs.*?)```', (ROOT / "docs/engines.md").read_text("utf-8"), re.M | re.S
    )
    listed = {Requirement(word.strip('"')) for word in command[1].split() if word != "\\"}
    needed = {Requirement(f"{r.name}{r.specifier}") for r in REQUIREMENTS if r.name != "stanli"}
    assert listed == needed


def test_ci_runs_every_command_from_the_wheel():
    run = re.findall(r"^run (\w+)", (ROOT / ".ci/installs").read_text("utf-8"), re.M)
    assert {*run, "demo"} == set(cli.cli.commands)  # the demo is run through make


@pytest.mark.parametrize(
    "name", [name for name in sactk.__all__ if inspect.isfunction(getattr(sactk, name))]
)
def test_every_public_function_has_its_arguments_its_result_and_an_example_that_runs(name):
    function = getattr(sactk, name)
    assert all(f"\n    {section}:\n" in function.__doc__ for section in ("Args", "Examples"))
    assert "Returns:" in function.__doc__ or function.__annotations__["return"] is None
    assert all(f" {each}: " in function.__doc__ for each in inspect.signature(function).parameters)
    (example,) = doctest.DocTestFinder().find(function, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", ["Tournament", "Fit", "Stream", "Evaluation", "plots", "metrics"])
def test_every_public_method_and_plot_has_its_arguments_and_each_class_an_example_that_runs(name):
    owner = getattr(sactk, name)
    for member in getattr(owner, "__all__", [each for each in vars(owner) if each[0] != "_"]):
        if inspect.isfunction(function := getattr(owner, member, None)):
            arguments = inspect.signature(function).parameters.keys() - {"self"}
            assert [each for each in arguments if f"{each}: " not in function.__doc__] == []
    example = doctest.DocTestParser().get_doctest(owner.__doc__, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_a_warning_shows_the_users_own_line(tmp_path):
    (sheet := tmp_path / "sheet.csv").write_text("name,a,b\nx,0.2,\ny,0.3,0.6\n")
    with pytest.warns(sactk.SactkWarning) as caught:
        sactk.read(sheet, across="question")
    assert {each.filename for each in caught} == {__file__}
