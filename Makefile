PYTHON ?= python3
BIN := .venv/bin
# Pinned, and installed first, so that a CPU build which pip can find is not passed over for a newer CUDA one.
TORCH ?= torch==2.13.0
SEARCH_TESTS := tests/designer/search $(patsubst %,tests/blockopt/test_%.py,design optima evaluate extending)

.PHONY: demo test test-widely benchmarks

demo: .venv/installed
	$(BIN)/blockopt example bioassay --out demo
	$(BIN)/blockopt design demo/bioassay.toml

test: .venv/installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

# The search's tests on other seeds, and with the rounding of other x86 processors.
test-widely: .venv/installed-test
	for case in generic:0 haswell:0 generic:1 haswell:2 generic:3 haswell:4; do \
	  NUMBA_CPU_NAME=$${case%:*} NUMBA_CPU_FEATURES= $(BIN)/pytest -q -n 2 --study-seed $${case#*:} $(SEARCH_TESTS) || exit; \
	done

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
