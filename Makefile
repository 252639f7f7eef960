PYTHON ?= python3
BIN := .venv/bin
# Pinned, and installed first, so that a CPU build which pip can find is not passed over for a newer CUDA one.
TORCH ?= torch==2.13.0
BUILD_DOCS := NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
SEARCH_TESTS := tests/designer/search $(patsubst %,tests/blockopt/test_%.py,design optima evaluate extending)

.PHONY: demo docs test test-widely benchmarks

demo: .venv/installed
	$(BIN)/blockopt example bioassay --out demo
	$(BIN)/blockopt design demo/bioassay.toml
	@echo; echo 'To plan your own study in a browser: $(BIN)/blockopt app'

docs: .venv/installed-docs
	$(BUILD_DOCS)
	@echo 'The manual is at site/index.html'

test: .venv/installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2
	$(BUILD_DOCS)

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
	$(BIN)/pip install -q -e '.[service]'
	touch $@

.venv/installed-docs: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install -q -e '.[docs]'
	touch $@

.venv/installed-test: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install -q '$(TORCH)'
	$(BIN)/pip install -q -e '.[test]'
	touch $@ .venv/installed .venv/installed-docs
