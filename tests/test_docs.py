"""Every code sample in the README and the manual runs, page by page, on a small tournament."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```" in page.read_text("utf-8")
]
# CI runs these itself, in the checkout.
RUN_BY_CI = {
    "make demo": "make demo",
    "make test": "make test",
    "pip install .": "make installs",
    "sactk demo": "make installs",
}


def run(folder, *command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    run(folder, "sactk", "simulate", "--size", "20", "--crowd", "0.03", "--out", ".")
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_samples_run(page, folder, request):
    samples = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    assert {language for language, _ in samples} <= {"python", "sh", "text"}
    if page.name == "gjp.md":
        (folder / "gjp").symlink_to(request.getfixturevalue("shared_data").resolve() / "gjp")
    if python := "\n".join(code for language, code in samples if language == "python"):
        run(folder, sys.executable, "-c", python)
    printed = ""
    for code in (code for language, code in samples if language == "sh"):
        commands = [line.split("#")[0].strip() for line in code.splitlines()]
        if set(commands) <= set(RUN_BY_CI):
            assert all(RUN_BY_CI[command] in (ROOT / ".ci/run").read_text() for command in commands)
        else:
            printed += run(folder, "bash", "-e", "-c", code)
    if page.name == "README.md":
        assert all(shown in printed for language, shown in samples if language == "text")
        stated = int(re.search(r"has a probability of (\d+)%", page.read_text("utf-8"))[1])
        belief = pd.read_csv(folder / "results/belief.csv", index_col="question")
        assert 100 * belief["probability"]["Treaty"] == pytest.approx(stated, abs=2)
