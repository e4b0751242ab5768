PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TREE := build/tree/shortlist

.PHONY: demo test test-slow test-slow-clusters test-slow-others test-soak test-containers test-oldest test-newest release-check lint validate benchmark docs generated

# The demo needs only the package; everything else needs the development tools too.
$(VENV)/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install -q -c constraints.txt -e ".[dev,plot,simopt]"
	touch $@

demo: $(VENV)/.installed
	$(BIN)/python examples/demo.py

test: $(VENV)/.installed-dev
	$(BIN)/pytest -m "not (slow or soak or containers)" -n 2 --dist loadfile --durations=15

# The tests that make clusters mostly wait, so the others run beside them.
test-slow: $(VENV)/.installed-dev
	$(MAKE) -j2 test-slow-clusters test-slow-others

test-slow-clusters:
	$(BIN)/pytest -m slow --durations=15 tests/cluster tests/deploy

test-slow-others:
	$(BIN)/pytest -m slow --durations=15 --ignore tests/cluster --ignore tests/deploy

test-soak: $(VENV)/.installed-dev
	$(BIN)/pytest -m soak -s

test-containers: $(VENV)/.installed-dev
	.ci/containers $(VENV)

test-oldest test-newest: test-%: $(VENV)/.installed-dev
	.ci/versions $* $(VENV)

# What is too long for every change. Run it, after .ci/run, before a release.
release-check: test-soak test-oldest test-newest test-containers

# mypy and import-linter need the folders laid out as the one package that they install as.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TREE) && mkdir -p $(TREE) && cp -R sdk/. engine models procedures reports service tables $(TREE)
	MYPYPATH=build/tree $(BIN)/mypy -p shortlist
	PYTHONPATH=build/tree $(BIN)/lint-imports --no-cache

validate: $(VENV)/.installed-dev
	$(BIN)/python -m validation $(ARGS)

# The peers get an environment of their own: PyPRS pins another Ray.
.venv-peers/.installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install -q -r $<
	touch $@

benchmark: $(VENV)/.installed-dev .venv-peers/.installed
	.ci/sealed $(BIN)/python -m benchmarks $(ARGS)

generated: docs
	$(BIN)/python -m shortlist.client.generate

docs: $(VENV)/.installed-dev
	$(BIN)/python docs/generate_reference.py
