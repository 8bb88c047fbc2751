PYTHON ?= python3
BIN := .venv/bin
EXTRAS ?= test

.PHONY: setup demo test lint soak bench mutants

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Hushgrid needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$(EXTRAS)]'
	touch $@

demo: setup
	$(BIN)/hushgrid run network --out runs/demo $(ARGS)

test: setup
	$(BIN)/python -m compileall -q src
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: setup
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[lint]'
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

soak: setup
	HUSHGRID_SOAK=1 $(BIN)/pytest --numprocesses auto -m soak $(ARGS)

bench: setup
	$(BIN)/python -m benchmarks $(ARGS)

mutants: setup
	for folder in examples/js-client benchmarks/mutants; do npm install --prefix $$folder --silent; done
	$(BIN)/python -m benchmarks.mutants $(ARGS)
