# Every target makes .venv first if it is missing or older than pyproject.toml.
BIN := .venv/bin
RANKS ?= 4

.PHONY: setup demo test lint

setup: .venv/installed

demo: setup
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python demos/brain.py $(ARGS)

test: setup
	$(BIN)/python -m pytest -n 2 --dist worksteal -q $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/installed: pyproject.toml
	test -x $(BIN)/pip || { python=$$(sh .ci/find-python) && "$$python" -m venv .venv; }
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev,bench]'
	touch $@
