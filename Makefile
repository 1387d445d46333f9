# Each target installs what it needs into .venv first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest

.PHONY: demo test test-lowest test-installed lint docs

demo: $(VENV)/.core
	$(BIN)/popsdp solve fixtures/ellipse.gms

test: $(VENV)/.test
	$(BIN)/python -m popsdp_backends.chordal.warm
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2

# The tests that lean hardest on other libraries, with each library at the lowest version that we declare.
test-lowest: $(LOWEST)/.test
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/python -m pytest -n 2 \
		tests/backends tests/cli tests/sdp tests/test_pictures.py tests/api/test_batch.py \
		tests/model/test_sympy_bridge.py tests/search/test_tree.py -k "not sdplib and not papers_families"

test-installed:
	PYTHON=$(PYTHON) .ci/installed

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning fails the build, such as that of a link to a missing page or heading.
docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(LOWEST)/.test: pyproject.toml .ci/lowest.py | $(BIN)/python
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --only-binary :all: \
		--constraint $(LOWEST)/constraints.txt --editable ".[test]"
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
