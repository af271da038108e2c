PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

DIST ?= dist
COMPOSE ?= docker compose

.PHONY: install demo test lint bench paper dist cluster-demo

# Only work on Pregel needs the jars, so a machine that cannot fetch them still installs.
install: $(INSTALLED)
	@$(BIN)/netexp jars > /dev/null || echo "Going on without the GraphFrames jars." >&2

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "netexp needs Python 3.11 or later. Install one and run: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	@# Quicker than pip, which uses one core and compiles the libraries' own tests too.
	@$(BIN)/python -W ignore -m compileall -qq -j0 -x /tests/ .venv/lib netexp_spark || true
	@touch $@

demo: $(INSTALLED)
	$(BIN)/netexp demo

test: install
	$(PYTEST) --engine embedded
	$(PYTEST) --engine spark

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks

paper: install
	$(BIN)/python -m benchmarks.paper

dist: install
	$(BIN)/python deploy/dist.py $(DIST)

cluster-demo:
	$(COMPOSE) up --build --detach --wait master worker
	$(COMPOSE) run --rm submit sh -c 'cp examples/friends.csv /shared/ && deploy/start.sh submit \
		jobs/design.py /shared/friends.csv --salt demo --out /shared/demo --overwrite'
	mkdir -p out/cluster-demo
	$(COMPOSE) cp master:/shared/demo/report.html out/cluster-demo/
	@echo "Report: out/cluster-demo/report.html. To stop the cluster: $(COMPOSE) down"
