PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: install demo test test-slow lint docs wheel-check

install: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("aoip-gym needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/python train.py --network server-4

test: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m 'not slow'

test-slow: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# Builds the manual, from build/docs/index.html. A warning fails the build.
docs: $(READY)
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/docs

# Installs the wheel outside the checkout, runs it there, and checks its types and imports.
wheel-check: $(READY)
	bash scripts/check_wheel.sh
