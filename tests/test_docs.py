"""Every code sample in the README, the manual and the vignettes runs, page by page.

To save time they run in this process, and the calls that would take long are cut short.
"""

import re
import shlex
import shutil
import subprocess
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import pyplot

import sactk
from sactk import cli
from sactk.inference.calibration import estimation
from tests.hubs import write_hub

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    # tests/methods/test_every_method.py runs those of contributing.md, which are parts of files.
    if "```" in page.read_text("utf-8") and page.name != "contributing.md"
]
VIGNETTES = sorted(ROOT.glob("vignettes/*.md"))
REAL_DATA = {
    "README.md": "acx-education",
    "data.md": "replication",
    "paper.md": "gjp",
    "other-groupings.md": "acx-education",
    "solar-flares.md": "flares",
    "replications.md": "replication",
    "your-own-method.md": "knowledge",
    "growth-and-inflation.md": "numeric/spf-us",
}
# CI runs these itself, in the checkout, by these words.
RUN_BY_CI = {
    "make demo": '"$checkout" demo',
    "make test": "make test",
}
CI = "".join(path.read_text() for path in ROOT.glob(".ci/*"))
SHORT_CUTS = {
    "fit": {"quick": True},
    "evaluate": {"quick": True, "folds": 2, "workers": 1},
    "study": {"cells": 1, "workers": 1},
}


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    cli.cli(f"simulate --size 14 --crowd 0.03 --out {folder}".split(), standalone_mode=False)
    return folder


def small(simulate, most, questions=166, *, crowd=1.0, **options):
    """Caps, so that a simulation which is sparse already does not grow."""
    return simulate(min(questions, most), crowd=min(crowd, 0.05), **options)


@pytest.fixture
def samples(page, tables, tmp_path, monkeypatch, request):
    """The page's languages and code, with a working folder that has its data."""
    shutil.copytree(tables, tmp_path, dirs_exist_ok=True)
    if name := REAL_DATA.get(page.name):
        shared = request.getfixturevalue("shared_data").resolve()
        (tmp_path / Path(name).name).symlink_to(shared / name)
        monkeypatch.setenv("SACTK_DATA", str(shared))  # which stands in for the download
    if page.name == "hubs.md":
        write_hub(tmp_path / "hub")
        rows = (f"q{q},e{e},{q - e - 1},{q + e / 2},{q + 3}" for q in range(4) for e in range(3))
        (tmp_path / "panel.csv").write_text("\n".join(["question,forecaster,p05,p50,p95", *rows]))
        (tmp_path / "outcomes.csv").write_text("question,outcome\nq0,0.5\nq1,2.5\nq2,-3\nq3,\n")
    monkeypatch.chdir(tmp_path)
    for name, options in SHORT_CUTS.items() if page.name != "contest.md" else ():

        def cut_short(*arguments, call=getattr(sactk, name), options=options, **given):  # noqa: B008
            return call(*arguments, **given | options)

        monkeypatch.setattr(sactk, name, cut_short)
    if page.name not in ("contest.md", "live-forecasting.md"):  # whose stories name questions
        most = 150 if page.name == "comparing-methods.md" else 60  # its backtest warns of fewer
        monkeypatch.setattr(sactk, "simulate", partial(small, sactk.simulate, most))
    monkeypatch.setattr(estimation, "_MIN_DRAWS", 1000 if page.name == "contest.md" else 96)
    text = re.sub(r"for seed in range\(\d+\)", "for seed in range(2)", page.read_text("utf-8"))
    yield re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S)
    pyplot.close("all")


def run_python(samples):
    exec(
        "\n".join(code for language, code in samples if language == "python"),
        {"__name__": "__main__"},
    )


def run_shell(code):
    parts = re.split(r"^sactk (.*)\n", code.replace("\\\n", ""), flags=re.M)
    for others, arguments in zip(parts[::2], [*parts[1::2], None], strict=True):
        subprocess.run(["bash", "-e", "-c", others], check=True)
        if arguments:
            cli.cli(shlex.split(arguments, comments=True), standalone_mode=False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_samples_run(page, samples, capsys):
    assert {language for language, _ in samples} <= {"python", "sh", "text"}
    for code in (code for language, code in samples if language == "sh"):
        commands = [line.split("#")[0].strip() for line in code.splitlines()]
        if set(commands) <= set(RUN_BY_CI):
            assert all(RUN_BY_CI[command] in CI for command in commands)
        else:
            run_shell(code)
    run_python(samples)
    printed = capsys.readouterr().out
    tables = [shown for _, shown in samples if shown.startswith("forecaster ")]
    assert all(shown in printed for shown in tables)
    if page.name == "contest.md":
        assert tables
        stated = int(re.search(r"has a probability of (\d+)%", page.read_text("utf-8"))[1])
        current = pd.read_csv("results/current.csv", index_col="question")
        assert 100 * current["probability"]["Treaty"] == pytest.approx(stated, abs=2)


@pytest.mark.parametrize("page", VIGNETTES, ids=lambda page: page.name)
def test_vignettes_run_and_give_no_warning_that_they_do_not_handle(page, samples, capsys):
    with warnings.catch_warnings(record=True) as unhandled:
        warnings.simplefilter("always", sactk.SactkWarning)
        run_python(samples)
    assert [str(each.message) for each in unhandled if each.category is sactk.SactkWarning] == []
    assert capsys.readouterr().err == ""
