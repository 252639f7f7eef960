PYTHON ?= python3
BIN := .venv/bin
# Pinned, and installed first, so that a CPU build which pip can find is not passed over for a newer CUDA one.
TORCH ?= torch==2.13.0

.PHONY: demo test benchmarks

demo: .venv/installed
	$(BIN)/blockopt example bioassay --out demo
	$(BIN)/blockopt design demo/bioassay.toml

test: .venv/installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

benchmarks: .venv/installed-test
	$(BIN)/python -m benchmarks

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-test: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install -q '$(TORCH)'
	$(BIN)/pip install -q -e '.[test]'
	touch $@ .venv/installed
