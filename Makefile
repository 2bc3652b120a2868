PYTHON ?= python3
BIN := .venv/bin

# The tests of each engine, and a few for the other kernels.
ENGINE_TESTS := $(addprefix tests/,axes ctmc frontier simulation stepwise baselines/test_erlang.py \
	planning/test_staff.py planning/test_schedule.py trust/test_differential.py)

.PHONY: demo app test test-bounds lint docs bench

demo: .venv/installed-base
	$(BIN)/grand solve examples/call_centre.csv --patience 3min --within 20s

app: .venv/installed-app
	$(BIN)/grand app $(FILE)

test: .venv/installed-test
	$(BIN)/pytest -n auto --dist worksteal $(PYTEST_FLAGS)

test-bounds: .venv/installed-test
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n auto --dist worksteal -k 'not memory' $(PYTEST_FLAGS) $(ENGINE_TESTS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.table $(if $(DATA),--data $(DATA)) $(if $(RELEASE),--release $(RELEASE))

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
