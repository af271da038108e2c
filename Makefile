PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install demo test lint bench paper

# Only ε-net on Pregel needs the jars, so a machine that cannot fetch them still installs.
install: $(INSTALLED)
	@$(BIN)/netexp jars > /dev/null || echo "Going on without the GraphFrames jars." >&2

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "netexp needs Python 3.11 or later. Install one and run: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@

demo: install
	$(BIN)/netexp design examples/friends.csv --salt demo --out out/demo --overwrite

test: install
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks

paper: install
	$(BIN)/python -m benchmarks.paper
