PYTHON ?= python3
SIZE ?= quick
BIN := .venv/bin
READY := .venv/.installed
# Test files are dealt out in order to this many processes. 0 runs them in pytest's own.
WORKERS ?= 2
PYTEST := $(BIN)/pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder
# The tests start many processes, each of which would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-fast test-jvm test-deploy lint bench site

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cardrisk needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@echo "Installing cardrisk and its dependencies into .venv (a few minutes, once)"
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@

demo: $(READY)
	@$(BIN)/cardrisk demo

# Needs no Java.
test: $(READY)
	$(PYTEST) -m "not deploy"

# All that needs no Spark and is quick.
test-fast: $(READY)
	$(PYTEST) -m "not deploy and not spark and not slow"

# What only JVM Spark has, and the code that touches files and tables once more on it.
test-jvm: $(READY)
	CARDRISK_TEST_ENGINE=jvm $(PYTEST) -m "(jvm or both_engines) and not deploy"

# Both engines on the whole pipeline, and the cluster, Spark Connect, notebook, registry, kill and packaging checks.
test-deploy: $(READY)
	$(PYTEST) -m deploy

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, as a site with search, in site/.
site: $(READY)
	$(BIN)/mkdocs build --strict

bench: $(READY)
	@for script in benchmarks/bench_*.py; do $(BIN)/python $$script --size $(SIZE) || exit 1; done
