# Every target installs what it needs into .venv first. Only Python 3.11 or later is required.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
DOCS_INSTALLED := .venv/docs-installed
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

.DEFAULT_GOAL := help
.PHONY: help install demo test test-quick test-long lint docs wheel wheel-check upgrade-check accuracy accuracy-all bench bench-all soak lock clean

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-14s %s\n", $$1, $$2}' Makefile

install: $(INSTALLED) ## Install polhode and its tools into .venv

$(INSTALLED): pyproject.toml requirements.lock
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $(BIN)/uv || $(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -r requirements.lock -e .
	touch $@

$(DOCS_INSTALLED): $(INSTALLED) requirements-docs.lock
	$(BIN)/uv pip install --quiet --python $(BIN)/python -r requirements-docs.lock
	touch $@

demo: install ## Run a simulated day through the queue; or real files: DAY=2020-01-01 DATA="dir dir"
	$(BIN)/polhode demo $(if $(DAY),--day "$(DAY)") $(foreach folder,$(DATA),--data "$(folder)")

test: install ## Run the tests but the long ones; those on real data need ../shared/data
	$(PYTEST) -m "not long" $(ARGS)

test-quick: install ## Run the unit tests: all that are not marked slow, by hand or in tests/conftest.py
	$(PYTEST) -m "not slow" $(ARGS)

test-long: install ## Run the long tests: real and four-system days, and a soak of two days
	$(PYTEST) -m long $(ARGS)

lint: install ## Check style, types and the layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(DOCS_INSTALLED) ## Build the manual into build/site; any warning, such as a broken link, fails it
	$(BIN)/python -m mkdocs build

wheel: install ## Build the wheel into dist
	$(BIN)/uv build --quiet --wheel

wheel-check: install ## Install a built wheel outside the checkout, and run the demo and the manual's examples there
	tools/check_install.sh

upgrade-check: install ## Let each release run the service, and check that today's code keeps its home and its interface
	$(BIN)/python -m tests.upgrade.run

accuracy: install ## Print the network solution's accuracy, on real and simulated days
	$(BIN)/python -m benchmarks.accuracy

accuracy-all: accuracy ## The same, and every other accuracy figure of the manual
	for name in arcs ultra manoeuvres dynamics combination anomalies positioning leo systems biases; do $(BIN)/python -m benchmarks.accuracy_$$name || exit 1; done

bench: install ## Time whole days, reading and positioning against their baselines
	$(BIN)/python -m benchmarks.speed real rapid final scaling systems
	$(BIN)/python -m benchmarks.reading --epochs 300
	$(BIN)/python -m benchmarks.ppp
	$(BIN)/python -m benchmarks.first_run

bench-all: bench ## The same, and the queue, screening, dynamics and the dashboard
	for name in queue service_arcs anomalies dynamics dashboard; do $(BIN)/python -m benchmarks.$$name || exit 1; done

soak: install ## Run the service for 30 simulated days while its parts are broken
	$(BIN)/python -m tests.soak.run

lock: install ## Pin the newest versions in requirements.lock and requirements-docs.lock
	$(BIN)/uv pip compile --quiet --upgrade --all-extras --no-header --no-annotate pyproject.toml -o requirements.lock
	$(BIN)/uv pip compile --quiet --upgrade --no-header --no-annotate --group docs -c requirements.lock -o requirements-docs.lock

clean: ## Remove .venv and all output
	rm -rf .venv out dist build/site
