# Every target makes .venv first if it is missing or older than pyproject.toml.
BIN := .venv/bin
RANKS ?= 4

.PHONY: setup demo test test-without-petsc lint figures

setup: .venv/installed

demo: setup
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python demos/brain.py $(ARGS)

test: setup
	$(BIN)/python -m pytest -n 2 --dist worksteal -q $(ARGS)

# The half that needs no PETSc, where Python lacks that and what Windows lacks. The second run
# compiles the filters for a processor without any vector extension.
test-without-petsc: export PYTHONPATH := $(CURDIR)/tests/without_petsc
test-without-petsc: setup
	$(BIN)/python -m pytest -n 2 --dist worksteal -q $(addprefix tests/,filters core noise io cli)
	NUMBA_CPU_NAME=generic $(BIN)/python -m pytest -n 2 -q tests/filters tests/core/test_packs.py

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The pictures in the README and the tutorials. The tests run the tutorials' own code.
figures: setup
	mkdir -p output
	$(BIN)/python -m pytest -q tests/test_docs.py -k 'examples_run and tutorial' --basetemp output/tutorials
	for name in restored noise strengths homotopy orders; do \
		cp output/tutorials/*[0-9]/$$name.png docs/figures; done
	$(BIN)/python demos/ct.py --output docs/figures
	$(BIN)/python demos/movie.py --output docs/figures
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python demos/brain.py --output docs/figures

.venv/installed: pyproject.toml
	test -x $(BIN)/pip || { python=$$(sh .ci/find-python) && "$$python" -m venv .venv; }
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev,bench]'
	touch $@
