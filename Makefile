PYTHON ?= python3
BIN := .venv/bin
SACTK := $(BIN)/sactk
# uv installs in seconds what takes pip minutes.
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python

# Without cached bytecode, every process would compile its libraries again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test oldest lint docs vignettes installs benchmark

demo: .venv/installed
	$(SACTK) demo --out sactk-demo

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal

# The reader of hubs leans on pandas most, so it is also tested on the oldest release that we allow.
oldest: .venv/installed-dev
	$(INSTALL) --target .venv/oldest --no-deps pandas==2.2.2 pytz tzdata
	PYTHONPATH=.venv/oldest $(BIN)/pytest -q -p no:cacheprovider tests/io/hub/test_hub_reading.py -k 'not flusight'

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

vignettes: .venv/installed-dev
	$(INSTALL) --editable ".[vignettes]"
	$(BIN)/python vignettes/render.py

installs: .venv/installed-dev
	bash .ci/installs

benchmark: .venv/installed-dev
	$(INSTALL) --editable ".[benchmarks]"
	$(BIN)/python benchmarks/timings.py
	$(BIN)/python benchmarks/convergence.py
	$(BIN)/python benchmarks/speed.py

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check uv

.venv/installed: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable ".[dev]"
	touch $@ .venv/installed
