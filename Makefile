PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-oldest test-newest test-sionna test-providers
.PHONY: test-windows test-arm lint docs tutorials bench

demo: $(VENV)/.installed-ibm
	$(BIN)/qiskit-mimo compile
	$(BIN)/python examples/demo.py

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2 -m "not slow"

test-slow: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2 -m slow

test-oldest:
	$(MAKE) test PYTHON=python3.11 VENV=$(VENV)-oldest CONSTRAINTS=$(VENV)-oldest/oldest.txt

test-newest:
	$(MAKE) test PYTHON=python3.13 VENV=$(VENV)-newest

# PyTorch is large, so it gets an environment of its own.
test-sionna:
	$(MAKE) VENV=$(VENV)-sionna $(VENV)-sionna/.installed-test-sionna
	$(VENV)-sionna/bin/python -c "import sionna.phy"
	PATH="$(abspath $(VENV)-sionna/bin):$$PATH" python -m pytest tests/detectors/test_sionna.py

# AQT's package needs an older Qiskit, so it cannot share the others' environment.
test-providers:
	$(MAKE) VENV=$(VENV)-aqt $(VENV)-aqt/.installed-test-aqt
	$(VENV)-aqt/bin/python -m pytest tests/providers/aqt_checks.py
	$(MAKE) VENV=$(VENV)-others $(VENV)-others/.installed-test-others
	$(VENV)-others/bin/python -m pytest tests/providers/other_checks.py

# These two run under emulation, and take long. Run them for a release.
test-windows:
	.ci/windows

test-arm:
	.ci/arm

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The build executes every tutorial, and fails if one does.
docs: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/sphinx-build -W --keep-going -E docs docs/_build/html

tutorials: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" python docs/refresh_tutorials.py tutorials/[1-578]*.ipynb
	$(MAKE) VENV=$(VENV)-sionna $(VENV)-sionna/.installed-test-sionna
	PATH="$(abspath $(VENV)-sionna/bin):$$PATH" python docs/refresh_tutorials.py tutorials/6*.ipynb

bench: $(VENV)/.installed-bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/noise.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/oldest.txt: pyproject.toml | $(BIN)/python
	$(BIN)/python .ci/oldest.py > $@

# Modules are compiled when first imported: compiling all of them would double the time.
unexport PYTHONDONTWRITEBYTECODE
$(VENV)/.installed-%: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile $(CONSTRAINTS:%=-c %) --editable ".[$*]"
	touch $@
