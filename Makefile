PYTHON ?= $(if $(filter Windows_NT,$(OS)),python,python3)
VENV ?= .venv
# Looked up at each use, once the environment exists: Windows has Scripts, but MSYS2 has bin.
BIN = $(VENV)/$(shell test -d $(VENV)/Scripts && echo Scripts || echo bin)

.PHONY: demo test test-aarch64 test-windows test-lowest lint bench clean

demo: $(VENV)/.has-plot
	$(BIN)/rtrls demo

# One short run first fills the compile cache, so that the workers do not each compile it all.
test: $(VENV)/.has-test
	$(BIN)/rtrls demo --duration 1 --quiet --json > /dev/null
	$(BIN)/pytest -n auto --maxprocesses 4

# Too slow for CI. TESTS="..." gives pytest other arguments; see .ci/platforms/common.sh.
test-aarch64 test-windows test-lowest: test-%:
	PYTHON="$(PYTHON)" bash .ci/platforms/$* $(TESTS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) build dist *.egg-info

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rtrls needs Python 3.11 or later; name one, as in make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
