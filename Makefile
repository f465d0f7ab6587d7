PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check

.PHONY: demo test lint docs vignettes installs benchmark

demo: .venv/installed
	$(BIN)/sactk demo --out sactk-demo

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadscope

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-dev
	$(BIN)/python vignettes/render.py --check
	$(BIN)/mkdocs build --strict

vignettes: .venv/installed-dev
	$(BIN)/python vignettes/render.py

installs: .venv/installed-dev
	bash .ci/installs

benchmark: .venv/installed-dev
	$(PIP) --editable ".[benchmarks]"
	$(BIN)/python benchmarks/timings.py
	$(BIN)/python benchmarks/convergence.py
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

# pip compiles modules one by one. The demo uses few of them, and compileall uses every core.
.venv/installed: pyproject.toml | $(BIN)/python
	$(PIP) --no-compile --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(PIP) --no-compile --editable ".[dev]"
	-$(BIN)/python -m compileall -qq -j 0 .venv/lib
	touch $@ .venv/installed
