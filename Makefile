PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# quick, full or platforms. tests/tiers.py says what each runs.
TIER = quick
PYTEST = $(BIN)/python -m pytest --tier $(TIER) --numprocesses 2 --dist loadfile --no-loadscope-reorder
# Every job, against the rows that are recorded.
RECORDED := -m pytest --tier full tests/golden -m every_job
EVERY_JOB := $(RECORDED) --numprocesses 2
LONGEST_CASE := recorded and sharded
QUICK_CASES := recorded and blocked
UV := $(BIN)/uv --quiet
OTHER_SPARKS := 3.5 4.0 4.1
OLDEST_PYTHON ?= 3.10

SITE := build/manual
DIST ?= dist
COMPOSE ?= docker compose

.PHONY: install demo test test-full test-platforms lint docs bench paper dist cluster-demo
.PHONY: test-oldest test-oldest-embedded test-oldest-spark test-newest-3.5

# Only work on Pregel needs the jars, so a machine that cannot fetch them still installs.
install: $(INSTALLED)
	@$(BIN)/netexp jars > /dev/null || echo "Going on without the GraphFrames jars." >&2

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "netexp needs Python 3.10 or later. Install one and run: make PYTHON=python3.11")'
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
	$(BIN)/python -m pytest --tier $(TIER) --engine connect tests/engine/test_connect.py

test-full: TIER = full
test-full: test

# Spark 3.5.0 on the oldest Python, with the lowest version of every library.
test-oldest: test-oldest-embedded test-oldest-spark

test-oldest-embedded: .venvs/oldest/.installed
	.venvs/oldest/bin/python $(EVERY_JOB)

test-oldest-spark: .venvs/oldest/.installed
	.venvs/oldest/bin/python $(EVERY_JOB) --engine spark -k 'not ($(LONGEST_CASE))'

# What `pip install . 'pyspark==3.5.*'` gives today: the newest libraries that Spark 3.5 allows.
test-newest-3.5: .venvs/3.5/.installed
	.venvs/3.5/bin/python $(RECORDED) -k '$(QUICK_CASES)'
	.venvs/3.5/bin/python $(RECORDED) -k '$(QUICK_CASES)' --engine spark

# What does not fit the time of CI. It needs Linux, root, a JDK, iproute2 and debootstrap.
test-platforms: TIER = platforms
test-platforms: install .venvs/oldest/.installed $(OTHER_SPARKS:%=.venvs/%/.installed)
	$(PYTEST) --engine spark
	$(BIN)/python $(EVERY_JOB) --engine connect
	.venvs/oldest/bin/python $(EVERY_JOB) --engine spark -k '$(LONGEST_CASE)'
	.venvs/oldest/bin/python $(EVERY_JOB) --engine connect
	.venvs/oldest/bin/python -m pytest --tier $(TIER) --engine connect tests/engine/test_connect.py \
		-k 'batch or pieces'
	.venvs/oldest/bin/python -m pytest --tier $(TIER) --engine spark tests/io/test_edges.py \
		tests/io/test_typed_edges.py tests/io/test_edge_selection.py \
		-k 'cut_short or lacks or damaged or where'
	for version in $(OTHER_SPARKS); do for engine in embedded spark; do \
		.venvs/$$version/bin/python $(EVERY_JOB) --engine $$engine || exit; done; done
	$(PYTEST) tests/platforms

# The tools for testing come second, so that they cannot raise a library's version.
.venvs/oldest/.installed: $(INSTALLED)
	$(UV) venv --clear --python $(OLDEST_PYTHON) $(@D)
	$(UV) pip install --python $(@D) --resolution lowest-direct --editable .
	$(UV) pip freeze --python $(@D) --exclude-editable > $(@D)/lowest.txt
	$(UV) pip install --python $(@D) --compile-bytecode --constraint $(@D)/lowest.txt \
		pytest pytest-xdist hypothesis
	@touch $@

.venvs/%/.installed: $(INSTALLED)
	$(UV) venv --clear --python $(BIN)/python $(@D)
	$(UV) pip install --python $(@D) --compile-bytecode --editable . 'pyspark==$*.*' \
		pytest pytest-xdist hypothesis
	@touch $@

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# A warning, such as for a broken link or anchor, fails the build.
docs: $(INSTALLED)
	rm -rf $(SITE)
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site . $(SITE)
	@echo "The manual: $(SITE)/index.html"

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
