PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test benchmarks gallery reference

demo: .venv/installed
	@echo "The first run compiles the engine, which takes about 20 s."
	$(BIN)/forestwave run studies/sweep.toml -o out/sweep.zarr
	$(BIN)/forestwave plot out/sweep.zarr -o out/sweep.png
	$(BIN)/forestwave fit studies/jansky-bailey.toml -o out/jansky-bailey

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest

benchmarks: .venv/installed-dev
	for name in engine pipeline fit coverage; do $(BIN)/python -m tests.benchmarks.$$name || exit 1; done

gallery: .venv/installed
	$(BIN)/python docs/gallery/draw.py

reference: .venv/installed
	$(BIN)/python docs/reference.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
