# Each target does its own set-up, in .venv. All it needs is Python 3.11 or later.

PYTHON ?= python3
# For `make test`: processes, and more arguments for pytest.
JOBS ?= auto
ARGS ?=
# For `make cluster`.
PORT ?= 7600
export CONSOLE_PORT ?= 7680
DATA_DIR ?= .cache/cluster

BIN := .venv/bin
# The protos as last released.
BASELINE := proto/released.binpb
RUN_DEPS := .venv/.run-deps
DEV_DEPS := .venv/.dev-deps
# A variable, because `call` would split it at the comma.
WITH_TOOLS := .[dev,bench]

# A company's proxy is known to the system's certificates, and not to those that uv carries.
export UV_SYSTEM_CERTS ?= true
# uv compiles no bytecode, so without a cache every process would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

# uv is many times faster, but only pip reads pip.conf, where a private index may be named.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python -c constraints.txt -e '$(1)' \
	|| $(BIN)/python -m pip install --quiet -c constraints.txt -e '$(1)'

.PHONY: examples smoke help demo test soak bench lint format stubs baseline cluster check-install constraints setup kernels

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-14s %s\n", $$1, $$2 }' Makefile

demo: $(RUN_DEPS) ## Plan and book a circuit on a throw-away market
	@$(BIN)/pathmarket demo $(ARGS)

test: kernels ## Run the tests; ARGS goes to pytest
	$(BIN)/pytest --numprocesses $(JOBS) --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

soak: kernels ## Check the guarantees under every kind of fault, on one Kafka broker and on three
	@$(BIN)/python -m tests.faults $(ARGS)

bench: kernels ## Measure us beside our peers; ARGS=--help lists the sections
	@$(BIN)/python -m benchmarks $(ARGS)

lint: $(DEV_DEPS) ## Check style, types, imports, protos and stubs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint
	$(BIN)/buf breaking --against $(BASELINE)
	$(BIN)/python scripts/generate_stubs.py --check

format: $(DEV_DEPS) ## Format the code and sort its imports
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

stubs: $(DEV_DEPS) ## Generate the Python stubs from proto/
	$(BIN)/python scripts/generate_stubs.py
	$(BIN)/python scripts/bundle_event_proto.py

baseline: $(DEV_DEPS) ## At a release: record the protos and the interface that later changes must keep
	$(BIN)/buf build --exclude-source-info --output $(BASELINE)
	$(BIN)/python -m tests.compatibility.interface

cluster: $(RUN_DEPS) ## Run the services apart on Kafka, without Docker; needs Java 17, Maven and nginx
	@exec $(BIN)/python -m deploy.cluster --data-dir '$(DATA_DIR)' --port '$(PORT)'

smoke: $(DEV_DEPS) ## Test the containers, on the Docker engine that answers or on a private one
	@$(BIN)/python -m deploy.engine $(BIN)/pytest tests/smoke --numprocesses 2 --dist loadgroup $(ARGS)

examples: kernels ## Build and run the examples, and clients from the protos; needs protoc, Go, Node, Java and Maven
	$(BIN)/pytest tests/examples --numprocesses 2 --dist loadfile $(ARGS)

check-install: $(BIN)/uv ## Run the demo from a built wheel and from a git URL, outside the checkout
	bash scripts/check_install.sh

constraints: $(BIN)/uv ## Pin new dependencies; ARGS=--upgrade moves the old pins too
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate --no-header \
		--output-file constraints.txt $(ARGS) pyproject.toml

setup: $(DEV_DEPS) ## Only install the package and the development tools

# Once here, instead of in every test process at the same time.
kernels: $(DEV_DEPS)
	$(BIN)/python -c 'from pathmarket.planner.engine import warm_up; warm_up()'

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed. Name one: make PYTHON=python3.12 ...")'
	@echo "Making .venv" >&2
	@$(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt uv

$(RUN_DEPS): pyproject.toml constraints.txt | $(BIN)/uv
	@echo "Installing pathmarket" >&2
	@$(call install,.)
	@touch $@

$(DEV_DEPS): pyproject.toml constraints.txt | $(BIN)/uv
	@echo "Installing pathmarket and the development tools" >&2
	@$(call install,$(WITH_TOOLS))
	@touch $@ $(RUN_DEPS)
